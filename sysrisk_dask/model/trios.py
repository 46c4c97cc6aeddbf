"""Dynamic conditional betas (Engle 2016) of firms on a market and one factor.

Each of the three has a GJR-GARCH, and one cDCC joins them. The betas are H_xx⁻¹·H_xy of the next day's covariance.
"""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels import dcc, dcc_trio
from sysrisk_dask.kernels.jit import is_cached
from sysrisk_dask.model.closing import at_index_close, fit_closing
from sysrisk_dask.model.garch import Normalised, lanes_of
from sysrisk_dask.model.pairs import MarketFit, fit_market
from sysrisk_dask.notes import log
from sysrisk_dask.schema import DAYS_PER_YEAR


class Drivers(NamedTuple):
    """A market and a factor, fitted on the same days."""

    market: MarketFit
    factor: MarketFit
    follows: np.ndarray  # by day: whether the row above is the trading day before


class TrioFit(NamedTuple):
    """Each field has a value for each firm, or NaN without a fit."""

    factor_beta: np.ndarray
    market_beta: np.ndarray
    volatility: np.ndarray  # annual
    factor_lag: np.ndarray  # the loading on yesterday's factor return; 0 unless the firm closes early
    dcc_a: np.ndarray
    dcc_b: np.ndarray


def fit_trios(drivers: Drivers, returns: np.ndarray, closes_early: np.ndarray, estimator: str = "fast") -> TrioFit:
    """For the columns of `returns` (day, firm), which has the drivers' days."""
    market, factor, firms = drivers.market, drivers.factor, returns.shape[1]
    returns, lag = returns.astype(np.float32), np.zeros(firms)
    if closes_early.any():
        returns[:, closes_early], lag[closes_early] = _at_the_last_close(drivers, returns[:, closes_early])
    series = Normalised.in_place(lanes_of(returns))
    garch = series.peaks(estimator)[0]
    volatility = np.sqrt(series.standardise(garch).ravel().astype(float))

    days = np.where(np.isnan(garch[0]), 0, series.days.ravel())
    searches, rho = dcc_trio.fit(np.column_stack([market.shocks, factor.shocks]), series.groups, days)
    a, b, _ = dcc.from_search(*searches["best"].T[:2].copy())
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = volatility / (1 - rho.mx**2)
    on_factor = scale * (rho.xf - rho.mx * rho.mf) / factor.volatility
    on_market = scale * (rho.mf - rho.mx * rho.xf) / market.volatility
    # With a = 0 the correlations are constant, and b means nothing.
    found = TrioFit(on_factor, on_market, volatility * np.sqrt(DAYS_PER_YEAR), lag, a, np.where(a > 0, b, 0))
    fit = np.array([values[:firms] for values in found])
    return TrioFit(*np.where((searches["converged"][:firms] > 0) & np.isfinite(fit).all(axis=0), fit, np.nan))


def _at_the_last_close(drivers: Drivers, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `closing` does for a market, with the factor's late part moved back a day too; and the size of that part."""
    market, factor = drivers.market.returns, drivers.factor.returns
    # Unweighted, a few crisis days would decide the loadings.
    weight, yesterday = 1 / drivers.market.variance[:-1], np.roll(factor, 1)
    own = np.where(drivers.follows, returns.T, np.nan).astype(float, order="C")
    known, regressors = ~np.isnan(own), np.array([factor, yesterday, market, np.roll(market, 1)])
    # Not through BLAS, so that each firm is summed alike, in any block.
    squares = np.einsum("fd,ijd->fij", known.astype(float), regressors[:, None] * regressors * weight)
    products = np.einsum("fd,id->fi", np.where(known, own, 0), regressors * weight)
    today, lag, *_ = (np.linalg.pinv(squares, hermitian=True) * products[:, None]).sum(axis=2).T
    rest = (own - np.outer(today, factor) - np.outer(lag, yesterday)).T
    moved = at_index_close(market, rest, fit_closing(market, weight, rest))
    return moved + np.outer(factor, today + lag), lag


def compile_trios() -> None:
    """As `warmup` does, but apart from it, since only some users need this kernel."""
    if is_cached(dcc_trio.evaluate):
        return
    log.info("Compiling the kernel for factors. It is done only once")
    returns = np.random.default_rng(0).normal(0, 0.01, (3, 200))
    market, factor = map(fit_market, returns[:2])
    assert market is not None and factor is not None
    fit_trios(Drivers(market, factor, np.arange(200) > 0), returns[2:].T, np.ones(1, bool))
