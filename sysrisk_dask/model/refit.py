"""Parameters that are estimated once a week or month, and then filtered forward over the days since."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sysrisk_dask.model.lrmes import BadDay
from sysrisk_dask.model.outlook import Fits, Outlook, fit_firms, market_outlook, market_window
from sysrisk_dask.model.pairs import MarketFit
from sysrisk_dask.schema import Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import Market


def refit_days(dates: np.ndarray, every: str) -> np.ndarray:
    """The last weekday of the latest period that is over on each date. A trading calendar would need later data."""
    if every == "day":
        return dates
    if every == "week":
        return np.busday_offset(dates, 0, roll="backward", weekmask="Fri")
    months = dates.astype("datetime64[M]")
    before, own = (np.busday_offset((months + ahead).astype("datetime64[D]") - 1, 0, "backward") for ahead in (0, 1))
    return np.where(own <= dates, own, before)


def carried_outlook(
    market: Market, date: np.datetime64, model: ModelSettings, stale_days: int, every: str
) -> Outlook | None:
    """The date is fitted itself where the refit day could not be."""
    day = refit_days(np.array([date]), every)[0]
    if day == date or (then := market_outlook(market, day, model, stale_days)) is None:
        return market_outlook(market, date, model, stale_days)
    if (window := market_window(market, date, model, stale_days)) is None:
        return None
    fit = MarketFit.filtered(window.values, then.fit.parameters)
    return Outlook(window.last_day, fit, BadDay.of(fit, model.daily_threshold), refit=(day, then))


def carried_fits(block: Block, dates: np.ndarray, outlooks: Sequence[Outlook | None], model: ModelSettings) -> Fits:
    """A firm that had no fit on the refit day, such as a new one, is fitted on each date until the next."""
    if not any(outlook and outlook.refit for outlook in outlooks):
        return fit_firms(block, dates, outlooks, model)
    by_day: dict[np.datetime64, Fits] = {}
    fits = Fits(np.empty((len(dates), len(block.positions)), np.int8), [], [])
    for row, (date, outlook) in enumerate(zip(dates, outlooks, strict=True)):
        day, then = outlook.refit if outlook and outlook.refit else (date, outlook)
        if day not in by_day:
            by_day = {day: fit_firms(block, np.array([day]), [then], model)}
        own = old = by_day[day]
        if day != date:
            is_carried = old.status[0] == Status.OK
            own = fit_firms(block, dates[[row]], [outlook], model, skip=is_carried)
            firms = np.flatnonzero(is_carried & (own.status[0] == Status.OK))
            own.pairs[0].put(firms, old.pairs[0].of(firms))
            own = replace(own, rivals=[own.rivals[0].joined(old.rivals[0].of(firms))])
        fits.status[row] = own.status[0]
        fits.pairs.extend(own.pairs)
        fits.rivals.extend(own.rivals)
    return fits
