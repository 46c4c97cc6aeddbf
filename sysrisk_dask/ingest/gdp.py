"""A user's table of GDP: long, with a column for each country, or with one for each year."""

import datetime
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dask.errors import InputError
from sysrisk_dask.ingest import cells
from sysrisk_dask.ingest.cells.dates import days_by_order
from sysrisk_dask.ingest.cells.numbers import NumberReader
from sysrisk_dask.ingest.own_table import OwnTable
from sysrisk_dask.settings.inputs import FormatSettings

GDP_ALWAYS = pd.Timestamp("1800-01-01")
_COUNTRY = ("country code", "country", "ref area", "geo", "country name", "economy")
_PERIOD = ("year", "date", "period", "time", "time period", "observation date", "quarter")
_VALUE = ("gdp", "value", "obs value")


def read_gdp(data: str | pd.DataFrame) -> pd.DataFrame:
    """`country` ("" if none is named), `start` of the period (`GDP_ALWAYS` if none), `period` as written, and `gdp`."""
    table = OwnTable.find(data, (*_COUNTRY, *_PERIOD, *_VALUE), form := FormatSettings())
    where, header = table.grid.where, table.header
    rows = [row for row in table.grid.rows(table.top + 1, len(header)) if any(map(cells.text, row))]
    if not (found := list(_cells(table, rows))):
        raise InputError(f"{where}: has no GDP; give the columns country, year and gdp, or a column for each country")
    countries, periods, values = zip(*found, strict=True)
    reader = NumberReader(where, form.decimal, [*form.missing, ".."], table.grid.usual_decimal)
    reader.settle([array := cells.column_of(values)])
    names = [" in ".join(filter(None, (f"the GDP of {a or 'the country'}", cells.text(b)))) for a, b, _ in found]
    try:
        gdp = pd.DataFrame({"country": countries, "gdp": reader.read(array, names.__getitem__), "name": names})
    except InputError as error:  # whose cures are settings that this table does not have
        raise InputError(f"{str(error).rpartition('). ')[0]}). Correct it, or leave the cell empty") from None
    gdp = gdp.assign(period=list(map(cells.text, periods))).dropna(subset="gdp")
    if reader.saw_percent or len(bad := gdp["name"][~((gdp["gdp"] > 0) & np.isfinite(gdp["gdp"]))]):
        which = "it has percent signs" if reader.saw_percent else f"{bad.iloc[0]} is not above 0"
        raise InputError(f"{where}: {which}; give GDP as an amount of money, and not its growth")
    gdp["start"] = [GDP_ALWAYS if periods[at] is None else _start(periods[at], where) for at in gdp.index]
    gdp = gdp.drop_duplicates(["country", "start", "gdp"])
    if len(twice := gdp["name"][gdp.duplicated(["country", "start"])]):
        raise InputError(f"{where}: {twice.iloc[0]} is given twice; keep one series for each country")
    return gdp[["country", "start", "period", "gdp"]]


def _cells(table: OwnTable, rows: list[Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each value with its country and period."""
    header = table.header
    country, period, value = (
        next((table.place(name) for name in names if table.has(name)), None) for names in (_COUNTRY, _PERIOD, _VALUE)
    )
    years = [at for at, title in enumerate(header) if re.fullmatch(r"(19|20)\d\d(\.0| \[YR\d+\])?", title)]
    for row in rows:
        if years:
            yield from ((cells.text(row[country or 0]), header[at][:4], row[at]) for at in years)
        elif value is not None and (country is not None or period is not None or len(header) <= 2):
            first = 0 if country is None and period is None and value else None
            is_period = first is not None and bool(re.match(r"\d{4}", cells.text(row[0])))
            named, dated = country if is_period or first is None else first, first if is_period else period
            yield (
                "" if named is None else cells.text(row[named]),
                None if dated is None else _given(row[dated]),
                row[value],
            )
        else:
            own = [at for at in range(len(header)) if at != (period or 0)]
            yield from ((header[at], _given(row[period or 0]), row[at]) for at in own)


def _given(cell: Any) -> Any:
    return "" if cell is None else cell


def _start(period: Any, where: str) -> pd.Timestamp:
    if isinstance(period, datetime.date):
        return pd.Timestamp(period).tz_localize(None).normalize()
    text = cells.text(period).removesuffix(".0")
    if found := re.fullmatch(r"((?:19|20)\d\d)(?:[- ]?Q([1-4]))?", text):
        return pd.Timestamp(int(found[1]), 3 * int(found[2] or 1) - 2, 1)
    if len(days := set(days_by_order(text).values())) == 1:
        return pd.Timestamp(days.pop())
    raise InputError(f"{where}: '{text}' is no period that is clear; write it as 2008, 2008Q3 or 2008-12-31")
