"""CRISK for one factor and one block of firms on a few dates.

    loss = 1 − (1 + shock)^β_factor,    CRISK = k·D − (1 − k)·W·(1 − loss)

The market, the factor and the firm are all fitted on the days on which both the market and the factor have a return.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.measures.crisk.factors import Factor
from sysrisk_dask.measures.crisk.stress import stressed
from sysrisk_dask.model import tails
from sysrisk_dask.model.outlook import fit_status
from sysrisk_dask.model.pairs import fit_market
from sysrisk_dask.model.trios import Drivers, TrioFit, fit_trios
from sysrisk_dask.schema import Status
from sysrisk_dask.settings.job import DataSettings, ModelSettings
from sysrisk_dask.universe.block import Block, Money
from sysrisk_dask.universe.firms import Market

Cells = dict[str, np.ndarray]  # by name, an array of (date, firm)

# Beyond it the two betas are each uncertain by five times as much as one would be, and move in step.
MOST_CORRELATION = 0.98


class Outlook(NamedTuple):
    """A market and a factor on a date."""

    status: Status
    rows: np.ndarray = np.empty(0, int)  # of a block's returns
    drivers: Drivers | None = None


def factor_outlook(
    market: Market, factor: Factor, date: np.datetime64, data: DataSettings, model: ModelSettings
) -> Outlook:
    stop = int(np.searchsorted(market.days[market.is_daily], date, side="right"))
    rows = np.arange(max(0, stop - model.window) if model.window else 0, stop)
    if len(rows) < model.min_history:
        return Outlook(Status.NO_MARKET_DATA)
    rows = rows[~np.isnan(factor.by_market[market.name][rows])]
    index, own = market.returns[market.is_daily][rows], factor.by_market[market.name][rows]
    has_ended = not own[rows >= stop - 1 - data.stale_days].any()
    if len(rows) < model.min_history or has_ended or np.mean(own == 0) > data.max_zero_share:
        return Outlook(Status.NO_FACTOR_DATA)
    if (of_market := fit_market(index, model.estimator)) is None:
        return Outlook(Status.NO_MARKET_DATA)
    if (of_factor := fit_market(own, model.estimator)) is None:
        return Outlook(Status.NO_FACTOR_DATA)
    if abs(np.corrcoef(index, own)[0, 1]) > MOST_CORRELATION:
        return Outlook(Status.FACTOR_IS_MARKET)
    return Outlook(Status.OK, rows, Drivers(of_market, of_factor, np.append(False, np.diff(rows) == 1)))


def firm_status(block: Block, dates: np.ndarray, model: ModelSettings) -> np.ndarray:
    """Whether each firm could be fitted on its market alone."""
    return fit_status(block, dates, np.zeros((len(dates), len(block.positions))), model).astype(np.int8)


def fit_betas(
    block: Block, factor: Factor, outlooks: Sequence[Outlook], status: np.ndarray, model: ModelSettings
) -> Cells:
    """`status` is that of `firm_status`."""
    cells = {name: np.full(status.shape, np.nan) for name in TrioFit._fields}
    status, closes_early = status.copy(), factor.closes_early[block.positions]
    for row, (outlook, own) in enumerate(zip(outlooks, status, strict=True)):
        own[own == Status.OK] = outlook.status
        if outlook.drivers is None or not len(firms := np.flatnonzero(own == Status.OK)):
            continue
        returns = block.single_returns[outlook.rows].take(firms, axis=1)
        if (is_short := tails.count(returns) < model.min_history).any():
            own[firms[is_short]] = Status.SHORT_HISTORY
            firms, returns = firms[~is_short], returns[:, ~is_short]
        if len(firms):
            for name, values in (
                fit_trios(outlook.drivers, returns, closes_early[firms], model.estimator)._asdict().items()
            ):
                cells[name][row, firms] = values
        own[(own == Status.OK) & np.isnan(cells["factor_beta"][row])] = Status.FIT_FAILED
    return cells | {"status": status}


def shortfalls(
    fitted: Mapping[str, Any], status: np.ndarray, shocks: np.ndarray, money: Money, ratio: np.ndarray, threshold: float
) -> Cells:
    """`status` is that of `firm_status`. The `fitted` one may be a stored one, which has judged the money too."""
    has_fit = ~np.isnan(fitted["factor_beta"])
    shock = np.where(has_fit, shocks[:, None], np.nan)
    reasons = [status != Status.OK, ~has_fit, np.isnan(shock)]
    status = np.select(reasons, [status, fitted["status"], Status.NO_FACTOR_DATA], money.status).astype(np.int8)
    known = {**fitted, "shock": shock, "market_cap": money.market_cap, "liabilities": money.liabilities}
    return stressed(known, ratio, threshold) | {"shock": shock, "status": status}
