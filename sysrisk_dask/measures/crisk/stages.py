"""CRISK as the engine runs it: its stages on the cluster, and its totals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.engine.doubting import window_starts
from sysrisk_dask.engine.inputs import Inputs, Source
from sysrisk_dask.engine.measure import Arrays, Measure, Series, Step
from sysrisk_dask.engine.run import check_out, run_measure
from sysrisk_dask.engine.sizing import Sizes, choose_sizes
from sysrisk_dask.measures.crisk import model
from sysrisk_dask.measures.crisk.factors import Factor, read_factors
from sysrisk_dask.measures.crisk.model import Outlook
from sysrisk_dask.measures.crisk.rows import factor_troubles
from sysrisk_dask.measures.crisk.settings import Stress
from sysrisk_dask.measures.crisk.stress import counted
from sysrisk_dask.measures.crisk.variables import FITTED, MONEY, STRESSED, SUMMED, results_for, shares, stored_name
from sysrisk_dask.measures.job import Job, unused_by
from sysrisk_dask.model import outlook
from sysrisk_dask.model.trios import compile_trios
from sysrisk_dask.model.warmup import compile_kernels
from sysrisk_dask.notes import log
from sysrisk_dask.schema import ABSENT, GROUPINGS, Status, Variable
from sysrisk_dask.settings.effects import Affects, Recorded
from sysrisk_dask.settings.job import DataSettings, ModelSettings
from sysrisk_dask.store.group import open_store
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import select_dates
from sysrisk_dask.universe.firms import Market, Universe, capital_ratios

_SECONDS_PER_FIRM_DAY = 0.25e-6
_BYTES_PER_DAY = 50  # of an `Outlook`


def run_crisk(source: Source, job: Job, out: str, replace: bool) -> xr.Dataset:
    check_out(out, Crisk.name)
    inputs, factors = read_factors(source, job)
    dates = select_dates(inputs.universe.calendar, job)
    measure = Crisk.of(job, factors, inputs.universe)
    if not job.scheduler:
        compile_kernels()
        compile_trios()
    run_measure(inputs, measure, dates, job, out, replace)
    results = open_store(out, "results")
    for trouble in factor_troubles(results):
        log.warning("flagged: %s", trouble)
    return results


@dataclass(frozen=True)
class Crisk(Measure):
    data: DataSettings
    model: ModelSettings
    factors: tuple[Factor, ...]
    capital_ratios: np.ndarray

    name = "crisk"

    @classmethod
    def of(cls, job: Job, factors: tuple[Factor, ...], universe: Universe) -> "Crisk":
        ratios = capital_ratios(universe.firms, job)
        return cls(_recorded(job, factors), DataSettings.of(job), ModelSettings.of(job), factors, ratios)

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        return results_for(factor.name for factor in self.factors)

    def firm_settings(self) -> dict[str, np.ndarray]:
        return {f"closing times against {_title(factor)}": factor.closes_early for factor in self.factors}

    def series(self, inputs: Inputs) -> dict[str, Series]:
        return {_title(factor): factor.own for factor in self.factors}

    @property
    def fit_series(self) -> set[str]:
        return set(map(_title, self.factors))

    @property
    def steps(self) -> Sequence[Step]:
        return (Step("fit-factors", self._fit_factors, "fit-betas", self._fit_betas),)

    def _fit_factors(self, market: Market, date: np.datetime64) -> dict[str, Outlook]:
        return {own.name: model.factor_outlook(market, own, date, self.data, self.model) for own in self.factors}

    def _fit_betas(self, block: Block, dates: np.ndarray, outlooks: Sequence[dict[str, Outlook]]) -> Arrays:
        status, cells = model.firm_status(block, dates, self.model), Arrays()
        for factor in self.factors:
            own = model.fit_betas(block, factor, [day[factor.name] for day in outlooks], status, self.model)
            cells |= {stored_name(name, factor.name): values for name, values in own.items()}
        return cells

    @property
    def finished(self) -> set[str]:
        return {*self._of_each((*STRESSED, "status")), *MONEY, "status"}

    def finish(self, block: Block, dates: np.ndarray, fitted: Arrays, market: Arrays) -> Arrays:
        money, status = block.money(dates), model.firm_status(block, dates, self.model)
        cells = {name: np.where(np.isin(status, ABSENT), np.nan, getattr(money, name)) for name in MONEY}
        ratios, worst = self.capital_ratios[block.positions], status
        for factor in self.factors:
            own = {name: fitted[stored_name(name, factor.name)] for name in (*FITTED, "status")}
            shocks = factor.shocks(dates, self.model.horizon)
            own = model.shortfalls(own, status, shocks, money, ratios, self.model.threshold)
            cells |= {stored_name(name, factor.name): values for name, values in own.items()}
            worst = np.where(worst == Status.OK, own["status"], worst)
        return cells | {"status": worst}

    def labels(self, firms: pd.DataFrame) -> Arrays:
        labels = {f"{by}_name": sorted(firms[by].unique()) for by in GROUPINGS}
        labels["factor"] = [factor.name for factor in self.factors]
        return {dim: np.array(names, object) for dim, names in labels.items()}

    @property
    def summed(self) -> tuple[str, ...]:
        return *self._of_each(SUMMED), "status"

    @property
    def headlines(self) -> tuple[str, ...]:
        return tuple(self._of_each(("crisk", "factor_beta")))

    def first_returns(self, market: Market, dates: np.ndarray) -> np.ndarray:
        starts = [factor.own.days[0] for factor in self.factors if len(factor.own.days)]
        return np.maximum(window_starts(market, dates, self.model.window), min(starts, default=market.days[0]))

    def sums(self, cells: Arrays, firms: pd.DataFrame, labels: Arrays) -> Arrays:
        members = {by: firms[by].to_numpy(object)[:, None] == labels[f"{by}_name"] for by in GROUPINGS}
        sums = {}
        for name in SUMMED:
            values = counted(name, np.stack([cells[own] for own in self._of_each([name])], axis=1))
            for kind, own in (("", np.nan_to_num(values)), (" count", (~np.isnan(values)).astype(float))):
                sums[f"aggregate_{name}{kind}"] = own.sum(axis=2)
                sums |= {f"{by}_{name}{kind}": own @ members[by] for by in GROUPINGS}
        covered = sums["aggregate_crisk count"].astype(int)
        listed = (~np.isin(cells["status"], ABSENT)).sum(axis=1)
        return sums | {"firms_covered": covered, "firms_left_out": listed[:, None] - covered}

    def totals(self, sums: Arrays) -> Arrays:
        """A total over no firm is missing, not 0."""
        for name in (f"{by}_{name}" for by in ("aggregate", *GROUPINGS) for name in SUMMED):
            sums[name][sums.pop(f"{name} count") == 0] = np.nan
        return sums

    shares = staticmethod(shares)

    def sizes(self, universe: Universe, dates: int, threads: int, memory: int) -> Sizes:
        per_date = _BYTES_PER_DAY * len(self.factors) * sum(len(own.days) for own in universe.markets.values())
        return choose_sizes(len(universe.firms), dates, per_date, threads, memory)

    def core_seconds(self, universe: Universe, dates: np.ndarray) -> float:
        days = np.searchsorted(universe.calendar, dates).clip(max=self.model.window or np.inf).sum()
        return float(_SECONDS_PER_FIRM_DAY * days * len(universe.firms) * len(self.factors))

    def _of_each(self, names: Iterable[str]) -> list[str]:
        return [stored_name(name, factor.name) for name in names for factor in self.factors]


def _title(factor: Factor) -> str:
    return f"the factor {factor.name}"


def _recorded(job: Job, factors: Sequence[Factor]) -> Recorded:
    settings = outlook.recorded_settings(job, unused_by(Crisk.name), no_refit=("horizon", "threshold"))
    settings = settings.adding({"factors": [factor.name for factor in factors]}, Affects.FITS)
    for factor in factors:
        of_fits = {f"{factor.name}.weights": factor.weights, f"{factor.name}.closes": factor.closes}
        stress = {f"{factor.name}.{key}": value for key, value in Stress.of(factor.wanted)}
        settings = settings.adding(of_fits, Affects.FITS).adding(stress, Affects.FIGURES)
    return settings
