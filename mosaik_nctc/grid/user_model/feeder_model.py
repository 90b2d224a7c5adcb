"""The object that `open_feeder` gives."""

import weakref
from collections.abc import Iterable, Mapping
from math import isfinite
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.devices.placement import Spot
from mosaik_nctc.grid.bus_sites import survey_with_buses
from mosaik_nctc.grid.connections import Connection, survey
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import Customers, State
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.user_model import tables
from mosaik_nctc.grid.user_model.engine import Engine, snapshot_generation
from mosaik_nctc.grid.user_model.solution import Linearisation, Solution

ByName: TypeAlias = "Mapping[str, float] | pd.Series[float] | None"
TAP_PU = (0.5, 1.5)


class FeederModel:
    """The tables describe the feeder as it was read. To change one changes nothing else."""

    def __init__(self, settings: GridSettings) -> None:
        self._settings = settings
        circuit = self._compile()
        self.notes = list(circuit.notes)
        self._generation = snapshot_generation(circuit)
        circuit.generation.set(self._generation)
        self.buses, self.lines = tables.buses(circuit), tables.lines(circuit)
        self.transformers, self.shunts = tables.transformers(circuit), tables.shunts(circuit)
        self.loads, self.generators = tables.loads(circuit), tables.generators(circuit)
        self.sources = tables.sources(circuit)
        self._loads = self.loads[["p_kw", "q_kvar"]].astype(float)
        self._customers = Customers(circuit, []).names
        sites, self._connections = survey(circuit)
        """By each name that has been used for one."""
        self._of_loads = list(dict.fromkeys(site.connection for site in sites))
        self._engine = Engine(circuit, [self._connections[name] for name in self._of_loads])
        names = [name for name, _ in circuit.controls.names]
        self._controls = [
            n if names.count(n) == 1 else f"{n}:{w}" for n, w in circuit.controls.names
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return FeederModel, (self._settings,)

    def __repr__(self) -> str:
        return f"<{self._engine.circuit.name}: {len(self.buses)} buses, {len(self.loads)} loads>"

    def _compile(self) -> Circuit:
        circuit = Circuit(self._settings)
        self._close = weakref.finalize(self, circuit.close)
        return circuit

    def solve(
        self,
        p_kw: ByName = None,
        q_kvar: ByName = None,
        *,
        loads: pd.DataFrame | None = None,
        controls: ByName = None,
    ) -> Solution:
        """OpenDSS's AC power flow. No call depends on an earlier one.

        `p_kw` and `q_kvar` are drawn on top of the loads, at constant power, by connection or bus.
        `loads` has `p_kw` and `q_kvar` for any of the feeder's own loads, in place of theirs.
        Regulators and capacitors act, unless `controls` holds them: each at the position given,
        and the others where the feeder leaves them.
        """
        return self._solve(p_kw, q_kvar, loads, controls, [])[0]

    def linearise(
        self,
        p_kw: ByName = None,
        q_kvar: ByName = None,
        *,
        loads: pd.DataFrame | None = None,
        controls: ByName = None,
        at: Iterable[str] | None = None,
    ) -> Linearisation:
        """As `solve`, with the slopes there from the full Jacobian, taps and capacitors held.

        They are per kW and kvar drawn `at` these connections: by default, those of the loads and
        those in `p_kw` and `q_kvar`.
        """
        if at is None:
            at = [*self._of_loads, *_numbers("p_kw", p_kw), *_numbers("q_kvar", q_kvar)]
        elif isinstance(at, str) or not isinstance(at, Iterable):
            raise InputError(f"at: give a list of connections, such as {self._of_loads[:1]}.")
        names = pd.Index(list(dict.fromkeys(map(str, at))), name="at")
        solution, state, demand, rows = self._solve(p_kw, q_kvar, loads, controls, list(names))
        engine = self._engine
        of_kw = [engine.column[self._connections[name].name] for name in names]
        slopes: dict[str, Any] = {}
        for unit, first in (("kw", 0), ("kvar", len(engine.connections))):
            v_pu, loading, loss = engine.slopes(state, demand, rows, [first + k for k in of_kw])
            slopes |= {
                f"v_pu_per_{unit}": pd.DataFrame(v_pu, solution.v_pu.index, names, copy=False),
                f"loading_pct_per_{unit}": pd.DataFrame(
                    loading, solution.loading_pct.index, names, copy=False
                ),
                f"loss_kw_per_{unit}": pd.Series(loss, names),
            }
        return Linearisation(**vars(solution), **slopes)

    def _solve(
        self, p_kw: object, q_kvar: object, loads: object, controls: object, at: list[str]
    ) -> tuple[Solution, State, Demand, Integers]:
        drawn = {"p_kw": _numbers("p_kw", p_kw), "q_kvar": _numbers("q_kvar", q_kvar)}
        demand, held = self._demand(loads), self._positions(controls)
        named = self._connect({"at": at, **drawn})
        engine = self._engine
        powers = np.zeros((2, len(engine.connections)))
        for own, given in zip(powers, drawn.values(), strict=True):
            for name, power in given.items():
                own[engine.column[self._connections[name].name]] += power
        state = engine.solve(demand, powers.ravel(), held)
        rows = engine.rows([*self._customers, *named])
        solution = Solution(
            v_pu=pd.Series(state.v_pu[rows], engine.branches[rows], name="v_pu"),
            loading_pct=pd.Series(engine.loading_pct(), engine.conductors, name="loading_pct"),
            node_volts=pd.Series(state.node_volts[:-1], engine.nodes, name="node_volts"),
            controls=pd.Series(state.positions, self._controls, float, "controls"),
            source_kw=state.source_kw,
            source_kvar=state.source_kvar,
            loss_kw=state.loss_kw,
        )
        return solution, state, demand, rows

    def _connect(self, arguments: Mapping[str, Iterable[str]]) -> dict[str, Connection]:
        """The connections that these names mean. Any that is new takes a new engine."""
        known = self._connections
        given = {name: key for key, names in arguments.items() for name in names}
        known |= {name: known[name.lower()] for name in given if name.lower() in known}
        spots = {n: Spot(key, None, n.lower(), None) for n, key in given.items() if n not in known}
        if spots:
            try:
                sites, offered = survey_with_buses(self._engine.circuit, spots.values())
            except InputError as error:  # its cures are those for a fleet table
                text = str(error).replace("move a load's name to the column 'load'", _CONNECTION)
                raise InputError(text.replace("or a load.", f"or {_CONNECTION}.")) from None
            by_site = {site.load: offered[site.connection] for site in sites}
            known |= {name: by_site[spot.site] for name, spot in spots.items()}
        named = {known[name].name: known[name] for name in given}
        if new := [own for name, own in named.items() if name not in self._engine.column]:
            close_old = self._close
            self._engine = Engine(self._compile(), self._engine.connections + new)
            close_old()
        return named

    def _demand(self, loads: object) -> Demand:
        own = {key: self._loads[key].to_numpy(copy=True) for key in ("p_kw", "q_kvar")}
        if loads is not None:
            if not isinstance(loads, pd.DataFrame) or not own.keys() <= set(loads.columns):
                raise InputError(
                    "loads: give a DataFrame like `.loads`: the loads' names as its index, and the "
                    "columns p_kw and q_kvar."
                )
            if (twice := loads.index.duplicated()).any():
                raise InputError(f"loads: {loads.index[twice][0]} has two rows. Remove one.")
            for key, values in own.items():
                given = _numbers(f"loads.{key}", loads[key])
                values[_places("loads", "load", given, self._loads.index)] = list(given.values())
        p_kw, q_kvar = own.values()
        return Demand(clock_hour=0.0, p_kw=p_kw, q_kvar=q_kvar, generation=self._generation)

    def _positions(self, controls: object) -> Positions | None:
        if controls is None:
            return None
        circuit, given = self._engine.circuit, _numbers("controls", controls)
        positions = list(circuit.controls.initial)
        places = _places("controls", "regulated tap or capacitor", given, pd.Index(self._controls))
        for place, (name, position) in zip(places, given.items(), strict=True):
            kind, _, own = circuit.controls.names[place][0].partition(".")
            if kind == "capacitor":
                circuit.dss.Capacitors.Name(own)
                if position not in range((most := circuit.dss.Capacitors.NumSteps()) + 1):
                    raise InputError(f"controls: give {name} from 0 to {most} closed steps.")
            elif not TAP_PU[0] < position < TAP_PU[1]:
                raise InputError(f"controls: give the tap of {name} in pu, not by its number.")
            positions[place] = position
        return tuple(positions)


_CONNECTION = "a `connection` from `.loads`"


def _numbers(argument: str, given: object) -> dict[str, float]:
    """Values of the same name add up, as those of several devices at one connection do."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{argument}: give a dict or a Series of numbers by name.")
    numbers: dict[str, float] = {}
    for name, value in given.items():
        if not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"{argument}: {name} has {value!r:.60}. Give a finite number.")
        numbers[str(name)] = numbers.get(str(name), 0.0) + float(value)
    return numbers


def _places(argument: str, what: str, names: Iterable[str], known: "pd.Index[Any]") -> list[int]:
    wanted = [name.lower() for name in names]
    places: list[int] = known.get_indexer(pd.Index(wanted)).tolist()
    if -1 in places:
        name = wanted[places.index(-1)]
        hint = did_you_mean(name, known) or f" It has: {', '.join(known[:5]) or 'none'}."
        raise InputError(f"{argument}: the feeder has no {what} {name!r}.{hint}")
    return places
