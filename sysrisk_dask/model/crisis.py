"""Crisis paths of a market, by an importance-sampled bootstrap.

A crisis can be one path in 10,000, so day j is drawn with weight ∝ exp(−θ₁·ε_j + θ₂·min(ε_j, 0)²), and each
path is weighted back. θ minimises the variance of the estimate on a pilot. Light paths are then thinned at
random (rejection control), so that not many more are kept than the effective number.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from sysrisk_dask.kernels import paths as kernels
from sysrisk_dask.kernels.tilt import least_variance, softmax
from sysrisk_dask.model.controls import Bins, MarketControls, Samples
from sysrisk_dask.model.pairs import MarketFit

_PILOT_ROUNDS = 16
_PILOT_TAIL = 0.05  # until crises are this common, the pilot aims at its own worst paths
_FLOOR = 0.5  # of the paths' mean weight. A higher one takes more draws, and a lower one more memory
_MOST_DRAWS, _MOST_KEPT = 2000, 30  # for each effective path asked for


@dataclass(frozen=True)
class Crisis:
    days: np.ndarray  # (path, step): rows of the market's window, in the order in which firms take the paths
    weights: np.ndarray  # sum to 1
    probability: float
    expected_shortfall: float
    samples: Samples
    controls: MarketControls
    bins: Bins

    @classmethod
    def out_of_reach(cls) -> "Crisis":
        none = np.empty(0)
        return cls(none, none, np.nan, np.nan, Samples(none, none, none), MarketControls(none, none), Bins(none, none))

    @property
    def effective_paths(self) -> float:
        return float(1 / np.square(self.weights).sum()) if len(self.weights) else 0.0


def random_stream(seed: int, market: str, day: np.datetime64) -> np.random.PCG64:
    """The same for a seed, market and day, whatever else is in the run."""
    key = hashlib.sha256(f"{seed} {day.astype('datetime64[D]')} {market}".encode()).digest()
    return np.random.PCG64(int.from_bytes(key, "little"))


def draw_crisis(market: MarketFit, horizon: int, threshold: float, paths: int, stream: np.random.PCG64) -> Crisis:
    """Paths on which the market's return over `horizon` days is below `threshold`, worth `paths` plain ones."""
    level, pilot = float(np.log1p(threshold)), 2048 if paths > 1000 else 1024
    sampler, log_floor = _tuned(market, horizon, level, pilot, stream)
    if log_floor is None:
        return Crisis.out_of_reach()
    key, room = np.uint64(stream.random_raw()), np.empty((_MOST_KEPT * paths, len(kernels.KEPT)))
    kept, probability, loss = kernels.keep_crises(key, sampler, level, log_floor, paths, _MOST_DRAWS * paths, room)
    if not kept:
        return Crisis.out_of_reach()

    found = dict(zip(kernels.KEPT, room[np.argsort(-room[:kept, kernels.KEPT.index("priority")])].T, strict=True))
    total, days = found["weight"].sum(), np.empty((kept, horizon), np.uint16)
    kernels.fill_days(key, sampler, found["place"].astype(np.int64), days)
    weights = found["weight"] / total
    controls = MarketControls.of(np.array([found["growth"], found["shock_sum"]]), weights)
    samples = Samples.of(weights, found["priority"] / total)
    return Crisis(days, weights, probability, loss, samples, controls, Bins.of(market.shocks, paths))


def _tuned(
    market: MarketFit, horizon: int, level: float, size: int, stream: np.random.PCG64
) -> tuple[kernels.Sampler, float | None]:
    """And the log weight below which paths are thinned, or None if no crisis is in reach."""
    features = np.stack([-market.shocks, np.minimum(market.shocks, 0) ** 2]).astype(float)
    sampler, crises = _tilted(market, horizon, features, 0.0, 0.0), []
    for _ in range(_PILOT_ROUNDS):
        kernels.simulate_market(np.uint64(stream.random_raw()), sampler, 0, sums := np.empty((4, size)))
        aim = max(level, np.partition(sums[0], worst := int(_PILOT_TAIL * size))[worst])
        pilot = np.compress(sums[0] <= aim, sums[1:], axis=1)
        if aim == level:
            crises.append(pilot)
            pilot = np.hstack(crises)
        summed, log_weights = pilot[:2], pilot[2]
        theta = least_variance(features, horizon, summed, log_weights, sampler.one, sampler.two)
        # Rounded, so that a change in the data's last digits leaves the draws as they are.
        sampler = _tilted(market, horizon, features, round(theta[0], 3), round(theta[1], 3))
        if len(crises) == 3:
            # The crisis paths' weighted mean weight, had they been drawn under the final tilt.
            shares = np.empty(len(log_weights))
            final = softmax(summed, log_weights, -sampler.one, -sampler.two, shares) + sampler.log_norm
            return sampler, final - softmax(summed, log_weights, 0.0, 0.0, shares) + np.log(_FLOOR)
    return sampler, None


def _tilted(market: MarketFit, horizon: int, features: np.ndarray, one: float, two: float) -> kernels.Sampler:
    size = len(market.shocks)
    log_sum = softmax(features, np.zeros(size), one, two, probabilities := np.empty(size))
    keep, choices = np.empty(size, np.uint32), np.empty((size, 2), np.uint16)
    kernels.fill_alias_table(probabilities, keep, choices)
    garch, log_norm = np.append(market.parameters, market.variance[-1]), horizon * (log_sum - np.log(size))
    return kernels.Sampler(
        garch, horizon, one, two, log_norm, keep, choices.ravel(), market.shocks.take(choices).ravel()
    )
