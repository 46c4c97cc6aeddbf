"""Out-of-sample one-day MES (Brownlees and Engle 2011, section 4.3), for one block of firms.

Only the days on which the market falls below the threshold are scored, so only those are forecast.
"""

from itertools import groupby

import numpy as np

from sysrisk_dask.measures.backtest.replay import Replay
from sysrisk_dask.model import tails
from sysrisk_dask.model.lrmes import BadDay, one_day_mes
from sysrisk_dask.schema import Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import rows_between

MODELS = ("dynamic", "historical", "static_factor")


def forecast(
    start: np.datetime64, end: np.datetime64, benchmark_days: int, model: ModelSettings, block: Block
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The block's positions, the bad days, and arrays of (bad day, firm). Losses are log losses."""
    rows = np.arange(len(block.days))[rows_between(block.days, start, end)]
    rows = rows[block.market_returns[rows] < model.daily_threshold]
    days, shape = block.days[rows], (len(rows), len(block.positions))
    cells = {name: np.full(shape, np.nan) for name in ("market_loss", "loss", *MODELS)}
    cells["market_loss"][:] = -block.market_returns[rows, None]
    replay = Replay.of(block, rows, model)
    for at, eves in groupby(replay.eves(), lambda eve: eve.at):
        row, bad_day = rows[at], None
        for eve in eves:
            bad_day = bad_day or BadDay.of(eve.market, model.daily_threshold)
            eve.firms.borrow_missing_days(bad_day.order)
            cells["dynamic"][at, eve.lanes] = one_day_mes(bad_day, eve.firms)[: len(eve.lanes)]
            # All models forecast the same loss: that as at the index's close, by the last fit.
            first = max(0, row - benchmark_days)
            returns = replay.as_modelled(eve, min(max(0, first - 1), eve.first))
            benchmarks = _benchmarks(
                block.market_returns[first:row], returns[first - row - 1 : -1], model.daily_threshold
            )
            cells["loss"][at, eve.lanes] = -returns[-1]
            cells["historical"][at, eve.lanes], cells["static_factor"][at, eve.lanes] = benchmarks

    reasons = {
        Status.NOT_TRADING: np.isnan(cells["loss"]),
        Status.FIT_FAILED: ~np.isfinite(cells["dynamic"]),
        Status.FEW_TAIL_DAYS: np.isnan(cells["historical"]),
        Status.ZERO_FORECAST: np.any([cells[name] == 0 for name in MODELS], axis=0),
    }
    verdict = np.select(list(reasons.values()), list(reasons), Status.OK)
    return block.positions, days, {"status": np.where(replay.status == Status.OK, verdict, replay.status), **cells}


def _benchmarks(market: np.ndarray, returns: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Equations 8 and 9. The factor model has no intercept."""
    is_bad = market < threshold
    beta = tails.ratio(np.nansum(returns * market[:, None], axis=0), market**2 @ ~np.isnan(returns))
    return -tails.mean(returns[is_bad]), -beta * tails.mean(market[is_bad])
