"""The commands that read a store."""

from typing import Annotated, Any

import typer

import sysrisk_dask
from sysrisk_dask.cli.options import Form, Format, Replace, Results, flags_from
from sysrisk_dask.measures.srisk.settings import (
    ChangeSettings,
    CompareSettings,
    QuestionSettings,
    RankSettings,
    ReportSettings,
    VintageSettings,
)
from sysrisk_dask.notes import log


@flags_from(ranking=RankSettings)
def rank(results: Results, form: Format = Form.table, **flags: Any) -> None:
    """Rank the firms, groups, countries or regions by SRISK on a date."""
    from sysrisk_dask.report.terminal import show

    table = sysrisk_dask.rank(results, **flags)
    hide = ["date", "liabilities", "group", "lrmes_se", "srisk_share_low", "srisk_share_high"]
    hide += [name for name in table if name.endswith(("_low", "_high", "tier")) and table[name].isna().all()]
    if "lrmes_low" in table and "lrmes_low" not in hide:  # to make room
        hide += ["beta", "leverage", "market_cap", "country"]
    show(table, form, tuple(name for name in hide if name != flags.get("by")), {"gdp_share": "{:.2%}"})


@flags_from(change=ChangeSettings)
def change(results: Results, form: Format = Form.table, **flags: Any) -> None:
    """Split the change in SRISK between two dates into debt, equity, risk, entries and exits."""
    from sysrisk_dask.report.terminal import show

    show(sysrisk_dask.change(results, **flags), form)


@flags_from(comparison=CompareSettings)
def compare(
    a: Annotated[str, typer.Argument(metavar="A", help="A results store, or STORE@N for its vintage N.")],
    b: Annotated[
        str | None, typer.Argument(metavar="B", help="Another. Default: A's latest, against the one before.")
    ] = None,
    form: Format = Form.table,
    **flags: Any,
) -> None:
    """Show which settings, inputs and figures differ between two stores or two vintages."""
    from sysrisk_dask.report.terminal import show

    table = sysrisk_dask.compare(a, b, **flags)
    idle = (name for name in ("ratio", "entries", "exits") if name in table and not table[name].any())
    show(table, form, hide=("name", "status_a", "status_b", *idle))


@flags_from(question=QuestionSettings)
def export(
    results: Results,
    out: Annotated[str, typer.Option(metavar="FILE", help="A .csv, .parquet or .xlsx file.")],
    replace: Replace = False,
    **flags: Any,
) -> None:
    """Write all results to a file, with a row for each date and firm. A workbook has the ranking and totals too."""
    sysrisk_dask.export(results, out, replace=replace, **flags)
    log.info("Wrote %s", out)


@flags_from(report=ReportSettings)
def report(
    results: Results,
    out: Annotated[str, typer.Option(metavar="FILE.html", help="The file to write.")],
    replace: Replace = False,
    **flags: Any,
) -> None:
    """Write a report: one HTML file that works offline."""
    sysrisk_dask.write_report(results, out, replace=replace, **flags)
    log.info("Wrote %s", out)


@flags_from(store=VintageSettings)
def inspect(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A panel or results store.")],
    draft_corrections: Annotated[
        str | None, typer.Option(metavar="FILE.csv", help="Write a table of corrections for the flags, to review.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Write over that file.")] = False,
    form: Format = Form.table,
    **flags: Any,
) -> None:
    """Show what a store holds: its size, settings, statuses, notes on the data and vintages."""
    from sysrisk_dask.report.terminal import show

    show(sysrisk_dask.inspect(store, draft_corrections=draft_corrections, replace=replace, **flags), form)
