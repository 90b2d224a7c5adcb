"""Kernels that fill each charging session's need into its cheapest slots.

Matrices are sessions by slots, and energy is counted in kW for one slot.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._kernels import kernel

MAX_PASSES = 200


@kernel
def fill(  # noqa: C901
    scenario: Integers,
    spans: Integers,
    weight: Vector,
    cap_kw: Matrix,
    slope: Vector,
    need: Vector,
    shortfall_slope: Vector,
    unserved_price: float,
    own_price: Matrix,
    shared_price: Matrix,
    scratch: Vector,
    dual_price: Vector,
    power_kw: Matrix,
    totals: Matrix,
) -> float:
    """Per session, `power = clip(slope (μ − price), 0, cap)` with the dual μ that meets the need.

    A row of `spans` is the first slot with room, the end of the weighted slots, and the end of the
    room. Other slots are not touched. The price is the session's own plus its scenario's two
    shared ones, the first of them weighted. Past the unserved price, part of the need goes unmet.

    The total is piecewise linear and rising in μ, so Newton's method inside a bracket ends exactly.
    `dual_price` comes in as a guess, or NaN. The weighted and the plain power are added to
    `totals`. Gives the size of the largest price, or NaN if a need was not met.
    """
    largest = 0.0
    for i in range(len(need)):
        one, first, end = scenario[i], spans[i, 0], spans[i, 2]
        slots, weighted, gain, wanted = end - first, spans[i, 1] - first, slope[i], need[i]
        cap, own, power = cap_kw[i, first:end], own_price[i, first:end], power_kw[i, first:end]
        relief, plain = shared_price[0, one, first:end], shared_price[1, one, first:end]
        # Prices are multiplied by the slope here, which makes them kW.
        empty, full, room = np.inf, -np.inf, 0.0
        for t in range(slots):
            price = own[t] + plain[t] + (weight[i] * relief[t] if t < weighted else 0.0)
            scratch[t] = level = gain * price
            if cap[t] > 0:
                empty = level if level < empty else empty
                full = level + cap[t] if level + cap[t] > full else full
                room += cap[t]
        if room == 0:
            dual_price[i] = 0.0
            continue
        size = (full if full > -empty else -empty) / gain
        largest = size if size > largest else largest
        unserved, give = gain * unserved_price, shortfall_slope[i] / gain
        tolerance = 1e-10 * (1 + wanted)
        if wanted <= tolerance:
            now = -np.inf
        elif wanted >= room - tolerance and full < unserved:
            now = np.inf
        else:
            low = empty if empty < unserved else unserved
            high = full if full < unserved else unserved + wanted / give
            under, above, now = -wanted, room - wanted, gain * dual_price[i]
            if not low < now < high:
                now = low + (high - low) * (wanted / room if full < unserved else 0.5)
            for attempt in range(MAX_PASSES + 1):
                over, free = -wanted, 0
                for t in range(slots):
                    asked = now - scratch[t]
                    drawn = asked if asked < cap[t] else cap[t]
                    over += drawn if drawn > 0 else 0.0
                    free += (asked > 0) & (asked < cap[t])
                rise = float(free)
                if now > unserved:
                    over, rise = over + give * (now - unserved), rise + give
                if -tolerance <= over <= tolerance:
                    break
                if attempt == MAX_PASSES or over != over:
                    return np.nan
                if over > 0:
                    high, above = now, over
                else:
                    low, under = now, over
                better = now - over / rise
                if better != now and not low < better < high:
                    better = low + (high - low) * under / (under - above)
                    if attempt % 3 == 2 or not low < better < high:
                        better = (low + high) / 2
                if better == now:  # as near as floating point gets
                    break
                now = better
        relief, plain = totals[0, one, first:end], totals[1, one, first:end]
        for t in range(slots):
            drawn = now - scratch[t]
            drawn = drawn if drawn < cap[t] else cap[t]
            power[t] = drawn = drawn if drawn > 0 else 0.0
            plain[t] += drawn
            relief[t] += weight[i] * drawn if t < weighted else 0.0
        # Where all slots are empty or all are full, the dual is the nearest that a slot really has.
        # So a need that just fills its caps is not priced as unserved.
        dual_price[i] = (empty if now < empty else full if now > full else now) / gain
    return largest


@kernel
def best_finish(  # noqa: C901
    need: Vector,
    price: Matrix,
    cheapest_first: Integers,
    cap_kw: Matrix,
    pay: Vector,
    deadlines: Integers,
    negligible_kw: float,
    finish: Integers,
) -> None:
    """Writes each car's last slot, if it costs `pay` for every slot until then.

    For each of the falling deadlines, the need goes into the cheapest slots before it. An earlier
    finish buys dearer energy and pays for less waiting.
    """
    for i in range(len(need)):
        earliest, room = 0, 0.0
        for t in range(cap_kw.shape[1]):
            room += cap_kw[i, t]
            if room >= need[i] - 2 * negligible_kw:
                break
            earliest += 1
        best, last = np.inf, cap_kw.shape[1]
        finish[i] = 0
        for k in range(len(deadlines)):
            if deadlines[k] > last:  # the latest plan keeps it already
                continue
            left, energy, last = need[i], 0.0, 0
            for rank in range(cap_kw.shape[1]):
                t = cheapest_first[i, rank]
                if t < deadlines[k]:
                    drawn = left if left < cap_kw[i, t] else cap_kw[i, t]
                    left, energy = left - drawn, energy + drawn * price[i, t]
                    if drawn > negligible_kw and t > last:
                        last = t
                    if left <= 0:
                        break
            if left > negligible_kw:
                break
            if energy + pay[i] * last <= best:
                best, finish[i] = energy + pay[i] * last, last
            if energy + pay[i] * earliest > best:  # energy only gets dearer from here
                break
