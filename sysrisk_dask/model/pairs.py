"""The bivariate model of Brownlees and Engle (2011, section 3): a market, and firms paired with it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels import dcc
from sysrisk_dask.kernels.lanes import empty_rows, stacked
from sysrisk_dask.kernels.replay import MODEL_ROWS, borrow_missing_days
from sysrisk_dask.kernels.search import close_rivals
from sysrisk_dask.model.closing import Closing, fit_closing, move_to_index_close
from sysrisk_dask.model.garch import Normalised, filter_garch, fit_garch, lanes_of


class PairFit(NamedTuple):
    """The parameters of firms paired with one market. Each field has a value for each firm, or NaN without a fit."""

    omega: np.ndarray
    up: np.ndarray  # α
    down: np.ndarray  # α + γ
    beta: np.ndarray
    a: np.ndarray
    b: np.ndarray
    rest: np.ndarray  # 1 − a − b, which is too small to get by subtraction
    lag: np.ndarray  # this and the next two are those of `Closing`
    loading: np.ndarray
    own_lag: np.ndarray

    @classmethod
    def blank(cls, firms: int) -> "PairFit":
        return cls(*np.full((len(cls._fields), firms), np.nan))

    def of(self, firms: np.ndarray | int) -> "PairFit":
        return PairFit(*(values[firms] for values in self))

    def put(self, firms: np.ndarray, fit: "PairFit") -> None:
        for values, found in zip(self, fit, strict=True):
            values[firms] = found

    @property
    def failed(self) -> np.ndarray:
        return np.asarray(np.isnan(self).any(axis=0))

    @property
    def garch(self) -> np.ndarray:
        """As `filter_garch` takes them."""
        return np.array([self.omega, self.up, self.down, self.beta])

    @property
    def closing(self) -> Closing:
        return Closing(self.lag, self.loading, self.own_lag)

    @property
    def reported(self) -> dict[str, np.ndarray]:
        """Under the names that the papers and the results use."""
        garch = {"omega": self.omega, "alpha": self.up, "gamma": self.down - self.up, "beta": self.beta}
        return {f"garch_{name}": values for name, values in garch.items()} | {"dcc_a": self.a, "dcc_b": self.b}


class Peaks(NamedTuple):
    """The best fit, and those with one likelihood at another peak that is nearly as high. Most firms have none."""

    best: PairFit
    garch_rival: PairFit
    dcc_rival: PairFit


@dataclass(frozen=True)
class MarketFit:
    """A market's GJR-GARCH on one window."""

    returns: np.ndarray
    parameters: np.ndarray  # ω, α, α + γ, β
    shocks: np.ndarray
    variance: np.ndarray  # one longer than the window: the last is the forecast

    @classmethod
    def filtered(cls, returns: np.ndarray, parameters: np.ndarray) -> "MarketFit":
        shocks, variance = filter_garch(returns[:, None], parameters[:, None])
        return cls(returns, parameters, shocks[:, 0].copy(), variance[:, 0].astype(float))

    @property
    def volatility(self) -> float:
        """Forecast for the next day."""
        return float(np.sqrt(self.variance[-1]))


@dataclass(frozen=True)
class Filtered:
    """Firms' residuals, and their state for the next day, in lanes: one group, or a stack of groups."""

    residuals: np.ndarray  # ξ; NaN on the days that a firm lacks
    model: np.ndarray  # `MODEL_ROWS`, as the kernels take them
    overhang: np.ndarray  # the log return that a firm which closed early has yet to take up

    def borrow_missing_days(self, order: np.ndarray) -> None:
        """In place. `order` sorts the days by the market's shock."""
        borrow_missing_days(stacked(self.residuals), order)

    def row(self, name: str) -> np.ndarray:
        """A view of one of `MODEL_ROWS`."""
        return self.model[..., MODEL_ROWS.index(name), :]

    def _row(self, name: str) -> np.ndarray:
        return self.row(name).astype(float).ravel()

    @property
    def volatility(self) -> np.ndarray:
        return np.sqrt(self._row("h"))

    @property
    def correlation(self) -> np.ndarray:
        return np.clip(self._row("q_mf") / np.sqrt(self._row("q_m") * self._row("q_f")), -1, 1)

    @property
    def long_run_correlation(self) -> np.ndarray:
        return self._row("target")


def fit_market(returns: np.ndarray, estimator: str = "fast") -> MarketFit | None:
    parameters = fit_garch(returns[:, None], estimator)[:, 0]
    return MarketFit.filtered(returns, parameters) if np.isfinite(parameters).all() else None


def fit_pairs(market: MarketFit, returns: np.ndarray, closes_early: np.ndarray, estimator: str = "fast") -> PairFit:
    """For the columns of `returns` (day, firm), which has the market's days."""
    return pair_peaks(market, returns, np.arange(returns.shape[1]), closes_early, estimator).best


def pair_peaks(
    market: MarketFit, returns: np.ndarray, firms: np.ndarray, closes_early: np.ndarray, estimator: str
) -> Peaks:
    """For the columns `firms` of `returns`, of which `closes_early` tells."""
    closing, groups = np.zeros((len(Closing._fields), len(firms))), lanes_of(returns, firms)
    if closes_early.any():  # unweighted, a few crisis days would decide the loadings
        closing[:, closes_early] = fit_closing(market.returns, 1 / market.variance[:-1], returns, firms[closes_early])
    move_to_index_close(market.returns, groups, Closing(*closing))
    series = Normalised.in_place(groups)
    peaks = series.peaks(estimator)
    series.standardise(peaks[0])
    searches = dcc.fit(market.shocks, groups, np.where(np.isnan(peaks[0, 0]), 0, series.days.ravel()))[: len(firms)]
    garch, garch_rival = peaks[..., : len(firms)]

    # The best, the rival of GJR-GARCH, and that of cDCC, as (parameter, peak, firm).
    best = searches["best"].T[:2]
    a, b, rest = dcc.from_search(*np.stack([best, best, close_rivals(searches)[:2]], axis=1))
    # With a = 0 the correlation is constant, and b means nothing.
    correlation = [a, np.where(a > 0, b, 0), np.where(a > 0, rest, 1)]
    fits = np.concatenate([np.stack([garch, garch_rival, garch], axis=1), correlation, np.stack([closing] * 3, axis=1)])
    return Peaks(*(PairFit(*own) for own in np.where(searches["converged"], fits, np.nan).swapaxes(0, 1)))


def filter_pairs(market: MarketFit, returns: np.ndarray, fit: PairFit, fitted_days: int | None = None) -> Filtered:
    """`filter_groups` for up to 16 firms, as one group."""
    firms = filter_groups(market, returns, fit, fitted_days=fitted_days)
    return Filtered(firms.residuals[0], firms.model[0], firms.overhang[0])


def filter_groups(
    market: MarketFit,
    returns: np.ndarray,
    fit: PairFit,
    firms: np.ndarray | None = None,
    fitted_days: int | None = None,
) -> Filtered:
    """Run `fit` over `returns`, or its columns `firms`. The correlation target comes from the first `fitted_days`."""
    groups = lanes_of(returns, firms)
    overhang = move_to_index_close(market.returns, groups, fit.closing)
    variance = Normalised.in_place(groups).standardise(fit.garch)
    weights, states = lanes_of(np.array([fit.a, fit.b, fit.rest])), empty_rows(len(groups), 4)
    dcc.decorrelate(market.shocks, groups, weights, min(fitted_days or len(returns), len(returns)), states)
    return Filtered(groups, np.concatenate([lanes_of(fit.garch), weights, states, variance], axis=1), overhang)
