"""Open a store as an xarray Dataset."""

import asyncio
import os
import time
from typing import Any

import xarray as xr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from sysrisk_dask.errors import DamagedError, InputError
from sysrisk_dask.store.arrays import Layout, slot_of
from sysrisk_dask.store.folder import Folder, patiently
from sysrisk_dask.store.version import Kind, Version, split_vintage

# Far less than the two updates take that must pass before a chunk is written over.
_TRUSTED_SECONDS = 0.05


def finished_version(url: str | os.PathLike[str], kind: Kind | None = None) -> Version:
    folder = Folder.at(url)
    version, where = Version.at(folder), os.fspath(url)
    writers = {"panel": "`sysrisk ingest` writes", "results": "`sysrisk run` writes"}
    cure = f"{writers.get(kind or '', '`sysrisk ingest` and `sysrisk run` write')} one"
    if version is None and split_vintage(where)[1] is not None:
        raise InputError(f"{where}: give the store alone here, without a vintage after it")
    if version is None:
        problem = "does not exist" if folder.is_vacant() else f"is no {kind or 'sysrisk-dask'} store"
        raise InputError(f"{where} {problem}; {cure}")
    if kind and version.kind != kind:
        raise InputError(f"{where} is a {version.kind} store, not a {kind} store; {cure}")
    if not version.is_finished:
        raise InputError(f"{where} is unfinished; run the command that writes it again")
    return version


def open_store(url: str | os.PathLike[str], kind: Kind | None = None, lazy: bool = True) -> xr.Dataset:
    """A finished store, as Dask arrays; or, without `lazy`, as arrays that are read when indexed."""
    while True:
        version = finished_version(url, kind)
        store = _open(version, lazy)
        if store.attrs.get("vintage") == version.attributes.get("vintage"):  # or a writer published meanwhile
            return store


def _open(version: Version, lazy: bool) -> xr.Dataset:
    folder = version.folder
    files: Any = (
        LocalStore(folder.url, read_only=True) if folder.is_local else FsspecStore.from_url(folder.url, read_only=True)
    )
    if not version.is_copy:
        files = _Guarded(files, version.bare(), version.layouts)
    options: dict[str, Any] = {"chunks": {} if lazy else None, "consolidated": bool(version.arrays)}
    store = patiently(folder.url, "read", lambda: xr.open_zarr(files, zarr_format=3, **options))
    store.encoding["source"] = folder.url
    return store


class _Guarded(WrapperStore[Store]):
    """Refuses a damaged chunk by name, a missing one, which Zarr would read as NaN, and one of a later version."""

    def __init__(self, store: Store, version: Version, layouts: dict[str, Layout]) -> None:
        super().__init__(store)
        self._version, self._layouts, self._checked = version, layouts, dict[str, float]()

    def _with_store(self, store: Store) -> "_Guarded":
        return _Guarded(store, self._version, self._layouts)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            found = await super().get(key, prototype, byte_range)
        except Exception:
            if byte_range:
                raise
            # The folder rides out an outage, or else names its cause and cure.
            data = await asyncio.to_thread(self._version.folder.get, key)
            found = None if data is None else prototype.buffer.from_bytes(data)
        name, _, rest = key.partition("/")
        if name in self._layouts and slot_of(rest) is not None and not byte_range:
            await asyncio.to_thread(self._check, self._layouts[name], key, None if found is None else found.to_bytes())
        return found

    def _check(self, layout: Layout, key: str, packed: bytes | None) -> None:
        try:
            layout.decode(self._version.folder, layout.corner_of(key), packed)
        except DamagedError:
            self._version.check_readable(layout.name, is_lost=True)
            raise
        started = time.time()
        if abs(started - self._checked.get(layout.name, 0)) > _TRUSTED_SECONDS:
            self._version.check_readable(layout.name)
            self._checked[layout.name] = started
