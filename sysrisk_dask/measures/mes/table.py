"""`mes` in two passes over the blocks: the first adds up the sector, and the second measures each firm."""

from functools import partial

import numpy as np
import pandas as pd

from sysrisk_dask.engine.doubting import with_flags
from sysrisk_dask.engine.firm_tables import firm_table, left_out
from sysrisk_dask.engine.inputs import Source, read_inputs
from sysrisk_dask.engine.measuring import measuring
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.job import Job
from sysrisk_dask.measures.mes import model as mes
from sysrisk_dask.measures.mes.rows import finished_table
from sysrisk_dask.measures.mes.setting import (
    first_returns,
    shared_setting,
    windows_of,
)
from sysrisk_dask.measures.mes.settings import MesSettings
from sysrisk_dask.model.tails import tail_size
from sysrisk_dask.model.warmup import compile_kernels
from sysrisk_dask.schema import DAYS_PER_YEAR
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.firms import capital_ratios

_SMALL_JOB_CELLS = 4000


def measure_mes(source: Source, job: Job) -> pd.DataFrame:
    inputs, wanted = read_inputs(source, job), job.mes
    universe = inputs.universe
    windows, ratios = windows_of(universe.calendar, wanted), capital_ratios(universe.firms, job)
    if not job.scheduler:
        compile_kernels()
    with measuring(inputs, job, len(windows.ends) * len(ratios) < _SMALL_JOB_CELLS) as map_blocks:
        setting = shared_setting(inputs, windows, ratios, wanted, ModelSettings.of(job), map_blocks)
        parts = map_blocks("mes", partial(mes.measure, setting))
        table = firm_table(universe, ((at, windows.ends, arrays) for at, arrays in parts))
        since = partial(first_returns, windows, setting.model)
        table["flags"], doubts = with_flags(table, inputs, map_blocks, since, job.strict, "stress_shortfall")

    table = finished_table(table, wanted.tax_total, "cds" in inputs.panel)
    table.attrs = {"title": _title(windows, wanted), "remarks": [*_remarks(table, setting), *doubts]}
    return table


def _title(windows: mes.Windows, wanted: MesSettings) -> str:
    title = f"Historical MES on the market's worst {100 * wanted.tail:g}% of days"
    if wanted.every:
        return f"{title}, in the {wanted.window_days} days up to each date"
    return f"{title}, {windows.starts[0]} to {windows.ends[0]}"


def _remarks(table: pd.DataFrame, setting: mes.Setting) -> list[str]:
    wanted, measured = setting.wanted, table[table["mes"].notna()]
    remarks = [
        "mes is a mean over past days. dynamic_mes is the forecast for the next day, which `sysrisk run` calls mes.",
        *left_out(table[table["mes"].isna()], "No MES"),
        *left_out(measured, "No leverage, shortfall or SES"),
        *left_out(measured, "No dynamic MES", "dynamic_status"),
    ]
    for column, reason in {
        "delta_covar": "No ΔCoVaR, for too few days",
        "cds_mes": "No CDS MES, for too few quotes or a spread that never moves",
    }.items():
        if column in table and len(firms := measured.loc[measured[column].isna(), "firm"].unique()):
            remarks.append(f"{reason}: {listing(firms)}.")
    if len(firms := measured.loc[(measured["dynamic_mes"] < 0) & (measured["mes"] > 0), "firm"].unique()):
        remarks.append(f"The dynamic MES of {listing(firms)} is a gain, unlike the MES; check it.")
    if len(markets := measured.loc[measured["sector_es"].isna(), "market"].unique()):
        lack = f"{wanted.sector} has too few returns" if wanted.sector else "fewer than two firms have caps"
        remarks.append(f"No sector for {listing(markets)}, since {lack}; ΔCoVaR is that of the market there.")
    elif len(setting.sectors) > 1 and not wanted.sector:
        remarks.append("The firms of each market form a sector of their own; --market puts all in one.")
    if states := max(own.shape[1] for own in setting.states.values()):
        bad_days = tail_size(int(np.busday_count(setting.windows.starts[0], setting.windows.ends[0])), wanted.tail)
        doubt = f" That is many for about {bad_days} bad days; see --no-state-variables." * (bad_days < 3 * states)
        remarks.append(f"ΔCoVaR uses the panel's state variables ({states}).{doubt}")
    if setting.event:
        remarks.append(f"Realised SES is the loss from {setting.event[0]} to {setting.event[1]}.")
        remarks += left_out(measured[measured["realised_ses"].isna()], "No realised SES", "event_status")
        if len(gone := measured.loc[measured["event_status"] != "ok"].dropna(subset="realised_ses")["firm"].unique()):
            remarks.append(f"Realised SES runs only to the last price of {listing(gone)}.")
        if setting.event[0] <= setting.windows.ends[-1]:
            remarks.append("The event does not follow the window, so the measures are no forecast of it.")
    if "tax" in table:
        years = setting.model.horizon / DAYS_PER_YEAR
        remarks.append(
            f"The tax is for {years:.2g} years. The probability of a crisis is yours; that of default, and its ES, "
            "come from lognormal assets with the window's volatility."
        )
    return remarks
