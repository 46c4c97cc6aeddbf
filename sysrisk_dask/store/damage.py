"""Find the damage in a store's latest version, and mend what can be mended."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from sysrisk_dask.errors import DamagedError
from sysrisk_dask.store.arrays import Corner, Layout
from sysrisk_dask.store.bundle import unpack
from sysrisk_dask.store.checksums import Checksums, metadata_digest
from sysrisk_dask.store.folder import PARTIAL, Folder
from sysrisk_dask.store.version import COPIES, ROOT, Version, positions

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS = 8  # an object store answers slowly, but to many at once


class Damage(NamedTuple):
    key: str
    layout: Layout | None = None  # if the file is a chunk


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(function, items))


def chunks_of(version: Version) -> list[tuple[Layout, Corner]]:
    return [(layout, corner) for layout in version.layouts.values() for corner in layout.corners()]


def damage_in(version: Version) -> list[Damage]:
    """It reads every file of the version."""
    folder = version.folder

    def of_chunk(chunk: tuple[Layout, Corner]) -> Damage | None:
        layout, corner = chunk
        try:
            layout.read(folder, corner)
        except DamagedError:
            return Damage(layout.key(corner), layout)
        return None

    def of_copy(name: str) -> Damage | None:
        content = folder.get(f"{COPIES}/{name}")
        is_damaged = content is not None and unpack(content) is None
        return Damage(f"{COPIES}/{name}") if is_damaged else None

    copies = [name for name in (folder / COPIES).files() if not name.endswith(PARTIAL)]
    found = [*in_threads(of_chunk, chunks_of(version)), *in_threads(of_copy, copies)]
    if "history" in version.attributes and version.history() is None:
        found.append(Damage(version.history_key))
    if version.manifest:
        manifest = version.manifest.read()
        if manifest is None:
            found.append(Damage(version.manifest.key))
        elif manifest.metadata != metadata_digest(version.attributes, version.arrays):
            found.append(Damage(ROOT))
    return [damage for damage in found if damage]


def seal(folder: Folder, chunks: list[tuple[Layout, Corner]]) -> Checksums:
    """Write these chunks again in their place, with the same values and now with a checksum."""

    def rewrite(chunk: tuple[Layout, Corner]) -> Checksums:
        layout, corner = chunk
        return layout.write(folder, corner, layout.read(folder, corner))

    return {key: checksum for own in in_threads(rewrite, chunks) for key, checksum in own.items()}


def mend(old: Version, damage: list[Damage], written: list[Layout], small: Mapping[str, np.ndarray]) -> set[str]:
    """Put back each damaged chunk whose values the new version has too, as the checksum shows.

    The earlier vintages rest on the old version's chunks. Returns the names of the arrays that stay unreadable.
    """
    new, unreadable = {layout.name: layout for layout in written}, set[str]()

    def same_place(layout: Layout, corner: Corner) -> np.ndarray | None:
        spans = [slice(at, at + size) for at, size in zip(corner, layout.extent(corner), strict=True)]
        dims = layout.variable.dims
        if layout.name in small:
            return small[layout.name][tuple(spans)]
        if layout.name not in new or unreadable.intersection(dims):
            return None
        places = [positions(old.read(dim)[span], small[dim]) for dim, span in zip(dims, spans, strict=True)]
        return new[layout.name].take(old.folder, *places)

    chunks = [(own.layout, own.layout.corner_of(own.key)) for own in damage if own.layout]
    # The labels come first, since they say where the other chunks lie.
    for layout, corner in sorted(chunks, key=lambda chunk: len(chunk[0].shape)):
        values = same_place(layout, corner)
        if values is not None and layout.checksum(values) == layout.recorded_checksum(corner):
            layout.write(old.folder, corner, values)
        else:
            unreadable.add(layout.name)
    return unreadable
