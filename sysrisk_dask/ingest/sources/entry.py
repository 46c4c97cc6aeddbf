"""Hands one grid to the reader of its layout, with what the job says of it."""

from sysrisk_dask.errors import InputError
from sysrisk_dask.ingest.layouts import lists
from sysrisk_dask.ingest.layouts.headings import header_rows
from sysrisk_dask.ingest.layouts.locate import NoTable, locate
from sysrisk_dask.ingest.layouts.long import read_long
from sysrisk_dask.ingest.layouts.one_firm import holds_one_firm
from sysrisk_dask.ingest.layouts.plan import firm_column
from sysrisk_dask.ingest.layouts.wide import read_wide
from sysrisk_dask.ingest.quantities import LISTS, SERIES
from sysrisk_dask.ingest.sources.catalogue import UNKNOWN_FOLDER, Entry
from sysrisk_dask.ingest.tables import Affix, Found, Request, Table, folded


def read_entry(entry: Entry, found: Found, alone: bool) -> list[Table]:
    """`alone` says that the source has no other table."""
    tables = _read(entry, found, alone)
    if entry.grid.lacks_line_break:
        found.without_line_break.add(entry.grid.where)
    return tables


def _read(entry: Entry, found: Found, alone: bool) -> list[Table]:
    grid, request = entry.grid, _request(entry, found)
    try:
        if entry.table is None and lists.is_link(grid):
            request = Request("link", request.format)
    except InputError as error:
        raise NoTable(str(error)) from None
    if request.table in lists.READERS:
        lists.READERS[request.table](grid, request, found)
        entry.item.took([request.table])
        return []
    if (own := found.settings.tables().get(entry.table or "")) and own.firm:
        grid.title, request.one_series = own.firm, True
    layout = locate(grid, request)
    if (firm := firm_column(layout, request)) is not None:
        if entry.in_firms_folder and {folded(name) for name in layout.column(firm)} != {folded(grid.title)}:
            raise NoTable(UNKNOWN_FOLDER)
        if not entry.one_series:
            found.long_tables.add(grid.where)
        return read_long(layout, firm, request, found)
    rows = header_rows(layout, request, found)
    if holds_one_firm(layout, rows, request, found):
        return read_long(layout, None, request, found)
    if entry.in_firms_folder and len(set(filter(None, rows.get("firm", layout.header)[layout.dates[0] + 1 :]))) > 1:
        raise NoTable(UNKNOWN_FOLDER)
    try:
        return read_wide(layout, rows, request, found)
    except NoTable:
        if not alone or request.table:
            raise
    # A lone table without a telling name can only be prices or returns.
    request.table = "unnamed"
    return read_wide(layout, rows, request, found)


def _request(entry: Entry, found: Found) -> Request:
    table, tables = "prices" if entry.table == "shares" else entry.table, found.settings.tables()
    request = Request(entry.table, found.settings.format_of(table), one_series=entry.one_series, strict=bool(table))
    request.quotes = found.wants_quotes
    for name, own in tables.items():
        if name == table:
            request.columns |= own.columns.items()
            request.rows |= own.rows
        elif table is None and not own.file and not own.sheet and name not in LISTS:
            request.columns |= {name if what == "value" else what: text for what, text in own.columns.items()}
            request.rows |= own.rows
        # A suffix goes with its table's file, and with any file if its table names none.
        shared = not own.file or own.file == getattr(tables.get(table or ""), "file", None)
        if (own.prefix or own.suffix) and (name == table or (shared and table in (None, *SERIES))):
            request.affixes[name] = Affix(own.prefix, own.suffix)
    return request
