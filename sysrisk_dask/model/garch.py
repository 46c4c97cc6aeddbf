"""GJR-GARCH fits and filters for many series, with `arch` as the fallback."""

import warnings
from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels import gjr
from sysrisk_dask.kernels.gather import gather
from sysrisk_dask.kernels.lanes import LANES, empty_rows
from sysrisk_dask.kernels.search import close_rivals


class Normalised(NamedTuple):
    """Series in lanes, scaled to a mean square of 1. All fields but `groups` are (group, lane)."""

    groups: np.ndarray  # (group, day, lane)
    days: np.ndarray
    scale: np.ndarray
    backcast: np.ndarray

    @classmethod
    def in_place(cls, groups: np.ndarray) -> "Normalised":
        series = cls(groups, *empty_rows(3, len(groups)))
        gjr.normalise(*series)
        return series

    def peaks(self, estimator: str) -> np.ndarray:
        """(peak, parameter, lane): the best fit, and a peak of the likelihood that is nearly as high, or NaN."""
        days, scale, backcast = self.days.ravel(), self.scale.ravel(), self.backcast.ravel()
        peaks = np.full((2, 4, len(days)), np.nan)
        parameters = peaks[0]
        if estimator == "fast":
            searches = gjr.fit(self.groups, np.where(scale > 0, days, 0), backcast)
            peaks[:] = np.where(searches["converged"], searches["best"].T, np.nan), close_rivals(searches)
        for series in np.flatnonzero((scale > 0) & np.isnan(parameters[0])):
            parameters[:, series] = _fit_with_arch(self.groups[series // LANES, :, series % LANES])
        peaks[:, 0] *= scale.astype(float) ** 2
        return peaks

    def standardise(self, parameters: np.ndarray, last: int = 1) -> np.ndarray:
        """Turn `groups` into the shocks r / σ. Return the `last` variances up to the next day's, (group, day, lane)."""
        variance = empty_rows(len(self.groups), last)
        gjr.standardise(self.groups, self.scale, self.backcast, lanes_of(parameters), variance)
        return variance


def fit_garch(returns: np.ndarray, estimator: str = "fast") -> np.ndarray:
    """Rows ω, α, α + γ and β for the columns of `returns` (day, series); NaN where no fit is found."""
    return garch_peaks(returns, estimator)[0]


def garch_peaks(returns: np.ndarray, estimator: str = "fast") -> np.ndarray:
    return Normalised.in_place(lanes_of(returns)).peaks(estimator)[..., : returns.shape[1]]


def filter_garch(returns: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shocks r / σ and variances σ² of up to 16 series, as rows of lanes. The variances end with the next day's."""
    series = Normalised.in_place(lanes_of(returns))
    return series.groups[0], series.standardise(parameters, len(returns) + 1)[0]


def in_groups(values: np.ndarray) -> list[np.ndarray]:
    """The columns of `values`, as many at a time as there are lanes."""
    return [values[..., first : first + LANES] for first in range(0, values.shape[-1], LANES)]


def lanes_of(values: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """A copy (group, row, lane) of `values` (row, series), or of some of its columns, with NaN in the spare lanes."""
    columns = np.arange(values.shape[1]) if columns is None else columns
    groups = empty_rows(-(-len(columns) // LANES), len(values))
    gather(np.require(values, np.float32, ["C", "W"]), columns, groups)
    return groups


def as_lanes(values: np.ndarray) -> np.ndarray:
    """`lanes_of` for up to 16 series, as one group."""
    return lanes_of(values)[0]


def _fit_with_arch(series: np.ndarray) -> np.ndarray:
    from arch import arch_model  # takes seconds to import, and is rarely needed

    model = arch_model(series[~np.isnan(series)].astype(float), mean="zero", p=1, o=1, q=1, rescale=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = model.fit(disp="off", show_warning=False)
        except (ValueError, np.linalg.LinAlgError):
            return np.full(4, np.nan)
    omega, alpha, gamma, beta = fit.params
    # Its optimiser may end a rounding error outside the bounds.
    return np.maximum([omega, alpha, alpha + gamma, beta], 0) if fit.convergence_flag == 0 else np.full(4, np.nan)
