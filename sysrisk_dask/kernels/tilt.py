"""The tilt θ under which day j is drawn with a weight ∝ exp(θ·x_j), for two features x."""

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel

_SMALLEST_STEP = 2e-4


@kernel
def softmax(features: np.ndarray, offsets: np.ndarray, one: float, two: float, shares: np.ndarray) -> float:
    """ln Σ exp(θ·x + offset). `shares` is filled with each term's share of the sum."""
    largest, total = -np.inf, 0.0
    for at in range(len(shares)):
        shares[at] = one * features[0, at] + two * features[1, at] + offsets[at]
        largest = max(largest, shares[at])
    for at in range(len(shares)):
        shares[at] = np.exp(shares[at] - largest)
        total += shares[at]
    for at in range(len(shares)):
        shares[at] /= total
    return largest + np.log(total)


@kernel
def least_variance(
    days: np.ndarray, horizon: int, paths: np.ndarray, log_weights: np.ndarray, one: float, two: float
) -> tuple[float, float]:
    """The θ that minimises Σ w·w(θ) over a pilot's paths, whose logarithm is convex, by Newton's method.

    `days` has the features of each day, and `paths` their sums on each path. It starts from θ = (`one`, `two`).
    """
    at, trial, nothing = np.empty(6), np.empty(6), np.zeros(days.shape[1])
    step_one = step_two = 0.0
    at[0] = np.inf
    for _ in range(100):
        trial.fill(0)
        _add_moments(days, nothing, one + step_one, two + step_two, 1.0, float(horizon), trial)
        _add_moments(paths, log_weights, one + step_one, two + step_two, -1.0, 1.0, trial)
        if trial[0] <= at[0]:
            one, two, at, trial = one + step_one, two + step_two, trial, at
            step_one, step_two = _newton_step(at, two)
        else:
            step_one, step_two = step_one / 2, step_two / 2
        if not max(abs(step_one), abs(step_two)) > _SMALLEST_STEP:
            break
    return one, two


@kernel
def _add_moments(
    features: np.ndarray, offsets: np.ndarray, one: float, two: float, sign: float, times: float, out: np.ndarray
) -> None:
    """Add `times` the value of ln Σ exp(`sign`·θ·x + offset), its two slopes and its three curvatures."""
    shares = np.empty(len(offsets))
    out[0] += times * softmax(features, offsets, sign * one, sign * two, shares)
    x = y = xx = xy = yy = 0.0
    for at, share in enumerate(shares):
        first, second = features[0, at], features[1, at]
        x, y = x + share * first, y + share * second
        xx, xy, yy = xx + share * first * first, xy + share * first * second, yy + share * second * second
    for at, value in enumerate((sign * x, sign * y, xx - x * x, xy - x * y, yy - y * y)):
        out[1 + at] += times * value


@inlined
def _newton_step(moments: np.ndarray, two: float) -> tuple[float, float]:
    _, x, y, xx, xy, yy = moments
    xx, yy = xx + 1e-6, yy + 1e-6
    step_one, step_two = (xy * y - yy * x) / (xx * yy - xy * xy), (xy * x - xx * y) / (xx * yy - xy * xy)
    if two + step_two < 0:  # a negative θ₂ would starve the worst days, and give them huge weights
        step_one, step_two = (xy * two - x) / xx, -two
    scale = max(1.0, abs(step_one), abs(step_two))
    return step_one / scale, step_two / scale
