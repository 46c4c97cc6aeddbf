"""How far LRMES could be off: the whole estimation, repeated on histories that the fitted model could have made.

A replicate draws whole days, the same for a market and all its firms, rebuilds their returns and fits them again.
It then forecasts from where the real history ends under its parameters, but with its own residuals and correlation
target. With the real residuals it would miss half of the error's variance, which is that of their mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysrisk_dask.kernels.lanes import empty_rows
from sysrisk_dask.kernels.replay import MODEL_ROWS, rebuild
from sysrisk_dask.model.closing import at_index_close, at_own_close
from sysrisk_dask.model.crisis import Crisis, draw_crisis, random_stream
from sysrisk_dask.model.garch import as_lanes, filter_garch, fit_garch, in_groups
from sysrisk_dask.model.lrmes import crisis_losses
from sysrisk_dask.model.pairs import Filtered, MarketFit, PairFit, filter_groups, filter_pairs, fit_pairs
from sysrisk_dask.settings.job import ModelSettings

PATHS = 500  # their noise adds about 2% to the width of an interval
_ROW = {name: at for at, name in enumerate(MODEL_ROWS)}


@dataclass(frozen=True)
class Replicate:
    """A market's part of one."""

    days: np.ndarray  # the rows of the window that were drawn
    rebuilt: MarketFit  # the fit to the returns that they make
    real: MarketFit  # the real returns under those parameters
    order: np.ndarray  # of the rebuilt shocks
    crisis: Crisis | None


def market_replicates(
    market: MarketFit, name: str, day: np.datetime64, numbers: Sequence[int], model: ModelSettings
) -> list[Replicate | None]:
    """None where the fit fails. Each has a lane, and a random stream of its own."""
    streams = [random_stream(model.seed, f"{name}\nreplicate {number}", day) for number in numbers]
    size = len(market.shocks)
    draws = np.array([stream.random_raw(size) % size for stream in streams], np.int64)
    returns = np.hstack([_market_returns(market, own) for own in in_groups(market.shocks[draws.T])])
    replicates: list[Replicate | None] = []
    for days, stream, own, fit in zip(draws, streams, returns.T, fit_garch(returns, model.estimator).T, strict=True):
        if not np.isfinite(fit).all():
            replicates.append(None)
            continue
        rebuilt, real = MarketFit.filtered(own.astype(float), fit), MarketFit.filtered(market.returns, fit)
        crisis = None
        if model.method == "simulation":
            today = replace(rebuilt, variance=real.variance)
            crisis = draw_crisis(today, model.horizon, model.threshold, min(PATHS, model.paths), stream)
        replicates.append(Replicate(days, rebuilt, real, np.argsort(rebuilt.shocks, kind="stable"), crisis))
    return replicates


def replicate_lrmes(
    market: MarketFit,
    replicates: Sequence[Replicate | None],
    returns: np.ndarray,
    closes_early: np.ndarray,
    model: ModelSettings,
) -> np.ndarray:
    """(replicate, firm), for the columns of `returns`; NaN where a fit fails or no crisis is in reach.

    A firm lacks a drawn day if it lacks the real one. So it keeps about its number of days, and its ties to the others.
    """
    fit = fit_pairs(market, returns, closes_early, model.estimator)
    groups = in_groups(np.arange(returns.shape[1]))
    origins = [_at_the_start(market, returns[:, firms], fit.of(firms)) for firms in groups]
    lrmes, rows = np.full((len(replicates), returns.shape[1]), np.nan), empty_rows(len(groups), len(returns))
    for found, replicate in zip(lrmes, replicates, strict=True):
        if replicate is None:
            continue
        for origin, out in zip(origins, rows, strict=True):
            rebuild(replicate.days, market.shocks, origin.residuals, origin.model, out)
        rebuilt = at_own_close(replicate.rebuilt.returns, np.hstack(list(rows))[:, : len(found)], fit.closing)
        refit = fit_pairs(replicate.rebuilt, rebuilt, closes_early, model.estimator)
        both = filter_groups(replicate.rebuilt, rebuilt, refit), filter_groups(replicate.real, returns, refit)
        today = _as_of_today(replicate, *both)
        outlook = replace(replicate.rebuilt, variance=replicate.real.variance)
        found[:] = crisis_losses(outlook, replicate.crisis, today, model)["lrmes"][: len(found)]
        found[refit.failed] = np.nan
    return lrmes


def _market_returns(market: MarketFit, shocks: np.ndarray) -> np.ndarray:
    """Each column of `shocks` drives the market's GJR-GARCH, as a firm that has no correlation."""
    model, returns = empty_rows(len(MODEL_ROWS), fill=0), empty_rows(len(shocks))
    model[: _ROW["a"]] = market.parameters[:, None]
    model[[_ROW["rest"], _ROW["q_m"], _ROW["q_f"]]], model[_ROW["h"]] = 1, market.variance[0]
    rebuild(np.arange(len(shocks)), market.shocks, as_lanes(shocks), model, returns)
    return returns[:, : shocks.shape[1]]


def _at_the_start(market: MarketFit, returns: np.ndarray, fit: PairFit) -> Filtered:
    """With the state of the first day. A persistence of 1 has no long-run variance to start from."""
    firms = filter_pairs(market, returns, fit)
    firms.model[[_ROW["q_m"], _ROW["q_f"]]], firms.model[_ROW["q_mf"]] = 1, firms.model[_ROW["target"]]
    firms.model[_ROW["h"]] = filter_garch(at_index_close(market.returns, returns, fit.closing), fit.garch)[1][0]
    return firms


def _as_of_today(replicate: Replicate, made: Filtered, today: Filtered) -> Filtered:
    made.borrow_missing_days(replicate.order)
    # q_mf is linear in the target, so this is where the real history ends under the replicate's.
    b, rest, target = (made.row(name).astype(float) for name in ("b", "rest", "target"))
    left = b ** np.count_nonzero(~np.isnan(today.residuals), axis=-2)
    today.row("q_mf")[:] += (target - today.row("target")) * (left + rest * (1 - left) / (1 - b))
    today.row("target")[:] = target
    return replace(today, residuals=made.residuals)
