"""GJR-GARCH(1,1) by Gaussian quasi-maximum likelihood, for 16 series at a time.

    h' = ω + α·r² + γ·r²·[r < 0] + β·h

The parameters here are (ω, α, α + γ, β), which turns all of `arch`'s constraints but one into bounds. Returns
are rows of lanes, scaled to a mean square of 1, with NaN on the days that a series lacks; those are skipped.
"""

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import (
    LANES,
    empty_rows,
    exponent,
    if_below,
    if_known,
    lane,
    load,
    mantissa,
    splat,
    sqrt,
    store,
)
from sysrisk_dask.kernels.newton import Region
from sysrisk_dask.kernels.search import OUTPOST, RUNG, Queue, advance, new_queue

REGION = Region(np.array([1e-8, 0, 0, 0]), np.array([10.0, 1, 2, 1]), np.array([0, 0.5, 0.5, 1]), 1.0)
LADDER = np.array(
    [
        [0.7, 0.2, 0.4, 0.0, RUNG],
        [0.25, 0.15, 0.35, 0.5, RUNG],
        [0.06, 0.08, 0.2, 0.8, RUNG],
        [0.012, 0.03, 0.125, 0.91, RUNG],
        [0.004, 0.012, 0.06, 0.96, RUNG],
        [0.001, 0.005, 0.023, 0.985, RUNG],
        [0.0003, 0.001, 0.004, 0.997, RUNG],
        [0.0002, 0.018, 0.002, 0.989, OUTPOST],
        [0.1, 0.4, 0.7, 0.45, OUTPOST],
    ]
)


def fit(groups: np.ndarray, days: np.ndarray, backcast: np.ndarray) -> np.ndarray:
    """The finished search of each series in `groups` (group, day, lane)."""
    queue = new_queue(groups, days, LADDER)
    _search(queue, backcast, REGION, empty_rows(5))
    return queue.searches


@kernel
def _search(queue: Queue, backcast: np.ndarray, region: Region, trial: np.ndarray) -> None:
    evaluate(queue, backcast, trial)
    while advance(queue, region):
        evaluate(queue, backcast, trial)


@kernel
def normalise(groups: np.ndarray, days: np.ndarray, scale: np.ndarray, backcast: np.ndarray) -> None:
    """Scale `groups` in place; fill each lane's count of days, former root mean square, and `arch`'s backcast."""
    for at in range(len(groups)):
        _normalise(groups[at], days[at], scale[at], backcast[at])


@inlined
def _normalise(returns: np.ndarray, days: np.ndarray, scale: np.ndarray, backcast: np.ndarray) -> None:
    count, squares = splat(0), splat(0)
    for t in range(len(returns)):
        r = load(returns, t)
        count += if_known(r, 1, 0)
        squares += if_known(r, r * r, 0)
    root = sqrt(squares / count)
    weight, weights, total, seen = splat(1), splat(0), splat(0), splat(0)
    for t in range(len(returns)):
        r = load(returns, t) / root
        store(returns, t, r)
        seen += if_known(r, 1, 0)
        early = if_below(seen, 75.5, r, np.nan)
        total += if_known(early, weight * r * r, 0)
        weights += if_known(early, weight, 0)
        weight = if_known(early, 0.94 * weight, weight)
    store(days, 0, count)
    store(scale, 0, root)
    store(backcast, 0, total / weights)


@kernel
def evaluate(queue: Queue, backcast: np.ndarray, trial: np.ndarray) -> None:
    """Each lane's cost at its trial point (less constants), with the gradient and Fisher's information."""
    searches, returns, slots = queue.searches, queue.rows, queue.slots
    for k in range(LANES):
        for i in range(4):
            trial[i, k] = searches[slots[k]].trial[i]
        trial[4, k] = backcast[slots[k]]
    omega, up, down, beta = load(trial, 0), load(trial, 1), load(trial, 2), load(trial, 3)
    start = load(trial, 4)
    h = omega + (0.5 * (up + down) + beta) * start
    d0, d1, d2, d3 = splat(1), 0.5 * start, 0.5 * start, start  # derivatives of h
    product = splat(1)
    powers = excess = g0 = g1 = g2 = g3 = splat(0)
    f00 = f10 = f11 = f20 = f21 = f22 = f30 = f31 = f32 = f33 = splat(0)

    for t in range(len(returns)):
        r = load(returns, t)
        square, inverse = r * r, if_known(r, 1 / h, 0)
        surprise = if_known(r, square * inverse - 1, 0)
        excess += surprise
        product = if_known(r, product * h, product)
        if t % 4 == 3:  # four factors between 1e-8 and 1e9 stay in range
            powers += exponent(product)
            product = mantissa(product)

        s0, s1, s2, s3 = d0 * inverse, d1 * inverse, d2 * inverse, d3 * inverse
        g0, g1, g2, g3 = g0 + surprise * s0, g1 + surprise * s1, g2 + surprise * s2, g3 + surprise * s3
        f00, f10, f11, f20, f21 = f00 + s0 * s0, f10 + s1 * s0, f11 + s1 * s1, f20 + s2 * s0, f21 + s2 * s1
        f22, f30, f31, f32, f33 = f22 + s2 * s2, f30 + s3 * s0, f31 + s3 * s1, f32 + s3 * s2, f33 + s3 * s3

        rise, fall = if_below(r, 0, 0, square), if_below(r, 0, square, 0)
        d0 = if_known(r, 1 + beta * d0, d0)
        d1 = if_known(r, rise + beta * d1, d1)
        d2 = if_known(r, fall + beta * d2, d2)
        d3 = if_known(r, h + beta * d3, d3)
        h = if_known(r, omega + up * rise + down * fall + beta * h, h)

    gradient = (g0, g1, g2, g3)
    fisher = (f00, f10, f11, f20, f21, f22, f30, f31, f32, f33)
    powers += exponent(product)
    for k in range(LANES):
        search = searches[slots[k]]
        logs = np.log(lane(mantissa(product), k)) + np.log(2) * lane(powers, k)
        search.trial_cost = 0.5 * (logs + lane(excess, k))
        for i in range(4):
            search.trial_gradient[i] = -0.5 * lane(gradient[i], k)
            for j in range(i + 1):
                entry = 0.5 * lane(fisher[i * (i + 1) // 2 + j], k)
                search.trial_fisher[i, j] = search.trial_fisher[j, i] = entry


@kernel
def standardise(
    groups: np.ndarray, scale: np.ndarray, backcast: np.ndarray, parameters: np.ndarray, variance: np.ndarray
) -> None:
    """Turn normalised `groups` into shocks r / √h in place.

    `variance` (group, day, lane) ends with the next day's, and is filled as far back as it reaches.
    """
    for at in range(len(groups)):
        _standardise(groups[at], scale[at], backcast[at], parameters[at], variance[at])


@inlined
def _standardise(
    returns: np.ndarray, scale: np.ndarray, backcast: np.ndarray, parameters: np.ndarray, variance: np.ndarray
) -> None:
    unit, skipped = load(scale, 0) * load(scale, 0), len(returns) + 1 - len(variance)
    omega, up, down, beta = load(parameters, 0) / unit, load(parameters, 1), load(parameters, 2), load(parameters, 3)
    h = omega + (0.5 * (up + down) + beta) * load(backcast, 0)
    for t in range(len(returns)):
        r = load(returns, t)
        store(variance, max(t - skipped, 0), h * unit)
        store(returns, t, r / sqrt(h))
        h = if_known(r, omega + if_below(r, 0, down, up) * r * r + beta * h, h)
    store(variance, len(variance) - 1, h * unit)
