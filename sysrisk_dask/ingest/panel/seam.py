"""Mend the place where a download meets the stored panel, so that the two read as one long download would.

Read alone, a download has no return for its first price, and cannot tell a holiday on its first days, or a suspended
firm from one that is gone. Every move of a price must count once.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sysrisk_dask.delivery import Delivery, Ends, Price
from sysrisk_dask.ingest.cells.dates import NO_DAY, as_dates, iso
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.ingest.panel.returns import PADDING_RUN
from sysrisk_dask.notes import Note

_ROUNDING = 1e-3  # the most by which rounded, re-based prices should move a return
_LOST = "the download starts after the last stored price, so a return is lost. Give a longer download"
_BRIDGED = (
    "the download starts after the last stored price, so its first return is from that price. "
    "If the vendor has adjusted its prices since, give a longer download"
)
_DIFFERS = (
    "the download's first price is not the one stored for that day, and was taken to be adjusted. "
    "If it was corrected, the stored return of that day is wrong; give a longer download"
)


@dataclass(frozen=True)
class Mended:
    ends: Ends
    notes: list[Note]
    lost: dict[str, str]  # the series that lack a return all the same, with its day
    doubtful: dict[str, str]  # those whose stored return may be wrong, likewise


def mend_seam(panel: xr.Dataset, earlier: xr.Dataset, stored: Ends, new: xr.Dataset, keep: bool) -> Mended:
    """`panel` is the two joined, and is changed in its place. With `keep`, no stored number is."""
    delivery, stored_until = Delivery.of(new), int(_days(earlier["date"])[-1])
    seam = _Seam(panel, _days(panel["date"]), stored, stored_until, keep, delivery, Findings(), {}, {})
    # The indices come first, since they say on which days their firms could trade.
    for name, dim in (("market_return", "market"), ("log_return", "firm")):
        before, now = _Columns(earlier, name, panel), _Columns(new, name, panel)
        for column, series in enumerate(panel.indexes[dim]):
            if series in delivery.first_prices and series in before and series in now:
                is_open = seam.open_days(column) if dim == "firm" else np.zeros(panel.sizes["date"], bool)
                seam.join(series, _Returns(panel[name].values[:, column], before[series], now[series]), is_open)
    seam.clear_holidays()

    was_gone, is_gone = (_gone_days(own) for own in (earlier, new))
    padding, gone = {}, np.full(panel.sizes["firm"], NO_DAY, np.int32)
    for column, firm in enumerate(panel.indexes["firm"]):
        claims = [days[firm] for days in (was_gone, is_gone) if firm in days]
        gone[column], repeated = seam.settle_firm(firm, column, claims)
        if repeated:
            padding[firm] = repeated
    panel["delisted"] = ("firm", as_dates(gone))

    prices = dict(stored.last_prices)
    for name, price in delivery.ends.last_prices.items():
        if name not in prices or price.day >= prices[name].day:
            prices[name] = price
    return Mended(Ends(prices, padding), seam.findings.notes(), seam.lost, seam.doubtful)


class _Columns:
    """One panel's returns by series, on the dates of another."""

    def __init__(self, panel: xr.Dataset, name: str, on: xr.Dataset) -> None:
        self._values, self._series = panel[name].values, panel.indexes[panel[name].dims[1]]
        self._rows, self._length = on.indexes["date"].get_indexer(panel.indexes["date"]), on.sizes["date"]

    def __contains__(self, series: str) -> bool:
        return series in self._series

    def __getitem__(self, series: str) -> np.ndarray:
        column, is_kept = np.full(self._length, np.nan), self._rows >= 0
        column[self._rows[is_kept]] = self._values[is_kept, self._series.get_loc(series)]
        return column


@dataclass(frozen=True)
class _Returns:
    """Of one series, on the joined dates."""

    joined: np.ndarray
    stored: np.ndarray
    new: np.ndarray


@dataclass(frozen=True)
class _Seam:
    panel: xr.Dataset
    days: np.ndarray
    stored: Ends
    stored_until: int
    keep: bool
    delivery: Delivery
    findings: Findings
    lost: dict[str, str]
    doubtful: dict[str, str]

    def join(self, name: str, returns: _Returns, is_open: np.ndarray) -> None:
        """Make the returns around the series' first prices in the download add up to the move of its price."""
        first, *second = self.delivery.first_prices[name]
        stored_days = self.days[~np.isnan(returns.stored)]
        if not len(stored_days):
            return
        if stored_days[0] <= first.day:
            for price in second:
                self._join_second(returns, first, price, stored_days[-1])
            if first.day > stored_days[-1] or not self.keep:
                self._join_first(name, returns, first, is_open)
        if self.keep:
            self._take_out_kept_moves(returns, first, stored_days[-1])

    def _join_second(self, returns: _Returns, first: Price, second: Price, last_stored: int) -> None:
        """The return to the second price spans all days since the first, however long that is."""
        row = np.searchsorted(self.days, second.day)
        move = np.log(second.value) - np.log(first.value)
        # A move of 0 that the download lacks was taken out as a holiday or as padding.
        if np.isnan(returns.new[row]) and move:
            returns.new[row] = move
        if not self.keep:
            returns.joined[(first.day < self.days) & (self.days < second.day)] = np.nan
        if move and (not self.keep or second.day > last_stored):
            returns.joined[row] = returns.new[row]

    def _join_first(self, name: str, returns: _Returns, first: Price, is_open: np.ndarray) -> None:
        """The return to the first price is the stored one. If there is none, it follows from a price that both have."""
        row, last = int(np.searchsorted(self.days, first.day)), self.stored.last_prices.get(name)
        if last and last.day == first.day and not np.isclose(last.value, first.value, rtol=1e-9, atol=0):
            self.doubtful[name] = iso(first.day)
            self.findings.case("flagged", "seam", _DIFFERS, name, iso(first.day))
        if not np.isnan(returns.stored[row]):
            return
        shared = np.flatnonzero(~np.isnan(returns.stored[row:]) & ~np.isnan(returns.new[row:]))
        if len(shared):
            span = slice(row, row + shared[0] + 1)
            move = np.nansum(returns.stored[span]) - np.nansum(returns.new[span])
        elif last:
            move = np.log(first.value) - np.log(last.value) + np.nansum(returns.stored[row:])
            if first.day > last.day:
                self.findings.case("assumed", "seam", _BRIDGED, name, iso(first.day))
        else:
            self.lost[name] = iso(first.day)
            self.findings.case("flagged", "seam", _LOST, name, iso(first.day))
            return
        # A stored day without a return may be a holiday on which the download repeats the price.
        if first.day > self.stored_until or is_open[row] or abs(move) > _ROUNDING:
            returns.joined[row] = move

    def _take_out_kept_moves(self, returns: _Returns, first: Price, last_stored: int) -> None:
        """If the download lacks the last stored prices, its next return spans moves that are kept."""
        priced = np.append(first.day, self.days[~np.isnan(returns.new)])
        after = int(np.searchsorted(priced, last_stored, side="right"))
        if 0 < after < len(priced):
            kept = returns.stored[self.days > priced[after - 1]]
            returns.joined[np.searchsorted(self.days, priced[after])] -= np.nansum(kept)

    def open_days(self, column: int) -> np.ndarray:
        """Those on which the firm's index trades."""
        market = self.panel.indexes["market"].get_indexer([self.panel["firm_market"].values[column]])[0]
        return ~np.isnan(self.panel["market_return"].values[:, max(market, 0)])

    def clear_holidays(self) -> None:
        """The new days on which an index stands still, and none of its firms moves."""
        indices, firms = self.panel["market_return"].values, self.panel["log_return"].values
        for column, market in enumerate(self.panel.indexes["market"]):
            members = self.panel["firm_market"].values == market
            for row in np.flatnonzero((indices[:, column] == 0) & (self.days > self.stored_until)):
                if not (np.abs(firms[row, members]) > 0).any():
                    indices[row, column] = firms[row, members] = np.nan

    def settle_firm(self, firm: str, column: int, claims: list[int]) -> tuple[int, tuple[int, int] | None]:
        """The day from which the firm is gone, and the days on which its last price is repeated, if any.

        `claims` are the days from which the store and the download each take it to be gone.
        """
        returns = self.panel["log_return"].values[:, column]
        moves = self.days[np.abs(returns) > 0]
        if not len(moves):
            return min(claims, default=NO_DAY), None
        sides = (self.stored.padding, self.delivery.leading_padding, self.delivery.ends.padding)
        runs = [side[firm] for side in sides if firm in side]
        for first, last in runs:
            if moves[0] < first and last < moves[-1]:
                self._put_back(column, first, last)

        still = self.days[(returns == 0) & (self.days > moves[-1])]
        runs = [run for run in runs if run[0] > moves[-1]]
        claims = [day for day in claims if day > moves[-1]]
        if len(still) >= PADDING_RUN or (len(still) and runs):
            runs.append((int(still[0]), int(still[-1])))
        gone = min([*claims, *(first for first, _ in runs)], default=None)
        if gone is None:
            return NO_DAY, None
        after = self.days >= (max(gone, self.stored_until + 1) if self.keep else gone)
        for name in {"log_return", "market_cap"} & set(self.panel.data_vars):
            self.panel[name].values[after, column] = np.nan
        return gone, (min(first for first, _ in runs), max(last for _, last in runs)) if runs else None

    def _put_back(self, column: int, first: int, last: int) -> None:
        """A repeated price that was taken for padding, of a firm that has moved again. Its cap stood still too."""
        rows = np.flatnonzero((first <= self.days) & (self.days <= last) & self.open_days(column))
        returns = self.panel["log_return"].values[:, column]
        returns[rows] = np.nan_to_num(returns[rows])
        if "market_cap" in self.panel and len(rows):
            caps = self.panel["market_cap"].values[:, column]
            before = caps[: rows[0]][~np.isnan(caps[: rows[0]])]
            if len(before):
                caps[rows] = np.where(np.isnan(caps[rows]), before[-1], caps[rows])


def _days(dates: xr.DataArray) -> np.ndarray:
    return dates.values.astype("datetime64[D]").astype(np.int64)


def _gone_days(panel: xr.Dataset) -> dict[str, int]:
    is_gone = panel["delisted"].notnull().values
    return dict(zip(panel.indexes["firm"][is_gone], _days(panel["delisted"])[is_gone].tolist(), strict=True))
