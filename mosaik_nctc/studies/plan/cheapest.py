"""The cheapest upgrades under which some snapshots keep every limit.

Each upgrade's effect on each row is measured in AC. Taking the effects to add up, an integer
program chooses. Its choice is solved in AC, and what it missed by tightens the next choice.
"""

from collections.abc import Sequence

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector
from mosaik_nctc.studies.plan.integer_program import least_cost
from mosaik_nctc.studies.plan.screen import Screen, Snapshot
from mosaik_nctc.studies.plan.upgrades import Upgrade, Works, changed, cost_of

LINEARISATIONS, CORRECTIONS, NEW_SNAPSHOTS = 4, 6, 2
MARGIN = 1e-4
UNSOLVED = 10.0


def cheapest(
    screen: Screen, offers: Sequence[Upgrade], snapshots: Sequence[Snapshot], start: Works
) -> tuple[Works, bool]:
    """Gives the upgrades and whether they hold. If none do, they are those that come nearest."""
    point, active = start, list[Snapshot]()
    if np.isinf(worst := screen.worst(point, snapshots)).any():
        lighter = [
            s.scaled(0.75 if w == np.inf else 1) for s, w in zip(snapshots, worst, strict=True)
        ]
        if max(np.abs(lighter[k].p_kw).sum() for k in np.flatnonzero(np.isinf(worst))) < 1:
            return start, False
        point, _ = cheapest(screen, offers, lighter, start)
    reach = np.zeros(0, bool)
    found = {point: _shortfall(screen, point, snapshots)}
    for _ in range(LINEARISATIONS):
        model = _Model(screen, offers, point, active, reach)
        choice = model.choose(snapshots)
        if holds := not _shortfall(screen, choice, snapshots):
            choice = _without_needless(screen, choice, snapshots)
        if choice in found:
            break
        to_beat = min((cost_of(works) for works, short in found.items() if not short), default=None)
        found[choice] = _shortfall(screen, choice, snapshots)
        if holds and to_beat is not None and cost_of(choice) > 0.99 * to_beat:
            break
        point, reach = choice, model.reach
    best = min(found, key=lambda works: (round(found[works], 2), found[works] > 0, cost_of(works)))
    return best, not found[best]


def _shortfall(screen: Screen, works: Works, snapshots: Sequence[Snapshot]) -> float:
    return float(np.clip(screen.worst(works, snapshots), 0, UNSOLVED).sum())


def _without_needless(screen: Screen, works: Works, snapshots: Sequence[Snapshot]) -> Works:
    for upgrade in sorted(works, key=lambda upgrade: -upgrade.cost):
        if not _shortfall(screen, fewer := changed(works, upgrade.slot, None), snapshots):
            works = fewer
    return works


class _Model:
    """The excess of the `active` snapshots' rows, as linear in the upgrades around `point`."""

    def __init__(
        self,
        screen: Screen,
        offers: Sequence[Upgrade],
        point: Works,
        active: list[Snapshot],
        reach: Mask,
    ) -> None:
        self._screen, self._offers, self._point, self._active = screen, offers, point, active
        self.reach = reach
        """The rows that were ever strained. Only upgrades that reach them are tried."""
        self._solved: dict[tuple[Works, Snapshot], Vector | None] = {}
        self._missed: dict[Snapshot, Vector] = {}

    def choose(self, snapshots: Sequence[Snapshot]) -> Works:
        choice, tried = self._point, set[Works]()
        for correction in range(CORRECTIONS):
            excess = dict(zip(snapshots, self._screen.excess(choice, snapshots), strict=True))
            worst = {s: UNSOLVED if rows is None else rows.max() for s, rows in excess.items()}
            if correction and max(worst.values()) <= 0:
                break
            known = len(self._active)
            self._activate(excess, worst)
            if choice in tried and len(self._active) == known:
                break
            tried.add(choice)
            upgrades = sorted({*self._screen.within_reach(self._offers, self.reach), *self._point})
            rows = [self._linear(upgrades, s, choice, excess[s]) for s in self._usable(upgrades)]
            if not rows or not upgrades:
                break
            at_zero, effects = (np.concatenate(part) for part in zip(*rows, strict=True))
            choice = least_cost(upgrades, at_zero.round(6), effects.round(6))
        return choice

    def _activate(
        self, excess: dict[Snapshot, Vector | None], worst: dict[Snapshot, float]
    ) -> None:
        """The worst snapshots, but only one for each row that is worst."""
        taken = set[int]()
        for snapshot in sorted(excess, key=lambda snapshot: -worst[snapshot]):
            row = -1 if (rows := excess[snapshot]) is None else int(rows.argmax())
            wanted = worst[snapshot] > 0 or len(self._active) < NEW_SNAPSHOTS
            if wanted and row not in taken and len(taken) < NEW_SNAPSHOTS:
                taken.add(row)
                self._active += [snapshot] * (snapshot not in self._active)
        for rows in (excess[snapshot] for snapshot in self._active):
            if rows is not None:
                strained = self._screen.strained(rows)
                self.reach = strained | self.reach if len(self.reach) else strained

    def _usable(self, upgrades: list[Upgrade]) -> list[Snapshot]:
        """Solves what `_linear` needs, each network once. Gives the snapshots with a solution."""
        point = self._point
        networks = [point, *(changed(point, upgrade.slot, None) for upgrade in point)]
        for works in dict.fromkeys(networks + [changed(point, u.slot, u) for u in upgrades]):
            if new := [s for s in self._active if (works, s) not in self._solved]:
                found = self._screen.excess(works, new)
                self._solved |= {(works, s): rows for s, rows in zip(new, found, strict=True)}
        return [s for s in self._active if self._solved[point, s] is not None]

    def _linear(
        self, upgrades: list[Upgrade], snapshot: Snapshot, choice: Works, real: Vector | None
    ) -> tuple[Vector, Matrix]:
        """The excess without any upgrade, and rows by upgrades what each adds."""
        point, here = self._point, self._solved[self._point, snapshot]
        assert here is not None

        def with_(slot: tuple[str, str], upgrade: Upgrade | None) -> Vector:
            rows = self._solved[changed(point, slot, upgrade), snapshot]
            return here + UNSOLVED if rows is None else rows

        bare = {upgrade.slot: with_(upgrade.slot, None) for upgrade in upgrades}
        effects = np.column_stack([with_(u.slot, u) - bare[u.slot] for u in upgrades])
        at_zero = here - effects @ [upgrade in point for upgrade in upgrades]
        expected = at_zero + effects @ [upgrade in choice for upgrade in upgrades]
        missed = self._missed.setdefault(snapshot, np.zeros_like(here))
        if real is not None:
            np.maximum(missed, np.where(real > 0, real - expected, 0), out=missed)
        return at_zero + missed + MARGIN, effects
