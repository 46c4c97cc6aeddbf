"""Regressions across firms."""

import os
from typing import Unpack

import pandas as pd

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.job import Job, load_job
from sysrisk_dask.measures.mes.settings import MesSettings
from sysrisk_dask.measures.mes.table import measure_mes
from sysrisk_dask.measures.regress.settings import RegressSettings
from sysrisk_dask.settings.load import load, validate
from sysrisk_dask.settings.window import EventSettings


@documented
def regress(
    source: Source, *, data: str | os.PathLike[str] | pd.DataFrame | None = None, **settings: Unpack[keywords.Regress]
) -> pd.DataFrame:
    """Regress `outcome` on the variables `on` and industry dummies, across firms, by OLS, probit or Tobit.

    `source` is a table with a row for each firm, or a panel, whose measures are taken from `start` to `end`.
    `data` joins a table of your own to a panel, by firm. `on` is a list of names, or a list of such lists for
    several models. The result has a row for each model and term, or with `table="fitted"` for each model and firm.
    """
    from sysrisk_dask.measures.distress.table import measure_distress
    from sysrisk_dask.measures.insurance.table import price_insurance
    from sysrisk_dask.measures.regress.cross_section import cross_section
    from sysrisk_dask.measures.regress.table import regressions

    job = load_job(source, settings, "regress")
    wanted = job.regress
    models = [list(dict.fromkeys(model)) for model in wanted.on or [["mes", "leverage"]]]
    if any(wanted.outcome in model for model in models):
        raise InputError(f"{wanted.outcome} is the outcome, so it cannot also explain it; take it out of --on")
    if data is None and wanted.data:  # from the job file, whose paths count from its folder
        path = os.path.expanduser(wanted.data)
        data = path if "://" in path else os.path.join(os.path.dirname(str(source)), path)

    dates = wanted.model_dump(include=set(EventSettings.model_fields), exclude_none=True)
    of_mes = job.mes.model_dump(exclude_unset=True, exclude={"every", "lookback"})
    job = job.model_copy(update={"mes": validate(MesSettings, of_mes | dates)})
    shared = {name: value for name, value in settings.items() if name not in RegressSettings.model_fields}

    def measure(command: str) -> pd.DataFrame:
        if command == "mes":
            return measure_mes(source, job)
        of_measure = load(Job, source, shared | {"start": job.mes.start, "end": job.mes.end}, command)
        return (price_insurance if command == "insurance" else measure_distress)(source, of_measure)

    variables = list(dict.fromkeys([wanted.outcome, *(name for model in models for name in model)]))
    own = os.fspath(data) if isinstance(data, os.PathLike) else data
    return regressions(cross_section(source, job, own, variables, measure), models, wanted)
