"""The command that computes SRISK."""

from typing import Annotated, Any

import typer

from sysrisk_dask.cli.options import Form, Format, Replace, Source, flags_from
from sysrisk_dask.errors import InputError
from sysrisk_dask.notes import log, warn_unused
from sysrisk_dask.settings.job import (
    BootstrapSettings,
    CheckSettings,
    ClusterSettings,
    DataSettings,
    DateSettings,
    ModelSettings,
    RefitSettings,
    StoreSettings,
)


@flags_from(
    dates=DateSettings,
    model=ModelSettings,
    daily_histories=RefitSettings,
    intervals=BootstrapSettings,
    data=DataSettings,
    checks=CheckSettings,
    store=StoreSettings,
    cluster=ClusterSettings,
)
def run(
    source: Source,
    out: Annotated[
        str | None, typer.Option(metavar="RESULTS.zarr", help="The results store to write or update.")
    ] = None,
    replace: Replace = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the run's size and expected cost.")] = False,
    form: Format = Form.table,
    **flags: Any,
) -> None:
    """Compute SRISK for every firm and date. Run it again to resume, or to add dates."""
    from sysrisk_dask.measures.job import load_job
    from sysrisk_dask.measures.srisk.stages import run_srisk

    job = load_job(source, flags | {"out": out})
    if dry_run:
        from sysrisk_dask.measures.srisk.dry_run import estimate
        from sysrisk_dask.report.terminal import show

        show(estimate(source, job), form)
    elif not job.out:
        raise InputError("name the results store with --out RESULTS.zarr, or with `out` in the job file")
    else:
        if form != Form.table:
            warn_unused(["--format"], "without --dry-run")
        run_srisk(source, job, job.out, replace)
        log.info("The results are in %s. Next: sysrisk rank %s", job.out, job.out)
