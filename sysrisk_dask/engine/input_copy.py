"""A copy of the input in the results store, from which a revision is dated and measured.

It is in single precision, like the fingerprints. A file holds a block of firms over a few years and is named after
its content, so a night writes only the last years and the blocks that were revised.
"""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.engine.history import BOOKS
from sysrisk_dask.engine.measure import Series
from sysrisk_dask.store.bundle import pack, unpack
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import COPIES
from sysrisk_dask.universe.block import Block

_DAYS_IN_A_FILE = 2048


class Dated(NamedTuple):
    """One series, without its gaps."""

    days: np.ndarray
    values: np.ndarray
    known: np.ndarray  # the day from which each value is used

    @classmethod
    def of(cls, days: np.ndarray, values: np.ndarray, known: np.ndarray, cutoff: np.datetime64) -> "Dated":
        kept = ~np.isnan(values) & (known <= cutoff)
        return cls(days[kept], values[kept].astype(np.float32), known[kept])


class Difference(NamedTuple):
    since: np.datetime64  # the first day on which it matters
    day: np.datetime64  # of the value that differs first
    before: float
    now: float
    values: int  # how many differ
    largest: float


def difference(old: Dated, new: Dated) -> Difference | None:
    days = np.union1d(old.days, new.days)
    values, known = np.full((2, len(days)), np.nan), np.full((2, len(days)), np.datetime64("NaT", "D"))
    for side, series in enumerate((old, new)):
        at = np.searchsorted(days, series.days)
        values[side, at], known[side, at] = series.values, series.known
    if not len(changed := np.flatnonzero((values[0] != values[1]) | (known[0] != known[1]))):
        return None
    since = np.fmin(*known)[changed]
    first, largest = changed[since.argmin()], np.fmax.reduce(np.abs(values[1] - values[0])[changed])
    return Difference(since.min(), days[first], values[0, first], values[1, first], len(changed), largest)


def dated(block: Block, name: str, column: int, cutoff: np.datetime64) -> Dated:
    days = block.periods if name in BOOKS else block.panel_days
    values = np.full(len(days), np.nan) if (read := block.read(name)) is None else read[:, column]
    return Dated.of(days, values, block.published[:, column] if name in BOOKS else days, cutoff)


def copy_block(
    folder: Folder, reads: Sequence[str], cutoff: np.datetime64, present: Collection[str], block: Block
) -> dict[str, Any]:
    """Write the files that are not `present`, and return the block's entry in `History.copies`."""
    days = block.panel_days[block.panel_days <= cutoff]
    arrays = {name: values for name in reads if (values := block.read(name)) is not None}
    parts = [{"periods": block.periods, "published": block.published} | {n: x for n, x in arrays.items() if n in BOOKS}]
    for first in range(0, len(days), _DAYS_IN_A_FILE):
        rows = slice(first, min(first + _DAYS_IN_A_FILE, len(days)))
        parts.append({"days": days[rows]} | {name: x[rows] for name, x in arrays.items() if name not in BOOKS})
    return {"firms": block.firms.index.tolist(), "files": [_put(folder, part, present) for part in parts]}


def copy_series(folder: Folder, series: Mapping[str, Series], present: Collection[str]) -> dict[str, Any]:
    arrays = {f"{kind}{at}": x for at, own in enumerate(series.values()) for kind, x in own._asdict().items()}
    return {"names": list(series), "files": [_put(folder, arrays, present)]}


def files_of(copies: Mapping[str, Any]) -> set[str]:
    return {file for entry in (*copies.get("blocks", ()), *copies.get("series", ())) for file in entry["files"]}


def copied_firms(
    folder: Folder, entry: Mapping[str, Any], firms: Collection[str], reads: Sequence[str], cutoff: np.datetime64
) -> dict[tuple[str, str], Dated]:
    """By firm and variable. Nothing if a file is gone or damaged."""
    if not (parts := _get(folder, entry)):
        return {}
    (books, *spans), found = parts, {}
    for name in reads:
        own = [books] if name in BOOKS else spans
        days = np.concatenate([part["periods" if name in BOOKS else "days"] for part in own])
        values = np.concatenate([part[name] for part in own]) if name in own[0] else None
        for column, firm in enumerate(entry["firms"]):
            if firm in firms:
                series = np.full(len(days), np.nan) if values is None else values[:, column]
                known = books["published"][:, column] if name in BOOKS else days
                found[firm, name] = Dated.of(days, series, known, cutoff)
    return found


def copied_series(folder: Folder, copies: Mapping[str, Any], cutoff: np.datetime64) -> dict[str, Dated]:
    return {
        name: Dated.of(arrays[f"days{at}"], arrays[f"values{at}"], arrays[f"days{at}"], cutoff)
        for entry in copies.get("series", ())
        for arrays in _get(folder, entry)
        for at, name in enumerate(entry["names"])
    }


def _put(folder: Folder, arrays: Mapping[str, np.ndarray], present: Collection[str]) -> str:
    single = {name: np.ascontiguousarray(x, np.float32 if x.dtype.kind == "f" else None) for name, x in arrays.items()}
    content = hashlib.sha256(repr([(name, x.shape) for name, x in single.items()]).encode())
    for values in single.values():
        content.update(values.tobytes())
    if (name := content.hexdigest()[:24]) not in present:
        folder.put({f"{COPIES}/{name}": pack(single)})
    return name


def _get(folder: Folder, entry: Mapping[str, Any]) -> list[dict[str, np.ndarray]]:
    parts = [unpack(folder.get(f"{COPIES}/{name}")) for name in entry["files"]]
    return [part for part in parts if part] if all(parts) else []
