"""Every upgrade that the catalogue offers on one feeder."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

import numpy as np

from mosaik_nctc.grid.edits import CABLES, Edit
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.editor import LOW_VOLTAGE_KV, length_km, low_windings
from mosaik_nctc.grid.opendss.wiring import PHASES, Wiring
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.studies.plan.catalogue import Catalogue

# Lines in a row form one section while their resistances per km are this close.
SAME_CABLE = 1e-3


@dataclass(frozen=True, order=True)
class Upgrade:
    kind: str
    """"tap", "phase", "transformer" or "cable"."""
    element: str
    """The first that it changes. Of upgrades of one kind and element, one can be chosen."""
    cost: float
    text: str
    edits: tuple[Edit, ...] = field(compare=False)
    buses: tuple[str, ...] = field(compare=False)
    """Those that it touches."""

    @property
    def slot(self) -> tuple[str, str]:
        return self.kind, self.element


Works = tuple[Upgrade, ...]
"""In order, and at most one for each slot."""


def cost_of(works: Iterable[Upgrade]) -> float:
    return sum((upgrade.cost for upgrade in works), 0.0)


def changed(works: Works, slot: tuple[str, str], new: Upgrade | None) -> Works:
    return tuple(sorted([u for u in works if u.slot != slot] + ([new] if new else [])))


@dataclass(frozen=True)
class _Line:
    km: float
    ohm_per_km: float
    """In the positive sequence."""
    rating_a: float
    conductors: int


class Offers:
    def __init__(self, circuit: Circuit, settings: PlanSettings, catalogue: Catalogue) -> None:
        self._circuit, self._settings, self._catalogue = circuit, settings, catalogue
        self._wiring = Wiring(circuit.dss)
        self._lines = dict(self._cable_lines(circuit.dss))
        self.lines = list(self._lines)
        """Those that a cable could replace."""
        self.transformer_kva: dict[str, float] = {}
        self.upgrades = sorted([*self._transformers(circuit.dss), *self._cables(), *self._phases()])

    def _buses(self, *elements: str) -> tuple[str, ...]:
        ends = (bus for name in elements for bus, _ in self._wiring.terminals[name])
        return tuple(dict.fromkeys(ends))

    def _is_low_voltage(self, bus: str) -> bool:
        return 0 < sqrt(3) * self._circuit.base_kv[bus] <= LOW_VOLTAGE_KV

    def _transformers(self, dss: Any) -> Iterator[Upgrade]:
        regulated = {control.Transformer().lower() for control in dss.RegControls}
        for own in dss.Transformers:
            name, phases = own.Name().lower(), dss.CktElement.NumPhases()
            element, windings = f"transformer.{name}", []
            for number in range(own.NumWindings()):
                own.Wdg(number + 1)
                windings.append((own.kV(), own.kVA(), own.Tap(), own.MinTap(), own.MaxTap()))
            buses = self._buses(element)
            if name in regulated or not any(map(self._is_low_voltage, buses)):
                continue
            self.transformer_kva[name] = kva = windings[0][1]
            low = low_windings([winding[0] for winding in windings])[0]
            high_tap, (*_, tap, least, most) = windings[int(low == 0)][2], windings[low]
            for ratio in self._settings.taps:
                new = round(ratio * high_tap, 9)
                if abs(new - tap) > 1e-4 and least <= new <= most:
                    text = f"Set the tap of transformer {name} from {tap:g} to {new:g}"
                    way = "raises" if new > tap else "lowers"
                    text += f", which {way} the voltage by {abs(new / tap - 1):.1%}"
                    edits = (Edit(transformer=name, tap=new),)
                    yield Upgrade("tap", element, self._work("tap"), text, edits, buses)
            catalogue = self._catalogue
            for offer in catalogue.transformers if phases == 3 else catalogue.single_phase:
                if offer.kva > kva:
                    data = offer.model_dump(exclude={"cost"}) if len(windings) == 2 else {}
                    edits = (Edit.model_validate(data | {"transformer": name, "kva": offer.kva}),)
                    text = f"Replace transformer {name} of {kva:g} kVA by {offer.kva:g} kVA"
                    yield Upgrade("transformer", element, offer.cost, text, edits, buses)

    def _work(self, kind: str) -> float:
        return self._catalogue.work[f"{kind}_cost"]

    def _cable_lines(self, dss: Any) -> Iterator[tuple[str, _Line]]:
        for line in dss.Lines:
            name, count = f"line.{line.Name().lower()}", line.Phases()
            low_voltage = all(map(self._is_low_voltage, self._buses(name)))
            if low_voltage and not line.IsSwitch() and (km := length_km(dss)):
                r = np.reshape(line.RMatrix(), (count, count)) * line.Length() / km
                rated = self._circuit.ratings.of.get(name)
                amps = float(rated.normal_a.max(initial=0)) if rated else 0.0
                yield name, _Line(km, float(r[0, 0] - r[0, -1] * (count > 1)), amps, count)

    def _sections(self) -> Iterator[list[str]]:
        """Runs of alike lines, with no branch and no customer between them."""
        left = dict(self._lines)
        while left:
            first = left.pop(name := next(iter(left)))
            section = [name]
            for member in section:
                for at in (self._wiring.at_bus[bus] for bus in self._buses(member)):
                    for other in [name for name in at if name in left and len(at) == 2]:
                        line = left[other]
                        alike = abs(line.ohm_per_km - first.ohm_per_km) < SAME_CABLE
                        if alike and (line.rating_a, line.conductors) == (
                            first.rating_a,
                            first.conductors,
                        ):
                            section.append(other)
                            del left[other]
            yield section

    def _cables(self) -> Iterator[Upgrade]:
        offers = sorted(self._catalogue.cables, key=lambda offer: offer.cost_per_km)
        ohms = [offer.r_ohm_per_km or CABLES[offer.name][1] for offer in offers]
        counts = range(2, self._settings.max_parallel + 1)
        default_rated = set(self._circuit.ratings.default_lines)
        for section in self._sections() if offers else ():
            old, buses = self._lines[section[0]], self._buses(*section)
            km = sum(self._lines[name].km for name in section)
            more = f" and {len(section) - 1} more" * (len(section) > 1)
            where = f"line {section[0].removeprefix('line.')}{more} ({1e3 * km:,.0f} m)"
            thickest = offers[int(np.argmin(ohms))]
            ways: list[tuple[float, str, dict[str, Any]]] = []
            for offer, count in [*((o, 1) for o in offers), *((thickest, n) for n in counts)]:
                data = offer.model_dump(exclude={"name", "cost_per_km"}) | {"cable": offer.name}
                text = f"Replace {where} by {f'{count} × ' * (count > 1)}{offer.name}"
                data["parallel"] = count if count > 1 else None
                ways.append((count * offer.cost_per_km, text, data))
            # More of what lies there costs as much as the cheapest cable that is as good. A
            # default rating is not doubled, since no such cable exists.
            as_good = [o for o, r in zip(offers, ohms, strict=True) if r <= 1.02 * old.ohm_per_km]
            for count in counts if as_good and section[0] not in default_rated else ():
                text = f"Lay {count - 1} more of its kind beside {where}"
                data = {"parallel": count, "rating_a": old.rating_a or None}
                ways.append(((count - 1) * as_good[0].cost_per_km, text, data))
            for per_km, text, data in ways:
                edits = tuple(Edit(line=name.removeprefix("line."), **data) for name in section)
                cost = round(self._work("section") + km * per_km, 2)
                yield Upgrade("cable", section[0], cost, text, edits, buses)

    def _phases(self) -> Iterator[Upgrade]:
        """All customers on one single-phase line move together, as do those on one terminal."""
        wiring, seen = self._wiring, set[str]()
        for load in self._circuit.loads if self._settings.move_phases else ():
            name = f"load.{load.name}"
            if name in seen or not self._is_low_voltage(load.terminal.bus):
                continue
            if not (phases := wiring.other_phases(name)) or not self._circuit.is_live(
                load.terminal
            ):
                continue
            buses, feeds, elements = wiring.service(name)
            if not buses:
                at = wiring.at_bus[load.terminal.bus]
                elements = [e for e in at if wiring.terminals[e] == wiring.terminals[name]]
            seen.update(loads := [e for e in elements if e.startswith("load.")])
            names = [own.removeprefix("load.") for own in loads]
            was = next(node for _, node in sorted(feeds) if node in PHASES)
            for phase in phases:
                text = f"Move load{'s' * (len(names) > 1)} {', '.join(names)} "
                text += f"from phase {was} to {phase}"
                edits = tuple(Edit.model_validate({"load": own, "phase": phase}) for own in names)
                yield Upgrade("phase", name, self._work("phase"), text, edits, self._buses(*loads))
