"""What the readers produce: series by name, and labels by firm."""

import unicodedata
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from sysrisk_dask.delivery import Delivery
from sysrisk_dask.ingest import limits
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.ingest.quantities import SERIES
from sysrisk_dask.ingest.series import EMPTY, KEEP_ONE, Clash, Merger, Series
from sysrisk_dask.settings.inputs import FormatSettings, InputSettings
from sysrisk_dask.universe.currency import major

# What the names of a table's series are. With "file", its one series is named after its file or folder.
KeyedBy = Literal["firm", "permno", "gvkey", "index", "file"]


@dataclass
class Table:
    """One quantity from one file."""

    holds: str
    where: str
    series: dict[str, Series]
    unit: str | None = None
    column: str = ""  # the key of the column's name, which tells the vendor
    keyed_by: KeyedBy = "firm"
    one_firm: bool = False  # from a folder with a file for each series
    adjusted: bool = False  # of prices: whether their name says that dividends are in them
    computed: bool = False  # so that no unit in the job applies to it
    incidental: bool = False  # from a file that is there for another table

    def divide(self, by: float, only: list[str] | None = None) -> None:
        for name in (self.series if only is None else only) if by != 1 else ():
            days, values = self.series[name]
            # In place, since these arrays may be most of the memory in use.
            self.series[name] = Series(days, np.divide(values, by, out=values if values.flags.writeable else None))

    def sample(self) -> np.ndarray:
        """Values from across the table, without zeros."""
        some = list(self.series.values())[:: max(1, len(self.series) // 200)]
        values = np.concatenate([EMPTY.values, *(series.values for series in some)])
        return values[~np.isnan(values) & (values != 0)]


def folded(name: str) -> str:
    """What two spellings of one name share."""
    return unicodedata.normalize("NFKC", name).casefold()


class Link(NamedTuple):
    gvkey: str
    permno: str
    first: int
    last: int


class Affix(NamedTuple):
    """What stands around the firm in the headings of one quantity."""

    prefix: str
    suffix: str

    def firm(self, heading: str) -> str:
        """Empty if the heading is of another form."""
        fits = heading.startswith(self.prefix) and heading.endswith(self.suffix)
        return heading[len(self.prefix) : len(heading) - len(self.suffix)].strip() if fits else ""


@dataclass
class Request:
    """What is known of a grid before it is read."""

    table: str | None
    format: FormatSettings
    columns: dict[str, str] = field(default_factory=dict)  # the user's names, by what they hold
    rows: dict[str, str] = field(default_factory=dict)  # by column, the value that a row must have
    affixes: dict[str, Affix] = field(default_factory=dict)  # by table
    strict: bool = True  # whether those columns must be there
    quotes: bool = False  # whether to read the close and the splits too, for caps from counts of shares
    one_series: bool = False  # whether it lies in a folder with a file for each series


@dataclass
class Found:
    """All that the files of a source hold."""

    settings: InputSettings
    market: str | None = None  # as the user names it
    wants_quotes: bool = False
    findings: Findings = field(default_factory=Findings)
    tables: list[Table] = field(default_factory=list)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # met beside the series
    gvkey_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    firms: dict[str, dict[str, str]] = field(default_factory=dict)  # the `firms` table
    indices: dict[str, None] = field(default_factory=dict)  # a set, in order
    dead: dict[str, int] = field(default_factory=dict)  # by a vendor's label, with its day if it has one
    last_days: dict[str, int] = field(default_factory=dict)  # by a delisting return or code
    closes: dict[str, Series] = field(default_factory=dict)  # without dividends, where prices have them
    links: list[Link] = field(default_factory=list)
    groups: list[tuple[str, int | None]] = field(default_factory=list)
    crises: list[dict[str, str]] = field(default_factory=list)
    corrections: list[object] = field(default_factory=list)  # grids that are handed on unread
    spellings: dict[str, str] = field(default_factory=dict)
    long_tables: set[str] = field(default_factory=set)  # by their `where`
    without_line_break: set[str] = field(default_factory=set)  # likewise
    delivery: Delivery = field(default_factory=Delivery)

    def name(self, spelling: str, where: str) -> str:
        """The first spelling met of this name, whatever its case."""
        name = self.spellings.setdefault(folded(spelling), spelling)
        limits.at_most(limits.SERIES, len(self.spellings), "series", where)
        return name

    def knows(self, name: str) -> bool:
        """Whether a table read so far has a series of this name."""
        return folded(name) in self.spellings

    def is_market(self, name: str) -> bool:
        """Whether the user names this series as the market of any firm."""
        stated = (self.market or "", *(labels.get("market", "") for labels in self.firms.values()))
        return folded(name) in map(folded, stated)

    def is_index(self, name: str) -> bool:
        return name in self.indices or name.startswith("^") or folded(name) == folded(self.market or "")

    def amounts_currency(self, code: str, firm: str, where: str) -> str:
        """The currency of a cap or a balance sheet that stands beside `code`, which may be a quote's minor unit."""
        whole, parts = major(code)
        if parts == 1:
            return code
        message = (
            f"{code} was taken for the unit of the quote, and the amounts to be in {whole}. "
            f"If they are in {code} too, give it as cap_currency or book_currency in the firms table"
        )
        self.findings.case("assumed", "minor_unit", message, firm, where=where)
        return whole

    def holding(self, *quantities: str) -> list[Table]:
        return [table for holds in quantities for table in self.tables if table.holds == holds]

    def unit_of(self, table: Table) -> str | None:
        return table.unit if table.unit == "%" or table.computed else self.settings.unit_of(table.holds) or table.unit

    def traded(self) -> set[str]:
        """The series that have prices or returns."""
        return {name for table in self.holding(*SERIES) for name in table.series}

    def take(self, holds: str) -> dict[str, Series]:
        """Remove the tables of one quantity, and give their series as one."""
        tables = self.holding(holds)
        self.tables = [table for table in self.tables if table.holds != holds]
        merged: dict[str, Series] = {}
        origin: dict[str, Table] = {}
        form = self.settings.format_of(holds)
        for table in tables:
            for name, series in table.series.items():
                if (first := origin.setdefault(name, table)) is table:
                    merged[name] = series
                    continue
                try:
                    self.merger(holds, f"{first.where} and {table.where}", form).join(merged, name, series)
                except Clash as clash:
                    raise clash.cured_by(_choice(holds, name, first, table)) from None
            table.series = {}
        return merged

    def merger(self, holds: str, where: str, form: FormatSettings) -> Merger:
        keep = getattr(getattr(self.settings, holds, None), "duplicates", None) or form.duplicates
        # Vendors list a count again when a filing changes it during the day.
        return Merger(where, self.findings, keep or ("last" if holds == "shares_outstanding" else None))


def _choice(holds: str, name: str, one: Table, other: Table) -> str:
    """How to settle that two tables give `name` different values."""
    under = f"under [input.{holds}] in a job file"
    if one.where.rpartition(", sheet ")[0] == other.where.rpartition(", sheet ")[0] != "":
        return f"Choose one of them: set `sheet` {under}"
    if one.one_firm and other.one_firm and one.keyed_by != "file":
        return f'If each file is one firm and {name} a field, set columns.value = "..." {under} to the field wanted'
    return f'Leave one out with skip = ["..."] under [input]; or if they only overlap, {KEEP_ONE}'
