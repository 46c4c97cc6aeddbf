"""What a version's files held when their writers made them.

Zstandard's own checksum, which every reader of a chunk checks, shows that the chunk is whole. This record shows that
it is also the right chunk, and not one that a writer without the lock put in its place.
"""

import gzip
import hashlib
import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import Folder

CHECKSUMS = "_checksums"
Checksums = dict[str, int]  # CRC-32, by the file's key


@dataclass(frozen=True)
class Manifest:
    chunks: Checksums  # of the values within the array's shape, since an update extends the last chunks in their place
    vintages: Checksums  # of each earlier vintage's record, which has those of its other files
    metadata: str

    def encode(self) -> bytes:
        return gzip.compress(json.dumps(asdict(self), sort_keys=True).encode(), compresslevel=1, mtime=0)


@dataclass(frozen=True)
class ManifestFile:
    """Small enough to go with every task. It is named after its content."""

    folder: Folder
    name: str

    @classmethod
    def of(cls, folder: Folder, content: bytes) -> "ManifestFile":
        return cls(folder, hashlib.sha256(content).hexdigest()[:16])

    @property
    def key(self) -> str:
        return f"{CHECKSUMS}/{self.name}"

    def read(self) -> Manifest | None:
        """None if it is damaged, or gone, as it is once the store has moved on."""
        content = self.folder.get(self.key)
        if content is None or ManifestFile.of(self.folder, content) != self:
            return None
        return Manifest(**json.loads(gzip.decompress(content)))

    def of_chunk(self, key: str) -> int | None:
        return _chunks(self).get(key)


@lru_cache(maxsize=8)
def _chunks(file: ManifestFile) -> Checksums:
    manifest = file.read()
    return manifest.chunks if manifest else {}


def metadata_digest(attributes: dict[str, Any], arrays: dict[str, Any]) -> str:
    """Without the manifest's own name, and without what pruning changes."""
    fixed = {key: value for key, value in attributes.items() if key not in ("checksums", "oldest_vintage")}
    return digest(fixed, arrays)
