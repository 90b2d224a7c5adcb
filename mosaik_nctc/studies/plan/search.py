"""The search for one entry: real runs say what fails, and the screen what may cure it.

Its methods are generators. Each yields the scenarios that it needs run, and is sent their records.
"""

from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from mosaik_nctc._wire import Json
from mosaik_nctc.results.network_state import BOUNDS
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.plan.cases import Case, Cases
from mosaik_nctc.studies.plan.cheapest import cheapest
from mosaik_nctc.studies.plan.faults import CRITERIA, WAYS, faults_of
from mosaik_nctc.studies.plan.screen import Screen, Snapshot
from mosaik_nctc.studies.plan.upgrades import Offers, Upgrade, Works, changed, cost_of

T = TypeVar("T")
Running = Generator[list[Scenario], list[Json], T]
Failed = dict[Case, dict[str, float]]
"""By case: each kind of fault, with its size."""

MOST_ROUNDS = 12
# A case that still fails asks this much more room than it has, and twice as much each time.
FIRST_GROWTH, FIRST_MARGIN, LEAST_FACTOR = 0.1, 0.03, 0.1
HALVINGS = 2
# A smaller saving is not worth a real run.
WORTH_A_RUN = 0.02


@dataclass(frozen=True)
class Need:
    """The network must carry this snapshot's devices, times `factor`."""

    case: Case
    snapshot: Snapshot
    factor: float = 1.0
    too_little: float = 1.0
    """A factor that a network carried, on which the case failed."""


class Search:
    def __init__(self, cases: Cases, offers: Offers) -> None:
        self.cases, self._offers = cases, offers
        self.screen = Screen(cases.base.grid, cases.street.connections)
        self.records: dict[tuple[Case, Works | None], Json] = {}
        """By case and upgrades. None stands for a network without limits."""
        self.failed: dict[Works, Failed] = {}
        self.works: Works = ()
        """The upgrades that it ended with. If `failed` has any under them, nothing cures it."""
        self._required = cases.all
        self._needs: list[Need] = []
        self._watched: list[Case] = []
        """Those that a network must pass before the rest are run."""
        self._asked: Counter[tuple[Case, str]] = Counter()
        self._known_steps: set[tuple[Case, int]] = set()

    def run(self) -> Running[Works]:
        self.works = yield from self._search()
        return self.works

    def _without_upgrades(self) -> Running[Failed]:
        """Each placement runs until it fails, so that the share of those that do is known."""
        cases = self.cases
        failed = yield from self.attempt((), cases.extreme)
        holding = sorted(set(range(cases.settings.placements)) - {c.placement for c in failed})
        rest = [Case(number, own) for own in holding for number in range(len(cases.periods))]
        failed |= yield from self.attempt((), rest)
        self._required = sorted({*cases.all, *failed})
        return failed

    def _search(self) -> Running[Works]:
        works: Works = ()
        failed = yield from self._without_upgrades()
        for _ in range(MOST_ROUNDS):
            if not failed:
                return works
            yield from self._learn(works, failed)
            before, (works, holds) = works, self._cheapest(self._needs, works)
            if not (failed := (yield from self.attempt(works, self._watched))):
                failed = yield from self.attempt(works, self.cases.extreme)
            if not failed:
                works = yield from self._trim(works)
                failed = yield from self._confirm(works)
            elif not holds and works == before:
                break
        yield from self.attempt(works, self._required)
        return works

    def _confirm(self, works: Works) -> Running[Failed]:
        failed = yield from self.attempt(works, self.cases.extreme)
        return failed or (yield from self.attempt(works, self._required))

    def _run(self, cases: Sequence[Case], works: Works | None) -> Running[None]:
        if new := [case for case in cases if (case, works) not in self.records]:
            records = yield [
                self.cases.unlimited(case, self._offers)
                if works is None
                else self.cases.scenario(case, works)
                for case in new
            ]
            self.records |= {(case, works): own for case, own in zip(new, records, strict=True)}

    def attempt(self, works: Works, cases: Sequence[Case]) -> Running[Failed]:
        """Cold rooms and curtailment count only beyond what the strategy has on any network."""
        yield from self._run(cases, works)
        settings, blind = self.cases.settings, self.cases.blind

        def faults(case: Case) -> dict[str, float]:
            own = self.records[case, works]
            unlimited = own if blind else self.records.get((case, None))
            return faults_of(own, unlimited, self.cases.base.grid, settings)

        yield from self._run([c for c in cases if set(faults(c)) - {"limits"}], None)
        failed = {case: own for case in cases if (own := faults(case))}
        self.failed.setdefault(works, {}).update(failed)
        return failed

    def snapshots(self, case: Case, works: Works | None, kind: str) -> list[Snapshot]:
        return self.cases.snapshots(case, self.records[case, works]["peaks"].get(kind, []))

    def _learn(self, works: Works, failed: Failed) -> Running[None]:
        """What the next network must carry. The worst case of each kind of fault is watched."""
        asks: dict[tuple[Case, str], float] = {}
        for kind in dict.fromkeys(kind for own in failed.values() for kind in own):
            worst = max(failed, key=lambda case: failed[case].get(kind, 0))
            self._watched += [worst] * (worst not in self._watched)
            if way := WAYS.get(kind):
                lost = failed[worst][kind] / 100 if CRITERIA.get(kind, "").endswith("pct") else 0
                asks[worst, way] = max(asks.get((worst, way), 0), lost)
        if self.cases.blind:
            for case in [case for case, own in self.records if own == works]:
                self._remember(case, None if self.records[case, works]["failure"] else works)
            return
        for (case, way), lost in asks.items():
            yield from self._ask_for_room(case, works, way, lost)
        for case in (case for case, faults in failed.items() if "limits" in faults):
            self._ask_to_hold(case, works)

    def _remember(self, case: Case, works: Works | None) -> None:
        """Devices that ignore the network will draw the same again, in steps that held too."""
        peaks = self.records[case, works]["peaks"].get("limits", [])
        new = [own for own in peaks if (case, own["step"]) not in self._known_steps]
        self._known_steps.update((case, own["step"]) for own in new)
        self._needs += [Need(case, own) for own in self.cases.snapshots(case, new)]

    def _ask_to_hold(self, case: Case, works: Works) -> None:
        """The broken steps. Steered devices may take up the new room, and then need a margin."""
        grid, times = self.cases.base.grid, self._asked[case, "limits"]
        self._asked[case, "limits"] += 1
        broken = [
            own
            for own in self.records[case, works]["peaks"]["limits"]
            if any(side * (own[k] - getattr(grid, k)) > tiny for k, side, tiny in BOUNDS.values())
        ]
        factor = 1 + FIRST_MARGIN * (2**times - 1)
        self._needs += [Need(case, own, factor) for own in self.cases.snapshots(case, broken)]

    def _ask_for_room(self, case: Case, works: Works, way: str, lost: float) -> Running[None]:
        """More of what the devices drew where the network held them back. If they did well on
        another network, as much as that carried."""
        if not (snapshots := self.snapshots(case, works, way)):
            yield from self._run([case], None)
            snapshots = self.snapshots(case, None, way)

        def hosted(network: Works) -> float:
            return min((self.screen.hosted(network, own) for own in snapshots), default=0)

        now, times = hosted(works), self._asked[case, way]
        self._asked[case, way] += 1
        factor = max(now, LEAST_FACTOR) * (1 + max(FIRST_GROWTH * 2**times, 2 * lost))
        served = [
            hosted(network)
            for network, failed in self.failed.items()
            if (case, network) in self.records and way not in map(WAYS.get, failed.get(case, ()))
        ]
        factor = min((own for own in served if own > (1 + FIRST_MARGIN) * now), default=factor)
        self._needs += [Need(case, own, factor, now) for own in snapshots]

    def _cheapest(self, needs: list[Need], start: Works) -> tuple[Works, bool]:
        snapshots = [need.snapshot.scaled(need.factor) for need in needs]
        if not snapshots:
            return start, False
        return cheapest(self.screen, self._offers.upgrades, snapshots, start)

    def _passes(self, works: Works) -> Running[bool]:
        """The watched cases, one by one, from the likeliest to fail."""
        snapshots = [need.snapshot.scaled(need.factor) for need in self._needs]
        strain = dict.fromkeys(self._watched, -1.0)
        for need, excess in zip(self._needs, self.screen.worst(works, snapshots), strict=True):
            if excess > 0 or need.case in strain:
                strain[need.case] = max(strain.get(need.case, excess), excess)
        order = sorted(strain, key=lambda case: -strain[case])
        for case in [order[0], *(case for case in order[1:] if case in self._watched)]:
            if (yield from self.attempt(works, [case])):
                self._watched += [case] * (case not in self._watched)
                return False
        return True

    def _trim(self, works: Works) -> Running[Works]:
        """Steered devices may make do with less than was asked, which only real runs can show."""
        if self.cases.blind:
            return works
        low, high = 0.0, 1.0
        for _ in range(HALVINGS * any(need.factor > need.too_little for need in self._needs)):
            share = (low + high) / 2
            less = [
                replace(n, factor=n.too_little + share * (n.factor - n.too_little))
                for n in self._needs
            ]
            cheaper, _ = self._cheapest(less, works)
            if cost_of(cheaper) >= (1 - WORTH_A_RUN) * cost_of(works):
                high = share
            elif (yield from self._passes(cheaper)):
                works, high = cheaper, share
            else:
                low = share
        for upgrade in sorted(works, key=lambda upgrade: -upgrade.cost):
            for smaller in self._in_place_of(upgrade, works):
                if (yield from self._passes(fewer := changed(works, upgrade.slot, smaller))):
                    works = fewer
                    break
        return works

    def _in_place_of(self, upgrade: Upgrade, works: Works) -> list[Upgrade | None]:
        """Nothing at all, and then the next cheaper offer."""
        most = upgrade.cost - WORTH_A_RUN * cost_of(works)
        cheaper = [u for u in self._offers.upgrades if u.slot == upgrade.slot and u.cost < most]
        return [None, *cheaper[-1:]]
