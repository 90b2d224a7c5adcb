"""A sweep says so if what it varied or set did nothing."""

import pytest

from mosaik_nctc import load_scenario, sweep

EVENING = {"time.start": "2024-10-15T17:00:00", "time.hours": 3}


@pytest.mark.slow
def test_a_key_that_no_case_follows_is_named(street):
    vary = {"rules.dimming.floor_kw": [2, 4], "grid.load_scale": [1, 1.1], "strategy": ["capped"]}
    notes = sweep(load_scenario(street, EVENING), vary, workers=1).notes
    assert [note for note in notes if note.startswith(("Varying", "Set, but"))] == [
        "Varying rules.dimming.floor_kw changed no figure.",
        'Set, but left out by strategy = "capped": rules.dimming.',
    ]
