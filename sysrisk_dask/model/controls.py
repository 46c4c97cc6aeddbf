"""What a crisis holds so that firms need replay only some of its paths."""

from typing import NamedTuple

import numpy as np

_PILOT_SHARE, _LEAST_PILOT = 1 / 8, 128
_STEP = 1.05  # from one sample's size to the next


class Samples(NamedTuple):
    """Ever larger samples of the paths, by priority sampling (Duffield, Lund and Thorup 2007).

    A path's priority is its weight over a uniform number. The n highest, with their weights lifted to the next
    priority, are a fair sample. So the samples are nested, the small ones weigh alike, and the last is all paths.
    """

    sizes: np.ndarray
    floors: np.ndarray
    effective: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, priority: np.ndarray) -> "Samples":
        """For paths in falling order of their `priority`."""
        pilot = max(_LEAST_PILOT, _PILOT_SHARE / np.square(weights).sum())
        steps = np.arange(np.log(len(weights) / pilot) / np.log(_STEP))
        sizes = np.append((pilot * _STEP**steps).astype(int), len(weights))
        floors, falling = np.append(priority, 0)[sizes], np.sort(weights)[::-1]
        heavy = np.searchsorted(-falling, -floors)  # all of which are in the sample
        total, squares = (np.append(0, np.cumsum(falling**n))[heavy] + (sizes - heavy) * floors**n for n in (1, 2))
        return cls(sizes, floors, total**2 / squares)


class MarketControls(NamedTuple):
    """Figures of the market on each path, less their means over all paths, and the covariance of those means."""

    values: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, figures: np.ndarray, weights: np.ndarray) -> "MarketControls":
        """`figures` has a row for each control."""
        centred = figures - (weights * figures).sum(axis=1, keepdims=True)
        errors = weights * centred
        return cls(np.ascontiguousarray(centred.T, np.float32), (errors * errors[:, None]).sum(axis=2))


class Bins(NamedTuple):
    """Days with nearly the same market shock, over which ξ's mean is taken to be a line in that shock.

    Within a bin a crisis favours days along a line too, so ξ less its line has a mean of 0 in a crisis.
    """

    of_day: np.ndarray
    pulls: np.ndarray  # (day, 2): what each day's ξ adds to its line's intercept and slope

    @classmethod
    def of(cls, shocks: np.ndarray, paths: int) -> "Bins":
        # What is left of the curvature is a bias. It shrinks with the width squared, and so keeps below the noise.
        width = 0.2 * min(1, (4000 / paths) ** 0.25)
        _, of_day, counts = np.unique(np.floor(shocks / width), return_inverse=True, return_counts=True)
        centre = (np.bincount(of_day, shocks) / counts)[of_day]
        slope = (shocks - centre) / (np.bincount(of_day, (shocks - centre) ** 2) + 1e-6)[of_day]
        pulls = np.column_stack([1 / counts[of_day] - centre * slope, slope])
        return cls(of_day.astype(np.uint16), pulls.astype(np.float32))
