"""The model as at a date: a market's outlook, and the fits of its firms."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels.lanes import LANES
from sysrisk_dask.model.crisis import Crisis, draw_crisis, random_stream
from sysrisk_dask.model.lrmes import BadDay
from sysrisk_dask.model.pairs import MarketFit, PairFit, fit_market, pair_peaks
from sysrisk_dask.model.rivals import Rivals
from sysrisk_dask.schema import Status
from sysrisk_dask.settings.effects import Affects, Recorded
from sysrisk_dask.settings.job import BaseJob, ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import Market

# Raised whenever a release moves the figures by more than their noise, so that no store mixes two methods.
METHOD_VERSION = 1
_FAILURES = (Status.NO_MARKET_DATA, Status.FIT_FAILED, Status.NO_CRISIS_PATHS)


@dataclass(frozen=True)
class Outlook:
    """A market on one of its trading days."""

    day: np.datetime64
    fit: MarketFit
    bad_day: BadDay
    refit: "tuple[np.datetime64, Outlook] | None" = None  # the earlier day whose parameters it has, if any


class Window(NamedTuple):
    last_day: np.datetime64
    values: np.ndarray


@dataclass(frozen=True)
class Fits:
    status: np.ndarray  # (date, firm)
    pairs: list[PairFit]  # for each date
    rivals: list[Rivals]  # likewise


def recorded_settings(job: BaseJob, unused: Collection[str] = (), no_refit: Collection[str] = ()) -> Recorded:
    """The common settings of a measure that rests on this model."""
    return Recorded.of(job, BaseJob, unused, no_refit).adding({"method_version": METHOD_VERSION}, Affects.FITS)


def market_window(market: Market, date: np.datetime64, model: ModelSettings, stale_days: int) -> Window | None:
    """None if the returns up to `date` are too few, or too old."""
    usable = market.is_daily & (market.days <= date)
    returns = market.returns[usable][-(model.window or 0) :]
    if len(returns) < model.min_history or np.busday_count(market.days[usable][-1], date) > stale_days + 5:
        return None
    return Window(market.days[usable][-1], returns)


def market_outlook(market: Market, date: np.datetime64, model: ModelSettings, stale_days: int) -> Outlook | None:
    """None if the market cannot be fitted on the data up to `date`."""
    if (window := market_window(market, date, model, stale_days)) is None:
        return None
    fit = fit_market(window.values, model.estimator)
    return Outlook(window.last_day, fit, BadDay.of(fit, model.daily_threshold)) if fit else None


def market_crisis(name: str, outlook: Outlook | None, model: ModelSettings) -> Crisis | None:
    if outlook is None or model.method == "closed-form":
        return None
    stream = random_stream(model.seed, name, outlook.day)
    return draw_crisis(outlook.fit, model.horizon, model.threshold, model.paths, stream)


def fit_firms(
    block: Block,
    dates: np.ndarray,
    outlooks: Sequence[Outlook | None],
    model: ModelSettings,
    skip: np.ndarray = np.False_,  # type: ignore[assignment]
) -> Fits:
    """The firms to `skip` get a status only."""
    width = len(block.positions)
    blanks = [PairFit.blank(width) for _ in dates]
    fits = Fits(np.empty((len(dates), width), np.int8), blanks, [Rivals.none()] * len(dates))
    closes_early = block.firms["closes_early"].to_numpy()
    for row, (date, outlook, status, pairs) in enumerate(zip(dates, outlooks, fits.status, fits.pairs, strict=True)):
        window = block.window(date, model.window)
        status[:] = block.status(date, window, model.min_history)
        if outlook is None:
            status[status == Status.OK] = Status.NO_MARKET_DATA
            continue
        if len(firms := np.flatnonzero((status == Status.OK) & ~skip)):
            peaks = pair_peaks(outlook.fit, block.single_returns[window], firms, closes_early[firms], model.estimator)
            fits.rivals[row] = Rivals.among(peaks, firms)
            pairs.put(firms, peaks.best)
            status[firms[peaks.best.failed]] = Status.FIT_FAILED
    return fits


def fit_status(block: Block, dates: np.ndarray, recorded: np.ndarray, model: ModelSettings) -> np.ndarray:
    """How the fits of (date, firm) went, from a `recorded` status that may have gone on to judge the money."""
    status = np.array([block.status(date, block.window(date, model.window), model.min_history) for date in dates])
    return np.where((status == Status.OK) & np.isin(recorded, _FAILURES), recorded, status)


def in_lanes(status: np.ndarray) -> Iterator[np.ndarray]:
    """The firms that can be measured, as many at a time as the kernels take."""
    firms = np.flatnonzero(status == Status.OK)
    return (firms[first : first + LANES] for first in range(0, len(firms), LANES))
