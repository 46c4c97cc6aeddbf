"""The published version of a store, as its root metadata describes it."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sysrisk_dask.errors import InputError
from sysrisk_dask.schema import FORMAT_VERSION
from sysrisk_dask.store.arrays import SLOTS, Layout
from sysrisk_dask.store.checksums import ManifestFile
from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import Folder

Kind = Literal["panel", "results"]
ROOT = "zarr.json"
HISTORY = "_run/history-"
COPIES = "_input"  # of results: the folder with a copy of their input


@dataclass(frozen=True)
class Version:
    folder: Folder
    attributes: dict[str, Any]
    arrays: dict[str, Any]  # Zarr's metadata of each

    @classmethod
    def of(cls, folder: Folder, root: dict[str, Any]) -> "Version":
        return cls(folder, root["attributes"], (root.get("consolidated_metadata") or {}).get("metadata", {}))

    @classmethod
    def at(cls, folder: Folder) -> "Version | None":
        """None if this is no store of this product."""
        return cls.parsed(folder, folder.get(ROOT))

    @classmethod
    def parsed(cls, folder: Folder, root: bytes | None) -> "Version | None":
        try:
            version = cls.of(folder, json.loads(root or b"{}"))
            if version.kind not in ("panel", "results"):
                return None
            format_version = int(version.attributes["format_version"])
        except (ValueError, KeyError, TypeError):
            return None
        if format_version > FORMAT_VERSION:
            raise InputError(
                f"{folder.url} has format version {format_version}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade sysrisk-dask"
            )
        return version

    @property
    def kind(self) -> Kind:
        return self.attributes["sysrisk_store"]

    @property
    def measure(self) -> str:
        """Of results. Format 1 knew only one."""
        return self.attributes.get("measure", "srisk")

    @property
    def is_finished(self) -> bool:
        return bool(self.attributes.get("finished"))

    @cached_property
    def is_copy(self) -> bool:
        """Whether xarray wrote it. It then has `_FillValue`s, and leaves out empty chunks."""
        return not self.arrays or any("_FillValue" in array["attributes"] for array in self.arrays.values())

    @property
    def store_id(self) -> str | None:
        """Tells a store from an earlier one in the same place. In format 1 the fingerprint stands for it."""
        return self.attributes.get("store_id", self.attributes.get("fingerprint"))

    @property
    def vintage(self) -> int:
        """Counts from 1. Format 1 did not count, and so holds the first."""
        return self.attributes.get("vintage", int(self.is_finished))

    @property
    def oldest_vintage(self) -> int:
        return self.attributes.get("oldest_vintage", 1)

    @cached_property
    def generations(self) -> dict[str, int]:
        """How often each array, present or past, has moved to another slot."""
        if "generations" in self.attributes:
            return self.attributes["generations"]
        separators = {
            name: own["chunk_key_encoding"]["configuration"]["separator"] for name, own in self.arrays.items()
        }
        return {name: int(separator == ".") for name, separator in separators.items()}

    @cached_property
    def layouts(self) -> dict[str, Layout]:
        return {
            name: Layout.described(name, own, self.generations[name], self.manifest)
            for name, own in self.arrays.items()
        }

    @property
    def manifest(self) -> ManifestFile | None:
        """Releases up to 0.2.0 wrote none."""
        name = self.attributes.get("checksums")
        return ManifestFile(Folder(self.folder.url), name) if name else None

    @property
    def history_key(self) -> str:
        """Format 1 named the file after the fingerprint."""
        return history_key(self.attributes.get("history", self.attributes["fingerprint"]))

    def history(self) -> bytes | None:
        """What the next update needs to know of this version's input. None if that is gone or damaged."""
        content = self.folder.get(self.history_key)
        is_damaged = "history" in self.attributes and digest(content) != self.attributes["history"]
        return None if is_damaged else content

    def bare(self) -> "Version":
        """Enough for `check_readable`, and small enough to go with every Dask task."""
        kept = {"store_id": self.store_id, "vintage": self.vintage, "generations": self.generations}
        return Version(self.folder, kept, {})

    def read(self, name: str) -> np.ndarray:
        """A small array, which is one chunk."""
        layout = self.layouts[name]
        return layout.read(self.folder, (0,) * len(layout.shape)) if all(layout.shape) else layout.blank(layout.shape)

    def read_on(self, name: str, labels: Mapping[str, np.ndarray]) -> np.ndarray:
        """A small array of numbers on other labels of its dimensions, with NaN for those that it lacks."""
        padded = np.pad(self.read(name), (0, 1), constant_values=np.nan)  # which −1 then points to
        return padded[np.ix_(*(positions(labels[dim], self.read(dim)) for dim in self.layouts[name].variable.dims))]

    def check_readable(self, name: str, is_lost: bool = False) -> None:
        """Refuse if the store has moved on so far that this version's array may have been written over."""
        now, own = Version.at(self.folder), self.generations.get(name, 0)
        is_same_store = now and now.store_id == self.store_id
        if now and is_same_store and now.generations.get(name, own) - own < (1 if is_lost else SLOTS - 1):
            return
        kept = now and is_same_store and now.oldest_vintage <= self.vintage
        raise InputError(
            f"{self.folder.url} has been updated since this Dataset was opened; open the store again"
            + (f". The figures that it had are vintage {self.vintage}" if kept else "")
        )


def history_key(name: str) -> str:
    return f"{HISTORY}{name}.json"


def split_vintage(url: str) -> tuple[str, int | None]:
    """An address such as panel.zarr@3 is vintage 3 of that store, unless a file has that very name."""
    found = re.fullmatch(r"(.+)@(\d+)", url)
    return (found[1], int(found[2])) if found and not os.path.exists(url) else (url, None)


def store_kind(url: str | os.PathLike[str]) -> Kind | None:
    version = Version.at(Folder.at(url))
    return version.kind if version else None


def positions(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each of `labels` is `among` the others, or −1."""
    return pd.Index(among).get_indexer(labels)
