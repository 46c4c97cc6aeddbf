"""CRISK: the capital shortfall after a shock to any factor."""

import os
from typing import Unpack, overload

import pandas as pd
import xarray as xr

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.api.scratch import scratch_store
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.measures.crisk.ranking import ranking
from sysrisk_dask.measures.crisk.rows import stored_rows
from sysrisk_dask.measures.crisk.stages import run_crisk
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.srisk.settings import RankSettings
from sysrisk_dask.notes import warn_unused


@overload
def crisk(
    source: Source, out: None = None, *, replace: bool = False, **settings: Unpack[keywords.Crisk]
) -> pd.DataFrame: ...


@overload
def crisk(
    source: Source, out: str | os.PathLike[str], *, replace: bool = False, **settings: Unpack[keywords.Crisk]
) -> xr.Dataset: ...


@documented
def crisk(
    source: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    **settings: Unpack[keywords.Crisk],
) -> pd.DataFrame | xr.Dataset:
    """Betas on the market and a factor, and the capital shortfall after its shock, for each date, factor and firm.

        crisk(source, factors={"climate": {"weights": {"XLE": 0.3, "KOL": 0.7, "SPY": -1}, "shock": -0.5}})

    With `out`, the figures go to that store as those of `run` do, `replace` included, and the result is its Dataset.
    Without, the result is the table that `export` would give. docs/crisk.md explains each column and setting.
    """
    job = load_job(source, {**settings, "out": out}, "crisk")
    if job.crisk.out:
        return run_crisk(source, job, job.crisk.out, replace)
    if replace:
        warn_unused(["replace"], "without `out`")
    with scratch_store(job) as folder:
        results = run_crisk(source, job, folder, False)
        table, last = pd.concat(stored_rows(results), ignore_index=True), ranking(results, RankSettings()).attrs
    if (dates := table["date"].nunique()) > 1:
        last["title"] = last["title"].replace(" on ", f" on {dates:,} dates up to ", 1)
        last["remarks"].insert(0, "On the last date:")
    table.attrs = last
    return table
