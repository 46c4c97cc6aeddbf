"""Read an earlier vintage: the latest one, with what each update replaced put back, the newest first."""

import gzip
import json
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import dask.array
import numpy as np
import xarray as xr

from sysrisk_dask.errors import DamagedError, InputError
from sysrisk_dask.store.archive import HISTORY, RECORD, SMALL, Region, Replaced, is_tiled, place
from sysrisk_dask.store.arrays import attributes_of, damaged
from sysrisk_dask.store.bundle import unpack
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import Version, positions

# From a Dataset's cells and totals, the variables that are shares of a total.
Shares = Callable[[Mapping[str, xr.DataArray]], Mapping[str, xr.DataArray]]


@dataclass(frozen=True)
class Vintage:
    version: Version
    small: list[str]  # the small arrays in which the next differs
    replaced: list[Replaced]
    checksums: Checksums = field(default_factory=dict)  # of its files, by name. Release 0.2.0 wrote none
    unreadable: list[str] = field(default_factory=list)  # the arrays that were damaged when the next replaced it

    @classmethod
    def of(cls, latest: Version, number: int) -> "Vintage":
        if not latest.oldest_vintage <= number <= latest.vintage:
            span = (
                f"{latest.oldest_vintage} to {latest.vintage}"
                if latest.oldest_vintage < latest.vintage
                else f"only {latest.vintage}"
            )
            why = (
                "it was pruned by keep_vintages"
                if 0 < number < latest.oldest_vintage
                else "`sysrisk inspect` lists them"
            )
            raise InputError(f"{latest.folder.url} has no vintage {number}, but {span}; {why}")
        if number == latest.vintage:
            return cls(latest, [], [])
        record = json.loads(_unzipped(latest.folder, number, RECORD))
        replaced = [Replaced(Region(tuple(dims), *edges), *rest) for (dims, *edges), *rest in record["replaced"]]
        version = Version(latest.folder, record["attributes"], record["arrays"])
        return cls(version, record["small"], replaced, record.get("checksums", {}), record.get("unreadable", []))

    def history(self) -> bytes | None:
        if HISTORY not in self.checksums:
            return self.version.history()  # which only the latest still has
        return _unzipped(self.version.folder, self.version.vintage, HISTORY)


def vintages(latest: Version, first: int | None = None) -> list[Vintage]:
    """From `first`, or the oldest that is kept, to the latest."""
    first = latest.oldest_vintage if first is None else first
    return [Vintage.of(latest, number) for number in (first, *range(first + 1, latest.vintage + 1))]


def dates_by_vintage(kept: list[Vintage]) -> list[np.ndarray | None]:
    """None for a vintage whose dates were lost to damage."""
    chain, dates = _Chain(kept), list[np.ndarray | None]()
    for at in range(len(kept)):
        try:
            dates.append(chain.small(at, "date"))
        except DamagedError:
            dates.append(None)
    return dates


def open_vintage(latest: Version, number: int, shares: Shares | None = None) -> xr.Dataset:
    origin = _Origin(latest.folder, latest.store_id, number, latest.attributes.get("published"), latest.vintage)
    chain = _chain(origin)
    version, variables = chain.vintages[0].version, {}
    for name, layout in version.layouts.items():
        if is_tiled(version.kind, layout.variable):
            # Results are read a few dates at a time, and a panel a few firms at a time.
            sizes = layout.chunks if version.kind == "panel" else (layout.chunks[0], -1)
            restored = _Restored(origin, name, layout.shape, layout.dtype)
            values = dask.array.from_array(restored, sizes, name=False, fancy=False, meta=layout.blank((0, 0)))
        else:
            values = chain.small(0, name)
        attributes = (
            {"long_name": layout.variable.meaning}
            if layout.variable.dtype == "date"
            else attributes_of(layout.variable)
        )
        values = values.astype("datetime64[ns]") if layout.variable.dtype == "date" else values
        variables[name] = xr.Variable(layout.variable.dims, values, attributes)
    attributes = {"vintage": number} | version.attributes
    store = xr.Dataset(variables).set_coords(attributes.pop("coordinates", "").split()).assign_attrs(attributes)
    for name, values in (shares({str(name): store[name] for name in store}) if shares else {}).items():
        store[name] = store[name].copy(data=values.transpose(*store[name].dims).data)
    store.encoding["source"] = latest.folder.url
    return store


@dataclass(frozen=True, eq=False)
class _Chain:
    vintages: list[Vintage]

    @cached_property
    def _read(self) -> dict[tuple[int, str], np.ndarray]:
        return {}

    def small(self, first: int, name: str) -> np.ndarray:
        """As the vintage at that place in the chain had it."""
        last = len(self.vintages) - 1
        at = next((at for at in range(first, last) if name in self.vintages[at].small), last)
        self._refuse_unreadable(self.vintages[first : at + 1], [name])
        if (at, name) not in self._read:
            version = self.vintages[at].version
            self._read[at, name] = _bundle(version, SMALL)[name] if at < last else _checked(version, name, version.read)
        return self._read[at, name]

    def block(self, name: str, spans: tuple[slice, ...]) -> np.ndarray:
        own, latest = self.vintages[0].version.layouts[name], self.vintages[-1].version
        self._refuse_unreadable(self.vintages, [name, *own.variable.dims])
        labels = {dim: self.small(0, dim)[span] for dim, span in zip(own.variable.dims, spans, strict=True)}
        values = own.blank(tuple(map(len, labels.values())))
        if name in latest.layouts:
            places = self._places(len(self.vintages) - 1, labels)
            values = _checked(latest, name, lambda name: latest.layouts[name].take(latest.folder, *places))
        for at, vintage in reversed(list(enumerate(self.vintages))):
            if regions := [part.region for part in vintage.replaced if name in part.variables]:
                rows, columns = self._places(at, labels)
                for region in regions:
                    _put_back(values, rows - region.top, columns - region.left, vintage.version, region, name)
        return values

    def _refuse_unreadable(self, needed: list[Vintage], names: list[str]) -> None:
        for vintage in needed:
            if lost := [name for name in names if name in vintage.unreadable]:
                raise DamagedError(
                    f"{vintage.version.folder.url} has lost {lost[0]} of vintage {vintage.version.vintage} and "
                    "earlier ones, since it was damaged when it was replaced. Only a backup still has it"
                )

    def _places(self, at: int, labels: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return [positions(own, self.small(at, dim)) for dim, own in labels.items()]


class _Origin(NamedTuple):
    """All that travels to a Dask worker, which reads the chain for itself."""

    folder: Folder
    store_id: str | None
    number: int
    published: str | None  # with the next, of the vintage that was the latest then
    latest: int


@lru_cache(maxsize=4)
def _chain(origin: _Origin) -> _Chain:
    if (latest := Version.at(origin.folder)) is None or latest.store_id != origin.store_id:
        raise InputError(f"{origin.folder.url} has been replaced since this Dataset was opened; open the store again")
    return _Chain(vintages(latest, origin.number))


@dataclass(frozen=True, eq=False)
class _Restored:
    """One of a vintage's tiled arrays, as Dask reads it."""

    origin: _Origin
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim = 2

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        spans = tuple(at if isinstance(at, slice) else slice(at, at + 1) for at in key)
        return _chain(self.origin).block(self.name, spans)[
            tuple(slice(None) if isinstance(at, slice) else 0 for at in key)
        ]


def _put_back(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, of: Version, region: Region, name: str
) -> None:
    """`rows` and `columns` say where in the region those of `values` lie."""
    shape = region.bottom - region.top, region.right - region.left
    down, across = (np.flatnonzero((at >= 0) & (at < size)) for at, size in zip((rows, columns), shape, strict=True))
    if len(down) and len(across):
        saved = _bundle(of, region.file)
        changed = np.unpackbits(saved[f"{name} where"], count=shape[0] * shape[1]).reshape(shape).astype(bool)
        before = np.empty(shape, values.dtype)
        before[changed] = saved[name]
        here, there = np.ix_(down, across), np.ix_(rows[down], columns[across])
        values[here] = np.where(changed[there], before[there], values[here])


def _checked(version: Version, name: str, read: Callable[[str], np.ndarray]) -> np.ndarray:
    try:
        values = read(name)
    except InputError:
        version.check_readable(name, is_lost=True)
        raise
    version.check_readable(name)
    return values


def _bundle(version: Version, file: str) -> dict[str, np.ndarray]:
    return _unpacked(version.folder, version.vintage, file, (version.store_id, version.attributes.get("published")))


@lru_cache(maxsize=16)
def _unpacked(folder: Folder, number: int, file: str, identity: object) -> dict[str, np.ndarray]:
    """Each variable of a region comes from the same file. `identity` tells stores apart that had the same place."""
    arrays = unpack(_file(folder, number, file))
    if arrays is None:
        raise damaged_vintage(folder, number, f"{place(number, file)} is cut or corrupt")
    return arrays


def _unzipped(folder: Folder, number: int, file: str) -> bytes:
    packed = _file(folder, number, file)
    with suppress(OSError, EOFError, zlib.error):
        if content := gzip.decompress(packed):
            return content
    raise damaged_vintage(folder, number, f"{place(number, file)} is cut or corrupt")


def _file(folder: Folder, number: int, file: str) -> bytes:
    if (content := folder.get(place(number, file))) is None:
        fault = f"it lacks {place(number, file)}. If vintage {number} was pruned meanwhile, open the store again"
        raise damaged_vintage(folder, number, fault)
    return content


def damaged_vintage(folder: Folder, number: int, fault: str) -> DamagedError:
    cure = f"Copy the file back from a backup, or give up vintage {number} and those before it with --keep-vintages"
    return damaged(folder, fault, cure)
