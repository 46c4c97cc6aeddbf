"""A panel and the settings under which it is read: the handle through which tasks get their blocks."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sysrisk_dask.checks.corrections import Corrections
from sysrisk_dask.engine.inputs import (
    Inputs,
    open_panel,
    universe_of,
)
from sysrisk_dask.errors import RunError
from sysrisk_dask.runtime import keep_freed_memory
from sysrisk_dask.schema import PANEL
from sysrisk_dask.settings.job import DataSettings
from sysrisk_dask.store.arrays import Layout
from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import Folder, patiently
from sysrisk_dask.store.panel import FIRMS_PER_CHUNK, stage_panel
from sysrisk_dask.store.version import ROOT, Version
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.currency import Rates
from sysrisk_dask.universe.firms import Universe
from sysrisk_dask.universe.series import set_apart
from sysrisk_dask.version import __version__

_OPENING, _LAST = threading.Lock(), threading.local()


@dataclass(frozen=True)
class Study:
    """Small enough to send to every worker, which opens the panel for itself."""

    token: str
    url: str = field(compare=False)
    panel_version: str = field(compare=False)
    settings: DataSettings = field(compare=False)
    rates: Rates = field(compare=False)
    corrections: Corrections = field(compare=False)
    apart: tuple[str, ...] = field(default=(), compare=False)
    vintage: int | None = field(default=None, compare=False)  # if not the latest
    package_version: str = __version__

    @property
    def universe(self) -> Universe:
        return self._open().universe

    @property
    def panel(self) -> xr.Dataset:
        """Variables without a firm dimension are in memory. The others are read through `blocks`."""
        return self._open().panel

    def blocks(self, firms: slice | np.ndarray) -> Iterator[Block]:
        """The firms at these positions, a chunk's worth and one market at a time, so that memory stays level."""
        wanted = np.arange(len(self.universe.firms))[firms]
        if len(wanted) > FIRMS_PER_CHUNK:
            return self.fresh_blocks(wanted)
        # A thread's next task is often the next step for the same firms.
        if getattr(_LAST, "key", None) != (key := (self, wanted.tobytes())):
            _LAST.key, _LAST.blocks = key, list(self.fresh_blocks(wanted))
        return iter(_LAST.blocks)

    def fresh_blocks(self, firms: slice | np.ndarray) -> Iterator[Block]:
        return blocks_of(self.panel, self.universe, self.corrections, firms, self._read)

    def _open(self) -> "_Opened":
        if self.package_version != __version__:
            raise RunError(f"a worker has sysrisk-dask {__version__} and the client {self.package_version}")
        keep_freed_memory()
        with _OPENING:
            return _opened(self)

    def _read(self, firms: np.ndarray, name: str) -> np.ndarray | None:
        if name not in self.panel.variables:
            return None
        columns = slice(firms[0], firms[-1] + 1) if (np.diff(firms) == 1).all() else firms
        try:
            if (layout := self._layout_holding(firms, name)) is None:
                return patiently(self.url, "read", lambda: _values(self.panel.variables[name][:, columns]))
            return layout.read(Folder(self.url), (0, int(firms[0]))).copy()
        finally:
            self.check_unchanged()

    def _layout_holding(self, firms: np.ndarray, name: str) -> Layout | None:
        """If these firms are just one of its chunks, which is then read several times as fast as by xarray."""
        if self.apart or self.vintage or (version := self._open().version).is_copy:
            return None
        layout, first = version.layouts[name], int(firms[0])
        height, width = layout.extent((0, first))
        is_chunk = not first % layout.chunks[1] and np.array_equal(firms, np.arange(first, first + width))
        return layout if is_chunk and height == layout.shape[0] > 0 else None

    def check_unchanged(self) -> Version:
        version, identity = _described(folder := Folder(self.url), folder.get(ROOT))
        if version is None:
            raise RunError(f"a worker cannot see {self.url}; keep the stores on shared storage, such as S3")
        if identity != self.panel_version:
            raise RunError(f"{self.url} was rewritten during the run; run the same command again")
        return version


def blocks_of(
    panel: xr.Dataset,
    universe: Universe,
    corrections: Corrections,
    firms: slice | np.ndarray,
    read: Callable[[np.ndarray, str], np.ndarray | None],
) -> Iterator[Block]:
    """`read` gives the stored columns of a variable, and the blocks have them corrected."""
    days = panel["date"].values.astype("datetime64[D]")
    periods = panel["period"].values.astype("datetime64[D]") if "period" in panel else days[:0]

    def corrected(part: np.ndarray, name: str) -> np.ndarray | None:
        if (values := read(part, name)) is None or not corrections:
            return values
        rows, names = days if PANEL[name].dims[0] == "date" else periods, universe.firms.index[part].tolist()
        return corrections.apply(name, values, rows, names, partial(corrected, part, "log_return"))

    wanted = np.arange(len(universe.firms))[firms]
    for start in range(0, len(wanted), FIRMS_PER_CHUNK):
        part = wanted[start : start + FIRMS_PER_CHUNK]
        whole, markets = cache(partial(corrected, part)), universe.firms["firm_market"].iloc[part].to_numpy(object)
        for name in dict.fromkeys(markets):
            columns = np.flatnonzero(markets == name)
            own = whole if len(columns) == len(markets) else cache(partial(_columns, whole, columns))
            as_stored = partial(_columns, partial(read, part), columns) if corrections else None
            yield Block(universe, universe.markets[name], part[columns], days, periods, own, as_stored)


@contextmanager
def studying(inputs: Inputs, staging: Folder | None = None) -> Iterator[Study]:
    """Data that are in no store are written to `staging`, or to a temporary folder, for the workers to read."""
    if inputs.url:
        yield _study(inputs.url, inputs)
    elif staging is None:
        with tempfile.TemporaryDirectory(prefix="sysrisk-") as folder:
            stage_panel(inputs.panel, Folder.at(folder))
            yield _study(folder, inputs)
    else:
        try:
            stage_panel(inputs.panel, staging)
            yield _study(staging.url, inputs)
        finally:
            staging.delete(staging.files())


def _study(url: str, inputs: Inputs) -> Study:
    version = _identity(Version.at(Folder(url)))
    universe = inputs.universe
    return Study(
        token=os.urandom(8).hex(),
        url=url,
        panel_version=version,
        settings=universe.settings,
        rates=universe.rates,
        corrections=inputs.corrections,
        apart=inputs.apart,
        vintage=inputs.vintage,
    )


def _values(variable: xr.Variable) -> np.ndarray:
    """A vintage is made of Dask arrays, which a task must not hand back to the cluster."""
    return variable.compute(scheduler="synchronous").values


def _identity(version: Version | None) -> str:
    return digest(version and (version.attributes.get("fingerprint"), version.vintage, version.arrays))


@lru_cache(maxsize=2)
def _described(folder: Folder, root: bytes | None) -> tuple[Version | None, str]:
    version = Version.parsed(folder, root)
    return version, _identity(version)


class _Opened(NamedTuple):
    panel: xr.Dataset
    universe: Universe
    version: Version


@lru_cache(maxsize=2)
def _opened(study: Study) -> _Opened:
    version = study.check_unchanged()
    panel = set_apart(open_panel(study.url, study.vintage), study.apart)
    return _Opened(panel, universe_of(panel, study.settings, study.rates, study.corrections), version)


def _columns(read: Any, columns: np.ndarray, name: str) -> np.ndarray | None:
    values = read(name)
    return None if values is None else values.take(columns, axis=1)
