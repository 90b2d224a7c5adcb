"""Shares that the rounds did not finish still keep the limits, and say so."""

from types import SimpleNamespace

import numpy as np
import pytest

from mosaik_nctc.mechanisms import fair_shares


@pytest.mark.parametrize(
    ("rounds", "scale", "warns"), [(2000, 1, False), (1, 1, True), (1, 1e-4, False)]
)
def test_it_warns_only_where_power_that_matters_is_lost(monkeypatch, caplog, rounds, scale, warns):
    monkeypatch.setattr(fair_shares, "MOST_ROUNDS", rounds)
    rows, headroom = np.array([[1.0, 1, 0], [0, 1, 1]]), scale * np.array([2.0, 9.0])
    limits = SimpleNamespace(use=rows.dot, weighted_row=rows.T.dot)
    power_kw, _ = fair_shares.proportionally_fair(limits, headroom, np.full(3, 10.0))
    assert (rows @ power_kw <= headroom * (1 + 1e-9)).all()
    assert ("did not converge" in caplog.text) == warns
