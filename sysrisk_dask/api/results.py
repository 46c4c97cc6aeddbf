"""Look at stored results. Each function takes a store, or the Dataset that `run` returned."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar, Unpack

import pandas as pd
import xarray as xr

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.comparison import Side, comparison
from sysrisk_dask.measures.crisk import ranking as crisk_ranking
from sysrisk_dask.measures.crisk import rows as crisk_rows
from sysrisk_dask.measures.selection import selected
from sysrisk_dask.measures.srisk import cells
from sysrisk_dask.measures.srisk.change import change_table
from sysrisk_dask.measures.srisk.gdp import with_gdp
from sysrisk_dask.measures.srisk.ranking import ranking
from sysrisk_dask.measures.srisk.settings import (
    ChangeSettings,
    CompareSettings,
    QuestionSettings,
    RankSettings,
    ReportSettings,
    WhatIfSettings,
)
from sysrisk_dask.measures.srisk.what_if import after_moves, as_edited, at_capital_ratio
from sysrisk_dask.measures.stored import STORED, measure_of, open_at
from sysrisk_dask.notes import log, warn_unused
from sysrisk_dask.report import files
from sysrisk_dask.report.workbook import write_workbook
from sysrisk_dask.settings.load import validate
from sysrisk_dask.store.group import finished_version
from sysrisk_dask.store.version import split_vintage
from sysrisk_dask.store.vintages import vintages

Results = str | os.PathLike[str] | xr.Dataset
View = TypeVar("View", bound=WhatIfSettings)


@documented
def rank(results: Results, **settings: Unpack[keywords.Rank]) -> pd.DataFrame:
    """Firms by SRISK on a date, or the sums of groups, countries or regions. CRISK is ranked for each factor."""
    view, opened = _asked(RankSettings, results, settings)
    if measure_of(opened) == "crisk":
        return crisk_ranking.ranking(opened, view)
    return ranking(after_moves(_of_srisk(opened), view, cells.stored_date(opened, view.date)), view)


@documented
def change(results: Results, **settings: Unpack[keywords.Change]) -> pd.DataFrame:
    """The change in SRISK between two dates, split into debt, equity, risk, entries and exits."""
    view, opened = _asked(ChangeSettings, results, settings)
    return change_table(after_moves(_of_srisk(opened), view, cells.stored_date(opened, view.end)), view)


@documented
def export(
    results: Results,
    out: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    **settings: Unpack[keywords.Export],
) -> pd.DataFrame | None:
    """A row for each date and firm, written to a .csv, .parquet or .xlsx file, or returned if there is no `out`.

    A workbook also has the ranking, the totals, the definitions and the settings.
    Only an earlier export is written over, unless with `replace`.
    """
    view, results = _asked(QuestionSettings, results, settings)
    if (measure := measure_of(results)) == "crisk":
        parts = crisk_rows.stored_rows(results, view.capital_ratio)
    elif measure == "srisk":
        results = after_moves(results, view, cells.stored_date(results, view.date))
        parts = cells.all_cells(results)
    elif view.capital_ratio:
        raise InputError(
            f"--capital-ratio needs SRISK or CRISK; for another ratio here, run `sysrisk {measure}` with it"
        )
    else:
        parts = STORED[measure].rows(results)
    if out is None:
        return pd.concat(parts, ignore_index=True)
    rows = results.sizes["date"] * results.sizes["firm"] * results.sizes.get("factor", 1)
    files.write_table(parts, rows, out, replace, partial(write_workbook, results, view))
    # A CSV or Parquet file has no place to say so itself.
    ratio = f"All firms are at a capital ratio of {view.capital_ratio:.4g}." if view.capital_ratio else ""
    firms = f"The export is {results.attrs['selection']}." if results.attrs.get("selection") else ""
    for remark in filter(None, (firms, ratio, *results.attrs.get("what_if", ()))):
        log.warning("%s", remark)
    if measure == "srisk":
        log.info("The column mes is the forecast for the next day, which `sysrisk mes` calls dynamic_mes")
    return None


@documented
def write_report(
    results: Results, out: str | os.PathLike[str], *, replace: bool = False, **settings: Unpack[keywords.Report]
) -> None:
    """Write one self-contained HTML file with the ranking, how far to trust it, and the histories.

    Only an earlier report is written over, unless with `replace`.
    """
    # Plotly is slow to import.
    from sysrisk_dask.report.crisk_page import crisk_page
    from sysrisk_dask.report.page import write_page
    from sysrisk_dask.report.srisk_page import srisk_page

    view, opened = _asked(ReportSettings, results, settings)
    if view.date:
        opened = opened.sel(date=slice(None, cells.stored_date(opened, view.date)))
    if not (opened.attrs.get("unit") or opened.attrs.get("money_unit")):
        log.warning("The data do not say what unit their money is in; name it with --unit, such as 'USD millions'")
    render = partial(crisk_page, opened) if measure_of(opened) == "crisk" else partial(srisk_page, _of_srisk(opened))
    write_page(partial(render, view), out, replace)


@documented
def compare(a: Results, b: Results | None = None, **settings: Unpack[keywords.Compare]) -> pd.DataFrame:
    """The figures that differ between the results `a` and `b`, with SRISK's split into debt, equity and risk.

    "results.zarr@3" is that store's vintage 3. With `a` alone, its latest vintage is set against the one before.
    `attrs["remarks"]` says which settings and inputs differ.
    """
    view = validate(CompareSettings, settings)
    a, first = _with_vintage(a)
    other, second = (a, None) if b is None else _with_vintage(b)
    if view.vintage:
        first, second = view.vintage[0], view.vintage[1] if len(view.vintage) > 1 else second
    if b is None and first is None:
        if isinstance(a, xr.Dataset) or (latest := finished_version(a, "results").vintage) == 1:
            raise InputError("there is no earlier vintage to compare with; name a second store")
        first = latest - 1
    before, after = (Side(_label(own, number), _opened(own, number)) for own, number in ((a, first), (other, second)))
    edits = [remark for side in (before, after) for remark in side.results.attrs.get("what_if", ())]
    return comparison(before, after, view, [*edits, *_revisions_between(before.results, after.results)])


def _opened(results: Results, vintage: int | None) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        return open_at(results, vintage)
    if vintage not in (None, results.attrs.get("vintage", 1)):
        raise InputError("a Dataset is one vintage; give the path of its store to read another")
    # A caller may have edited what the figures rest on.
    if measure_of(results) == "srisk":
        edited = as_edited(cells.checked(results))
    else:
        edited = crisk_rows.as_edited(results) if measure_of(results) == "crisk" else results
    edited.encoding = results.encoding
    return edited


def _asked(model: type[View], given: Results, settings: Mapping[str, Any]) -> tuple[View, xr.Dataset]:
    """The results for the firms that are asked for. Those of SRISK are at that capital ratio, and have the GDP."""
    values = {key: os.fspath(own) if isinstance(own, os.PathLike) else own for key, own in settings.items()}
    gdp = values.get("gdp")
    view = validate(model, values | ({"gdp": "a DataFrame"} if isinstance(gdp, pd.DataFrame) else {}))
    if "gdp_factor" in settings and gdp is None:
        warn_unused(["gdp_factor"], "without `gdp`")
    results = _opened(given, view.vintage)
    if measure_of(results) != "srisk":
        if idle := [name for name in ("raise_capital", "shed_debt", "gdp", "crisk") if getattr(view, name, None)]:
            raise InputError(
                f"--{idle[0].replace('_', '-')} is for SRISK, and these results are of {measure_of(results)}"
            )
        return view, selected(results, view)
    source = results.encoding.get("source")
    results = selected(results, view)
    results = with_gdp(at_capital_ratio(results, view.capital_ratio), gdp, getattr(view, "gdp_factor", 1))
    return view, results.assign_attrs(source=source)


def _of_srisk(results: xr.Dataset) -> xr.Dataset:
    if (measure := measure_of(results)) != "srisk":
        raise InputError(
            f"these are results of `sysrisk {measure}`, and this needs SRISK; a plain `sysrisk export` writes them out"
        )
    return results


def _with_vintage(results: Results) -> tuple[Results, int | None]:
    return (results, None) if isinstance(results, xr.Dataset) else split_vintage(os.fspath(results))


def _label(results: Results, vintage: int | None) -> str:
    return "a Dataset" if isinstance(results, xr.Dataset) else os.fspath(results) + (f"@{vintage}" if vintage else "")


def _revisions_between(a: xr.Dataset, b: xr.Dataset) -> list[str]:
    """What the runs between two vintages of one store found to have changed."""
    if (url := a.encoding.get("source")) is None or url != b.encoding.get("source"):
        return []
    first, last = sorted(own.attrs.get("vintage", 1) for own in (a, b))
    try:
        between = [own.version for own in vintages(finished_version(url), first)[1 : last - first + 1]]
    except InputError:  # Datasets in memory outlive their store, and its vintages
        return []
    return [f"Vintage {own.vintage}: {line}." for own in between for line in own.attributes.get("revision", ())]
