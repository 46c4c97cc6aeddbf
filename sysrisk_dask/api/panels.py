"""Make panels, and look into stores."""

import os
from typing import Unpack

import pandas as pd
import xarray as xr

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source, read_source
from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.srisk.settings import VintageSettings
from sysrisk_dask.measures.stored import open_at
from sysrisk_dask.notes import warn_unused
from sysrisk_dask.report.describe import describe
from sysrisk_dask.settings.job import StoreSettings
from sysrisk_dask.settings.load import validate
from sysrisk_dask.settings.synth import SynthSettings
from sysrisk_dask.store.draft import check_writable
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import split_vintage, store_kind
from sysrisk_dask.synthetic.firms import write_synthetic


@documented
def make_panel(
    source: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    **settings: Unpack[keywords.MakePanel],
) -> xr.Dataset:
    """Read and check the user's data. With `out`, store the panel there; without, return it in memory.

    `source` is a job file, a workbook, a long table, a folder of tables, or DataFrames by table name.
    Where an earlier panel at `out` differs, `on_revision` says what happens, or `replace` takes the new one as it is.
    """
    from sysrisk_dask.engine.panel_update import ingested  # `inspect` has no use for the readers' imports

    job = load_job(source, settings, "ingest")
    if out is not None:
        check_writable(Folder.at(out), "panel")
    elif idle := [
        name for name in ("replace", *StoreSettings.model_fields) if {**settings, "replace": replace}.get(name)
    ]:
        warn_unused(idle, "without `out`")
    if job.source and store_kind(split_vintage(job.source)[0]):
        raise InputError(f"{job.source} is a store already; give the files that it was made from")
    panel = ingested(read_source(source, job), job, out, replace)
    return panel if out is None else open_at(out, None, "panel", lazy=True)


@documented
def synth(out: str | os.PathLike[str], *, replace: bool = False, **settings: Unpack[keywords.Synth]) -> xr.Dataset:
    """Write a made-up global panel of `firms`, `years` and `markets`, without holding it in memory.

    Its variables `true_*` are the parameters that each firm's returns were drawn from. Another panel at `out`
    gives way only with `replace`.
    """
    write_synthetic(validate(SynthSettings, settings), out, replace)
    return open_at(out, None, "panel", lazy=True)


def inspect(
    store: str | os.PathLike[str],
    *,
    vintage: int | None = None,
    draft_corrections: str | os.PathLike[str] | None = None,
    replace: bool = False,
) -> pd.DataFrame:
    """What a panel or results store holds, now or at a `vintage`: its size, settings, statuses, doubts and vintages.

    `draft_corrections` names a CSV file for a table of corrections to review. It must be new, unless with `replace`.
    """
    return describe(store, validate(VintageSettings, {"vintage": vintage}).vintage, draft_corrections, replace)


def open_store(store: str | os.PathLike[str], *, vintage: int | None = None) -> xr.Dataset:
    """A panel or results store as a lazy Dataset, now or at an earlier `vintage`.

    Unlike one from `xarray.open_zarr`, it refuses to read once the store has moved on too far.
    """
    return open_at(store, validate(VintageSettings, {"vintage": vintage}).vintage, None, lazy=True)
