"""A run that has begun and not yet published, so that the next can take up its parts.

Each finished part leaves a marker. Its name holds a random token, which is drawn anew whenever anything that the
part rests on changes. So a marker that outlives its run, undeleted, vouches for nothing.
"""

import json
import os
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from sysrisk_dask.engine import format1
from sysrisk_dask.engine.history import History
from sysrisk_dask.engine.input_copy import files_of
from sysrisk_dask.engine.pending import PENDING, REFUSED, follows, pending
from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.engine.sizing import Sizes
from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import COPIES, Version

DONE = "_run/done"


class Row(NamedTuple):
    rests_on: str
    token: str


@dataclass(frozen=True)
class Attempt:
    history: History
    sizes: Sizes | None
    rows: list[Row] = field(default_factory=list)  # none in format 1

    @classmethod
    def on(cls, version: Version) -> "Attempt | None":
        """The unfinished attempt to follow this version, if there is one."""
        if not (record := pending(version)) or not (history := History.of(record.get("history", record))):
            return None
        if "rows" not in record:
            return cls(history, format1.pending_sizes(version.folder))
        return cls(history, Sizes(**record["sizes"]), [Row(*row) for row in record["rows"]])


@dataclass(frozen=True)
class Ledger:
    """Which parts of a plan are written."""

    tokens: list[str]  # by row
    done: set[tuple[int, int]]
    inherited: dict[tuple[int, int], int]  # parts that release 0.1.0 wrote, with the generation of their keys

    def marker(self, row: int, column: int) -> str:
        return f"{DONE}/{row}.{column}.{self.tokens[row]}"

    def missing(self, plan: Plan, row: int) -> list[int]:
        return [column for column in plan.parts(row) if (row, column) not in self.done]

    def to_compute(self, plan: Plan, row: int) -> list[int]:
        return [column for column in self.missing(plan, row) if (row, column) not in self.inherited]


def begin(plan: Plan, history: History, published: Version, resumed: Attempt | None) -> Ledger:
    """Record what the parts that follow will rest on. `resumed` had the same input, as far as it went."""
    folder, axes = plan.folder, (plan.labels["firm"].tolist(), plan.labels["market"].tolist())
    common = digest(
        axes,
        asdict(plan.sizes),
        {name: layout.generation for name, layout in plan.layouts.items()},
        [days.tolist() for days in vars(plan.stale).values()],
        bool(plan.old),
    )
    rows = [Row(digest(common, plan.dates[plan.date_slice(row)].tolist()), os.urandom(8).hex()) for row in plan.rows]
    for at, (row, before) in enumerate(zip(rows, resumed.rows if resumed else (), strict=False)):
        rows[at] = before if before.rests_on == row.rests_on else row

    markers = {f"{DONE}/{name}" for name in (folder / DONE).files()} if resumed else set()
    ledger = Ledger([row.token for row in rows], set(), {})
    for part in ((row, column) for row in plan.rows for column in plan.parts(row)):
        if ledger.marker(*part) in markers:
            ledger.done.add(part)
        for generation in (0, 1) if resumed and not resumed.rows else ():
            name = format1.marker(*part, plan.dates[plan.date_slice(part[0])], axes, plan.sizes, generation)
            if f"{DONE}/{name}" in markers:
                ledger.inherited[part] = generation

    record = {"follows": follows(published), "sizes": asdict(plan.sizes), "rows": rows}
    folder.put({PENDING: json.dumps(record | {"history": vars(history)}).encode()})
    return ledger


def tidy(folder: Folder, history: History) -> None:
    """After publishing: remove the markers, and the copies of other versions' input."""
    folder.delete(f"{DONE}/{file}" for file in (folder / DONE).files())
    folder.delete(f"{COPIES}/{file}" for file in set((folder / COPIES).files()) - files_of(history.copies))
    folder.delete([format1.PENDING_SIZES, REFUSED, PENDING])
