"""What the feeder's own loads draw at rated voltage in a time series, by OpenDSS's rules."""

from dataclasses import replace
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.shapes import PowerShape, Shapes

VARIABLE, FIXED = 0, 1
CVR_MODEL = 4
FIXED_KVAR_MODELS = (6, 7)
ALLOCATED_KVAR = (
    "These loads of fixed kvar draw the kvar that was last allocated to them, where OpenDSS keeps "
    "that of their last edit"
)
PROBE = "nctc_probe"


class LoadCurves:
    """Each load's kW and kvar over time.

    Build it before the engine's year, its load multiplier or any load's kW is overwritten.
    """

    def __init__(self, dss: Any, shapes: Shapes, notes: Notes) -> None:
        self._dss, self._shapes = dss, shapes
        loads = [load.Idx() for load in dss.Loads]
        stated = [(load.kW(), load.kvar()) for load in dss.Loads]
        stated_kw, self._stated_kvar = np.reshape(stated, (-1, 2)).T
        self._fixed_kvar = np.zeros(len(loads), bool)
        self._shaped: dict[tuple[int, float], tuple[PowerShape, list[int]]] = {}
        self._has_probe = False
        factors = np.ones(len(loads))
        for column, index in enumerate(loads):
            dss.Loads.Idx(index)
            element = f"load.{dss.Loads.Name().lower()}"
            status, model = dss.Loads.Status(), dss.Loads.Model()
            if model == CVR_MODEL and dss.Loads.CVRCurve():
                notes.add("`CVRcurve` is not followed, as in OpenDSS's mode=daily", element)
            self._fixed_kvar[column] = model in FIXED_KVAR_MODELS
            if self._fixed_kvar[column] and (dss.Loads.XfkVA() or dss.Loads.kWh()):
                notes.add(ALLOCATED_KVAR, element)
            multiplier = dss.Solution.LoadMult() if status == VARIABLE else 1.0
            factors[column] = multiplier * self._growth(dss.Loads.Growth())
            if status != FIXED and (shape := shapes.power_of(element)):
                kvar_per_kw = self._kvar_per_kw(element, *stated[column]) if shape.actual else 0.0
                key = id(shape), kvar_per_kw
                self._shaped.setdefault(key, (shape, []))[1].append(column)
        self.peak_kw = factors * stated_kw
        """With growth and the load multiplier, and without shapes. So is `peak_kvar`."""
        self.peak_kvar = factors * self._stated_kvar
        self.has_shape = np.zeros(len(loads), bool)
        for _, columns in self._shaped.values():
            self.has_shape[columns] = True

    def _growth(self, shape: str) -> float:
        solution = self._dss.Solution
        if not (year := solution.Year()):
            return 1.0
        if shape:
            return self._shapes.growth(shape, year)
        return float((1 + solution.PctGrowth() / 100) ** (year - 1))

    def _kvar_per_kw(self, element: str, p_kw: float, q_kvar: float) -> float:
        """Under a shape in kW, a load keeps its power factor only if its `pf` is still in force.

        No property says whether it is. But a load that is given a shape of 1 kW shows it.
        """
        dss = self._dss
        if not self._has_probe:
            dss(f"new loadshape.{PROBE} npts=1 useactual=yes mult=[1]")
            self._has_probe = True
        name = quoted(element)
        dss(f"edit {name} duty={PROBE}")
        kvar_per_kw = float(dss.Properties.Value("kvar"))
        dss(f"edit {name} kw={p_kw!r} kvar={q_kvar!r}")
        return kvar_per_kw

    def means(self, clock_hours: Vector, step_hours: float) -> tuple[Matrix, Matrix]:
        """kW and kvar, each steps by loads."""
        p_kw = np.tile(self.peak_kw, (len(clock_hours), 1))
        q_kvar = np.tile(self.peak_kvar, (len(clock_hours), 1))
        for (_, kvar_per_kw), ((p_shape, q_shape, actual), columns) in self._shaped.items():
            p = p_shape.means(clock_hours, step_hours)[:, None]
            if not actual:
                p_kw[:, columns] *= p
                q = q_shape.means(clock_hours, step_hours)[:, None] if q_shape else p
                q_kvar[:, columns] *= q
                continue
            # Neither growth nor the multiplier applies, and a stated 0 kvar counts as unstated.
            kvar = kvar_per_kw * p_shape.values
            if q_shape:
                kvar = np.where(q_shape.values, q_shape.values, kvar)
            q = replace(p_shape, values=kvar).means(clock_hours, step_hours)[:, None]
            p_kw[:, columns], q_kvar[:, columns] = p, q
        q_kvar[:, self._fixed_kvar] = self._stated_kvar[self._fixed_kvar]
        return p_kw, q_kvar
