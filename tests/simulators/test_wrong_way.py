"""An attribute that is connected the wrong way round is refused."""

from pathlib import Path

import pytest

from mosaik_nctc import InputError, add_to_world

TWIN = Path(__file__).parent / "twin" / "Master.dss"


@pytest.mark.parametrize("step_size", [1, None])
@pytest.mark.parametrize(
    ("child", "attr"),
    [
        ("Load.homes", "P[MW]"),
        ("StaticGen.roof", "Q[MVar]"),
        ("Bus.lane", "P[MW]"),
        ("ExternalGrid.source", "P[MW]"),
        ("Line.lane", "closed"),
        ("Transformer.station", "tap[pu]"),
    ],
)
def test_the_feeder_refuses_an_input_to_an_output(bench, step_size, child, attr):
    b = bench()
    b.play(b.grid(TWIN, step_size)[child], attr, [1.0])
    with pytest.raises(InputError, match="only an output") as refusal:
        b.run(1)
    assert f"Tape0.tape is connected to {attr} of {child.replace('.', ' ')}" in str(refusal.value)


@pytest.mark.parametrize(
    ("group", "attr"), [("devices", "p_kw"), ("aggregators", "clearing_price")]
)
def test_a_scenario_refuses_an_input_to_an_output(bench, small, group, attr):
    b = bench(time_resolution=3600, max_loop_iterations=1000)
    parties = add_to_world(b.world, small({"time.hours": 1}))
    b.play(next(iter(getattr(parties, group).values())), attr, [1.0])
    with pytest.raises(InputError, match=f"Tape0.tape is connected to {attr} of .*north"):
        b.run(1)


def test_a_scenario_refuses_to_be_read_at_an_input(bench, small):
    b = bench(time_resolution=3600, max_loop_iterations=1000)
    parties = add_to_world(b.world, small({"time.hours": 1}))
    b.read(next(iter(parties.loads.values())), "P[MW]")
    with pytest.raises(InputError, match=r"P\[MW\] of .* is only an input"):
        b.run(1)
