"""Read and write one part of a store's next version."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.plan import MARKET_PART, Plan
from sysrisk_dask.errors import DamagedError
from sysrisk_dask.store.arrays import are_same
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.draft import carry_over


class Part(NamedTuple):
    row: int
    column: int
    marker: str = ""  # the file that says that it is done
    inherited: int | None = None  # the generation under whose keys release 0.1.0 wrote it


def read_stored(plan: Plan, part: Part, names: list[str]) -> Arrays:
    """What the published results have in the part's place, and blanks where they have nothing."""
    folder, own = plan.folder, plan.column_slice(part.column)
    rows = plan.places["date"][plan.date_slice(part.row)]
    columns = plan.places["market" if part.column == MARKET_PART else "firm"][own]
    stored = {name: plan.old[name].take(folder, rows, columns) for name in names if name in plan.old}
    if "status" in stored and len(stored) < len(names):
        stored |= plan.measure.upgraded(stored, plan.old_ratios[own])
    blank = (len(rows), len(columns))
    stored = {name: stored[name] if name in stored else plan.layouts[name].blank(blank) for name in names}
    return stored | (
        read_inherited(plan, part, names) if part.inherited is not None and part.column == MARKET_PART else {}
    )


def read_inherited(plan: Plan, part: Part, names: list[str]) -> Arrays:
    assert part.inherited is not None
    folder, corner = plan.folder, plan.corner(part.row, part.column)
    layouts = {name: replace(plan.layouts[name], generation=part.inherited) for name in names}
    cells = {name: own.read(folder, corner).copy() for name, own in layouts.items() if folder.get(own.key(corner))}
    if part.column == MARKET_PART:
        return cells
    return cells | plan.measure.upgraded(cells, plan.labels["capital_ratio"][plan.column_slice(part.column)])


def read_written(plan: Plan, row: int, column: int, names: Iterable[str]) -> Arrays:
    """What the next version has there. A chunk that it leaves as it is gets checked against the published checksum."""
    layouts = {name: plan.layouts[name] if plan.to_write(row, [name]) else plan.old[name] for name in names}
    return {name: layout.read(plan.folder, plan.corner(row, column)) for name, layout in layouts.items()}


def write(plan: Plan, part: Part, cells: Arrays, stored: Arrays) -> Checksums:
    folder, corner = plan.folder, plan.corner(part.row, part.column)
    dim = "market" if part.column == MARKET_PART else "firm"
    own = {"date": plan.date_slice(part.row), dim: plan.column_slice(part.column)}
    is_in_place = all(np.array_equal(plan.places[dim][at], np.arange(at.start, at.stop)) for dim, at in own.items())
    files, checksums = dict[str, bytes](), Checksums()
    for name in plan.to_write(part.row, list(cells)):
        layout, old = plan.layouts[name], plan.old.get(name)
        checksums[layout.key(corner)] = checksum = layout.checksum(cells[name])
        if old and is_in_place and old.chunks == layout.chunks and old.recorded_checksum(corner) == checksum:
            is_same = are_same(cells[name], stored[name])
            if is_same and carry_over(folder, old.key(corner), layout.key(corner)):
                continue
        files |= layout.encode(corner, cells[name])
    folder.put(files)
    if part.marker:
        folder.put({part.marker: _marker_text(checksums)})
    return checksums


def check_resumed(plan: Plan, part: Part) -> Checksums | None:
    """The checksums of a part that an interrupted run wrote, or None if it has been damaged since."""
    names = plan.to_write(part.row, plan.measure.named("date", "market" if part.column == MARKET_PART else "firm"))
    try:
        cells = read_written(plan, part.row, part.column, names)
    except DamagedError:
        return None
    corner, marker = plan.corner(part.row, part.column), plan.folder.get(part.marker)
    if marker == b"done":  # release 0.2.0 wrote no checksums
        return write(plan, part, cells, cells)
    checksums = {plan.layouts[name].key(corner): plan.layouts[name].checksum(cells[name]) for name in names}
    return checksums if marker == _marker_text(checksums) else None


def _marker_text(checksums: Checksums) -> bytes:
    return json.dumps(checksums, sort_keys=True).encode()
