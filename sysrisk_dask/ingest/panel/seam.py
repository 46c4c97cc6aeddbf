"""Mend the place where a download meets the stored panel, so that the two read as one long download would.

Read alone, a download has no return for its first price, and cannot tell a suspended firm from one that is gone.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sysrisk_dask.delivery import Delivery, Ends
from sysrisk_dask.ingest.cells.dates import NO_DAY, as_dates, iso
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.ingest.panel.returns import FIRST_GAP_DAYS, PADDING_RUN
from sysrisk_dask.notes import Note


@dataclass(frozen=True)
class Mended:
    ends: Ends
    notes: list[Note]
    lost: dict[str, str]  # the series that lack a return all the same, with its day


def mend_seam(panel: xr.Dataset, earlier: xr.Dataset, stored: Ends, new: xr.Dataset, keep: bool) -> Mended:
    """`panel` is the two joined, and is changed in its place. With `keep`, no stored number is."""
    delivery = Delivery.of(new)
    seam = _Seam(panel, _days(panel["date"]), stored, delivery, Findings(), {})
    stored_until = int(_days(earlier["date"])[-1])
    for name, dim in (("log_return", "firm"), ("market_return", "market")):
        for column, series in enumerate(panel.indexes[dim]):
            if series in earlier.indexes[dim]:
                seam.bridge(series, panel[name].values[:, column], stored_until)

    was_gone, is_gone = (_gone_days(own) for own in (earlier, new))
    padding, gone = {}, np.full(panel.sizes["firm"], NO_DAY, np.int32)
    for column, firm in enumerate(panel.indexes["firm"]):
        claims = [days[firm] for days in (was_gone, is_gone) if firm in days]
        gone[column], repeated = seam.settle_firm(firm, column, claims, stored_until if keep else None)
        if repeated:
            padding[firm] = repeated
    panel["delisted"] = ("firm", as_dates(gone))

    prices = dict(stored.last_prices)
    for name, price in delivery.ends.last_prices.items():
        if name not in prices or price.day >= prices[name].day:
            prices[name] = price
    return Mended(Ends(prices, padding), seam.findings.notes(), seam.lost)


@dataclass(frozen=True)
class _Seam:
    panel: xr.Dataset
    days: np.ndarray
    stored: Ends
    delivery: Delivery
    findings: Findings
    lost: dict[str, str]

    def bridge(self, name: str, returns: np.ndarray, stored_until: int) -> None:
        """Give the series the returns that lead to its first two prices in the download."""
        prices = self.delivery.first_prices.get(name)
        known = self.days[~np.isnan(returns)]
        if not prices or not (known <= min(prices[0].day, stored_until)).any():
            return
        first, last_stored = prices[0], self.stored.last_prices.get(name)
        row = np.searchsorted(self.days, first.day)
        is_beyond = first.day > (last_stored.day if last_stored else known[known <= stored_until][-1])
        if is_beyond and np.isnan(returns[row]) and last_stored:
            returns[row] = np.log(first.value) - np.log(last_stored.value)
            message = (
                "the download starts after the last stored price, so its first return is from that price. "
                "If the vendor has adjusted its prices since, give a longer download"
            )
            self.findings.case("assumed", "seam", message, name, iso(first.day))
        elif is_beyond and np.isnan(returns[row]):
            self.lost[name] = iso(first.day)
            message = "the download starts after the last stored price, so a return is lost. Give a longer download"
            self.findings.case("flagged", "seam", message, name, iso(first.day))
        for second in prices[1:]:
            # A first return that spans a long gap is left out, but this is not the firm's first.
            row = np.searchsorted(self.days, second.day)
            is_after_a_gap = second.day - first.day > FIRST_GAP_DAYS and second.day > stored_until
            if is_after_a_gap and np.isnan(returns[row]):
                returns[row] = np.log(second.value) - np.log(first.value)

    def settle_firm(
        self, firm: str, column: int, claims: list[int], fixed_until: int | None
    ) -> tuple[int, tuple[int, int] | None]:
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
        after = self.days >= (gone if fixed_until is None else max(gone, fixed_until + 1))
        for name in {"log_return", "market_cap"} & set(self.panel.data_vars):
            self.panel[name].values[after, column] = np.nan
        return gone, (min(first for first, _ in runs), max(last for _, last in runs)) if runs else None

    def _put_back(self, column: int, first: int, last: int) -> None:
        """A repeated price that was taken for padding, of a firm that has moved again. Its cap stood still too."""
        market = self.panel.indexes["market"].get_indexer([self.panel["firm_market"].values[column]])[0]
        is_open = ~np.isnan(self.panel["market_return"].values[:, max(market, 0)])
        rows = np.flatnonzero((first <= self.days) & (self.days <= last) & is_open)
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
