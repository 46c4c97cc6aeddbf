"""Rolling `mes` as the engine runs it, into a store."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.flags import FLAGS
from sysrisk_dask.engine.inputs import Inputs, Source, read_inputs
from sysrisk_dask.engine.measure import Arrays, Measure, Series, Step
from sysrisk_dask.engine.measuring import MapBlocks
from sysrisk_dask.engine.run import check_out, run_measure
from sysrisk_dask.engine.sizing import Sizes, choose_sizes
from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.job import Job, unused_by
from sysrisk_dask.measures.mes import model, setting
from sysrisk_dask.measures.mes.settings import MesSettings
from sysrisk_dask.measures.mes.variables import CONTEXT, MEASURES, OF_DCC, OF_TAX, OWN_TAX, TOTALS, shares
from sysrisk_dask.model import outlook
from sysrisk_dask.model.warmup import compile_kernels
from sysrisk_dask.schema import RESULT_LABELS, Variable, cell, status_cell
from sysrisk_dask.settings.effects import Affects, Recorded
from sysrisk_dask.settings.job import DataSettings, ModelSettings
from sysrisk_dask.settings.window import EventSettings
from sysrisk_dask.store.group import open_store
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import Market, Universe, capital_ratios

_SECONDS_PER_CELL = 1.5e-3


def run_mes(source: Source, job: Job, out: str, replace: bool) -> xr.Dataset:
    if not job.mes.every:
        raise InputError("a store holds a rolling window on many dates; give --every, or leave out --out")
    if job.mes.event_end:
        raise InputError("realised SES uses later data, which no stored figure may; leave out --event-end or --out")
    check_out(out, Mes.name)
    inputs = read_inputs(source, job)
    dates = setting.windows_of(inputs.universe.calendar, job.mes).ends
    ratios = capital_ratios(inputs.universe.firms, job)
    measure = Mes(_recorded(job), DataSettings.of(job), ModelSettings.of(job), job.mes, ratios)
    if not job.scheduler:
        compile_kernels()
    run_measure(inputs, measure, dates, job, out, replace)
    return open_store(out, "results")


@dataclass(frozen=True)
class Mes(Measure):
    data: DataSettings
    model_settings: ModelSettings
    wanted: MesSettings
    capital_ratios: np.ndarray
    shared: model.Setting | None = None

    name = "mes"
    reads = (*Measure.reads, "book_equity", "cds")
    couples_firms = True  # through the sector

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        cells = (
            MEASURES | CONTEXT | OF_DCC | {"status": status_cell("Why a cell is missing or doubtful"), "flags": FLAGS}
        )
        cells = {name: own for name, own in cells.items() if not name.startswith(("realised", "event"))}
        if self.wanted.tax_total is not None:
            cells |= {OWN_TAX: cell("money", "The two taxes"), "tax": replace(cells["tax"], is_share=True)}
            return RESULT_LABELS | cells | TOTALS
        absent = ("lump_sum", "lump_sum_each", *(OF_TAX if self.wanted.externality is None else ()))
        return {name: own for name, own in (RESULT_LABELS | cells | TOTALS).items() if name not in absent}

    @property
    def steps(self) -> Sequence[Step]:
        fit_market = partial(outlook.market_outlook, model=self.model_settings, stale_days=self.data.stale_days)
        fit_firms = partial(model.dynamic_mes, model=self.model_settings, wanted=self.wanted)
        return (Step("fit-market", fit_market, "fit-firms", fit_firms),)

    def series(self, inputs: Inputs) -> dict[str, Series]:
        panel, series = inputs.panel, {}
        days = panel["date"].values.astype("datetime64[D]")
        if (index := setting.sector_index(inputs, self.wanted.sector)) is not None:
            series["the sector's index"] = Series(index.index.to_numpy().astype("datetime64[D]"), index.to_numpy())
        if self.wanted.state_variables:
            states = panel["state"].values.tolist() if "state" in panel else []
            series |= {
                f"the state variable {name}": Series(days, panel["state_variables"].values[:, at])
                for at, name in enumerate(states)
            }
            # One that is added or dropped changes ΔCoVaR on every date. Single precision holds 24 bits.
            checksum = zlib.crc32(repr(sorted(states)).encode()) % 2**24
            series["the checksum of the state variables' names"] = Series(
                np.array(["1900-01-01"], "datetime64[D]"), np.array([float(checksum)])
            )
        return series

    def prepared(self, inputs: Inputs, dates: np.ndarray, map_blocks: MapBlocks) -> Self:
        windows = setting.rolling(dates, self.wanted)
        shared = setting.shared_setting(
            inputs, windows, self.capital_ratios, self.wanted, self.model_settings, map_blocks
        )
        return replace(self, shared=shared)

    @property
    def finished(self) -> set[str]:
        return set(self.named("date", "firm")) - {"dynamic_mes", *OF_DCC}

    def finish(self, block: Block, dates: np.ndarray, fitted: Arrays, market: Arrays) -> Arrays:
        assert self.shared is not None
        cells = model.of_windows(self.shared, setting.rolling(dates, self.wanted), block)
        cells["dynamic_status"] = outlook.fit_status(block, dates, fitted["dynamic_status"], self.model_settings)
        return cells | ({OWN_TAX: cells["tax"]} if OWN_TAX in self.variables else {})

    @property
    def summed(self) -> tuple[str, ...]:
        return ("stress_shortfall", OWN_TAX) if OWN_TAX in self.variables else ("stress_shortfall",)

    @property
    def headlines(self) -> tuple[str, ...]:
        return "mes", "stress_shortfall"

    def first_returns(self, market: Market, dates: np.ndarray) -> np.ndarray:
        return setting.first_returns(setting.rolling(dates, self.wanted), self.model_settings, market, dates)

    def sums(self, cells: Arrays, firms: pd.DataFrame, labels: Arrays) -> Arrays:
        cells = {name: cells[name] for name in self.summed}
        sums = {name: np.nansum(values, axis=1) for name, values in cells.items()}
        return sums | {f"{name} count": (~np.isnan(values)).sum(axis=1) for name, values in cells.items()}

    def totals(self, sums: Arrays) -> Arrays:
        counts = {name: np.where(sums[f"{name} count"] > 0, sums[f"{name} count"], np.nan) for name in self.summed}
        totals = {"firms_flagged": sums["firms_flagged"]}
        totals |= {"total_stress_shortfall": np.where(counts["stress_shortfall"] > 0, sums["stress_shortfall"], np.nan)}
        if self.wanted.tax_total is not None:
            totals["lump_sum_each"] = (self.wanted.tax_total - sums[OWN_TAX]) / counts[OWN_TAX]
        return totals

    shares = staticmethod(shares)

    def sizes(self, universe: Universe, dates: int, threads: int, memory: int) -> Sizes:
        per_date = sum(40 * len(market.days) for market in universe.markets.values())
        return choose_sizes(len(universe.firms), dates, per_date, threads, memory)

    def core_seconds(self, universe: Universe, dates: np.ndarray) -> float:
        return _SECONDS_PER_CELL * len(universe.firms) * len(dates)


def _recorded(job: Job) -> Recorded:
    common = outlook.recorded_settings(job, unused_by(Mes.name), no_refit=("horizon", "threshold"))
    # A rolling window's start and end only choose the dates.
    own = Recorded.of(job.mes, MesSettings, unused=EventSettings.model_fields)
    return (common | own).adding({"lookback": job.mes.window_days}, Affects.FIGURES)
