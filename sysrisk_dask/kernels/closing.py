"""The news that arrives after a firm's exchange has closed."""

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import LANES, if_known, load, splat, store


@kernel
def move_late_news(market: np.ndarray, returns: np.ndarray, model: np.ndarray, left: np.ndarray) -> None:
    """Move λ·r_m and θ·v back a day, in place. `model` holds λ, β + λ and θ.

    `left` is filled with the θ·v that the last day leaves for the next.
    """
    lag, beta, theta, pending = load(model, 0), load(model, 1), load(model, 2), splat(0)
    for t in range(len(returns)):
        r = load(returns, t) + lag * (market[t] - (market[t - 1] if t else 0.0)) - pending
        pending = if_known(r, theta * (r - beta * market[t]), 0)
        store(returns, t, r + pending)
    store(left, 0, pending)


@kernel
def fit_late_news(market: np.ndarray, weights: np.ndarray, groups: np.ndarray, out: np.ndarray) -> None:
    """Weighted least squares on today's and yesterday's market return, over each lane's own days.

    `out` (group, row, lane) is filled with the two loadings, and the errors' autocorrelation.
    """
    for group in range(len(groups)):
        returns, sums = groups[group], np.zeros((5, LANES))
        for t in range(1, len(returns)):
            today, yesterday, weight = market[t], market[t - 1], weights[t]
            for k in range(LANES):
                known = returns[t, k] == returns[t, k]
                w, r = weight if known else 0.0, returns[t, k] if known else 0.0
                sums[0, k] += w * today * today
                sums[1, k] += w * today * yesterday
                sums[2, k] += w * yesterday * yesterday
                sums[3, k] += w * today * r
                sums[4, k] += w * yesterday * r
        for k in range(LANES):
            tt, ty, yy, rt, ry = sums[:, k]
            beta, lag = (yy * rt - ty * ry) / (tt * yy - ty * ty), (tt * ry - ty * rt) / (tt * yy - ty * ty)
            out[group, 0, k], out[group, 1, k] = beta, lag
            out[group, 2, k] = _autocorrelation(market, weights, returns[:, k], beta, lag)


@inlined
def _autocorrelation(market: np.ndarray, weights: np.ndarray, returns: np.ndarray, beta: float, lag: float) -> float:
    products = squares = last = 0.0
    days = pairs = was_known = 0
    for t in range(1, len(returns)):
        known = int(returns[t] == returns[t])
        error = (returns[t] - beta * market[t] - lag * market[t - 1]) * np.sqrt(weights[t]) if known else 0.0
        products, squares, last = products + error * last, squares + error * error, error
        days, pairs, was_known = days + known, pairs + known * was_known, known
    return products / squares / (pairs / days)
