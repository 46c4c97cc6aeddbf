"""Zarr arrays, written a whole chunk at a time.

Zarr can key a chunk as `c/0/1`, `c.0.1` or `0.1`. Each generation of an array takes the next of the three, so the
published one and the one before it both stay whole while a third is written.
"""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numcodecs
import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from sysrisk_dask.errors import DamagedError
from sysrisk_dask.schema import Status, Variable
from sysrisk_dask.store.checksums import Checksums, ManifestFile
from sysrisk_dask.store.folder import Folder


class _Encoding(NamedTuple):
    zarr_type: str
    stored: Any
    fill: Any


_ENCODINGS = {
    "float64": _Encoding("float64", "<f8", np.nan),
    "int8": _Encoding("int8", "i1", int(Status.NOT_COMPUTED)),
    "int32": _Encoding("int32", "<i4", -1),
    "date": _Encoding("int64", "<i8", np.iinfo(np.int64).min),
    "text": _Encoding("string", str, ""),
}
_KEYS = (("default", "/"), ("default", "."), ("v2", "."))
SLOTS = len(_KEYS)
_ZSTD_LEVEL = 1
Corner = tuple[int, ...]  # the position of a chunk's first value


@dataclass(frozen=True)
class Layout:
    """Where and how one array's chunks are stored."""

    name: str
    variable: Variable
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    generation: int = 0
    manifest: ManifestFile | None = field(default=None, compare=False)  # if it is published, and has one

    @classmethod
    def described(
        cls, name: str, metadata: Mapping[str, Any], generation: int, manifest: ManifestFile | None
    ) -> "Layout":
        """From Zarr's metadata of an array that this package wrote."""
        attributes = dict(metadata["attributes"])
        dtype = next(kind for kind, own in _ENCODINGS.items() if own.zarr_type == metadata["data_type"])
        meaning, unit = attributes.pop("long_name", ""), attributes.pop("units", "")
        is_share = attributes.pop("follows_from_totals", name == "srisk_share")  # the one such array of format 1
        variable = Variable(tuple(metadata["dimension_names"]), unit, meaning, dtype, attributes, is_share)
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        return cls(name, variable, tuple(metadata["shape"]), tuple(chunks), generation, manifest)

    def encode(self, corner: Corner, values: np.ndarray) -> dict[str, bytes]:
        """The file of the chunk that starts at `corner`."""
        owned = self.extent(corner)
        # Two tasks that shared a chunk would overwrite each other's part of it, with no error.
        if values.shape != owned or any(at % size for at, size in zip(corner, self.chunks, strict=True)):
            raise AssertionError(f"{self.name}: {values.shape} at {corner} is not a whole chunk of {self.chunks}")
        chunk = self.blank(self.chunks)
        chunk[tuple(map(slice, owned))] = values
        return {self.key(corner): numcodecs.Zstd(_ZSTD_LEVEL, checksum=True).encode(self._bytes(chunk))}

    def write(self, folder: Folder, corner: Corner, values: np.ndarray) -> Checksums:
        folder.put(self.encode(corner, values))
        return {self.key(corner): self.checksum(values)}

    def checksum(self, values: np.ndarray) -> int:
        return zlib.crc32(self._bytes(values))

    def recorded_checksum(self, corner: Corner) -> int | None:
        return self.manifest.of_chunk(self.key(corner)) if self.manifest else None

    def _bytes(self, values: np.ndarray) -> Any:
        flat = np.ascontiguousarray(values, self.dtype).ravel()
        return numcodecs.VLenUTF8().encode(flat) if self.variable.dtype == "text" else flat.view(np.uint8)

    def read(self, folder: Folder, corner: Corner) -> np.ndarray:
        """A chunk, which need not be published yet."""
        return self.decode(folder, corner, folder.get(self.key(corner)))

    def decode(self, folder: Folder, corner: Corner, packed: bytes | None) -> np.ndarray:
        key = self.key(corner)
        if packed is None:
            raise damaged(folder, f"it lacks the chunk {key}")
        try:
            raw = numcodecs.Zstd().decode(packed)
            flat = numcodecs.VLenUTF8().decode(raw) if self.variable.dtype == "text" else np.frombuffer(raw, self.dtype)
            values = flat.reshape(self.chunks)[tuple(map(slice, self.extent(corner)))]
        except (RuntimeError, ValueError, MemoryError, OverflowError, SystemError):
            raise damaged(folder, f"the chunk {key} is cut or corrupt") from None
        recorded = self.recorded_checksum(corner)
        if recorded is not None and recorded != self.checksum(values):
            raise damaged(folder, f"the chunk {key} holds other values than were published")
        return values

    def corners(self) -> Iterator[Corner]:
        return product(*(range(0, end, size) for end, size in zip(self.shape, self.chunks, strict=True)))

    def corner_of(self, key: str) -> Corner:
        index = re.findall(r"\d+", key.removeprefix(self.name))
        return tuple(int(at) * size for at, size in zip(index, self.chunks, strict=True))

    def take(self, folder: Folder, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values of a table at these positions. A position of −1 gives blanks."""
        values, (height, width) = self.blank((len(rows), len(columns))), self.chunks
        for top in np.unique(rows[rows >= 0] // height):
            for left in np.unique(columns[columns >= 0] // width):
                down, across = np.flatnonzero(rows // height == top), np.flatnonzero(columns // width == left)
                chunk = self.read(folder, (top * height, left * width))
                values[np.ix_(down, across)] = chunk[np.ix_(rows[down] % height, columns[across] % width)]
        return values

    @property
    def dtype(self) -> np.dtype:
        """In memory."""
        kind = self.variable.dtype
        return np.dtype({"text": "O", "date": "datetime64[D]"}.get(kind) or _ENCODINGS[kind].stored)

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, _ENCODINGS[self.variable.dtype].fill, self.dtype)

    def key(self, corner: Corner) -> str:
        index = [str(at // size) for at, size in zip(corner, self.chunks, strict=True)]
        kind, separator = _KEYS[self.generation % SLOTS]
        return f"{self.name}/{separator.join(['c', *index] if kind == 'default' else index)}"

    def extent(self, corner: Corner) -> tuple[int, ...]:
        return tuple(min(size, end - at) for at, size, end in zip(corner, self.chunks, self.shape, strict=True))


def slot_of(key: str) -> int | None:
    """Which of the three a chunk's key, less its array's name, is in. None for any other file."""
    slot = {"c/": 0, "c.": 1}.get(key[:2], 2)
    digits = (key if slot == 2 else key[2:]).replace(_KEYS[slot][1], "")
    return slot if digits.isdigit() else None


def differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Where two arrays of one shape do. A missing value equals a missing value."""
    return (one != other) & ((one == one) | (other == other))


def are_same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and not differ(one, other).any()


MENDING = (
    "Copy it back from a backup, or run the command that writes this store with --replace, on the whole input. "
    "`sysrisk verify` lists all damage"
)


def damaged(folder: Folder, fault: str, cure: str = MENDING) -> DamagedError:
    return DamagedError(f"{folder.url} is damaged: {fault}. {cure}")


def group_metadata(layouts: list[Layout], attributes: Mapping[str, Any], coordinates: set[str]) -> dict[str, Any]:
    """The root `zarr.json`, with every array's metadata consolidated into it."""
    arrays = {}
    for layout in sorted(layouts, key=lambda layout: layout.name):
        kind, separator = _KEYS[layout.generation % SLOTS]
        arrays[layout.name] = _array_metadata(layout.variable.dtype) | {
            "shape": layout.shape,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": layout.chunks}},
            "chunk_key_encoding": {"name": kind, "configuration": {"separator": separator}},
            "dimension_names": layout.variable.dims,
            "attributes": attributes_of(layout.variable),
        }
    root = {
        "attributes": {**attributes, **({"coordinates": " ".join(sorted(coordinates))} if coordinates else {})},
        "zarr_format": 3,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        "node_type": "group",
    }
    return json.loads(json.dumps(root))


@cache
def _array_metadata(dtype: str) -> dict[str, Any]:
    """Zarr's own words for the type, the fill value and the codecs. Asking it once for each array is slow."""
    encoding, files = _ENCODINGS[dtype], dict[str, Any]()
    codec = ZstdCodec(level=_ZSTD_LEVEL, checksum=True)
    zarr.create_array(
        MemoryStore(files), shape=(1,), dtype=encoding.stored, fill_value=encoding.fill, compressors=codec
    )
    return json.loads(files["zarr.json"].to_bytes())


def attributes_of(variable: Variable) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": variable.meaning, **variable.attributes}
    if variable.is_share:
        attributes["follows_from_totals"] = True
    if variable.dtype == "date":
        attributes |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif variable.unit:
        attributes["units"] = variable.unit
    return attributes
