"""The Dask graph of a run, one wave for each block of dates. With SRISK's two steps:

fit-market ─> draw-paths ──────────┐
    └───────> fit-firms ─> simulate-firms ─> write-cells ─> sum-firms ─> aggregate ─> write-shares
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed

from sysrisk_dask.engine import tasks
from sysrisk_dask.engine.attempt import Ledger
from sysrisk_dask.engine.execute import Goal, Stages
from sysrisk_dask.engine.plan import MARKET_PART, Batch, Plan
from sysrisk_dask.engine.progress import Work

COLUMNS_PER_SUM = 16


def waves(plan: Plan, ledger: Ledger, cell_costs: np.ndarray) -> Iterator[list[Goal]]:
    """The goal labelled with a row's number gives its totals. The others give the checksums of what they wrote."""
    make = Stages()
    shared = make.shared("load-job", plan)
    return (_Wave(plan, ledger, make, shared, row).goals(cell_costs[row]) for row in plan.rows)


def missing_cells(plan: Plan, ledger: Ledger, cell_costs: np.ndarray) -> Work:
    cells = [sum(len(batch.firms) * len(batch.dates) for batch in _batches(plan, ledger, row)) for row in plan.rows]
    return Work(sum(cells), float(np.dot(cells, cell_costs).sum()))


def task_count(rows: int, columns: int, markets: int, steps: int) -> int:
    """Of the waves of a run from scratch."""
    return 1 + rows * ((steps + 1) * (markets + columns) + 2 * math.ceil(columns / COLUMNS_PER_SUM) + 2)


def _batches(plan: Plan, ledger: Ledger, row: int) -> list[Batch]:
    return plan.batches(row, [column for column in ledger.to_compute(plan, row) if column != MARKET_PART])


@dataclass(frozen=True)
class _Wave:
    plan: Plan
    ledger: Ledger
    make: Stages
    shared: Delayed
    row: int

    def goals(self, cell_costs: np.ndarray) -> list[Goal]:
        plan, batches = self.plan, _batches(self.plan, self.ledger, self.row)
        markets = self._markets(batches)
        patches, work = defaultdict[int, list[Delayed]](list), Counter[int]()
        goals: list[Goal] = []
        for at, batch in enumerate(batches):
            # A wave's cells are written late and all together, so its time is counted as its steps end.
            steps, cells = self._steps(at, batch, markets), len(batch.firms) * len(batch.dates)
            goals += [Goal(task, None, Work(0, cells * x), False) for task, x in zip(steps, cell_costs, strict=True)]
            for column, firms in Counter((batch.firms // plan.sizes.firms).tolist()).items():
                patches[column].append(steps[-1])
                work[column] += firms * len(batch.dates)

        written: dict[int, Delayed] = {}
        for column in self.ledger.missing(plan, self.row):
            inherited = self.ledger.inherited.get((self.row, column))
            part = tasks.Part(self.row, column, self.ledger.marker(self.row, column), inherited)
            if column == MARKET_PART:
                figures = self._figures(markets) if inherited is None else []
                written[column] = self._task("write-markets", 0, tasks.write_markets, part, figures)
            else:
                after = written.get(MARKET_PART)
                written[column] = self._task("write-cells", column, tasks.write_cells, part, patches[column], after)
        goals += [Goal(task, None, Work(work[at])) for at, task in written.items()]
        return goals + self._reduction(written)

    def _task(self, stage: str, index: int, function: object, *arguments: object) -> Delayed:
        return self.make.task(stage, (self.row, index), function, self.shared, *arguments)  # type: ignore[arg-type]

    def _markets_of(self, batch: Batch) -> list[str]:
        return sorted(set(self.plan.labels["firm_market"][batch.firms]))

    def _markets(self, batches: list[Batch]) -> dict[str, list[Delayed]]:
        """Each step's task for each market, on the dates that any part needs."""
        plan, names = self.plan, list(self.plan.study.universe.markets)
        is_written = MARKET_PART in self.ledger.to_compute(plan, self.row)
        dates = {
            name: [plan.market_dates(self.row, at) if is_written else plan.dates[:0]] for at, name in enumerate(names)
        }
        for batch in batches:
            for name in self._markets_of(batch):
                dates[name].append(batch.dates)
        chains: dict[str, list[Delayed]] = {name: [] for name in names}
        for at, (name, chain) in enumerate(chains.items()):
            own = np.unique(np.concatenate(dates[name]))
            for number, step in enumerate(plan.measure.steps):
                chain.append(self._task(step.market_stage, at, tasks.of_market, number, name, own, *chain))
        return chains

    def _figures(self, markets: dict[str, list[Delayed]]) -> list[Delayed]:
        return [
            self._task("describe-market", at, tasks.describe_market, self.plan.market_dates(self.row, at), chain)
            for at, chain in enumerate(markets.values())
        ]

    def _steps(self, at: int, batch: Batch, markets: dict[str, list[Delayed]]) -> list[Delayed]:
        chain: list[Delayed] = []
        for number, step in enumerate(self.plan.measure.steps):
            own = {name: markets[name][: number + 1] for name in self._markets_of(batch)}
            chain.append(
                self._task(step.firm_stage, at, tasks.of_firms, number, batch, own, chain[-1] if chain else None)
            )
        return chain

    def _reduction(self, written: dict[int, Delayed]) -> list[Goal]:
        plan, row = self.plan, self.row
        spans = [tuple(plan.columns[at : at + COLUMNS_PER_SUM]) for at in plan.columns[::COLUMNS_PER_SUM]]
        sums = [
            self._task("sum-firms", at, tasks.sum_firms, row, span, [written.get(column) for column in span])
            for at, span in enumerate(spans)
        ]
        totals = self._task("aggregate", 0, tasks.aggregate, row, sums)
        if not plan.to_write(row, plan.measure.named("date", "firm", shares=True)):
            return [Goal(totals, row)]
        shares = (
            self._task("write-shares", at, tasks.write_shares, row, span, totals) for at, span in enumerate(spans)
        )
        return [Goal(totals, row), *(Goal(task, None) for task in shares)]
