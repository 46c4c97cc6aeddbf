"""Keep a version that is about to be superseded, as the values in which it differs from the next.

_vintages/N/record.json.gz   its metadata, and the list of the files below
_vintages/N/history.json.gz  what it knew of its input, so that a night can go on from it after a restore
_vintages/N/small            its small arrays, where the next version's differ
_vintages/N/date.0.firm.128  the cells of one region that the next version changed or removed
"""

import datetime
import gzip
import json
import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysrisk_dask.notes import log
from sysrisk_dask.schema import Variable
from sysrisk_dask.store.arrays import Layout, differ
from sysrisk_dask.store.bundle import pack
from sysrisk_dask.store.folder import Folder, filesystem
from sysrisk_dask.store.version import ROOT, Kind, Version, positions

TIME = "%Y-%m-%dT%H:%M:%SZ"
RECORD, HISTORY, SMALL = "record.json.gz", "history.json.gz", "small"
_CELLS_IN_A_REGION = 2**16


class Region(NamedTuple):
    dims: tuple[str, ...]
    top: int
    bottom: int
    left: int
    right: int

    @property
    def file(self) -> str:
        return f"{self.dims[0]}.{self.top}.{self.dims[1]}.{self.left}"


class Replaced(NamedTuple):
    region: Region
    variables: list[str]
    cells: int
    checksum: int | None = None  # of its file


def place(vintage: int, file: str) -> str:
    return f"_vintages/{vintage}/{file}"


def is_pruned(key: str, version: Version) -> bool:
    found = re.match(r"_vintages/(\d+)/", key)
    return bool(found and int(found[1]) < version.oldest_vintage)


def is_tiled(kind: Kind, variable: Variable) -> bool:
    """Whether an array is written chunk by chunk. The others are small, and written whole."""
    return variable.dims[1:] == ("firm",) or (kind == "results" and variable.dims[1:] == ("market",))


@dataclass(frozen=True)
class Archiver:
    """Compares the published arrays with the draft's, one region at a time."""

    folder: Folder
    vintage: int
    old: dict[str, Layout]
    new: dict[str, Layout]
    places: dict[str, np.ndarray]  # by dimension, where each old label is in the draft

    @classmethod
    def of(
        cls,
        folder: Folder,
        earlier: Version,
        written: list[Layout],
        axes: Mapping[str, np.ndarray],
        unreadable: Collection[str],
    ) -> "Archiver":
        """An array that is extended in its place loses nothing, and a share follows from the others."""
        new = {layout.name: layout for layout in written}
        old = {
            name: layout
            for name, layout in earlier.layouts.items()
            if is_tiled(earlier.kind, layout.variable)
            and not layout.variable.is_share
            and not any(own in unreadable for own in (name, *layout.variable.dims))
            and not (name in new and new[name].generation == layout.generation)
        }
        dims = {dim for layout in old.values() for dim in layout.variable.dims}
        places = {dim: positions(earlier.read(dim), axes.get(dim, np.empty(0))) for dim in dims}
        return cls(folder, earlier.vintage, old, new, places)

    def regions(self) -> Iterator[Region]:
        for dims, layout in {layout.variable.dims: layout for layout in self.old.values()}.items():
            (rows, columns), (height, width) = layout.shape, layout.chunks
            width *= max(1, _CELLS_IN_A_REGION // (height * width))
            for top in range(0, rows, height):
                for left in range(0, columns, width):
                    yield Region(dims, top, min(top + height, rows), left, min(left + width, columns))

    def save(self, region: Region) -> Replaced | None:
        folder, arrays, names = self.folder, dict[str, np.ndarray](), []
        own = np.arange(region.top, region.bottom), np.arange(region.left, region.right)
        rows, columns = (self.places[dim][at] for dim, at in zip(region.dims, own, strict=True))
        is_removed = (rows < 0)[:, None] | (columns < 0)
        touched = is_removed.copy()
        for name, layout in self.old.items():
            if layout.variable.dims != region.dims:
                continue
            before, changed = layout.take(folder, *own), np.ones_like(is_removed)
            # Later vintages do not record how a share changes, so nothing can be left to it.
            if name in self.new and not self.new[name].variable.is_share:
                changed = is_removed | differ(before, self.new[name].take(folder, rows, columns))
            if changed.any():
                arrays |= {name: before[changed], f"{name} where": np.packbits(changed)}
                names.append(name)
                touched |= changed
        if not names:
            return None
        content = pack(arrays)
        folder.put({place(self.vintage, region.file): content})
        return Replaced(region, names, int(touched.sum()), zlib.crc32(content))

    def save_all(self) -> list[Replaced]:
        return [part for part in map(self.save, self.regions()) if part]


def record(
    earlier: Version, small: Mapping[str, np.ndarray], replaced: list[Replaced], unreadable: Collection[str]
) -> dict[str, bytes]:
    """The files that complete the vintage. It names its parts, so a leftover of a failed run is never read."""
    files = {SMALL: pack(small)}
    if history := earlier.history():
        files[HISTORY] = gzip.compress(history, compresslevel=1, mtime=0)
    checksums = {name: zlib.crc32(content) for name, content in files.items()}
    content = {
        "attributes": earlier.attributes
        if "published" in earlier.attributes
        else earlier.attributes | _file_time(earlier),
        "arrays": earlier.arrays,
        "small": list(small),
        "replaced": sorted((part.region, part.variables, part.cells) for part in replaced),
        "checksums": checksums | {part.region.file: part.checksum for part in replaced},
        "unreadable": sorted(unreadable),
    }
    files[RECORD] = gzip.compress(json.dumps(content).encode(), mtime=0)
    return {place(earlier.vintage, name): data for name, data in files.items()}


def _file_time(version: Version) -> dict[str, str]:
    """Format 1 did not record when it was published."""
    fs, root = filesystem(version.folder.url)
    try:
        return {"published": f"{fs.modified(f'{root}/{ROOT}').astimezone(datetime.UTC):{TIME}}"}
    except (OSError, NotImplementedError):
        return {}


def announce_vintage(earlier: Version | None, now: Version, replaced: list[Replaced]) -> None:
    """Say so if a new version changed or removed anything that was published."""
    if earlier and (cells := sum(part.cells for part in replaced if part.region.dims[1] == "firm")):
        is_kept = now.oldest_vintage <= earlier.vintage
        fate = f"is kept as vintage {earlier.vintage}" if is_kept else "is not kept, since keep_vintages is 1"
        change = f"changes or removes {cells:,} stored {'cells' if now.kind == 'results' else 'values'}"
        log.warning("Vintage %d of %s %s. What it held before %s", now.vintage, now.folder.url, change, fate)
