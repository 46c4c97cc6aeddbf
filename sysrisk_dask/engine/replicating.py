"""The tasks that turn replicates into intervals. They hand replicates on through files in the store.

replicate-market ─> replicate-firms │ rank-replicates │ write-intervals, total-intervals

The first two hold a batch of replicates of a block of firms, and the third a batch of all firms. Only the last
have every replicate, of one block, as one number for each figure.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.parts import Part, read_stored, read_written, write
from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.engine.resampling import Resampling
from sysrisk_dask.errors import RunError
from sysrisk_dask.store.arrays import differ
from sysrisk_dask.store.bundle import pack, unpack
from sysrisk_dask.store.checksums import Checksums

FILES = "_run/replicates"
_BATCH = 48


@dataclass(frozen=True)
class Replicating:
    """A `day` is a position among the plan's dates."""

    plan: Plan
    resampling: Resampling
    key: str  # a digest of all that the replicates rest on, so that no other run's files are taken up

    @property
    def batches(self) -> list[range]:
        numbers = range(self.resampling.replicates)
        return [numbers[first : first + _BATCH] for first in numbers[::_BATCH]]

    @property
    def cell_names(self) -> list[str]:
        return [name for name, variable in self.resampling.variables.items() if "firm" in variable.dims]

    def file(self, kind: str, day: int, batch: range, column: int = 0) -> str:
        return f"{FILES}/{self.key}.{self.plan.dates[day]}.{batch.start}-{batch.stop}.{column}.{kind}"

    def present(self, column: int) -> np.ndarray:
        """The column's firms that the input still has."""
        return np.arange(len(self.plan.stale.fits))[self.plan.column_slice(column)]

    def revised(self, row: int) -> np.ndarray:
        """For each of the row's stored dates, whether a cell that intervals rest on has changed, or gone."""
        plan, names = self.plan, list(self.resampling.rests_on)
        rows = plan.places["date"][plan.date_slice(row)]
        changed = np.zeros(len(rows), bool)
        lost = np.setdiff1d(np.arange(plan.old["status"].shape[1]), plan.places["firm"])
        for name in names:
            changed |= np.isfinite(plan.old[name].take(plan.folder, rows, lost)).any(axis=1)
        for column in plan.columns:
            before, now = read_stored(plan, Part(row, column), names), read_written(plan, row, column, names)
            changed |= np.any([differ(before[name], now[name]).any(axis=1) for name in names], axis=0)
        return changed

    def of_market(self, day: int, batch: range, name: str) -> Any:
        return self.resampling.of_market(self.plan.study.universe.markets[name], self.plan.dates[day], batch)

    def of_firms(self, day: int, batch: range, column: int, markets: Mapping[str, Any]) -> None:
        plan, own = self.plan, self.plan.column_slice(column)
        drawn = np.full((len(batch), own.stop - own.start), np.nan)
        for block in plan.study.blocks(self.present(column)):
            found = self.resampling.of_firms(block, plan.dates[day], markets[block.market.name], batch)
            drawn[:, block.positions - own.start] = found
        self._put({self.file("drawn", day, batch, column): {"drawn": drawn}})

    def across_firms(self, day: int, batch: range) -> None:
        plan = self.plan
        drawn = np.hstack([self._get(self.file("drawn", day, batch, column))["drawn"] for column in plan.columns])
        cells = _joined([self._cells(day, column) for column in plan.columns])
        figures, totals = self.resampling.across_firms(drawn, cells, plan.firms, plan.labels)
        files = {
            self.file("figures", day, batch, column): {
                name: values[:, plan.column_slice(column)] for name, values in figures.items()
            }
            for column in plan.columns
        }
        self._put(files | {self.file("totals", day, batch): totals})

    def of_totals(self, day: int) -> Arrays:
        return self.resampling.of_totals(self._all("totals", day))

    def write(self, row: int, column: int, computed: list[int], removed: list[int]) -> Checksums:
        part, first = Part(row, column), self.plan.date_slice(row).start
        stored = read_stored(self.plan, part, self.cell_names)
        cells = {name: values.copy() for name, values in stored.items()}
        for values in cells.values():
            values[[day - first for day in removed]] = np.nan
        for day in computed:
            found = self.resampling.of_cells(self._all("figures", day, column), self._cells(day, column))
            for name, values in found.items():
                cells[name][day - first] = values
        return write(self.plan, part, cells, stored)

    def _cells(self, day: int, column: int) -> Arrays:
        row, at = divmod(day, self.plan.sizes.dates)
        cells = read_written(self.plan, row, column, self.resampling.rests_on)
        ratios = self.plan.labels["capital_ratio"][self.plan.column_slice(column)]
        return {name: values[at].copy() for name, values in cells.items()} | {"capital_ratio": ratios}

    def _all(self, kind: str, day: int, column: int = 0) -> Arrays:
        return _joined([self._get(self.file(kind, day, batch, column)) for batch in self.batches])

    def _get(self, file: str) -> Arrays:
        folder = self.plan.folder
        if (arrays := unpack(folder.get(file))) is None:
            folder.delete([file])
            raise RunError(f"{file} of {folder.url} was lost or damaged during the run; run the same command again")
        return arrays

    def _put(self, files: Mapping[str, Arrays]) -> None:
        self.plan.folder.put({file: pack(arrays) for file, arrays in files.items()})


def _joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
