"""Our own solvers against general ones, on the same problems."""

from contextlib import suppress

import numpy as np
from measuring import apart, compared, measured, median, scenario_file


class _AgreedError(Exception):
    """Ends a run once its negotiation has."""


def _negotiated(name):
    """The first day's portfolios, and the DSO's slots with the rows that it ended on."""
    import mosaik_nctc
    from mosaik_nctc.mechanisms.dayahead import admm, dso_day

    portfolios, found, begin = [], [], admm.Bidder.__init__

    def note(bidder, portfolio, own_kw):
        portfolios.append((portfolio, own_kw))
        begin(bidder, portfolio, own_kw)

    def stop(day, proposals, price):
        found.append(day.slots)
        raise _AgreedError

    admm.Bidder.__init__, dso_day.OperatorDay.commit = note, stop
    scenario = mosaik_nctc.load_scenario(scenario_file(name))
    with suppress(_AgreedError):
        mosaik_nctc.run(scenario)
    admm.Bidder.__init__ = begin
    (slots,) = found
    for slot in slots.slots:  # no more power flows: both solve the rows as they stand
        slot.drift, slot.multipliers = lambda _: 0, 0 * slot.multipliers
    slots.hold = lambda _: True
    return scenario.day_ahead, portfolios, slots


def _admm_and_central(name):
    import cvxpy  # noqa: F401 (so that its import is not timed)
    from threadpoolctl import threadpool_limits

    from mosaik_nctc.mechanisms.dayahead import admm, central
    from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal

    settings, portfolios, slots = _negotiated(name)
    network, setting, count = central.NetworkProblem.of(slots), slots.setting, len(slots.slots)

    def proposals(plans_kw):
        return {
            str(number): Proposal(
                connections=own.contracts.connections,
                size_kw=own.contracts.per_connection(own.contracts.max_kw),
                power_kw=own.contracts.per_connection(plan_kw),
            )
            for number, ((own, _), plan_kw) in enumerate(zip(portfolios, plans_kw, strict=True))
        }

    pool = Pool(setting.model.connections, proposals([own_kw for _, own_kw in portfolios]))

    def cost(plans_kw):
        total_kw = pool.offered_kw(proposals(plans_kw), count)
        losses = (network.slope + network.curvature / 2 * total_kw) * total_kw
        own = (p.outcome(kw)[0] for (p, _), kw in zip(portfolios, plans_kw, strict=True))
        return sum(own) + setting.step_hours * losses.sum()

    with threadpool_limits(1):
        with measured() as ours:
            bidders = [admm.Bidder(*own) for own in portfolios]
            dso, quote = admm.Operator(slots, settings), None
            auctioneer = admm.Auctioneer(settings, setting.price_level, count)
            for rounds in range(1, settings.max_rounds + 1):  # noqa: B007
                offers = proposals([bidder.plan_kw for bidder in bidders])
                result = auctioneer.judge(offers, dso.reply(pool.offered_kw(offers, count), quote))
                if result.agreed:
                    break
                quote = result.operator_quote
                for number, bidder in enumerate(bidders):
                    bidder.revise(result.quotes[str(number)])
        with measured() as theirs:
            placed = [(own, pool.rows[str(number)]) for number, (own, _) in enumerate(portfolios)]
            best = central.solve(placed, network)
    assert result.agreed
    return ours, theirs, rounds, cost([b.plan_kw for b in bidders]) / cost(best.plans_kw) - 1


def admm_against_central(small, folder):
    name = "european_lv" if small else "epri_ckt5"
    ours, theirs, rounds, gap = apart(_admm_and_central, name)
    assert abs(gap) < 1e-3, gap
    what = f"Clarabel / {rounds} rounds on {name}, {gap:+.4%} in cost"
    yield compared(what, theirs, ours, least=20)


def _market(evs):
    """Liu's setting: hourly steps, four groups of owners, and every car at home."""
    from mosaik_nctc.devices import ev
    from mosaik_nctc.devices.protocols import DispatchWindow, Valuation, Waiting
    from mosaik_nctc.mechanisms.realtime.clearing import Market

    rng, slots, none = np.random.default_rng(1), 13, np.zeros(0)
    max_kw, response = np.full(evs, 10.0), np.resize([400.0, 800, 1200, 1600], evs)
    need_kwh = rng.uniform(2, 18, evs)
    outlook = ev.Outlook(
        device=np.zeros(0, int),
        arrival_hours=none,
        departure_hours=none,
        need_kwh=none,
        time_error_hours=0,
        energy_error_pct=0,
    )
    waiting = Waiting(slope=1 / response.mean(), offset=0.001)
    valuation = Valuation(smoothing_price=0.005, unserved_price=10, waiting=waiting, whole_gap=True)
    bids = ev.Bids(
        device=np.arange(evs),
        target_kw=np.minimum(max_kw, need_kwh),
        need_kwh=need_kwh,
        arrival_hours=np.zeros(evs),
        departure_hours=rng.uniform(10, slots, evs),
        response=response,
    )
    price = np.tile(0.5 + 0.05 * np.cos(np.arange(slots) / 3), (evs, 1))
    allowance_kw = np.tile(max_kw[:, None], slots)
    steering = ev.Flexibility(outlook, max_kw, slots, 1.0, valuation).steering(bids)
    claims = steering.baselines(1.0)
    view = DispatchWindow(
        0, 1.0, 0.0, None, 0.5, price, 0.1 * allowance_kw, allowance_kw, price[:, 0]
    )
    terms = steering.clearing_range(view)
    futures = [(slice(0, evs), terms.cost_to_go)]
    return Market(
        claims.curves, claims.baseline_kw, terms.low_kw, terms.high_kw, price[:, 0], futures
    )


def _clear_both_ways(evs):
    import cvxpy  # noqa: F401 (so that its import is not timed)
    from threadpoolctl import threadpool_limits

    from mosaik_nctc.mechanisms.realtime import integer
    from mosaik_nctc.mechanisms.realtime.clearing import clearing_price

    costs = []
    with threadpool_limits(1):
        for market in (_market(evs) for _ in range(5)):
            with measured() as cost:
                price = clearing_price(market, 0.5)
            costs.append(cost)
        fresh = _market(evs)
        with measured() as theirs:
            _, least = integer.solve(fresh)
    gap = (market.now(price) + market.later(market.power_kw(price))[0]) / least - 1
    return median(costs), theirs, gap


def clearing(small, folder):
    evs = 25 if small else 200
    ours, theirs, gap = apart(_clear_both_ways, evs)
    assert abs(gap) < 1e-3, gap
    yield compared(
        f"SCIP / our clearing of {evs} EVs, {gap:+.4%} in cost", theirs, ours, least=1000
    )
