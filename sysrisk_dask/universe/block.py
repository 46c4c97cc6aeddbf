"""A block of firms that share a market, in memory. Nothing that it gives for a date depends on later data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from sysrisk_dask.schema import Status
from sysrisk_dask.universe.firms import Market, Universe

_GONE_AFTER = 252  # trading days without a price


@dataclass(frozen=True)
class Money:
    """Arrays of (date, firm), in the reporting currency."""

    market_cap: np.ndarray
    liabilities: np.ndarray
    status: np.ndarray

    @property
    def leverage(self) -> np.ndarray:
        return (self.liabilities + self.market_cap) / self.market_cap


@dataclass(frozen=True)
class Block:
    universe: Universe
    market: Market
    positions: np.ndarray  # of its firms in the panel
    panel_days: np.ndarray
    periods: np.ndarray
    read: Callable[[str], np.ndarray | None]  # the firms' columns of a panel variable, if the panel has it
    read_uncorrected: Callable[[str], np.ndarray | None] | None = None  # if the user's corrections change `read`

    @cached_property
    def firms(self) -> pd.DataFrame:
        return self.universe.firms.iloc[self.positions]

    @cached_property
    def days(self) -> np.ndarray:
        """The market's days that have a one-day return: the rows of `returns` and `market_returns`."""
        return self.market.days[self.market.is_daily]

    @property
    def market_returns(self) -> np.ndarray:
        return self.market.returns[self.market.is_daily]

    @cached_property
    def returns(self) -> np.ndarray:
        """Log returns over the same intervals as the market's, in its currency. NaN where the firm has none."""
        raw, rows = self._raw_returns, self._rows
        if len(rows) == len(raw):
            returns = raw.copy()
        else:  # a firm may trade on its index's holiday
            starts = np.append(rows[0], rows[:-1] + 1)
            returns = raw[rows]
            for row in np.flatnonzero(starts < rows):
                returns[row] = np.nansum(raw[starts[row] : rows[row] + 1], axis=0)
        # A return that spans a gap is not a one-day return.
        whole = self._traded.copy()
        whole[1:] &= self._traded[:-1] | (rows[1:, None] == self._first_row)
        returns[~whole] = np.nan
        days = np.append(np.busday_offset(self.market.days[0], -1, roll="forward"), self.market.days)
        for code, columns in self._by("currency"):
            if code != self.market.currency:
                returns[:, columns] += np.diff(np.log(self._rate(code, self.market.currency, days)))[:, None]
        return np.ascontiguousarray(returns if self.market.is_daily.all() else returns[self.market.is_daily])

    @cached_property
    def single_returns(self) -> np.ndarray:
        """`returns` in the kernels' precision."""
        return self.returns.astype(np.float32)

    def window(self, date: np.datetime64, length: int | None = None) -> slice:
        """The rows of `returns` up to `date`: all of them, or the last `length`."""
        stop = int(np.searchsorted(self.days, date, side="right"))
        return slice(max(0, stop - length) if length else 0, stop)

    def status(self, date: np.datetime64, window: slice, fewest_returns: int) -> np.ndarray:
        """Whether each firm can be measured on `date`, from the rows `window` of `returns`."""
        settings, calendar = self.universe.settings, self.market.days
        stop = int(np.searchsorted(calendar, date, side="right"))
        recent = self._traded[max(0, stop - 1 - settings.stale_days) : stop].any(axis=0)
        in_the_year = self._traded[max(0, stop - _GONE_AFTER) : stop].any(axis=0)
        listed = self._first_row < np.searchsorted(self.panel_days, date, side="right")
        unpriced = ~listed
        if unpriced.any():  # a firm with a cap but no returns is missing from the total, and must be counted
            unpriced &= ~np.isnan(self.latest("market_cap", np.array([date]))[0])

        before, lately = self._counts(window.start), self._counts(max(0, window.stop - settings.stale_days - 1))
        known, traded, flat = self._counts(window.stop) - before
        _, traded_lately, flat_lately = self._counts(window.stop) - lately
        frozen = (flat_lately == traded_lately) & (traded_lately > settings.stale_days // 2 + 2)
        no_rate = np.isnan(self.rates("currency", np.array([date]), self.market.currency)[0])
        market_is_stale = stop == 0 or np.busday_count(calendar[stop - 1], date) > settings.stale_days + 5
        reasons = {
            Status.DELISTED: self._delisted <= date,
            Status.NOT_LISTED: ~listed & ~unpriced,
            Status.LEFT_OUT: self.is_left_out(np.array([date]))[0],
            Status.NO_MARKET_DATA: np.full(len(listed), market_is_stale),
            Status.NOT_TRADING: listed & ~recent,
            Status.NO_FX_RATE: no_rate,
            Status.SHORT_HISTORY: known < fewest_returns,
            Status.STALE_PRICES: frozen | (flat > settings.max_zero_share * traded),
        }
        status = np.select(list(reasons.values()), list(reasons), Status.OK).astype(np.int8)
        status[(status == Status.NOT_TRADING) & ~in_the_year] = Status.DELISTED
        return status

    def is_left_out(self, dates: np.ndarray) -> np.ndarray:
        """(date, firm): whether the user's corrections say so."""
        first, last = self._left_out
        return (first <= dates[:, None]) & (dates[:, None] <= last)

    def money(self, dates: np.ndarray) -> Money:
        """W and D as known on each date, at that date's exchange rates."""
        cap, debt = self.latest("market_cap", dates), self.on_the_books("liabilities", dates)
        if (weight := self.universe.settings.separate_accounts_weight) < 1:
            debt = debt - (1 - weight) * np.nan_to_num(self.on_the_books("separate_accounts", dates))
        cap[~(cap > 0)], debt[~(debt >= 0)] = np.nan, np.nan
        converted = cap * self.rates("cap_currency", dates), debt * self.rates("book_currency", dates)
        reasons = {
            Status.NO_FX_RATE: (np.isnan(converted[0]) > np.isnan(cap)) | (np.isnan(converted[1]) > np.isnan(debt)),
            Status.NO_MARKET_CAP: np.isnan(cap),
            Status.NO_BALANCE_SHEET: np.isnan(debt),
        }
        return Money(*converted, np.select(list(reasons.values()), list(reasons), Status.OK).astype(np.int8))

    def latest(self, name: str, dates: np.ndarray) -> np.ndarray:
        """A daily variable on each date, as stored, carried forward over at most `stale_days` trading days."""
        values, calendar = self.read(name), self.market.days
        found = np.full((len(dates), len(self.positions)), np.nan)
        if values is None:
            return found
        oldest = np.searchsorted(calendar, dates, side="right") - 1 - self.universe.settings.stale_days
        first = np.searchsorted(self.panel_days, np.minimum(calendar[np.maximum(oldest, 0)], dates))
        last = np.searchsorted(self.panel_days, dates, side="right") - 1
        for back in range(int((last - first).max(initial=-1)) + 1):
            rows = np.flatnonzero((last - back >= first) & np.isnan(found).any(axis=1))
            found[rows] = np.where(np.isnan(found[rows]), values[last[rows] - back], found[rows])
        return found

    def quoted_spreads(self, days: np.ndarray) -> np.ndarray:
        """CDS spreads on exactly these days. One carried forward would pass for a day without change."""
        if (spreads := self.read("cds")) is None:
            return np.full((len(days), len(self.positions)), np.nan)
        rows = np.searchsorted(self.panel_days, days).clip(max=len(spreads) - 1)
        return np.where((self.panel_days[rows] == days)[:, None] & (spreads[rows] > 0), spreads[rows], np.nan)

    def on_the_books(self, name: str, dates: np.ndarray) -> np.ndarray:
        """A balance-sheet variable, as stored, from the latest period that is public and has not expired."""
        values = self.read(name)
        found = np.full((len(dates), len(self.positions)), np.nan)
        if values is None:
            return found
        firsts = np.searchsorted(self.periods, dates - self.universe.settings.balance_sheet_days)
        stops = np.searchsorted(self.periods, dates, side="right")
        for row, (date, first, stop) in enumerate(zip(dates, firsts, stops, strict=True)):
            if first < stop:
                usable = (self.published[first:stop] <= date) & ~np.isnan(values[first:stop])
                newest = stop - 1 - usable[::-1].argmax(axis=0)
                found[row] = np.where(usable.any(axis=0), values[newest, np.arange(len(newest))], np.nan)
        return found

    @cached_property
    def published(self) -> np.ndarray:
        """(period, firm): the day from which a balance sheet is used."""
        ends = np.broadcast_to(self.periods[:, None], (len(self.periods), len(self.positions)))
        lagged, reported = ends + self.universe.settings.reporting_lag, self.read("reported")
        if reported is None:
            return lagged
        return np.where(np.isnat(reported), lagged, np.maximum(reported.astype("datetime64[D]"), ends))

    def rates(self, column: str, dates: np.ndarray, target: str | None = None) -> np.ndarray:
        """(date, firm): what turns the firms' currency `column` into `target`, or the reporting currency."""
        rates = np.empty((len(dates), len(self.positions)))
        for code, columns in self._by(column):
            rates[:, columns] = self._rate(code, self.universe.currency if target is None else target, dates)[:, None]
        return rates

    def _rate(self, source: str, target: str, days: np.ndarray) -> np.ndarray:
        return self.universe.rates.between(source, target, days, self.universe.settings.stale_days)

    @cached_property
    def _by(self) -> Callable[[str], list[tuple[str, np.ndarray]]]:
        """For a column of `firms`, each value and the firms that have it."""
        return cache(partial(_members, self.firms))

    @cached_property
    def _delisted(self) -> np.ndarray:
        return self.firms["delisted"].to_numpy()

    @cached_property
    def _left_out(self) -> list[np.ndarray]:
        return [self.firms[name].to_numpy() for name in ("left_out_from", "left_out_to")]

    @cached_property
    def _raw_returns(self) -> np.ndarray:
        raw = self.read("log_return")
        return np.full((len(self.panel_days), len(self.positions)), np.nan) if raw is None else raw

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.searchsorted(self.panel_days, self.market.days)

    @cached_property
    def _traded(self) -> np.ndarray:
        return np.isfinite(self._raw_returns)[self._rows]

    @cached_property
    def _first_row(self) -> np.ndarray:
        known = np.isfinite(self._raw_returns)
        return np.where(known.any(axis=0), known.argmax(axis=0), len(known))

    @cached_property
    def _events(self) -> np.ndarray:
        """(row of `returns`, event, firm): a usable return, a price, and a price that did not move."""
        daily = self.market.is_daily
        events = ~np.isnan(self.returns), self._traded[daily], (self._raw_returns == 0)[self._rows[daily]]
        return np.stack(events, axis=1)

    @cached_property
    def _counted(self) -> dict[int, np.ndarray]:
        return {0: np.zeros((3, len(self.positions)), np.int32)}

    def _counts(self, stop: int) -> np.ndarray:
        """Of the `_events` before that row. Dates come in order, so each row is added up about once."""
        if stop not in self._counted:
            start = max(row for row in self._counted if row < stop)
            self._counted[stop] = self._counted[start] + self._events[start:stop].sum(axis=0, dtype=np.uint16)
        return self._counted[stop]


def _members(firms: pd.DataFrame, column: str) -> list[tuple[str, np.ndarray]]:
    codes = firms[column].to_numpy(object)
    return [(code, codes == code) for code in set(codes)]
