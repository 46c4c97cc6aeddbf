"""SRISK as the engine runs it: its stages on the cluster, and its totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.flags import Flag
from sysrisk_dask.engine.doubting import window_starts
from sysrisk_dask.engine.inputs import Source, read_inputs
from sysrisk_dask.engine.measure import Arrays, Measure, Step
from sysrisk_dask.engine.run import check_out, run_measure
from sysrisk_dask.engine.sizing import Sizes
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.srisk import cost, model
from sysrisk_dask.measures.srisk.bootstrap import Bootstrap
from sysrisk_dask.measures.srisk.variables import RESULTS, shares
from sysrisk_dask.model import outlook
from sysrisk_dask.model.crisis import Crisis
from sysrisk_dask.model.refit import carried_fits, carried_outlook, refit_days
from sysrisk_dask.model.warmup import compile_kernels
from sysrisk_dask.notes import log
from sysrisk_dask.schema import ABSENT, GROUPINGS, Variable
from sysrisk_dask.settings.job import BaseJob, DataSettings, ModelSettings
from sysrisk_dask.store.group import open_store
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import select_dates
from sysrisk_dask.universe.firms import Market, Universe, capital_ratios


def run_srisk(source: Source, job: BaseJob, out: str, replace: bool = False) -> xr.Dataset:
    check_out(out, Srisk.name)
    inputs = read_inputs(source, job)
    dates = select_dates(inputs.universe.calendar, job)
    measure = Srisk.of(job, inputs.universe)
    if not job.scheduler:
        compile_kernels()
    run_measure(inputs, measure, dates, job, out, replace, Bootstrap(job.bootstrap or 0, measure.model, job.stale_days))
    results = open_store(out, "results")
    _warn_of_few_paths(results, job.paths)
    return results


@dataclass(frozen=True)
class Srisk(Measure):
    data: DataSettings
    model: ModelSettings
    capital_ratios: np.ndarray
    refit: str = "day"

    name = "srisk"

    @classmethod
    def of(cls, job: BaseJob, universe: Universe) -> "Srisk":
        ratios = capital_ratios(universe.firms, job)
        return cls(outlook.recorded_settings(job), DataSettings.of(job), ModelSettings.of(job), ratios, job.refit)

    @property
    def variables(self) -> Mapping[str, Variable]:
        return RESULTS

    @property
    def steps(self) -> Sequence[Step]:
        fit_market = partial(carried_outlook, model=self.model, stale_days=self.data.stale_days, every=self.refit)
        return (
            Step("fit-market", fit_market, "fit-firms", partial(carried_fits, model=self.model)),
            Step("draw-paths", self._draw_paths, "simulate-firms", partial(model.simulate_firms, model=self.model)),
        )

    def _draw_paths(self, market: Market, date: np.datetime64, own: outlook.Outlook | None) -> Crisis | None:
        return outlook.market_crisis(market.name, own, self.model)

    def market_figures(self, *results: Any) -> dict[str, float]:
        return model.market_figures(*results)

    @property
    def finished(self) -> set[str]:
        return set(model.FINISHED)

    def finish(self, block: Block, dates: np.ndarray, fitted: Arrays, market: Arrays) -> Arrays:
        ratios = self.capital_ratios[block.positions]
        return model.shortfalls(block, dates, fitted, market["effective_paths"], ratios, self.model)

    def upgraded(self, stored: Arrays, capital_ratios: np.ndarray) -> Arrays:
        return {} if "loss_q05" in stored else model.losses_behind(stored, capital_ratios, self.model.return_cap)

    def labels(self, firms: pd.DataFrame) -> Arrays:
        return {f"{by}_name": np.array(sorted(firms[by].unique()), object) for by in GROUPINGS}

    @property
    def summed(self) -> tuple[str, ...]:
        return "srisk", "status", "lrmes", "beta", "rival_lrmes"

    @property
    def headlines(self) -> tuple[str, ...]:
        return "srisk", "lrmes"

    def first_returns(self, market: Market, dates: np.ndarray) -> np.ndarray:
        return window_starts(market, refit_days(dates, self.refit), self.model.window)

    def own_flags(self, cells: Arrays) -> dict[Flag, np.ndarray]:
        return {
            Flag.NEGATIVE_LRMES: (cells["lrmes"] < 0) & (cells["beta"] > 0),
            Flag.RIVAL_PEAK: ~np.isnan(cells["rival_lrmes"]),
        }

    def sums(self, cells: Arrays, firms: pd.DataFrame, labels: Arrays) -> Arrays:
        values, covered = cells["srisk"], ~np.isnan(cells["srisk"])
        sums = {
            "aggregate_srisk": np.nansum(values, axis=1),
            "flagged_srisk": np.nansum(values * (cells["flags"] != 0), axis=1),
            "firms_covered": covered.sum(axis=1),
            "firms_left_out": (~covered & ~np.isin(cells["status"], ABSENT)).sum(axis=1),
        }
        for by in GROUPINGS:
            members = firms[by].to_numpy(object)[:, None] == labels[f"{by}_name"]
            sums[f"{by}_srisk"] = np.nan_to_num(values) @ members
            sums[f"{by}_covered"] = covered.astype(float) @ members
        return sums

    def totals(self, sums: Arrays) -> Arrays:
        """A total over no firm is missing, not 0."""
        for name in ("aggregate_srisk", "flagged_srisk"):
            sums[name][sums["firms_covered"] == 0] = np.nan
        for by in GROUPINGS:
            sums[f"{by}_srisk"][sums.pop(f"{by}_covered") == 0] = np.nan
        return sums

    shares = staticmethod(shares)

    def sizes(self, universe: Universe, dates: int, threads: int, memory: int) -> Sizes:
        return cost.sizes(universe, dates, self.model, threads, memory)

    def core_seconds(self, universe: Universe, dates: np.ndarray) -> float:
        return sum(self.step_seconds(universe, dates))

    def step_seconds(self, universe: Universe, dates: np.ndarray) -> Sequence[float]:
        return cost.step_seconds(universe, dates, self.model, self.refit)


def _warn_of_few_paths(results: xr.Dataset, wanted: int) -> None:
    paths = results["effective_paths"].compute(scheduler="synchronous").to_pandas().stack()
    if len(short := paths[paths < wanted]):
        cases = listing(f"{market} on {date:%Y-%m-%d} has {count:,.0f}" for (date, market), count in short.items())
        log.warning("flagged: fewer than %s effective crisis paths: %s", f"{wanted:,}", cases)
