"""Dates as people and vendors spell them. A day is an int32 that counts from 1970-01-01."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sysrisk_dask.errors import InputError
from sysrisk_dask.ingest import limits
from sysrisk_dask.ingest.cells.columns import distinct, texts
from sysrisk_dask.ingest.findings import Findings

NO_DAY = np.iinfo(np.int32).min
_EPOCH = datetime.date(1970, 1, 1).toordinal()
FIRST_DAY = datetime.date(limits.FIRST_YEAR, 1, 1).toordinal() - _EPOCH
LAST_DAY = datetime.date(limits.LAST_YEAR, 12, 31).toordinal() - _EPOCH
_EXCEL_1970 = 25569
_MOST_REMEMBERED = 200_000

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa|mae", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic",
)  # fmt: skip
_TIME = re.compile(r"(t|,? |:)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|[a-z]{3,4})? ?([+-]\d\d:?(\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.年년]) ?(\d{1,2}) ?(?:\2|[月월]) ?(\d{1,4})[日일.]?")
_DAY_FIRST = re.compile(
    r"(?P<d>\d{1,2})(st|nd|rd|th|er)?[-/. ]*(de )?(?P<m>[a-z]{3,10})[-/., ]*(de )?(?P<y>\d\d|\d{4})"
)
_MONTH_FIRST = re.compile(r"(?P<m>[a-z]{3,10})[-/. ]*(?P<d>\d{1,2})(st|nd|rd|th)?[-/., ]+(?P<y>\d\d|\d{4})")
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/. ](?P<m>[a-z]{3,10})[-/. ]+(?P<d>\d{1,2})")
_QUARTERS = (
    re.compile(r"[fc]?[qt](?P<q>[1-4])[-/ ']*(fy ?)?(?P<y>\d\d|\d{4})"),
    re.compile(r"(fy ?)?(?P<y>\d{4})[-/:. ]*[fc]?[qt](?P<q>[1-4])"),
    re.compile(r"(?P<q>[1-4])\.? ?(q|t|quartal)[-/ ']*(?P<y>\d\d|\d{4})"),
)
_MONTH_ENDS = (
    re.compile(r"(?P<y>\d{4})[-/m](?P<m>\d\d?)"),
    re.compile(r"(?P<m>\d\d?)/(?P<y>\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,10})[-/. ]+(?P<y>\d\d|\d{4})"),
)


class Reading(NamedTuple):
    """The day that a cell means under each order of day, month and year."""

    dmy: int
    mdy: int
    ymd: int
    form: str = "day"  # or "period", "fiscal", or for bare numbers "serial" and "year"


def iso(day: int | np.integer) -> str:
    return str(np.datetime64(int(day), "D"))


def as_dates(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]").astype("datetime64[s]")
    dates[days == NO_DAY] = np.datetime64("NaT", "s")
    return dates


def _day(year: str, month: int | str, day: int | str | None = None) -> int:
    """With no `day`, the month's last."""
    full = int(year)
    if len(year) == 2:
        full += 2000 if 2000 + full <= datetime.date.today().year + 1 else 1900
    if isinstance(month, str) and not month.isdigit():
        month = next((at for at, start in enumerate(_MONTHS, 1) if re.match(start, month)), 0)
    if not (limits.FIRST_YEAR <= full <= limits.LAST_YEAR and 1 <= int(month) <= 12):
        return NO_DAY
    last = calendar.monthrange(full, int(month))[1]
    day = last if day is None else int(day)
    return datetime.date(full, int(month), day).toordinal() - _EPOCH if 1 <= day <= last else NO_DAY


def _certain(day: int, form: str = "day") -> Reading | None:
    return None if day == NO_DAY else Reading(day, day, day, form)


@lru_cache(maxsize=2**16)
def reading(cell: str) -> Reading | None:
    if not 4 <= len(cell) <= 48:
        return None
    word = cell.lower().lstrip("'")
    if not word.isascii():
        word = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word)))
    # The day is the one written: the exchange's own, whatever offset follows.
    word = _WEEKDAY.sub("", _TIME.sub("", word))
    if bare := re.fullmatch(r"(\d+)(\.0+)?", word):
        return _bare_number(bare[1])
    if parts := _NUMERIC.fullmatch(word):
        first, _, second, third = parts.groups()
        if len(first) == 4:
            return _certain(_day(first, second, third))
        ymd = _day(first, second, third) if len(first) == len(third) == 2 else NO_DAY
        found = Reading(_day(third, second, first), _day(third, first, second), ymd)
        return found if max(found[:3]) != NO_DAY else None
    for pattern in (_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST):
        if parts := pattern.fullmatch(word):
            return _certain(_day(parts["y"], parts["m"], parts["d"]))
    for pattern in _QUARTERS:
        if parts := pattern.fullmatch(word):
            return _certain(_day(parts["y"], 3 * int(parts["q"])), "fiscal" if "f" in word else "period")
    for pattern in _MONTH_ENDS:
        if parts := pattern.fullmatch(word):
            return _certain(_day(parts["y"], parts["m"]), "period")
    parts = re.fullmatch(r"fy ?(\d{4})", word)
    return _certain(_day(parts[1], 12), "fiscal") if parts else None


def _bare_number(digits: str) -> Reading | None:
    if len(digits) == 8:
        return _certain(_day(digits[:4], digits[4:6], digits[6:]))
    if len(digits) in (4, 6):
        return _certain(_day(digits[:4], digits[4:] or 12), "year")
    # Smaller numbers could as well be the days since 1960 of SAS and Stata.
    if len(digits) == 5 and _EXCEL_1970 <= int(digits) <= _EXCEL_1970 + LAST_DAY:
        return _certain(int(digits) - _EXCEL_1970, "serial")
    return None


def days_by_order(cell: str) -> dict[str, str]:
    """The day that a cell names, as 2008-08-29, under each order of day, month and year that makes one of it."""
    if not (found := reading(cell)) or found.form not in ("day", "serial"):
        return {}
    return {order: iso(day) for order, day in zip(Reading._fields, found[:3], strict=False) if day != NO_DAY}


def is_date(cell: str, bare: bool = False) -> bool:
    """Numbers such as 2008 or 39448 count only with `bare`, since they are more often something else."""
    found = reading(cell)
    return found is not None and (bare or found.form not in ("serial", "year"))


class DateReader:
    """Reads the dates of one file, all in the same order of day and month."""

    def __init__(
        self, where: str, order: str | None, findings: Findings, whole: Callable[[], Iterable[pa.Array]]
    ) -> None:
        """`whole` goes through all the file's dates anew, in case the order has to be told from them."""
        self.where, self.order, self.findings, self._whole = where, order, findings, whole
        self._known: dict[pa.DataType, tuple[pa.Array, np.ndarray]] = {}
        self._forms: dict[str, str] = {}

    def _settle(self) -> None:
        """Read on until only one order makes dates of the cells."""
        seen: dict[str, Reading] = {}
        for column in self._whole():
            words = texts(distinct(column)[0])
            seen |= {word: one for word in words if (one := reading(word)) and len(set(one[:3])) > 1}
            if not seen:
                continue
            days = np.array([one[:3] for one in seen.values()])
            failures = dict(zip(Reading._fields, (days == NO_DAY).sum(axis=0), strict=False))
            best = [order for order, count in failures.items() if count == min(failures.values())]
            if "ymd" in best and len(best) > 1:
                # A year of two digits seldom comes first. Believe it only if it alone avoids weekends.
                weekends = ((days + 3) % 7 >= 5).mean(axis=0)
                alone = len(days) >= 20 and weekends[2] < 0.02 and weekends[:2].min() > 0.1
                best = ["ymd"] if alone else best[:-1]
            if len(best) == 1:
                self.order = best[0]
                return
        if seen and (days[:, 0] == days[:, 1]).all():
            self.order = "dmy"
        elif seen:
            example = next(word for word, one in seen.items() if one.dmy != one.mdy)
            raise InputError(
                f"{self.where}: nothing shows whether the day or the month comes first in {example}. "
                'Set date_order = "dmy" or date_order = "mdy" under [input] in a job file'
            )

    def read(self, column: pa.Array) -> np.ndarray:
        """The day of each cell, or NO_DAY."""
        if pa.types.is_date(column.type):
            days = column.cast(pa.date32()).cast(pa.int32()).fill_null(NO_DAY).to_numpy()
            return np.where((days < FIRST_DAY) | (days > LAST_DAY), NO_DAY, days)
        if column.type not in (pa.string(), pa.int64()):
            words, places = distinct(column)
            return self._days(words)[places]
        # A long table repeats its dates for every firm, so each spelling is read once.
        words, days = self._known.get(column.type, (column[:0], np.empty(0, np.int32)))
        if (places := pc.index_in(column, words)).null_count:
            new = column.filter(places.is_null()).unique()
            words, days = pa.concat_arrays([words, new]), np.concatenate([days, self._days(new)])
            places = pc.index_in(column, words)
            if len(words) < _MOST_REMEMBERED:
                self._known[column.type] = words, days
        return days[places.to_numpy()]

    def _days(self, words: pa.Array) -> np.ndarray:
        days = np.full(len(words), NO_DAY, np.int32)
        for at, word in enumerate(texts(words)):
            if found := reading(word):
                if self.order is None and not found.dmy == found.mdy == found.ymd:
                    self._settle()
                days[at] = getattr(found, self.order or "dmy")
                self._forms.setdefault(found.form, word)
        return days

    def finish(self) -> None:
        """Refuse a mixture that points to a broken cell, and say what was assumed."""
        forms = self._forms
        exact = forms.get("day") or forms.get("serial")
        if exact and (vague := forms.get("period") or forms.get("year") or forms.get("fiscal")):
            raise InputError(f"{self.where}: has both days ({exact}) and periods ({vague}); use one kind")
        if word := forms.get("serial"):
            message = f"dates such as {word} were read as Excel's day numbers"
            self.findings.add("assumed", "dates", message, self.where)
        if len(forms.get("year", "")) == 4:
            message = "bare years were taken to end on 31 December; give dates where a firm's year differs"
            self.findings.add("assumed", "dates", message, self.where)
        if word := forms.get("fiscal"):
            message = f"fiscal periods such as {word} were taken for calendar periods"
            self.findings.add("assumed", "dates", f"{message}; give dates where a firm's year differs", self.where)
