"""Compute SRISK."""

import os
from typing import Unpack

import xarray as xr

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.api.scratch import scratch_store
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.srisk.stages import run_srisk
from sysrisk_dask.notes import warn_unused


@documented
def run(
    source: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    **settings: Unpack[keywords.Run],
) -> xr.Dataset:
    """SRISK and its ingredients for each date and firm, on the current Dask client if there is one.

    `source` is a job file, a panel, or anything that `make_panel` reads. The keywords are the keys of a job file.

    With `out`, the results go to that store, and only what it lacks is computed. If its settings or data
    differ, `on_revision` says what happens, or `replace` computes the dates asked for anew. Without `out`, the
    results are returned in memory.
    """
    job = load_job(source, {**settings, "out": out})
    if job.out:
        return run_srisk(source, job, job.out, replace)
    if replace:
        warn_unused(["replace"], "without `out`")
    with scratch_store(job) as folder:
        results = run_srisk(source, job, folder).load(scheduler="threads")
    del results.encoding["source"]
    return results
