"""The Excel export: all cells, the ranking, the totals, the definitions and the settings."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from sysrisk_dask.measures.crisk import ranking as crisk_ranking
from sysrisk_dask.measures.crisk.stress import counted
from sysrisk_dask.measures.crisk.variables import SUMMED
from sysrisk_dask.measures.srisk import certainty
from sysrisk_dask.measures.srisk.cells import money_unit, titled
from sysrisk_dask.measures.srisk.ranking import ranking
from sysrisk_dask.measures.srisk.settings import QuestionSettings, RankSettings
from sysrisk_dask.measures.srisk.totals import totals
from sysrisk_dask.measures.stored import STORED, measure_of
from sysrisk_dask.report.definitions import Definition, code_meanings, definitions
from sysrisk_dask.report.files import PRODUCER
from sysrisk_dask.report.wording import reader_notes, reader_settings
from sysrisk_dask.schema import GROUPINGS

_FORMATS = {"fraction": "0.00%", "fraction a year": "0.00%", "ratio": "#,##0.000", "fraction² a day": "0.00E+00"}
_MOST_GROUPS = 100  # of one kind, as columns of the totals


def write_workbook(results: xr.Dataset, view: QuestionSettings, parts: Iterable[pd.DataFrame], path: str) -> None:
    import xlsxwriter

    measure, sums = measure_of(results), list[pd.DataFrame]()

    def passing() -> Iterator[pd.DataFrame]:
        for part in parts:
            sums.append(_sums(part, measure, results))
            yield part

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(path, options | {"nan_inf_to_errors": True}) as book:
        book.set_properties({"author": PRODUCER})
        sheets = _Sheets(book, definitions(measure))
        sheets.table(STORED[measure].title, passing(), frozen=2)
        if measure != "mes":
            ranked = (ranking if measure == "srisk" else crisk_ranking.ranking)(results, RankSettings(**dict(view)))
            sheets.table("Ranking", [ranked], frozen=3, remarks=[ranked.attrs["title"], *ranked.attrs["remarks"]])
        sheets.table("Totals", [pd.concat(sums, ignore_index=True)], frozen=1)
        unit = money_unit(results.attrs)
        rows = [(name, unit if own.unit == "money" else own.unit, own.meaning) for name, own in sheets.used.items()]
        signed = ". Only marginal CRISK is added up with its sign" if measure == "crisk" else ""
        rows.append(("Totals", unit, f"A surplus counts as 0{signed}"))
        sheets.prose("Definitions", ("column", "unit", "meaning"), [*rows, *code_meanings(results.attrs)])
        sheets.prose("Settings", ("item", "value"), _settings(results, view))


class _Sheets:
    def __init__(self, book: Any, known: Mapping[str, Definition]) -> None:
        self._book, self._known, self.used = book, known, dict[str, Definition]()
        self._heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF2F6"})

    def table(self, name: str, parts: Iterable[pd.DataFrame], frozen: int, remarks: Iterable[str] = ()) -> None:
        sheet, row, width = self._sheet(name, frozen), 0, 0
        for part in parts:
            if row == 0:
                styles = [self._style(column, part[column]) for column in part]
                for at, (column, style) in enumerate(zip(part, styles, strict=True)):
                    sheet.set_column(at, at, 28 if column == "name" else max(13, min(len(column) + 4, 32)), style)
                sheet.write_row(0, 0, part.columns, self._heading)
                width = len(styles)
            for values in part.astype(object).where(part.notna(), None).itertuples(index=False):
                row += 1
                for at, value in enumerate(values):
                    if value is not None:
                        sheet.write(row, at, value, styles[at])
        sheet.autofilter(0, 0, row, width - 1)
        for at, remark in enumerate(remarks):
            sheet.write(row + 2 + at, 0, remark)

    def prose(self, name: str, headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
        sheet, wrapped = self._sheet(name, 0), self._book.add_format({"text_wrap": True, "valign": "top"})
        sheet.set_column(0, len(headings) - 2, 30, wrapped)
        sheet.set_column(len(headings) - 1, len(headings) - 1, 110, wrapped)
        sheet.write_row(0, 0, headings, self._heading)
        for at, row in enumerate(rows):
            sheet.write_row(at + 1, 0, row, wrapped)

    def _sheet(self, name: str, frozen: int) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.add_write_handler(str, _write_text)
        sheet.freeze_panes(1, frozen)
        return sheet

    def _style(self, column: str, values: pd.Series) -> Any:
        own = self._known.get(column) or self._known[f"{column.partition(':')[0]}: …"]
        self.used[column if column in self._known else f"{column.partition(':')[0]}: …"] = own
        if own.unit == "money":  # in billions, whole numbers would be too coarse
            pattern = "#,##0" if not values.abs().max() < 1000 else "#,##0.00"
        elif column == "date":
            pattern = "yyyy-mm-dd"
        else:
            pattern = _FORMATS.get(own.unit, "#,##0" if own.unit and "money" not in own.unit else "General")
        return self._book.add_format({"num_format": "0.000%" if "probability" in column else pattern})


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    """Even with formulas off, `write` would take {=...} for an array formula."""
    return sheet.write_string(row, column, text, *style) if text else 0


def _sums(cells: pd.DataFrame, measure: str, results: xr.Dataset) -> pd.DataFrame:
    if measure == "mes":
        return cells[["stress_shortfall", "ses"]].clip(lower=0).groupby(cells["date"]).sum(min_count=1).reset_index()
    if measure == "crisk":
        cells = cells.assign(
            **{name: counted(name, cells[name]) for name in SUMMED}, firms_covered=cells["crisk"].notna()
        )
        return cells.groupby(["date", "factor"])[[*SUMMED, "firms_covered"]].sum(min_count=1).reset_index()
    table = totals(cells, "date").drop(columns="srisk_share")
    if "rank_low" in cells:
        holds = cells.groupby("date")["rank_low"].count() > 0
        for end in ("low", "high"):
            table[f"srisk_{end}"] = certainty.total_end(results, end, table.index).where(holds)
    for by in (by for by in GROUPINGS if 1 < cells[by].nunique() <= _MOST_GROUPS):
        names = f"{by}: " + cells[by].replace("", "(not given)")
        table = table.join(cells.groupby(["date", names])["srisk"].sum(min_count=1).unstack())
    return table.reset_index()


def _settings(results: xr.Dataset, view: QuestionSettings) -> list[tuple[str, str]]:
    attributes = results.attrs
    rows = [("Content", titled(results, STORED[measure_of(results)].title))]
    rows += [("What if", remark) for remark in attributes.get("what_if", ())]
    rows += reader_settings(attributes, view.capital_ratio)
    rows += [(f"Note: {kind.lower()}", text) for kind, text in reader_notes(attributes)]
    made = f"{PRODUCER} {attributes.get('package_version', '')}, vintage {attributes.get('vintage', 1)}"
    return [*rows, ("Computed by", made), ("Input fingerprint", attributes.get("fingerprint", ""))]
