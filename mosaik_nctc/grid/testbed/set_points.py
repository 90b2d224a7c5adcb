"""Set points from outside, in place of what the feeder's own elements would do."""

from math import copysign, sqrt

import numpy as np

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.generation import FIXED_KVAR_MODELS
from mosaik_nctc.grid.opendss.load_curves import FIXED_KVAR_MODELS as FIXED_KVAR_LOADS
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.time_series import VOLTAGE_CONTROLLED_MODEL
from mosaik_nctc.grid.testbed.storage import Storages


class SetPoints:
    """Keys and signs are OpenDSS's: a load's `kw` is drawn, and any other element's is fed in."""

    def __init__(self, circuit: Circuit, storages: Storages) -> None:
        self._circuit, self._storages = circuit, storages
        self.load_column = {f"load.{load.name}": k for k, load in enumerate(circuit.loads)}
        self._column = {key: number for number, key in enumerate(circuit.generation.keys)}
        self._held: dict[str, dict[str, float]] = {}
        self._written: dict[str, str] = {}
        # Read now, since every power flow overwrites the elements' kW and kvar.
        generators = [name for name in circuit.generation.elements if name.startswith("generator.")]
        self._kvar_per_kw = {n: self._ratio(n) for n in (*self.load_column, *generators)}
        self._stated: dict[tuple[str, str], float] = {}

    def _value(self, name: str, key: str) -> str:
        self._circuit.dss.Circuit.SetActiveElement(name)
        return str(self._circuit.dss.Properties.Value(key))

    def _as_stated(self, name: str, key: str) -> float:
        """Before the first set point overwrote it."""
        if (name, key) not in self._stated:
            self._stated[name, key] = float(self._value(name, key))
        return self._stated[name, key]

    def _ratio(self, name: str) -> float | None:
        """kvar per kW. None, if the element's kvar does not go with its kW."""
        model = self._value(name, "model")
        value = self._circuit.dss.Properties.Value
        if name in self.load_column:
            if int(model) in FIXED_KVAR_LOADS:
                return None
        elif model in (VOLTAGE_CONTROLLED_MODEL, *FIXED_KVAR_MODELS):
            return None
        if kw := float(value("kw")):
            return float(value("kvar")) / kw
        power_factor = float(value("pf"))
        return copysign(sqrt(1 / power_factor**2 - 1), power_factor) if power_factor else 0.0

    def set(self, name: str, key: str, value: float) -> None:
        if key not in self._held.get(name, ()):
            self._require_obedience(name, key)
        self._held.setdefault(name, {})[key] = value
        if name.startswith("storage."):
            self._storages.command(name, key, value)

    def _require_obedience(self, name: str, key: str) -> None:
        if key == "kvar":
            self.require_free_kvar(name)
        if name.startswith("generator.") and name in self._circuit.generation.dispatched:
            raise InputError(
                "Its fuel or its dispatch mode is worked out beforehand. Remove `usefuel` and "
                "`dispmode` from it in the feeder"
            )

    def require_free_kvar(self, name: str) -> None:
        inverters = self._circuit.controls.inverters
        if inverters and name in inverters.kvar_set_by:
            raise InputError(
                f"{inverters.kvar_set_by[name]} sets its kvar. Leave it out of that control's list"
            )
        if name.startswith("generator.") and self._value(name, "model") == VOLTAGE_CONTROLLED_MODEL:
            raise InputError("With model=3, it finds its own kvar. Set its `vpu`, or use model=1")

    def imposed_on(self, demand: Demand) -> Demand:
        output_kva = self._storages.output_kva()
        if not (self._held or output_kva):
            return demand
        p_kw, q_kvar, generation = (
            demand.p_kw.copy(),
            demand.q_kvar.copy(),
            demand.generation.copy(),
        )
        wanted = {name: self._properties(name, held) for name, held in self._held.items()}
        wanted |= {name: {"kw": kva.real, "kvar": kva.imag} for name, kva in output_kva.items()}
        for name, values in wanted.items():
            if (load := self.load_column.get(name)) is not None:
                p_kw[load] = values.get("kw", p_kw[load])
                q_kvar[load] = values.get("kvar", q_kvar[load])
                continue
            words = ""
            for key, value in values.items():
                if (name, key) in self._column:  # or else its shape would overwrite it
                    generation[self._column[name, key]] = value
                else:
                    words += f" {key}={value!r}"
            if words != self._written.get(name, ""):
                self._circuit.dss(f"edit {quoted(name)}{words}")
                self._written[name] = words
        return demand.model_copy(update={"p_kw": p_kw, "q_kvar": q_kvar, "generation": generation})

    def _properties(self, name: str, held: dict[str, float]) -> dict[str, float]:
        """In the order in which to write them: kW rescales kvar."""
        if "kw" not in held or name.startswith("storage."):
            return held
        kw, kvar = held["kw"], {"kvar": held["kvar"]} if "kvar" in held else {}
        if name.startswith("pvsystem."):
            cap_pct = 100 * kw / (float(self._value(name, "pmpp")) or np.inf)
            return {"%pmpp": min(max(cap_pct, 0.0), self._as_stated(name, "%pmpp")), **kvar}
        if (ratio := self._kvar_per_kw[name]) is not None:
            return {"kw": kw, "kvar": ratio * kw, **kvar}
        if name in self.load_column or (name, "kvar") in self._column:
            return {"kw": kw, **kvar}
        return {"kw": kw, "kvar": self._as_stated(name, "kvar"), **kvar}
