"""A user's table with a row for each firm, read as tolerantly as the panel's files are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.ingest import cells
from sysrisk_dask.ingest.cells.numbers import NumberReader
from sysrisk_dask.ingest.files.folders import files_at
from sysrisk_dask.ingest.files.formats import grids_of
from sysrisk_dask.ingest.files.frames import Frame
from sysrisk_dask.ingest.files.grid import Grid
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.ingest.layouts.locate import filled_width
from sysrisk_dask.ingest.vendors import names
from sysrisk_dask.notes import announce
from sysrisk_dask.settings.inputs import FormatSettings

_HEADER_WITHIN = 30  # rows


@dataclass(frozen=True)
class OwnTable:
    """The sheet, and the row of it, that name the most of the variables wanted."""

    grid: Grid
    top: int
    format: FormatSettings

    @classmethod
    def find(cls, data: str | pd.DataFrame | Grid, variables: Sequence[str], form: FormatSettings) -> "OwnTable":
        findings = Findings()
        if not isinstance(data, str):
            grids = [data if isinstance(data, Grid) else Frame("data", data)]
        elif len(files := files_at(data)) == 1:
            grids = grids_of(files[0], form, findings, names.is_known)
        else:
            raise InputError(f"{data}: holds {len(files)} tables; name the one file that has a row for each firm")
        rows = [
            cls(grid, top, form) for grid in grids for top, row in enumerate(grid.head[:_HEADER_WITHIN]) if any(row)
        ]
        if not rows:
            raise InputError(f"{data if isinstance(data, str) else 'the table'}: is empty")
        announce(findings.notes())
        return max(rows, key=lambda table: (sum(map(table.has, variables)), sum(map(bool, table.header)) > 1))

    @property
    def header(self) -> list[str]:
        row = self.grid.head[self.top]
        return row[: filled_width(row)]

    def has(self, name: str) -> bool:
        return bool(self._places(name))

    def group_column(self) -> str | None:
        place = names.find(self.header, names.LABELS["group"])
        return None if place is None else self.header[place]

    def read(self, numbers: Iterable[str], group: str | None) -> tuple[pd.DataFrame, list[str]]:
        """The columns `numbers`, with `firm` and `group` as text, and remarks on how they were read."""
        where, width = self.grid.where, len(self.header)
        rows = [row for row in self.grid.rows(self.top + 1, width) if any(map(cells.text, row))]
        if not rows:
            raise InputError(f"{where}: has no row below its header")
        columns = list(zip(*rows, strict=True))
        places = {name: self.place(name) for name in numbers}
        labels = {"group": self.place(group)} if group else {}
        firm = names.find(self.header, names.OTHERS["firm"])
        if firm is None and 0 not in (*places.values(), *labels.values()):
            firm = 0
        firms = [f"row {n + 1}" for n in range(len(rows))] if firm is None else list(map(cells.text, columns[firm]))
        table = pd.DataFrame(
            {"firm": firms} | {what: list(map(cells.text, columns[at])) for what, at in labels.items()}
        )

        reader = NumberReader(where, self.format.decimal, self.format.missing, self.grid.usual_decimal)
        arrays = [cells.column_of(column) for column in columns]
        reader.settle([array for at, array in enumerate(arrays) if at != firm])
        remarks = []
        for name, at in places.items():
            reader.saw_percent = False
            table[name] = reader.read(arrays[at], [f"{name} of {firm}" for firm in firms].__getitem__)
            if reader.saw_percent:
                remarks.append(f"{name} has percent signs, and was read as fractions: 1% is 0.01.")
                bare = np.array(["%" not in text for text in cells.texts(arrays[at])])
                if len(odd := table["firm"][bare & (table[name].abs() > 0)]):
                    raise InputError(f"{where}: {name} has percent signs, but none for {listing(odd)}; add them")
        return table, remarks

    def _places(self, name: str) -> list[int]:
        exact = [at for at, title in enumerate(self.header) if title == name]
        return exact or [at for at, title in enumerate(self.header) if _plain(title) == _plain(name)]

    def place(self, name: str) -> int:
        if len(places := self._places(name)) != 1:
            problem = f"has {len(places)} columns called '{name}'; rename all but one"
            absent = f"has no column '{name}'; it has {listing(filter(None, self.header), 20)}"
            raise InputError(f"{self.grid.where}: {problem if places else absent}")
        return places[0]


def _plain(name: str) -> str:
    return " ".join(name.replace("_", " ").split()).casefold()
