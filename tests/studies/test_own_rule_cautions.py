"""What a newcomer with a rule of their own would otherwise misread."""

import numpy as np
import pytest

import mosaik_nctc as nctc
from mosaik_nctc.studies.entrants import as_contender

NIGHT = {"time.start": "2024-10-15T17:00:00", "time.hours": 3, "time.step_minutes": 60}


class Levy(nctc.Rule):
    def announce(self, day):
        return {"import_price": 0.25}


class Misspelt(Levy):
    announced = 0

    def charge(self, step):
        return {"fee": 1}

    def voltage_price(self):
        return 0


class Flat(nctc.Rule):
    def announce(self, day):
        return {"import_kw": day.draw_kw}


def on_arrival(rule, more=None):
    keys = NIGHT | {"strategy": "uncontrolled", "rules.mine": rule} | (more or {})
    simulation = nctc.Simulation(nctc.load_scenario("four-wire", keys))
    while not simulation.done:
        simulation.step()
    return simulation.results()


def told(results, words):
    return [note for note in results.summary["assumptions"] if words in note]


def test_a_run_says_when_households_do_not_pay_its_tariff():
    kept = on_arrival(Levy())
    passed = on_arrival(Levy(), {"settlement.network_to_owners_pct": 100})
    assert told(kept, "households' bills") and not told(passed, "households' bills")
    more = passed.customers.bill.sum() - kept.customers.bill.sum()
    assert more == pytest.approx(0.25 * kept.summary["delivered_kwh"]) and more > 0


def test_a_misspelt_hook_beside_a_right_one_is_named(caplog):
    (note,) = told(on_arrival(Misspelt()), "is no hook")
    assert "Misspelt.charge " in note and "'charges'" in note
    assert caplog.text.count(note) == 1


def test_limits_per_connection_are_asked_for_as_a_column():
    with pytest.raises(nctc.InputError, match=r"a column: values\[:, None\]"):
        on_arrival(Flat())


def test_a_rule_that_also_changes_the_baseline_is_named(street, caplog):
    as_contender(nctc.load_scenario(street, {"strategies.levy": Levy()}), "uncontrolled")
    assert not caplog.text
    as_contender(nctc.load_scenario(street, {"rules.levy": Levy()}), "uncontrolled")
    assert "levy stands outside [strategies], so it acts under uncontrolled too" in caplog.text


@pytest.mark.slow
def test_a_rule_that_fails_without_the_check_is_told_how_to_get_it():
    own = {
        "strategies.bare": {"strategy": "uncontrolled", "rules.levy": Levy()},
        "strategies.checked": {"strategy": "capped", "rules.levy": Levy()},
    }
    compared = nctc.compare(nctc.load_scenario("four-wire", NIGHT | own), ["bare", "checked"])
    assert list(np.sign(compared.table.violation_steps)) == [1, 0]
    assert any("under checked, but not under bare" in note for note in compared.notes)


def test_a_window_may_end_at_24_but_is_no_bare_number(street):
    def windows(*times):
        listed = [{"start": a, "end": b, "per_kwh": 0.1} for a, b in times]
        return nctc.load_scenario(street, {"rules.time_of_use.windows": listed}).rules

    assert windows(("00:00", "17:00"), ("17:00", "24:00")) == windows(
        ("00:00", "17:00"), ("17:00", "00:00")
    )
    with pytest.raises(nctc.InputError, match='such as "17:00", and not a number'):
        windows((0, 1020), (1020, 0))


def test_a_comparisons_folder_points_to_a_run(tmp_path):
    (run := tmp_path / "seed-1" / "capped").mkdir(parents=True)
    (run / "summary.json").touch()
    with pytest.raises(nctc.InputError, match=r"such as .*seed-1.capped"):
        nctc.open_results(tmp_path)


def test_rules_in_a_dict_are_told_how_to_be_named(street):
    with pytest.raises(nctc.InputError, match=r"strategies\.NAME"):
        nctc.compare(street, {"levy": Levy()})
