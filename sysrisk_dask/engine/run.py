"""A run of any measure, from its inputs to the published store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from distributed import Client

from sysrisk_dask.engine import format1, graph, input_copy
from sysrisk_dask.engine.attempt import Attempt, Ledger, begin, tidy
from sysrisk_dask.engine.changes import Changes
from sysrisk_dask.engine.cluster import capacity, connected
from sysrisk_dask.engine.coverage import Loss, delisting_days, losses
from sysrisk_dask.engine.doubting import Findings, examine, findings
from sysrisk_dask.engine.execute import execute, map_blocks, map_tasks
from sysrisk_dask.engine.history import BlockHistory, History, histories, shared_series
from sysrisk_dask.engine.inputs import Inputs
from sysrisk_dask.engine.intervals import Intervals, discard_replicates
from sysrisk_dask.engine.measure import Arrays, Measure
from sysrisk_dask.engine.parts import Part, check_resumed
from sysrisk_dask.engine.pending import PENDING
from sysrisk_dask.engine.plan import Plan, make_plan, store_labels
from sysrisk_dask.engine.refusals import Update
from sysrisk_dask.engine.resampling import Resampling
from sysrisk_dask.engine.revision import Verdict, judge, lasting_dates, published_history
from sysrisk_dask.engine.staleness import NEVER, Stale
from sysrisk_dask.engine.study import Study, studying
from sysrisk_dask.engine.validation import faults_of_row, recorded_doubts, refuse_faults, refuse_lost_totals
from sysrisk_dask.engine.workload import active_firms, cell_costs
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import Note, announce, log
from sysrisk_dask.settings.job import BaseJob
from sysrisk_dask.store.archive import Archiver, Replaced
from sysrisk_dask.store.arrays import are_same
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.draft import Content, Draft, check_writable, drafting
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import COPIES, Version
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import capital_ratios

SMALL_JOB_SECONDS = 60  # of CPU; each worker process takes three to start


def check_out(out: str, measure: str) -> None:
    """Before any input is read."""
    folder = Folder.at(out)
    if (version := check_writable(folder, "results")) and version.is_finished and version.measure != measure:
        raise InputError(
            f"{folder.url} holds {version.measure}, not {measure}, so it is left alone; choose another --out"
        )


def run_measure(
    inputs: Inputs,
    measure: Measure,
    dates: np.ndarray,
    job: BaseJob,
    out: str,
    replace: bool,
    resampling: Resampling | None = None,
) -> None:
    """Compute what the store at `out` lacks, and publish it."""
    folder, variables = Folder.at(out), {**measure.variables, **(resampling.variables if resampling else {})}
    seconds = sum(own.core_seconds(inputs.universe, dates) for own in (measure, resampling) if own)
    with (
        drafting(folder, "results", variables, replace) as draft,
        studying(inputs, draft.folder / "_run/panel") as study,
        connected(job, seconds < SMALL_JOB_SECONDS) as client,
    ):
        _Run(inputs, measure, resampling, job, replace, draft, study, client).update(dates)


@dataclass(frozen=True)
class _Run:
    inputs: Inputs
    measure: Measure
    resampling: Resampling | None
    job: BaseJob
    replaces: bool
    draft: Draft
    study: Study
    client: Client

    def update(self, asked: np.ndarray) -> None:
        draft, universe, earlier = self.draft, self.inputs.universe, self.draft.earlier
        attempt, dates = Attempt.on(draft.published), self._all_dates(asked)
        stored_until = str(earlier.read("date")[-1]) if earlier else None
        ratios = capital_ratios(universe.firms, self.job)
        last_dates = [str(asked[-1]), str(dates[-1]), stored_until, attempt.history.last_date if attempt else None]
        now, found, active = self._survey(ratios, asked, last_dates)

        update = Update(draft.folder.url, self.job.source or "the input", self.inputs.files, self.job.accept_losses)
        old, lost, verdict = None, list[Loss](), Verdict(None, Stale.since(NEVER, universe))
        if earlier and stored_until:
            old = published_history(earlier, now[stored_until])
            verdict, lost = self._judge(earlier, old, now[stored_until], update)
            dates = dates if verdict.earlier else asked
        resumed = attempt if attempt and self._may_resume(attempt, now[attempt.history.last_date]) else None
        labels = store_labels(universe, ratios, dates, self.measure, verdict)
        history = replace(now[str(dates[-1])], owed=verdict.owed)
        sizes = (resumed and resumed.sizes) or self.measure.sizes(universe, len(asked), *capacity(self.client))
        plan = make_plan(draft, self.study, self.measure, labels, sizes, verdict, found.doubts)
        intervals = self.resampling and Intervals(self.resampling, draft, verdict, asked, self.client, self.job)
        lacks_intervals = intervals and intervals.are_lacking(plan)
        if old and not lacks_intervals and self._is_up_to_date(plan, old, history, verdict):
            log.info("%s already holds every date; nothing to compute", draft.folder.url)
            draft.prune(self.job.keep_vintages)
            return
        self._warn_of_lost_dates(plan, verdict)

        plan = replace(plan, measure=self.measure.prepared(self.inputs, plan.dates, self._map))
        totals, checksums = self._compute(plan, history, resumed, cell_costs(plan, asked, active))
        self._validate(plan, totals, verdict, update, lost)
        if intervals:
            plan, ends, written = intervals.add(plan, history.fingerprint)
            totals |= ends
            checksums |= written
        history = replace(history, copies=self._copy_input(history))
        self._publish(plan, totals, checksums, history, verdict, found.notes)

    def _all_dates(self, asked: np.ndarray) -> np.ndarray:
        """Those asked for, and those that the store has."""
        published = self.draft.published
        if not published.is_finished:
            return asked
        if any(own.key.startswith("date/") for own in self.draft.damage):
            (count,) = published.layouts["date"].shape
            if len(asked) < count and not self.job.accept_losses:
                raise InputError(
                    f"{published.folder.url} has {count:,} dates, and the list of them is what is damaged. Ask for "
                    "all of them, or pass --accept-losses to give up the others and the earlier vintages"
                )
            return asked
        stored = published.read("date")
        if self.job.on_revision == "recompute" or self.replaces:
            stored = lasting_dates(stored, self.inputs.universe.calendar)
        return np.union1d(stored, asked)

    def _judge(self, earlier: Version, old: History | None, now: History, update: Update) -> tuple[Verdict, list[Loss]]:
        """What becomes of the stored results, and what the input has lost since."""
        firms = earlier.read("firm").tolist()
        before = old.coverage if old else {}
        update.refuse_cut_files(before, firms, self.replaces)
        verdict = judge(earlier, old, now, self.inputs, self.measure, self.job.on_revision, self.replaces, self._map)
        # An index or a currency that is no longer needed is not lost.
        in_use = {*firms, *(series for own in now.coverage.values() for series in own)}
        lost = losses(before, now.coverage, delisting_days(self.inputs.panel))
        lost = [loss for loss in lost if loss.series in in_use]
        dropped = [firm for firm in (old.firms if old else firms) if firm not in now.firms]
        if self.job.strict and verdict.earlier and (lost or dropped):
            lacks = f", and the input lacks {listing(dropped)}" if dropped else ""
            update.refuse(f"--strict lets no firm or history be lost{lacks}", lost)
        return verdict, lost

    def _validate(self, plan: Plan, totals: Arrays, verdict: Verdict, update: Update, lost: list[Loss]) -> None:
        if verdict.earlier:
            refuse_lost_totals(plan, totals, verdict.earlier, update, lost)
        if self.job.strict:
            rows = [row for row in plan.rows if plan.to_write(row, [*self.measure.headlines, "flags"])]
            faults = dict(map_tasks(self.client, "validate", faults_of_row, plan, zip(rows), self.job))
            refuse_faults(plan, [faults[row,] for row in rows], self.draft.published, update)

    def _map(self, stage: str, function: Callable[[Block], Any]) -> list[Any]:
        return map_blocks(self.client, self.study, stage, function, self.job)

    def _survey(
        self, ratios: np.ndarray, dates: np.ndarray, last_dates: Sequence[str | None]
    ) -> tuple[dict[str, History], Findings, np.ndarray]:
        """The input's history at each of `last_dates`, its doubts, and its active firms on each date, in one pass."""
        cutoffs = sorted(set(filter(None, last_dates)))
        passed = self._map("check-data", partial(_survey, self.measure.reads, cutoffs, dates, self.job.min_history))
        blocks, examined, active = zip(*passed, strict=True)
        found = findings(self.inputs, examined, dates)
        announce(found.notes)
        return (
            histories(self.inputs, self.measure, ratios, cutoffs, blocks, found.doubts),
            found,
            np.sum(active, axis=0),
        )

    def _may_resume(self, attempt: Attempt, now: History) -> bool:
        changes = Changes.between(format1.upgraded(attempt.history, now, {}), now, self.measure)
        if not changes:
            return True
        words = "; ".join(changes.in_lines())
        news = f"{self.draft.folder.url} holds an unfinished run from other settings or data: {words}"
        if changes.settings and not (self.replaces or self.draft.earlier or self.job.on_revision == "recompute"):
            raise InputError(f"{news}. Choose another --out, or pass --replace to compute it anew")
        log.warning("%s. It starts afresh", news)
        return False

    def _is_up_to_date(self, plan: Plan, old: History, history: History, verdict: Verdict) -> bool:
        earlier = verdict.earlier
        if not earlier or plan.moved or plan.is_new.any() or self.draft.folder.get(PENDING):
            return False
        if any(earlier.attributes.get(key, value) != value for key, value in self._description().items()):
            return False
        has_news = verdict.follows_input and (old.fingerprint != history.fingerprint or bool(old.owed))
        return not has_news and all(are_same(earlier.read(name), values) for name, values in plan.labels.items())

    def _warn_of_lost_dates(self, plan: Plan, verdict: Verdict) -> None:
        earlier = self.draft.earlier
        if not earlier or not len(lost := np.setdiff1d(earlier.read("date"), plan.dates)):
            return
        if verdict.earlier:
            message = "%d of the store's dates (%s) are no trading days any more, and will be in vintage %d only"
        else:
            message = (
                "--replace computes only the dates asked for, so %d of the store's (%s) will be in vintage %d only; "
                "--on-revision recompute keeps them"
            )
        log.warning(message, len(lost), listing(lost, 3), earlier.vintage)

    def _compute(
        self, plan: Plan, history: History, resumed: Attempt | None, costs: np.ndarray
    ) -> tuple[Arrays, Checksums]:
        ledger = begin(plan, history, self.draft.published, resumed)
        checksums = self._check_resumed(plan, ledger)
        work, whole = graph.missing_cells(plan, ledger, costs), len(plan.dates) * len(plan.firms)
        cells = work.amount
        stored = f"; {whole - cells:,} more are in the store already" if cells < whole else ""
        log.info("Computing %s cells, each a firm on a date%s", f"{cells:,}", stored)
        by_row = {}
        for row, result in execute(self.client, graph.waves(plan, ledger, costs), work, "cells", self.job):
            if row is None:
                checksums |= result
            else:
                by_row[row] = result.values
                checksums |= result.checksums
        return {name: np.concatenate([by_row[row][name] for row in plan.rows]) for name in by_row[0]}, checksums

    def _check_resumed(self, plan: Plan, ledger: Ledger) -> Checksums:
        """Those of the parts that an interrupted run wrote. One that was damaged since is taken off the ledger."""
        parts = [(Part(row, column, ledger.marker(row, column)),) for row, column in sorted(ledger.done)]
        checksums = Checksums()
        for (part,), found in map_tasks(self.client, "check-resumed", check_resumed, plan, parts, self.job):
            if found is None:
                ledger.done.remove((part.row, part.column))
            else:
                checksums |= found
        return checksums

    def _copy_input(self, history: History) -> dict[str, Any]:
        folder = self.draft.folder
        present = set((folder / COPIES).files()) if self.draft.earlier else set()
        copy = partial(input_copy.copy_block, folder, self.measure.reads, np.datetime64(history.last_date), present)
        return {
            "blocks": self._map("copy-input", copy),
            "series": [input_copy.copy_series(folder, shared_series(self.inputs, self.measure), present)],
            "currencies": {name: market.currency for name, market in self.inputs.universe.markets.items()},
        }

    def _publish(
        self, plan: Plan, totals: Arrays, checksums: Checksums, history: History, verdict: Verdict, notes: list[Note]
    ) -> None:
        draft = self.draft
        attributes = {
            "measure": self.measure.name,
            "settings": history.settings,
            "fingerprint": history.fingerprint,
            **({"revision": verdict.news} if verdict.news else {}),
            "kept_until": verdict.kept_until,
            "notes": [*self.inputs.notes, *notes],
            **self._description(),
            **recorded_doubts(plan),
        }
        content = Content(list(plan.layouts.values()), checksums, plan.labels | totals, attributes, history.encode())
        draft.publish(content, self.job.keep_vintages, self._save_all)
        discard_replicates(draft.folder)
        tidy(draft.folder, history)

    def _description(self) -> dict[str, Any]:
        """The attributes that say what the figures are of."""
        panel = self.inputs.panel.attrs
        return {
            "currency": self.inputs.universe.currency,
            "money_unit": panel.get("money_unit", ""),
            "made_up": bool(panel.get("made_up")),
            "crises": panel.get("crises", []),
            "corrections": self.inputs.corrections.records(),
        }

    def _save_all(self, archiver: Archiver) -> list[Replaced]:
        saved = map_tasks(self.client, "keep-vintage", Archiver.save, archiver, zip(archiver.regions()), self.job)
        return [part for _, part in saved if part]


def _survey(
    reads: Sequence[str], cutoffs: Sequence[str], dates: np.ndarray, fewest_returns: int, block: Block
) -> tuple[BlockHistory, Any, np.ndarray]:
    return BlockHistory.of(block, reads, cutoffs), examine(dates, block), active_firms(block, dates, fewest_returns)
