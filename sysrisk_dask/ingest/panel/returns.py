"""Prices and returns to log returns on one calendar, without filled holidays or padding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sysrisk_dask.errors import InputError
from sysrisk_dask.ingest.cells.dates import FIRST_DAY, LAST_DAY, NO_DAY, iso
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.ingest.quantities import SERIES
from sysrisk_dask.ingest.series import Series
from sysrisk_dask.ingest.tables import Found

PADDING_RUN = 10
_FIRST_GAP_DAYS = 5
STILL_HERE = np.iinfo(np.int32).max


class Calendar:
    """The days on which any of some series has a value."""

    def __init__(self, series: list[Series]) -> None:
        used = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)
        for one in series:
            used[one.present().days - FIRST_DAY] = True
        self.days = (np.flatnonzero(used) + FIRST_DAY).astype(np.int32)
        self._rows = np.where(used, np.cumsum(used) - 1, -1)

    def blank(self, columns: int) -> np.ndarray:
        """A (date, column) array. Each column lies in one piece, and takes up memory only once it is put."""
        return np.empty((len(self.days), columns), order="F")

    def put(self, series: Series, column: np.ndarray) -> int:
        """Fill `column`, and count the values that fall on no day of the calendar."""
        column[:] = np.nan
        rows = self._rows[series.days - FIRST_DAY]
        if len(rows) and rows.min() >= 0:
            column[rows] = series.values
            return 0
        column[rows[rows >= 0]] = series.values[rows >= 0]
        return int((~np.isnan(series.values[rows < 0])).sum())


def check_tables(found: Found) -> None:
    """Refuse what cannot be daily prices or returns."""
    for table in found.holding(*SERIES):
        days = max((series.days for series in table.series.values()), key=len, default=np.empty(0))
        if len(days) > 10 and (step := np.median(np.diff(days))) > 4:
            raise InputError(f"{table.where}: its dates lie {step:.0f} days apart; the models need daily data")
        weekdays = np.bincount((days.astype(int) + 3) % 7, minlength=7)
        if len(days) > 50 and weekdays[6] > len(days) / 10 > weekdays[4]:
            message = "has Sundays but few Fridays. Unless its exchange trades so, a time zone"
            found.findings.add(
                "flagged", "dates", f"{message} has moved the dates; save them in local time", table.where
            )
        if table.holds == "prices" and ((sample := table.sample()) < 0).sum() > len(sample) / 4:
            raise InputError(
                f"{table.where}: many prices are negative. If they are returns, call the table `returns` "
                "or `log_returns`"
            )


@dataclass
class History:
    """All that the input says of one series' returns. The first kind that it has is used."""

    log_returns: Series | None
    returns: Series | None
    prices: Series | None

    @cached_property
    def given(self) -> Series | None:
        kinds = [one for one in (self.log_returns, self.returns, self.prices) if one is not None]
        return next((one for one in kinds if not np.isnan(one.values).all()), None)


def log_returns(name: str, history: History, is_index: bool, findings: Findings) -> tuple[Series, int]:
    """The series' log returns, and the day from which a price of 0 or a total loss shows it gone."""
    given, gone = history.given, STILL_HERE
    assert given is not None
    if history.prices is not None and not is_index:
        gone = _first_zero(name, history.prices, findings)
    if given is history.log_returns:
        return given, gone
    if given is history.returns:
        if (lost := given.values <= -1).any():
            if not is_index:
                gone = min(gone, int(given.days[lost][0]))
            message = "an index's return of -100% was left out" if is_index else "gone after a return of -100%"
            findings.case("dropped", "padding", message, name, iso(given.days[lost][0]))
            given = Series(given.days, np.where(lost, np.nan, given.values))
        return Series(given.days, np.log1p(given.values)), gone

    void = given.values <= 0 if is_index else given.values < 0
    if void.any():
        message = "prices that are not above 0 were left out"
        findings.case("dropped", "bad_price", message, name, iso(given.days[void][0]))
    priced = given.values > 0
    days, moves = given.days[priced], np.diff(np.log(given.values[priced]))
    first = 1 if len(days) > 1 and days[1] - days[0] > _FIRST_GAP_DAYS else 0
    return Series(days[1 + first :], moves[first:]), gone


def _first_zero(name: str, prices: Series, findings: Findings) -> int:
    """Zeros before the first price only say that the firm was not listed yet."""
    days, values = prices
    zeros = np.flatnonzero((values == 0) & np.logical_or.accumulate(values > 0))
    if not len(zeros):
        return STILL_HERE
    gone, later = int(days[zeros[0]]), days[zeros[0] :][values[zeros[0] :] > 0]
    if len(later):
        message = (
            "a price of 0 ends a firm, but prices follow it and were left out. If 0 stands for a missing "
            'price, set missing = ["0"] under [input.prices]'
        )
        findings.case("flagged", "zero_price", message, name, f"0 on {iso(gone)}, a price on {iso(later[0])}")
    else:
        findings.case("dropped", "padding", "gone from the day on which the price is 0", name, iso(gone))
    return gone


def clear_holidays(market: str, index: np.ndarray, firms: np.ndarray, days: np.ndarray, findings: Findings) -> None:
    """A day on which neither an index nor any of its firms moves was filled in."""
    still = np.flatnonzero(index == 0)
    message = "days on which an index that no firm is measured against stands still were taken for holidays"
    if firms.shape[1] and len(still):
        message = "days on which an index and all its firms stand still were taken for holidays"
        # Before the first firm's returns and after the last one's, nothing shows a holiday.
        covered = np.flatnonzero(~np.isnan(np.fmax.reduce(firms, axis=1)))
        # But a file may end on one, with the index repeated and the firms blank.
        last = covered.max(initial=-1)
        if not (np.abs(index[last + 1 :]) > 0).any():
            last = len(index)
        still = still[(still >= covered.min(initial=len(index))) & (still <= last)]
    holidays = np.array([row for row in still if not (np.abs(firms[row]) > 0).any()], int)
    if len(holidays):
        index[holidays] = firms[holidays] = np.nan
        findings.case("dropped", "holidays", message, market, f"{len(holidays):,}, from {iso(days[holidays[0]])}")


def clear_padding(name: str, column: np.ndarray, days: np.ndarray, gone: int, found: Found) -> int:
    """Blank the runs of zeros at either end, and all from the day the firm is gone. Gives that day."""
    findings = found.findings
    if name in found.last_days:
        gone = min(gone, found.last_days[name] + 1)
    if (label := found.dead.get(name, NO_DAY)) != NO_DAY:
        traded = np.abs(column[days == label]).sum() > 0
        gone = min(gone, label + int(traded))
        findings.case("dropped", "padding", "gone by the vendor's label", name, iso(label))
    column[np.searchsorted(days, gone) :] = np.nan

    moves = np.flatnonzero(np.abs(column) > 0)
    if not len(moves):
        return gone
    before, after = (
        np.flatnonzero(column[: moves[0]] == 0),
        np.flatnonzero(column[moves[-1] :] == 0) + moves[-1],
    )
    if len(before) >= PADDING_RUN:
        column[before] = np.nan
        found.delivery.leading_padding[name] = int(days[before[0]]), int(days[before[-1]])
        message = "zero returns or repeated prices before the first move were left out as padding"
        findings.case("dropped", "leading_padding", message, name, f"until {iso(days[before[-1]])}")
    if len(after) >= (1 if name in found.dead else PADDING_RUN):
        column[after] = np.nan
        found.delivery.ends.padding[name] = int(days[after[0]]), int(days[after[-1]])
        gone = int(days[after[0]])
        message = "the series ends in zero returns or a repeated price, so it counts as gone from their start"
        findings.case("dropped", "padding", message, name, iso(gone))
    return gone
