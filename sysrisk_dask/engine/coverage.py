"""Which days each series of an input covers, and what a later input has lost of that."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sysrisk_dask.store.panel import FIRMS_PER_CHUNK

# What each of the panel's variables is called in messages. No total can do without these.
QUANTITIES = {
    "log_return": "returns",
    "market_return": "returns",
    "market_cap": "market caps",
    "liabilities": "liabilities",
    "fx": "exchange rates",
}
_DAYS_BEFORE_DELISTING = 7


class Span(NamedTuple):
    first: int  # in days since 1970
    last: int
    values: int


Coverage = dict[str, dict[str, Span]]  # by quantity, then by series


class Loss(NamedTuple):
    quantity: str
    series: str
    before: Span
    now: Span | None

    def in_words(self) -> str:
        if self.now is None:
            return f"{self.series} (all)"
        if self.now.last < self.before.last:
            return f"{self.series} (after {day_of(self.now.last)})"
        if self.now.first > self.before.first:
            return f"{self.series} (before {day_of(self.now.first)})"
        return f"{self.series} ({self.before.values - self.now.values:,} values)"


def day_of(number: int) -> np.datetime64:
    return np.datetime64(number, "D")


def is_given(variable: str, values: np.ndarray) -> np.ndarray:
    """A return of 0 does not count, since later days can show it to be padding or a holiday."""
    return np.abs(values) > 0 if QUANTITIES[variable] == "returns" else ~np.isnan(values)


def spans(given: np.ndarray, days: np.ndarray, names: Iterable[str], until: np.datetime64 | None) -> dict[str, Span]:
    """Of each column of `given` that has a value."""
    days = days.astype("datetime64[D]")
    given = given if until is None else given[: np.searchsorted(days, until, side="right")]
    if not len(given):
        return {}
    numbers = days[: len(given)].astype(np.int64)
    firsts, lasts = numbers[given.argmax(axis=0)], numbers[::-1][given[::-1].argmax(axis=0)]
    rows = zip(names, firsts.tolist(), lasts.tolist(), np.count_nonzero(given, axis=0).tolist(), strict=True)
    return {name: Span(first, last, values) for name, first, last, values in rows if values}


def united(parts: Iterable[Coverage]) -> Coverage:
    whole: Coverage = {}
    for part in parts:
        for quantity, own in part.items():
            whole.setdefault(quantity, {}).update(own)
    return whole


class PanelCoverage(NamedTuple):
    series: Coverage
    days: dict[str, np.ndarray]  # by variable, those on which any series has a value


def panel_coverage(panel: xr.Dataset, until: np.datetime64 | None = None) -> PanelCoverage:
    parts, days = [], {}
    for variable in (name for name in QUANTITIES if name in panel):
        rows, names = (panel.indexes[dim] for dim in panel[variable].dims)
        has_any = np.zeros(len(rows), bool)
        for first in range(0, len(names), FIRMS_PER_CHUNK):
            columns = slice(first, first + FIRMS_PER_CHUNK)
            given = is_given(variable, panel[variable].variable[:, columns].values)
            parts.append({QUANTITIES[variable]: spans(given, rows.to_numpy(), names[columns], until)})
            has_any |= given.any(axis=1)
        days[variable] = rows.to_numpy()[has_any].astype("datetime64[D]")
    return PanelCoverage(united(parts), days)


def losses(before: Coverage, now: Coverage, delisted: Mapping[str, int]) -> list[Loss]:
    """Both are taken up to the same day. The caps of a firm that has turned out to be gone are no loss."""
    found = []
    for quantity, own in before.items():
        for series, span in own.items():
            new = now.get(quantity, {}).get(series)
            if new and new.values >= span.values and new.first <= span.first and new.last >= span.last:
                continue
            is_gone = new and series in delisted and 0 < delisted[series] - new.last <= _DAYS_BEFORE_DELISTING
            if not (new and is_gone and quantity == "market caps" and new.first <= span.first):
                found.append(Loss(quantity, series, span, new))
    return found


def delisting_days(panel: xr.Dataset) -> dict[str, int]:
    days = panel["delisted"].values.astype("datetime64[D]")
    is_gone = ~np.isnat(days)
    return dict(zip(panel.indexes["firm"][is_gone], days[is_gone].astype(np.int64).tolist(), strict=True))
