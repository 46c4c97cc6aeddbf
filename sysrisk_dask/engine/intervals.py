"""The intervals of a store's next version: which dates keep theirs, get new ones or lose them.

They are added once the cells are written and before those are published, so both change in one step.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from distributed import Client

from sysrisk_dask.engine.execute import Goal, Stages, execute, map_tasks
from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.engine.progress import Work
from sysrisk_dask.engine.replicating import FILES, Replicating
from sysrisk_dask.engine.resampling import Resampling
from sysrisk_dask.engine.revision import Verdict
from sysrisk_dask.errors import listing
from sysrisk_dask.notes import log
from sysrisk_dask.schema import GROUPINGS, REPLICATES
from sysrisk_dask.settings.job import ClusterSettings
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.draft import Draft
from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import Version


@dataclass(frozen=True)
class Intervals:
    resampling: Resampling
    draft: Draft
    verdict: Verdict
    dates: np.ndarray  # those that the run asks for
    client: Client
    settings: ClusterSettings

    def are_lacking(self, plan: Plan) -> bool:
        """Whether the run asks for some that the store does not have, and could have."""
        lacking = self._asked(plan) & (_counts(self.verdict.earlier, plan) != self.resampling.replicates)
        if (barred := lacking & ~self._may_compute(plan)).any():
            log.warning(
                "No intervals are computed for %s: those figures were kept, and their input has been revised since. "
                "--on-revision recompute brings both up to date",
                listing(plan.dates[barred], 3),
            )
        return bool((lacking & ~barred).any())

    def add(self, plan: Plan, fingerprint: str) -> tuple[Plan, Arrays, Checksums]:
        """The plan with the arrays that were written, the small arrays, and the checksums of the written."""
        key = digest(fingerprint, plan.labels["firm"].tolist(), asdict(plan.sizes))
        work, before = Replicating(plan, self.resampling, key), _counts(self.verdict.earlier, plan)
        kept = np.where(self._outdated(work, before > 0), 0, before)
        is_computed = self._asked(plan) & self._may_compute(plan) & (kept != self.resampling.replicates)
        counts = np.where(is_computed, self.resampling.replicates, kept).astype(np.int32)
        self._warn_of_removal(plan.dates[counts > 0])
        if not counts.any():
            return plan, {}, {}

        is_removed, days = (before > 0) & (counts == 0), np.flatnonzero(is_computed).tolist()
        work = replace(work, plan=self._with_arrays(work, is_computed | is_removed))
        if days:
            self._replicate(work, days)
            self._map(work, "rank-replicates", Replicating.across_firms, product(days, work.batches))
        written = self._map(work, "write-intervals", Replicating.write, _parts(work, is_computed, is_removed))
        checksums = {key: checksum for _, own in written for key, checksum in own.items()}
        totals = self._stored_totals(plan, counts > 0)
        for (day,), found in self._map(work, "total-intervals", Replicating.of_totals, zip(days)):
            for name, values in found.items():
                totals[name][day] = values
        return work.plan, totals | {REPLICATES: counts}, checksums

    def _asked(self, plan: Plan) -> np.ndarray:
        return np.isin(plan.dates, self.dates) & (self.resampling.replicates > 0)

    def _may_compute(self, plan: Plan) -> np.ndarray:
        """Today's input would give a kept figure the interval of another."""
        return plan.is_new | (plan.dates > np.datetime64(self.verdict.kept_until or "1800-01-01"))

    def _outdated(self, work: Replicating, has_some: np.ndarray) -> np.ndarray:
        """Told by the figures themselves, since most revisions leave most dates as they were."""
        plan, earlier, outdated = work.plan, self.verdict.earlier, np.zeros(len(has_some), bool)
        if not earlier or not has_some.any():
            return outdated
        stayed = plan.places["firm"] >= 0
        for by in GROUPINGS:
            if (earlier.read(by)[plan.places["firm"][stayed]] != plan.labels[by][stayed]).any():
                return has_some
        if plan.moved & set(self.resampling.rests_on):
            rows = (row for row in plan.rows if has_some[plan.date_slice(row)].any())
            for (row,), revised in self._map(work, "check-intervals", Replicating.revised, zip(rows)):
                outdated[plan.date_slice(row)] = revised
        return outdated

    def _warn_of_removal(self, remaining: np.ndarray) -> None:
        if (earlier := self.draft.earlier) and REPLICATES in earlier.arrays:
            had = earlier.read("date")[earlier.read(REPLICATES) > 0]
            if len(lost := np.setdiff1d(had, remaining)):
                log.warning(
                    "The intervals of %s are removed, since the figures or the groups there have changed. "
                    "--bootstrap N on those dates computes them again",
                    listing(lost, 3),
                )

    def _with_arrays(self, work: Replicating, changes: np.ndarray) -> Plan:
        """The arrays are extended in their place if the other cells' are, and no stored date changes."""
        plan, like = work.plan, work.plan.layouts["status"]
        is_moved = (changes & ~plan.is_new).any() or any(name not in plan.old for name in work.cell_names)
        moved = set(work.cell_names) if is_moved or "status" in plan.moved else set()
        layouts = {name: self.draft.layout(name, like.shape, like.chunks, not moved) for name in work.cell_names}
        return replace(plan, layouts=plan.layouts | layouts, moved=plan.moved | moved)

    def _replicate(self, work: Replicating, days: list[int]) -> None:
        plan, make = work.plan, Stages()
        shared, done = (
            make.shared("load-job", work),
            {f"{FILES}/{file}" for file in (plan.folder / FILES).files()},
        )
        missing = {
            (day, batch): [column for column in plan.columns if work.file("drawn", day, batch, column) not in done]
            for day, batch in product(days, work.batches)
        }
        firms = [work.present(column) for column in plan.columns]
        names = [set(plan.labels["firm_market"][own]) for own in firms]

        def wave(day: int, batch: range, columns: list[int]) -> Iterator[Goal]:
            markets = {
                name: make.task(
                    "replicate-market", (day, batch[0], at), Replicating.of_market, shared, day, batch, name
                )
                for at, name in enumerate(plan.study.universe.markets)
            }
            for column in columns:
                arguments = shared, day, batch, column, {name: markets[name] for name in names[column]}
                task = make.task("replicate-firms", (day, batch[0], column), Replicating.of_firms, *arguments)
                yield Goal(task, None, Work.alike(len(batch) * len(firms[column])))

        total = sum(len(batch) * len(firms[column]) for (_, batch), own in missing.items() for column in own)
        log.info("Computing %s replicates, each of a firm on a date", f"{total:,}")
        waves = (list(wave(day, batch, columns)) for (day, batch), columns in missing.items() if columns)
        for _ in execute(self.client, waves, Work.alike(total), "replicates", self.settings):
            pass

    def _stored_totals(self, plan: Plan, has_some: np.ndarray) -> Arrays:
        totals, earlier = {}, self.verdict.earlier
        for name, variable in self.resampling.variables.items():
            if "firm" in variable.dims or name == REPLICATES:
                continue
            totals[name] = np.full([len(plan.labels[dim]) for dim in variable.dims], np.nan)
            if earlier and name in earlier.arrays:
                totals[name][has_some] = earlier.read_on(name, plan.labels)[has_some]
        return totals

    def _map(self, work: Replicating, stage: str, function: Callable[..., Any], each: Iterable[tuple]) -> list[Any]:
        return map_tasks(self.client, stage, function, work, each, self.settings)


def discard_replicates(folder: Folder) -> None:
    folder.delete(f"{FILES}/{file}" for file in (folder / FILES).files())


def _counts(earlier: Version | None, plan: Plan) -> np.ndarray:
    if not earlier or REPLICATES not in earlier.arrays:
        return np.zeros(len(plan.dates), int)
    return np.append(earlier.read(REPLICATES), 0)[plan.places["date"]]


def _parts(work: Replicating, is_computed: np.ndarray, is_removed: np.ndarray) -> Iterator[tuple]:
    plan = work.plan
    for row in (row for row in plan.rows if plan.to_write(row, work.cell_names)):
        own = np.arange(len(plan.dates))[plan.date_slice(row)]
        for column in plan.columns:
            yield row, column, own[is_computed[own]].tolist(), own[is_removed[own]].tolist()
