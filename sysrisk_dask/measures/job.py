"""A whole job: the common settings, a table for each measure, and which of them each command takes."""

from collections.abc import Mapping
from typing import Any, cast

from pydantic import BaseModel, Field
from pydantic.fields import FieldInfo

from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.backtest.settings import BacktestSettings
from sysrisk_dask.measures.crisk.settings import MODEL_SETTINGS, CriskSettings
from sysrisk_dask.measures.distress.settings import DistressSettings
from sysrisk_dask.measures.insurance.settings import InsuranceSettings
from sysrisk_dask.measures.mes.settings import MesSettings
from sysrisk_dask.measures.regress.settings import RegressSettings
from sysrisk_dask.notes import warn_unused
from sysrisk_dask.settings.job import (
    BaseJob,
    BootstrapSettings,
    CheckSettings,
    DataSettings,
    DateSettings,
    ModelSettings,
    RefitSettings,
    StoreSettings,
)
from sysrisk_dask.settings.load import load


class Job(BaseJob):
    mes: MesSettings = Field(default_factory=MesSettings, description="Settings of `mes`.")
    backtest: BacktestSettings = Field(default_factory=BacktestSettings, description="Settings of `backtest`.")
    regress: RegressSettings = Field(default_factory=RegressSettings, description="Settings of `regress`.")
    insurance: InsuranceSettings = Field(default_factory=InsuranceSettings, description="Settings of `insurance`.")
    distress: DistressSettings = Field(default_factory=DistressSettings, description="Settings of `distress`.")
    crisk: CriskSettings = Field(default_factory=CriskSettings, description="Settings of `crisk`.")


_TABLES = Job.model_fields.keys() - BaseJob.model_fields.keys()
_MODEL = set(ModelSettings.model_fields)
_OF_PATHS = {"paths", "seed", "return_cap", "centre", "average"}


def keywords_of(command: str) -> dict[str, FieldInfo]:
    """The settings that a command takes from its caller. A job file may hold those of any command."""
    if command == "run":
        return DateSettings.model_fields | DataSettings.model_fields | Job.model_fields
    if command == "ingest":
        files = {name: Job.model_fields[name] for name in ("market", "corrections", "input")}
        return files | StoreSettings.model_fields | CheckSettings.model_fields | DataSettings.model_fields
    own = cast(type[BaseModel], Job.model_fields[command].annotation).model_fields
    of_run = {*DateSettings.model_fields, *BootstrapSettings.model_fields, *RefitSettings.model_fields}
    if "out" not in own:
        of_run |= {*StoreSettings.model_fields, "out"}
    common = {name: field for name, field in BaseJob.model_fields.items() if name not in {*of_run, *own}}
    tables = (command, "mes", "insurance", "distress") if command == "regress" else (command,)
    dates = DateSettings.model_fields if command == "crisk" else {}
    return dates | own | common | {table: Job.model_fields[table] for table in tables}


def unused_by(command: str) -> set[str]:
    """The common settings that never affect that measure's figures."""
    of_the_model = {
        "crisk": _MODEL - {*MODEL_SETTINGS, "capital_ratios"},
        "mes": {"method", *_OF_PATHS},
        "backtest": _MODEL - {"daily_threshold", "window", "min_history", "estimator"},
        "distress": _MODEL,
    }
    return of_the_model.get(command, set()) | (set() if command == "run" else set(RefitSettings.model_fields))


def load_job(source: object, flags: Mapping[str, Any], command: str = "run") -> Job:
    """Flags that the command's own table declares go to that table."""
    given, taken = [name for name, value in flags.items() if value is not None], keywords_of(command)
    for name in given:
        if name in Job.model_fields and name not in taken:
            instead = "; give start and end" if name in DateSettings.model_fields and "start" in taken else ""
            raise InputError(f"`{command}` has no setting '{name}', which is another command's{instead}")
    job = load(Job, source, flags, command if command in _TABLES else None)
    # Release 0.2.0 lists these among the command's keywords, so a program may pass them.
    if idle := [name for name in given if name in _idle(job, command)]:
        warn_unused(idle)
    return job


def _idle(job: Job, command: str) -> set[str]:
    idle = unused_by(command)
    if command == "run":
        idle |= _TABLES
        if job.method == "closed-form":
            idle |= _OF_PATHS - ({"seed"} if job.bootstrap else set())
    if command == "insurance" and job.insurance.split != "srisk":
        idle |= _MODEL - InsuranceSettings.model_fields.keys()
    table = getattr(job, command) if command in _TABLES else job
    if command != "ingest" and not getattr(table, "out", None):
        idle |= StoreSettings.model_fields.keys()
    return idle
