"""MES and its relatives."""

import os
from typing import Unpack, overload

import pandas as pd
import xarray as xr

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.mes.stages import run_mes
from sysrisk_dask.measures.mes.table import measure_mes
from sysrisk_dask.notes import warn_unused


@overload
def mes(
    source: Source, out: None = None, *, replace: bool = False, **settings: Unpack[keywords.Mes]
) -> pd.DataFrame: ...


@overload
def mes(
    source: Source, out: str | os.PathLike[str], *, replace: bool = False, **settings: Unpack[keywords.Mes]
) -> xr.Dataset: ...


@documented
def mes(
    source: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    **settings: Unpack[keywords.Mes],
) -> pd.DataFrame | xr.Dataset:
    """The measures of Acharya et al. (2017) and ΔCoVaR, with a row for each firm. Losses are positive fractions.

    MES is the mean loss on the worst `tail` of the market's days from `start` to `end`. With `every`, a window
    of `lookback` days rolls over that range, and there is a row for each date and firm. `event_end` adds realised
    SES, and `crisis_probability` with `externality` adds the tax. docs/mes.md explains each column and setting.

    With `out`, a rolling window's figures go to that store as those of `run` do, `replace` included, and the result
    is its Dataset.
    """
    job = load_job(source, {**settings, "out": out}, "mes")
    if job.mes.out:
        return run_mes(source, job, job.mes.out, replace)
    if replace:
        warn_unused(["replace"], "without `out`")
    return measure_mes(source, job)
