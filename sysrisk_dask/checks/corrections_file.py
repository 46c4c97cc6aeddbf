"""Read the table of corrections, as it comes back from a spreadsheet."""

import datetime
import os
import re
from typing import TYPE_CHECKING, Any

from sysrisk_dask.checks.correction import COLUMNS
from sysrisk_dask.checks.corrections import Corrections
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import Note
from sysrisk_dask.settings.inputs import FormatSettings

if TYPE_CHECKING:
    from sysrisk_dask.ingest.files.grid import Grid

_DATES = ("date", "from", "to")


def corrections_among(grids: "list[Grid]", form: FormatSettings) -> tuple[Corrections, list[Note]]:
    """From a source's tables of that name. One of the user's own that merely shares it stops no run."""
    from sysrisk_dask.ingest import OwnTable

    ours = [grid for grid in grids if OwnTable.find(grid, COLUMNS, form).has("action")]
    if len(ours) > 1:
        raise InputError(f"there are two tables of corrections, {ours[0].where} and {ours[1].where}; keep one")
    others = (f"{grid.where}: not applied, since it has no column `action`" for grid in grids if grid not in ours)
    notes = [Note(kind="dropped", check="corrections", message=message, firms=[]) for message in others]
    return read_corrections(ours[0], form) if ours else Corrections(), notes


def read_corrections(source: "str | os.PathLike[str] | Grid", form: FormatSettings) -> Corrections:
    from sysrisk_dask.ingest import OwnTable  # workers have no use for its imports

    table = OwnTable.find(os.fspath(source) if isinstance(source, os.PathLike) else source, COLUMNS, form)
    where, header = table.grid.where, [title.casefold() for title in table.header]
    _check_header(where, header)
    records, places = [], []
    for at, cells in enumerate(table.grid.rows(table.top + 1, len(header)), 1):
        record = {title: _text(cell) for title, cell in zip(header, cells, strict=True) if title in COLUMNS}
        is_heading = record["firm"].casefold() == "firm" and record["action"].casefold() == "action"
        if any(record.values()) and not is_heading and not record["action"].endswith("?"):
            records.append(record)
            places.append(f"{where}, row {at} below the header")

    order = form.date_order or _date_order([record.get(column, "") for record in records for column in _DATES])
    for record, place in zip(records, places, strict=True):
        record |= {column: _date(record.get(column, ""), order, place) for column in _DATES}
        record["factor"] = _factor(record.get("factor", ""), form.decimal, place)
    return Corrections.from_records(records, places)


def _check_header(where: str, header: list[str]) -> None:
    """A column of dates that is not recognised would turn a day into the whole history."""
    cure = f"the columns are {listing(COLUMNS, 10)}"
    if lacking := [name for name in ("firm", "action") if name not in header]:
        raise InputError(f"{where}: has no column '{lacking[0]}'; {cure}")
    if repeated := [name for name in COLUMNS if header.count(name) > 1]:
        raise InputError(f"{where}: has two columns called '{repeated[0]}'; rename one")
    if (unknown := [name for name in header if name and name not in COLUMNS]) and not set(_DATES) <= set(header):
        raise InputError(f"{where}: the column '{unknown[0]}' is not known; {cure}. With all of them, others may stay")


def _text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float):
        # With an exponent, so that the point in 1.125 is not taken for a mark of thousands.
        return str(int(cell)) if cell.is_integer() else f"{cell!r}{'' if 'e' in repr(cell) else 'e0'}"
    text = " ".join(re.sub("[\u200b\u200e\ufeff]", "", str(cell)).split())
    guarded = re.fullmatch(r"""="(.*)"|'([-=+@\d].*)""", text)
    return guarded[1] or guarded[2] or "" if guarded else text


def _date_order(texts: list[str]) -> str | None:
    """Day first or month first, if the dates themselves tell. With points, the day comes first."""
    from sysrisk_dask.ingest import days_by_order

    orders = set()
    for text in texts:
        days = days_by_order(text)
        if days.get("dmy") != days.get("mdy"):
            possible = {"dmy"} if re.match(r"\d+\.", text) else days.keys() - {"ymd"}
            orders |= possible if len(possible) == 1 else set()
    return orders.pop() if len(orders) == 1 else None


def _date(text: str, order: str | None, place: str) -> str:
    """The date as 2023-12-31, or as it is if it cannot be read."""
    from sysrisk_dask.ingest import days_by_order

    days = days_by_order(text)
    if order is None and days.get("dmy") != days.get("mdy"):
        raise InputError(
            f"{place}: '{text}' could have the day or the month first; write it as 2023-12-31, "
            "or set `date_order` under [input]"
        )
    return days.get(order or "dmy", text)


def _factor(text: str, decimal: str | None, place: str) -> str:
    text = text.replace("−", "-")
    if re.fullmatch(r"[x×*/]?[1-9]\d{0,2},\d{3}|[1-9]\d{0,2}\.\d{3}|[x×*/][1-9]0{0,2}\.000", text):
        mark = text[-4]
        if decimal is None:
            raise InputError(
                f"{place}: in the factor '{text}', '{mark}' could mark decimals or thousands; "
                f"write {text.replace(mark, '')} or {text.replace(mark, '.')}0"
            )
        return text.replace(mark, "." if mark == decimal else "")
    return text.replace(",", ".")
