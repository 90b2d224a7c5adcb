"""Normal ratings, and loading: the highest current at any terminal over that terminal's rating.

OpenDSS's own `AllPctNorm` reads the first terminal only. Behind a delta primary, that shows an
overload of one phase √3 times too small.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.edits import LINE_CODE
from mosaik_nctc.grid.opendss.editor import DEFAULT_LINE_A
from mosaik_nctc.grid.opendss.windings import numbers_in
from mosaik_nctc.grid.settings import GridSettings

RATED_CLASSES = ("line.", "transformer.", "autotrans.")
# No transformer's normal rating is further than this factor from its nameplate.
NAMEPLATE_FACTOR = 2.0


@dataclass(frozen=True)
class Rating:
    """An element's phase conductors at all terminals. It has none if it is rated 0 A."""

    conductors: Integers
    """Their places among the element's own currents."""
    normal_a: Vector


class Ratings:
    """The lines, transformers and autotransformers that have a limit, after `[grid]`'s changes."""

    def __init__(
        self, dss: Any, settings: GridSettings, feeder: str, edited: dict[str, bool]
    ) -> None:
        """`edited` says of each line that an edit rated whether that rests on the default."""
        self._dss, self._feeder, self._edited = dss, feeder, edited
        self.notes: list[str] = []
        self.of: dict[str, Rating] = {}
        self.default_lines: list[str] = []
        """Those with the 400 A which OpenDSS gives a line without a rating."""
        elements = dss.PDElements
        names = [name.lower() for name in elements.AllNames()]
        self._require_known(settings, {name for name in names if name.startswith(RATED_CLASSES)})
        stated = {name.lower(): amps for name, amps in settings.ratings_a.items()}
        unrated = {name.lower() for name in settings.unrated}
        if both := sorted(unrated & set(stated)):
            self.notes.append(f"grid.unrated overrules grid.ratings_a for {', '.join(both)}.")
        self._nameplate_pct: Counter[int] = Counter()
        places, start = [], 0
        sizes = elements.AllNumTerminals(), elements.AllNumConductors(), elements.AllNumPhases()
        for name, terminals, conductors, phases in zip(names, *sizes, strict=False):
            if name.startswith(RATED_CLASSES) and name not in unrated:
                normal_a = self._normal_a(name, stated.get(name)).repeat(phases)
                own = (conductors * np.arange(terminals)[:, None] + np.arange(phases)).ravel()
                self.of[name] = rating = Rating(own[normal_a > 0], normal_a[normal_a > 0])
                places.append(start + rating.conductors)
            start += terminals * conductors
        self.elements = list(self.of)
        self._places = np.concatenate([np.zeros(0, np.int64), *places])
        self._pct_per_a = 100 / np.concatenate([[], *(r.normal_a for r in self.of.values())])
        counts = np.array([len(own) for own in places], np.int64)
        self._limited, self._firsts = counts > 0, (np.cumsum(counts) - counts)[counts > 0]
        self._note_what_100_pct_means()

    def _require_known(self, settings: GridSettings, ratable: set[str]) -> None:
        for key in ("unrated", "ratings_a"):
            for name in getattr(settings, key):
                is_code = key == "ratings_a" and name.lower().startswith(LINE_CODE)
                if name.lower() not in ratable and not is_code:
                    raise InputError(
                        f"grid.{key}: {self._feeder} has no line or transformer {name!r}. Write "
                        f"its class and name, as in 'line.l1'.{did_you_mean(name, ratable)}"
                    )

    def _normal_a(self, name: str, stated_a: float | None) -> Vector:
        """Per terminal. A winding's is the first's, in the ratio of their nameplate currents."""
        self._dss.Circuit.SetActiveElement(name)
        element = self._dss.CktElement
        first_a = stated_a or float(element.NormalAmps())
        if name.startswith("line."):
            if stated_a is None and self._edited.get(name, first_a == DEFAULT_LINE_A):
                self.default_lines.append(name)
            return np.full(2, first_a)
        kva, kv = (np.array(numbers_in(self._dss.Properties.Value(key))) for key in ("kvas", "kvs"))
        winding_share = kva / kv / (kva[0] / kv[0])
        if normal_share := float(self._dss.Properties.Value("normhkva")) / kva[0]:
            if stated_a:
                nameplate_a = element.NormalAmps() / normal_share * winding_share
                self._require_first_winding(name, stated_a, nameplate_a, kv)
            elif element.Enabled():
                self._nameplate_pct[round(100 * normal_share)] += 1
        return np.asarray(first_a * winding_share)

    def _require_first_winding(self, name: str, amps: float, plate_a: Vector, kv: Vector) -> None:
        fits = np.abs(np.log(amps / plate_a)) < np.log(NAMEPLATE_FACTOR)
        if not fits[0] and fits.any():
            meant = int(fits.argmax())
            raise InputError(
                f"grid.ratings_a: {amps:g} A fits the {kv[meant]:g} kV winding of {name} in "
                f"{self._feeder}, but a transformer's rating is that of its first winding, at "
                f"{kv[0]:g} kV. For {amps:g} A at {kv[meant]:g} kV, write "
                f'"{name}" = {amps * plate_a[0] / plate_a[meant]:.4g}.'
            )
        self.notes.append(
            f"grid.ratings_a rates {name} at {amps:g} A on its {kv[0]:g} kV winding, which is "
            f"{100 * amps / plate_a[0]:.0f}% of its nameplate."
        )

    def _note_what_100_pct_means(self) -> None:
        counts = self._nameplate_pct
        if shares := sorted(set(counts) - {100}):
            many = sum(counts[share] for share in shares)
            span = f"{shares[0]}%" + (f" to {shares[-1]}%" if len(shares) > 1 else "")
            self.notes.append(
                f"A loading of 100% is {span} of the nameplate for {many} "
                f"transformer{'s' * (many > 1)}. That is `normhkva`, by default 110% of `kva`."
            )
        if none := [name for name, rating in self.of.items() if not len(rating.conductors)]:
            more = f" and {len(none) - 1} more" if len(none) > 1 else ""
            self.notes.append(f"The feeder rates {none[0]}{more} at 0 A, which sets no limit.")

    def conductors_pct(self) -> Vector:
        """Of the last solution, for each rated conductor of each of the `elements`."""
        if not len(self._places):
            return np.zeros(0)
        currents = np.asarray(self._dss.PDElements.AllCurrents()).view(complex)[self._places]
        return np.asarray(np.abs(currents) * self._pct_per_a)

    def loading_pct(self) -> Vector:
        """Of the last solution, in the order of `elements`."""
        loading_pct = np.zeros(len(self.elements))
        if len(self._places):
            loading_pct[self._limited] = np.maximum.reduceat(self.conductors_pct(), self._firsts)
        return loading_pct
