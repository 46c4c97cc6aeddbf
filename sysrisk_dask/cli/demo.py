"""The command that tries everything on made-up firms."""

import logging
from collections import Counter
from typing import Annotated, Any

import typer

import sysrisk_dask
from sysrisk_dask.cli.options import Form, Format, flags_from
from sysrisk_dask.cli.results import rank
from sysrisk_dask.notes import log
from sysrisk_dask.settings.job import ClusterSettings

_REPLICATES = 24  # on the last date; few, to keep it quick


@flags_from(cluster=ClusterSettings)
def demo(
    out: Annotated[str, typer.Option(metavar="FOLDER", help="Where the demo writes.")] = "sysrisk-demo",
    form: Format = Form.table,
    **flags: Any,
) -> None:
    """Try it all on made-up firms in three made-up markets."""
    told = Counter[str]()

    def is_new(record: logging.LogRecord) -> bool:
        """Each of the three runs has the same notes on the data."""
        told[record.getMessage()] += 1
        return told[record.getMessage()] == 1

    log.addFilter(is_new)
    try:
        _demo(out, form, flags)
    finally:
        log.removeFilter(is_new)


def _demo(out: str, form: Form, flags: dict[str, Any]) -> None:
    panel, results, page = (f"{out.rstrip('/')}/{name}" for name in ("panel.zarr", "results.zarr", "report.html"))
    sysrisk_dask.synth(panel, firms=96, years=9, markets=3, factor=True)
    sysrisk_dask.run(panel, results, start="2019-01-01", every="month", currency="USD", **flags)
    flags.pop("performance_report", None)  # it stays that of the main run
    sysrisk_dask.run(panel, results, currency="USD", bootstrap=_REPLICATES, **flags)
    rank(results=results, form=form, top=15)
    stressed, second_page = (f"{out.rstrip('/')}/crisk.{kind}" for kind in ("zarr", "html"))
    sysrisk_dask.crisk(
        panel,
        stressed,
        factor="Made-up Factor",
        shock=-0.3,
        start="2022-01-01",
        every="quarter",
        currency="USD",
        **flags,
    )
    sysrisk_dask.write_report(results, page, crisk=stressed)
    sysrisk_dask.write_report(stressed, second_page)
    log.info("%s has the shortfall after a shock to a made-up factor", second_page)
    log.info("Open %s in a browser. The panel and the results are beside it", page)
