"""The compiled solvers, each against a general solver on the same problem."""

import numpy as np
from measuring import apart, compared, measured, scenario_file

SLOTS, HOURS = 144, 0.25


def _valuation():
    from mosaik_nctc.devices.protocols import Valuation, Waiting

    waiting = Waiting(slope=1e-3, offset=0)
    return Valuation(
        smoothing_price=0.01, unserved_price=20, waiting=waiting, scenarios=4, risk_price=0.1
    )


def _cars(count, rng):
    from mosaik_nctc.devices import ev

    outlook = ev.Outlook(
        device=np.arange(count),
        arrival_hours=rng.uniform(3, 8, count),
        departure_hours=rng.uniform(18, 21, count),
        need_kwh=rng.uniform(4, 30, count),
        time_error_hours=0.5,
        energy_error_pct=20,
    )
    return ev.Flexibility(outlook, np.full(count, 7.4), SLOTS, HOURS, _valuation())


def _houses(count, rng):
    from mosaik_nctc.devices import heat_pump
    from mosaik_nctc.devices.heat_pump.building import Buildings, cop_at

    usual = heat_pump.HeatPumpSettings(count=count)
    drawn = {
        key: getattr(usual, key) * rng.uniform(0.8, 1.2, count) for key in Buildings.model_fields
    }
    outdoor_c = 4 * np.sin(np.arange(SLOTS) / 15)
    outlook = heat_pump.Outlook(
        buildings=Buildings(**drawn),
        temperatures_c=Buildings(**drawn).settled_c(usual.setpoint_c, 0),
        band_c=(usual.min_c, usual.setpoint_c, usual.max_c),
        outdoor_c=outdoor_c,
        irradiance_w_m2=np.zeros(SLOTS),
        cop=cop_at(outdoor_c),
    )
    return heat_pump.Flexibility(outlook, np.full(count, usual.max_kw), SLOTS, HOURS, _valuation())


def _batteries(count, rng):
    from mosaik_nctc.devices import battery

    stored_kwh = rng.uniform(0, 10, count)
    outlook = battery.Outlook(
        stored_kwh=stored_kwh, capacity_kwh=10, final_kwh=5, efficiency=0.95, wear_price=0.1
    )
    return battery.Flexibility(outlook, np.full(count, 5.0), SLOTS, HOURS, _valuation())


def _own_plan(kind, count):
    """Ours starts cold. Neither compiling nor cvxpy's work before Clarabel's is timed."""
    import cvxpy as cp
    from threadpoolctl import threadpool_limits

    rng = np.random.default_rng(1)
    price = np.tile(rng.uniform(0.3, 1.5, SLOTS // 4).repeat(4), (count, 1))
    kind(2, rng).respond(price[:2], 0 * price[:2], 0.0)
    model = kind(count, rng)
    with threadpool_limits(1):
        with measured() as ours:
            plan_kw = model.respond(price, 0 * price, 0.0)
        convex = model.convex()
        energy = HOURS * cp.sum(cp.multiply(price, convex.power_kw))
        problem = cp.Problem(cp.Minimize(convex.cost + energy), convex.constraints)
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        with measured() as theirs:
            solution = chain.solve_via_data(problem, data)
    problem.unpack_results(solution, chain, inverse)
    return theirs, ours, (model.cost(plan_kw) + HOURS * (price * plan_kw).sum()) / problem.value - 1


def against_clarabel(small, folder):
    cases = (
        ("EVs", _cars, 200, 50),
        ("houses", _houses, 100, 10),
        ("batteries", _batteries, 100, 10),
    )
    for name, kind, count, least in cases:
        count = count // 10 if small else count
        theirs, ours, gap = apart(_own_plan, kind, count)
        what = f"Clarabel to our plan of {count} {name}, whose cost differs by {gap:.0e} of it"
        yield compared(what, theirs, ours, least=least)


def _power_flows(name, own):
    """The day's 96 base loads with devices at random powers, and the controls acting."""
    from threadpoolctl import threadpool_limits

    import mosaik_nctc
    from mosaik_nctc.grid.base_load.profiles import Profiles
    from mosaik_nctc.grid.connections import survey
    from mosaik_nctc.grid.linear.linearised import GridModel
    from mosaik_nctc.grid.opendss.circuit import Circuit
    from mosaik_nctc.grid.power_flow import PowerFlow
    from mosaik_nctc.inputs.timeaxis import TimeAxis

    scenario, rng = mosaik_nctc.load_scenario(scenario_file(name)), np.random.default_rng(1)
    circuit = Circuit(scenario.grid)
    demands = Profiles(circuit, TimeAxis(scenario.time), 1).real(0, 96)
    model = GridModel(PowerFlow(circuit, list(survey(circuit)[1].values())))
    flow, positions = model.reduced_flow if own else model.flow, circuit.controls.initial
    with threadpool_limits(1), measured() as cost:
        for demand in demands:
            state = flow.solve(demand, rng.uniform(0, 2, len(model.connections)), positions, True)
            assert state.reduced == own
            positions = state.positions
    return cost


def against_opendss(small, folder):
    for name in ["european_lv"] if small else ["european_lv", "epri_ckt5", "ieee8500"]:
        theirs, ours = (apart(_power_flows, name, own) for own in (False, True))
        yield compared(f"96 power flows on {name}, OpenDSS / the DSO's own", theirs, ours, least=3)
