"""Replay the market's crisis paths for 16 firms at a time, and sum up their returns."""

from typing import Any

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import (
    LANES,
    if_below,
    if_known,
    inverse_sqrt,
    lane,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
)
from sysrisk_dask.kernels.paths import MOST_VARIANCE

_MOST_Q = 1e18  # for the same reason as MOST_VARIANCE
# The rows of `model`: GJR-GARCH, then cDCC, then the state for the first simulated day.
MODEL_ROWS = ("omega", "up", "down", "beta", "a", "b", "rest", "target", "q_m", "q_f", "q_mf", "h")
CONTROLS = 4


@kernel
def borrow_missing_days(groups: np.ndarray, order: np.ndarray) -> None:
    """Give each firm a shock on the days that it lacks, from its own day at that quantile of the market shock.

    `order` sorts the days by the market's shock. The quantile is taken among the days lacked, which spreads the
    borrowing evenly. The shocks keep their mean, since a long path would compound any accident into a drift.
    """
    for group in range(len(groups)):
        _borrow(groups[group], order)


@inlined
def _borrow(shocks: np.ndarray, order: np.ndarray) -> None:
    days, known = len(order), splat(0)
    for day in range(days):
        known += if_known(load(shocks, day), 1, 0)
    own, lacked, shift = np.empty(days + 1, np.float32), np.empty(days + 1, np.int64), np.zeros(LANES, np.float32)
    for k in range(LANES):
        if lane(known, k) in (0, days):
            continue
        count = gaps = np.uint64(0)
        own_sum = borrowed_sum = 0.0
        for day in order:  # without a branch, which a late listing would mispredict half the time
            shock = shocks[np.uint64(day), k]
            own[count], lacked[gaps] = shock, day
            count, gaps = count + np.uint64(shock == shock), gaps + np.uint64(shock != shock)
            own_sum += shock if shock == shock else 0.0
        for rank in range(gaps):
            shocks[lacked[rank], k] = borrowed = own[int((rank + 0.5) * count / gaps)]
            borrowed_sum += borrowed
        shift[k] = own_sum / count - (own_sum + borrowed_sum) / days
    for day in range(days):
        store(shocks, day, load(shocks, day) + load(shift, 0))


@kernel
def fit_lines(shocks: np.ndarray, bins: np.ndarray, pulls: np.ndarray, lines: np.ndarray) -> None:
    """Fill `lines` with the intercept and the slope of each bin of days, in turn."""
    lines.fill(0)
    for day, at in enumerate(bins):
        for part in range(2):
            store(lines, 2 * at + part, load(lines, 2 * at + part) + pulls[day, part] * load(shocks, day))


@kernel
def replay(
    days: np.ndarray,
    market: np.ndarray,
    bins: np.ndarray,
    firms: np.ndarray,
    lines: np.ndarray,
    model: np.ndarray,
    totals: np.ndarray,
    controls: np.ndarray,
) -> None:
    """Fill `totals` with each path's log return. `days` (path, step) index the shocks ε_m and ξ.

    With z = ξ less the line of the day's bin, a path's `controls` are Σz, Σσ·z, Σε_m·z, and the sum of
    ε_m times that last sum up to the day before. Each has a mean of 0, whatever the market does.
    """
    parameters, nothing = _parameters(model), splat(0)
    start = (
        (load(model, 8), load(model, 9), load(model, 10), load(model, 11), nothing),
        (nothing, nothing, nothing, nothing),
    )
    last = len(days) - 1
    # Paths side by side, so that one's square roots overlap the others' arithmetic.
    for i in range(0, len(days), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        one = two = three = four = start
        for step in range(days.shape[1]):
            one = _replay_day(one, parameters, days[i, step], market, bins, firms, lines)
            two = _replay_day(two, parameters, days[j, step], market, bins, firms, lines)
            three = _replay_day(three, parameters, days[k, step], market, bins, firms, lines)
            four = _replay_day(four, parameters, days[m, step], market, bins, firms, lines)
        for path, (state, sums) in ((i, one), (j, two), (k, three), (m, four)):
            store(totals, path, state[4])
            for at in range(CONTROLS):
                store(controls, path * CONTROLS + at, sums[at])


@inlined
def _replay_day(
    before: tuple[Any, Any],
    parameters: tuple[Any, ...],
    day: int,
    market: np.ndarray,
    bins: np.ndarray,
    firms: np.ndarray,
    lines: np.ndarray,
) -> tuple[Any, Any]:
    state, (plain, scaled, joint, carried) = before
    em, xi = market[day], load(firms, day)
    z = xi - load(lines, 2 * bins[day]) - em * load(lines, 2 * bins[day] + 1)
    sums = plain + z, scaled + sqrt(state[3]) * z, joint + em * z, carried + em * joint
    return _next_day(state, parameters, em, xi), sums


@kernel
def rebuild(days: np.ndarray, market: np.ndarray, firms: np.ndarray, model: np.ndarray, returns: np.ndarray) -> None:
    """Fill `returns` with the history that the shocks of `days` make. A day that a firm lacks is skipped."""
    parameters = _parameters(model)
    qm, qf, qmf, h = load(model, 8), load(model, 9), load(model, 10), load(model, 11)
    for t, day in enumerate(days):
        xi = load(firms, day)
        after = _next_day((qm, qf, qmf, h, splat(0)), parameters, market[day], xi)
        qm, qf = if_known(xi, after[0], qm), if_known(xi, after[1], qf)
        qmf, h = if_known(xi, after[2], qmf), if_known(xi, after[3], h)
        store(returns, t, if_known(xi, after[4], xi))


@inlined
def _parameters(model: np.ndarray) -> tuple[Any, ...]:
    return (
        *(load(model, 0), load(model, 1), load(model, 2), load(model, 3)),
        *(load(model, 4), load(model, 5), load(model, 6), load(model, 6) * load(model, 7)),
    )


@inlined
def _next_day(state: tuple[Any, ...], parameters: tuple[Any, ...], em: float, xi: Any) -> tuple[Any, ...]:
    """ε = ρ·ε_m + √(1 − ρ²)·ξ and r = √h·ε, arranged to need no division."""
    qm, qf, qmf, h, total = state
    omega, up, down, beta, a, b, rest, intercept = parameters
    both = qm * qf
    scaled = qmf * em + sqrt(maximum(both - qmf * qmf, 0)) * xi  # √(q_m·q_f)·ε
    shock = scaled * inverse_sqrt(both)
    square, a_em = shock * shock, a * em
    return (
        rest + (a_em * em + b) * qm,
        minimum(rest + (a * square + b) * qf, _MOST_Q),
        intercept + a_em * scaled + b * qmf,
        minimum(omega + (if_below(scaled, 0, down, up) * square + beta) * h, MOST_VARIANCE),
        total + sqrt(h) * shock,
    )
