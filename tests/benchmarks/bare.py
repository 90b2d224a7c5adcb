"""The floor: a plain opendssdirect loop, at the product's tolerance, with the controls acting."""

import numpy as np
from measuring import measured


def compiled(master):
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{master}"')
    dss("set mode=snapshot controlmode=static maxiterations=200 tolerance=1e-7 maxcontroliter=100")
    return dss


def add_load(dss, name, bus, phases, kv, connection="wye"):
    dss(
        f"new load.{name} bus1={bus} phases={phases} kv={kv} conn={connection} kw=0 kvar=0 "
        "model=1 vlowpu=0.4 vminpu=0.5 vmaxpu=2"
    )


def bare_day(dss, names, p_kw, q_kvar):
    """Powers are steps by loads. Gives the cost, and the nodes' last voltages in pu."""
    loads, indices = dss.Loads, []
    for name in names:
        loads.Name(name)
        indices.append(loads.Idx())
    rows = list(zip(np.asarray(p_kw).tolist(), np.asarray(q_kvar).tolist(), strict=True))
    with measured() as cost:
        for p_row, q_row in rows:
            for index, p, q in zip(indices, p_row, q_row, strict=True):
                loads.Idx(index)
                loads.kW(p)
                loads.kvar(q)
            dss.Solution.Solve()
            assert dss.Solution.Converged()
            v_pu = dss.Circuit.AllBusMagPu()
    return cost, dict(zip(dss.Circuit.AllNodeNames(), v_pu, strict=True))


def replay(folder):
    """The bare day with the loads of a results folder."""
    import mosaik_nctc

    results = mosaik_nctc.open_results(folder)
    dss = compiled(mosaik_nctc.load_scenario(folder / "scenario.toml").grid.feeder)
    places = results.devices.drop_duplicates("connection_name")
    names = {name: f"device{number}" for number, name in enumerate(places.connection_name)}
    for at in places.itertuples():
        add_load(dss, names[at.connection_name], at.bus, at.phases, at.kv, at.connection)
    load_of = results.devices.set_index("device").connection_name.map(names)
    dispatch = results.dispatch.assign(load=results.dispatch.device.map(load_of))
    p_kw, q_kvar = (
        results.base_load.pivot(index="time", columns="load", values=column)
        .join(dispatch.pivot_table(column, "time", "load", "sum"))
        .fillna(0)
        for column in ("p_kw", "q_kvar")
    )
    cost, _ = bare_day(dss, p_kw.columns, p_kw, q_kvar)
    assert abs(dss.Circuit.Losses()[0] / 1e3 / results.feeder.loss_kw.iloc[-1] - 1) < 0.02
    return cost
