"""Bootstrap paths of the market, 16 at a time."""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import LANES, if_below, lane, load, minimum, new_rows, splat, sqrt

# A daily variance beyond any meaning. An exploding path stops there, where single precision still holds.
MOST_VARIANCE = 1e4
_CHUNK = 8 * LANES
KEPT = ("place", "weight", "priority", "growth", "shock_sum")


class Sampler(NamedTuple):
    """A market's days under the tilt θ = (`one`, `two`)."""

    garch: np.ndarray  # ω, α, α + γ, β and the first day's variance
    horizon: int
    one: float
    two: float
    log_norm: float  # of a whole path
    keep: np.ndarray  # this and `choices` are the alias table
    choices: np.ndarray
    shocks: np.ndarray  # of each choice


@kernel
def fill_alias_table(probabilities: np.ndarray, keep: np.ndarray, choices: np.ndarray) -> None:
    """Walker's table, by Vose's method: slot j gives the second of its `choices` with the chance keep[j] / 2³²."""
    size = len(probabilities)
    mass, stack = np.empty(size), np.empty(size, np.int64)
    light, heavy = 0, size  # light days are stacked from the front, heavy ones from the back
    for day in range(size):
        mass[day], keep[day], choices[day, 0], choices[day, 1] = probabilities[day] * size, 0, day, day
        if mass[day] < 1:
            stack[light] = day
            light += 1
        else:
            heavy -= 1
            stack[heavy] = day
    while light > 0 and heavy < size:
        light -= 1
        day, donor = stack[light], stack[heavy]
        keep[day], choices[day, 0] = int(max(mass[day], 0.0) * (2**32 - 1)), donor
        mass[donor] -= 1 - mass[day]
        if mass[donor] < 1:
            heavy += 1
            stack[light] = donor
            light += 1


@kernel
def fill_random(key: np.uint64, position: int, words: np.ndarray) -> None:
    """SplitMix64 from its `position`-th number on. Each depends on its place alone, so the loop vectorises."""
    for at in range(len(words)):
        z = key + np.uint64(position + at + 1) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[at] = z ^ (z >> np.uint64(31))


@inlined
def _choice(bits: np.uint32, keep: np.ndarray) -> np.uint64:
    """Twice the slot, and one more for its own day. A branch here would be mispredicted half the time."""
    scaled = np.uint64(bits) * np.uint64(len(keep))
    slot = scaled >> np.uint64(32)
    return slot + slot + np.uint64(np.uint32(scaled) < keep[slot])


@kernel
def fill_days(key: np.uint64, sampler: Sampler, paths: np.ndarray, days: np.ndarray) -> None:
    """Fill `days` (path, step) with those of these `paths` of the stream `key`. They are drawn again, as few are."""
    horizon, keep, choices = sampler.horizon, sampler.keep, sampler.choices
    words = np.empty(horizon // 2 + 1, np.uint64)
    bits = words.view(np.uint32)
    for row, path in enumerate(paths):
        fill_random(key, path * horizon // 2, words)
        own = bits[path * horizon % 2 :]
        for step in range(horizon):
            days[row, step] = choices[_choice(own[step], keep)]


@kernel
def simulate_market(key: np.uint64, sampler: Sampler, start: int, sums: np.ndarray) -> None:
    """Draw the stream's paths from `start` on, and fill each one's `sums`: Σr, −Σε, Σmin(ε, 0)² and its log weight."""
    garch, horizon, keep, shocks = sampler.garch, sampler.horizon, sampler.keep, sampler.shocks
    words, drawn = np.empty(LANES * horizon // 2, np.uint64), new_rows(horizon)
    bits = words.view(np.uint32)
    omega, up, down, beta = splat(garch[0]), splat(garch[1]), splat(garch[2]), splat(garch[3])
    for first in range(0, sums.shape[1], LANES):
        fill_random(key, (start + first) * horizon // 2, words)
        for step in range(horizon):
            for k in range(LANES):
                drawn[step, k] = shocks[_choice(bits[np.uint64(k * horizon + step)], keep)]
        h = splat(garch[4])
        total = shock_sum = fall_sum = splat(0)
        for step in range(horizon):
            shock = load(drawn, step)
            square = shock * shock
            total += sqrt(h) * shock
            shock_sum += shock
            fall_sum += if_below(shock, 0, square, 0)
            h = minimum(omega + (if_below(shock, 0, down, up) * square + beta) * h, MOST_VARIANCE)
        for k in range(LANES):
            one, two = -lane(shock_sum, k), lane(fall_sum, k)
            sums[0, first + k], sums[1, first + k], sums[2, first + k] = lane(total, k), one, two
            sums[3, first + k] = sampler.log_norm - sampler.one * one - sampler.two * two


@kernel
def keep_crises(
    key: np.uint64, sampler: Sampler, level: float, log_floor: float, wanted: int, most_draws: int, out: np.ndarray
) -> tuple[int, float, float]:
    """Fill rows of `out` with `KEPT` of the paths that end below `level`, until they are worth `wanted` plain ones.

    A path lighter than the floor is kept at random, and then weighs as much. Return how many were kept, the
    probability of a crisis, and the market's mean loss in one.
    """
    sums, chances = np.empty((4, _CHUNK)), np.empty(_CHUNK, np.uint64)
    kept = 0
    mass = loss = total = squares = 0.0
    for path in range(most_draws):
        at = path % _CHUNK
        if at == 0:
            simulate_market(key, sampler, path, sums)
            fill_random(~key, path, chances)
        if not sums[0, at] < level:
            continue
        weight, growth = np.exp(sums[3, at] - log_floor), np.exp(sums[0, at])
        mass, loss = mass + weight, loss + weight * (1 - growth)
        priority = weight * 2.0**64 / (chances[at] + 1.0)
        if priority > 1:
            weight = max(weight, 1.0)
            for column, value in enumerate((float(path), weight, priority, growth, sums[1, at])):
                out[kept, column] = value
            kept, total, squares = kept + 1, total + weight, squares + weight * weight
            if total * total > wanted * squares or kept == len(out):
                break
    return kept, mass / (path + 1) * np.exp(log_floor), loss / mass
