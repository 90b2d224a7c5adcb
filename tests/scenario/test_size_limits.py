"""Studies over a limit are refused before anything is built."""

import pytest

from mosaik_nctc import InputError, load_scenario, run


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.days": 4000}, "time.days: 4000 .* 3660"),
        ({"time.days": 800, "time.step_minutes": 1}, "1,152,000 steps, and the limit is 1,100,000"),
        ({"aggregator.north.evs.count": 10**9}, "north.evs.count: .* 200000"),
        ({"aggregator.*.evs.count": 150_000}, "300,000 devices in all .* limit of 200,000"),
        ({"aggregator.*.evs.count": 10_000, "time.step_minutes": 1}, "limit is 13,888 devices"),
    ],
)
def test_too_large_a_study_is_refused_with_its_limit(street, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run(load_scenario(street, settings), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "check", "compare"])
def test_100_000_aggregators_get_a_short_refusal(street, tmp_path, command, name):
    more = "".join(f'[[aggregator]]\nname="a{k}"\n' for k in range(99_998))
    (tmp_path / "s.toml").write_text(street.read_text() + more)
    status, _, error = command(name, tmp_path / "s.toml")
    assert status == 2
    assert error == (
        "s.toml: aggregator: 100,000 entries are more than the limit of 100. Use fewer.\n"
    )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("\n".join(f"key{k} = 1" for k in range(20_000)), "There are more faults"),
        (f"{'k' * 100_000} = 1", "unknown key"),
        (f"independent = {list(range(100_000))}", "Write true or false"),
        (f"runs = '{'x' * 100_000}'", "south.runs"),
        (f"pv.count = {'9' * 5000}", "far too long"),
        (f"pv.loads = {['a'] * 50_000}", "limit of 20,000"),
        ("a." * 500 + "a = 1", "nested"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_does_not_grow_with_the_input(street, tmp_path, command, lines, words):
    (tmp_path / "s.toml").write_text(street.read_text() + lines)
    status, _, error = command("check", tmp_path / "s.toml")
    assert status == 2 and words in error and len(error) < 6000
