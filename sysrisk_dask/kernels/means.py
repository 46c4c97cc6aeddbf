"""Means and quantiles across crisis paths, for 16 firms at a time."""

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import LANES, if_below, lane, load, maximum, new_rows, splat, store

_RIDGE = 1e-4  # with a constant volatility, two of the controls are one


@kernel
def fill_shares(weights: np.ndarray, sizes: np.ndarray, floors: np.ndarray, shares: np.ndarray) -> None:
    """The weights of each lane's sample: the first `sizes` paths, lifted to `floors`, and scaled to a sum of 1."""
    size, floor, total, scales = load(sizes, 0), load(floors, 0), np.zeros(LANES), new_rows(1)
    for path in range(len(shares)):
        store(shares, path, if_below(path, size, maximum(weights[path], floor), 0))
        for k in range(LANES):
            total[k] += shares[path, k]
    for k in range(LANES):
        scales[0, k] = 1 / total[k]
    for path in range(len(shares)):
        store(shares, path, load(shares, path) * load(scales, 0))


@kernel
def controlled_mean(
    values: np.ndarray,
    own: np.ndarray,
    market: np.ndarray,
    market_covariance: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    moments: np.ndarray,
) -> None:
    """The mean of `values` less their regression on controls whose mean is 0, and the parts of its variance.

    The lanes' `own` controls are (path, control, lane). The `market`'s (path, control) are centred on all the paths,
    whose `weights` sum to 1 and whose own noise is `market_covariance`. The rows of `moments` are the mean, its
    variance from the sample and from the market's controls, and the variance of the plain mean over all the paths.
    """
    firsts = own.shape[1]
    size = firsts + market.shape[1]
    x, centre, products, slopes = new_rows(size + 1), new_rows(size + 1), new_rows((size + 1) ** 2), new_rows(size)
    centre.fill(0)
    products.fill(0)
    for path in range(len(values)):
        _take(values, own, market, path, x)
        for i in range(size + 1):
            store(centre, i, load(centre, i) + load(shares, path) * load(x, i))
    for path in range(len(values)):
        _take(values, own, market, path, x)
        for i in range(size + 1):
            store(x, i, load(x, i) - load(centre, i))
            weighted = load(shares, path) * load(x, i)
            for j in range(i + 1):
                at = j * (size + 1) + i
                store(products, at, load(products, at) + weighted * load(x, j))
    _solve(products, slopes)

    shift = squares = cross = plain = count = splat(0)
    for i in range(size):
        shift += load(slopes, i) * load(centre, i)
    for path in range(len(values)):
        _take(values, own, market, path, x)
        share, deviation = load(shares, path), load(x, size) - load(centre, size)
        of_firm = of_market = splat(0)
        for i in range(firsts):
            of_firm += load(slopes, i) * load(x, i)
        for i in range(firsts, size):
            of_market += load(slopes, i) * load(x, i)
        error = share * (deviation + shift - of_firm - of_market)
        squares += error * error
        cross += error * of_market * weights[path]
        plain += share * deviation * deviation * weights[path]
        count += if_below(0, share, 1, 0)
    shared = 2 * cross
    for i in range(firsts, size):
        for j in range(firsts, size):
            shared += load(slopes, i) * load(slopes, j) * market_covariance[i - firsts, j - firsts]
    # The residuals are too small by the degrees of freedom, and the slopes' noise adds as much again.
    freedom = count / maximum(count - (size + 1), 1)
    for k in range(LANES):
        moments[0, k], moments[1, k] = lane(load(centre, size) - shift, k), lane(squares * freedom * freedom, k)
        moments[2, k], moments[3, k] = lane(shared, k), lane(plain, k)


@kernel
def plain_mean(values: np.ndarray, shares: np.ndarray, moments: np.ndarray) -> None:
    """Add the mean and its variance, Σ w²·(x − mean)², to the first two rows. Double precision holds any outlier."""
    for path in range(len(values)):
        for k in range(LANES):
            moments[0, k] += np.float64(shares[path, k]) * values[path, k]
    for path in range(len(values)):
        for k in range(LANES):
            moments[1, k] += (shares[path, k] * (values[path, k] - moments[0, k])) ** 2


@kernel
def weighted_means(groups: np.ndarray, rows: np.ndarray, weights: np.ndarray, means: np.ndarray) -> None:
    """Add the weighted sum of these `rows` of each group to `means` (group, lane)."""
    for group in range(len(groups)):
        for at, row in enumerate(rows):
            for k in range(LANES):
                means[group, k] += groups[group, row, k] * weights[at]


@inlined
def _take(values: np.ndarray, own: np.ndarray, market: np.ndarray, path: int, x: np.ndarray) -> None:
    """A path's controls, and last its value."""
    firsts = own.shape[1]
    for i in range(firsts):
        store(x, i, load(own, path * firsts + i))
    for i in range(market.shape[1]):
        store(x, firsts + i, splat(market[path, i]))
    store(x, len(x) - 1, load(values, path))


@inlined
def _solve(products: np.ndarray, slopes: np.ndarray) -> None:
    """The normal equations, by elimination on their upper triangle. The last column is the right-hand side."""
    size = len(slopes)
    width = size + 1
    for i in range(size):
        store(products, i * width + i, load(products, i * width + i) * (1 + _RIDGE) + 1e-12)
    for i in range(size):
        for j in range(i + 1, size):
            factor = load(products, i * width + j) / load(products, i * width + i)
            for k in range(j, width):
                store(products, j * width + k, load(products, j * width + k) - factor * load(products, i * width + k))
    for i in range(size - 1, -1, -1):
        rest = load(products, i * width + size)
        for j in range(i + 1, size):
            rest -= load(products, i * width + j) * load(slopes, j)
        store(slopes, i, rest / load(products, i * width + i))


@kernel
def tails(values: np.ndarray, shares: np.ndarray, tail: float, bound: float, cap: float, out: np.ndarray) -> None:
    """Each lane's quantiles at `tail` and 1 − `tail`, within ±`bound`, and its share above `cap`.

    Bisection beats sorting here.
    """
    low, high, capped, width = splat(0), splat(0), splat(0), 0.5 * bound
    for _ in range(22):
        below, above = splat(0), splat(0)
        for path in range(len(values)):
            value, share = load(values, path), load(shares, path)
            below += if_below(value, low, share, 0)
            above += if_below(high, value, share, 0)
        low += if_below(below, tail, width, -width)
        high += if_below(above, tail, -width, width)
        width *= 0.5
    for path in range(len(values)):
        capped += if_below(cap, load(values, path), load(shares, path), 0)
    store(out, 0, low)
    store(out, 1, high)
    store(out, 2, capped)
