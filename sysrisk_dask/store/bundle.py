"""Named arrays in one compressed file, for what a store keeps beside its Zarr arrays."""

import io
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np
from numcodecs import Blosc

_LENGTH = slice(12, 16)  # where Blosc's header says how many bytes it wrote


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    file = io.BytesIO()
    plain = {name: values.astype(str) if values.dtype == object else values for name, values in arrays.items()}
    np.savez(file, allow_pickle=False, **plain)
    file.write(bytes(-file.tell() % 8))
    # Like bytes of the numbers go together, which compresses better.
    packed = Blosc("zstd", 1, Blosc.SHUFFLE).encode(np.frombuffer(file.getbuffer(), np.uint64))
    return packed + _checksum(packed)


def unpack(content: bytes | None) -> dict[str, np.ndarray] | None:
    """None if the file is missing or damaged. Blosc trusts its header, so the length and the checksum come first."""
    if not content:
        return None
    length = int.from_bytes(content[_LENGTH], "little")
    packed, checksum = content[:length], content[length:]
    # Release 0.2.0 wrote no checksum. The zip file within has its own.
    if len(packed) != length or checksum not in (b"", _checksum(packed)):
        return None
    try:
        with np.load(io.BytesIO(Blosc().decode(packed)), allow_pickle=False) as arrays:
            return {name: x.astype(object) if x.dtype.kind == "U" else x for name, x in arrays.items()}
    except (RuntimeError, ValueError, OSError, EOFError, SystemError, MemoryError, zipfile.BadZipFile):
        return None


def _checksum(packed: bytes) -> bytes:
    return zlib.crc32(packed).to_bytes(4, "little")
