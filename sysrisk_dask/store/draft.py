"""The next version of a store, which one atomic write of the root metadata publishes."""

import datetime
import json
import os
import uuid
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import log
from sysrisk_dask.schema import FORMAT_VERSION, Variable
from sysrisk_dask.store import archive
from sysrisk_dask.store.archive import Archiver, Replaced
from sysrisk_dask.store.arrays import SLOTS, Layout, are_same, group_metadata, slot_of
from sysrisk_dask.store.checksums import CHECKSUMS, Checksums, Manifest, ManifestFile, metadata_digest
from sysrisk_dask.store.damage import Damage, damage_in, mend, seal
from sysrisk_dask.store.fingerprint import digest
from sysrisk_dask.store.folder import PARTIAL, Folder, partial_name
from sysrisk_dask.store.lease import LOCK, leased, taken_over
from sysrisk_dask.store.version import HISTORY, ROOT, Kind, Version, history_key
from sysrisk_dask.version import __version__

# The attributes that publishing sets.
BOOKKEEPING = (
    *("sysrisk_store", "format_version", "package_version", "finished", "store_id", "published", "vintage"),
    *("oldest_vintage", "generations", "moved", "history", "checksums", "coordinates"),
)


@dataclass(frozen=True)
class Content:
    """All of a new version."""

    written: list[Layout]  # the large arrays, whose chunks are in the store already
    checksums: Checksums  # of the chunks that were written for it
    small: Mapping[str, np.ndarray]
    attributes: Mapping[str, Any]
    history: bytes | None = None


@dataclass(frozen=True)
class Draft:
    """Readers see none of it before `publish`."""

    folder: Folder
    variables: Mapping[str, Variable]
    published: Version
    damage: list[Damage] = field(default_factory=list)  # of the published version, if it was looked for

    @property
    def earlier(self) -> Version | None:
        """The version to build on."""
        return self.published if self.published.is_finished and not self.damage else None

    def layout(self, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], extend: bool = False) -> Layout:
        """Where to write an array: beside the published one or, to `extend` it, in its place."""
        generation = self.published.generations.get(name, -1) + (not extend or name not in self.published.arrays)
        return Layout(name, self.variables[name], shape, chunks, generation)

    def publish(
        self,
        content: Content,
        keep_vintages: int | None = None,
        save_all: Callable[[Archiver], list[Replaced]] = Archiver.save_all,
    ) -> Version:
        """Keep the published version as a vintage, and put `content` in its place. If nothing is new, it stays."""
        old = self.published
        unreadable = mend(old, self.damage, content.written, content.small)
        before = {
            name: old.read(name)
            for name, layout in old.layouts.items()
            if not archive.is_tiled(old.kind, layout.variable) and name not in unreadable
        }
        changed = {
            name: values
            for name, values in before.items()
            if name not in content.small or not are_same(values, content.small[name])
        }
        replaced = save_all(Archiver.of(self.folder, old, content.written, content.small, unreadable))
        attributes, files = json.loads(json.dumps(content.attributes)), dict[str, bytes]()
        if content.history:
            attributes["history"] = digest(content.history)
            files[history_key(attributes["history"])] = content.history
        if not (replaced or changed or self.damage) and self._holds_already(content, attributes):
            self.folder.put(files)
            return self.prune(keep_vintages)

        layouts, checksums = list(content.written), self._all_checksums(content)
        for name, values in content.small.items():
            layout = self._small_layout(name, values, before.get(name))
            layouts.append(layout)
            for corner in layout.corners():
                files |= layout.encode(corner, values)
                checksums[layout.key(corner)] = layout.checksum(values)
        if old.is_finished:
            files |= archive.record(old, changed, replaced, unreadable)
        version = self._replace_root(layouts, attributes | self._bookkeeping(layouts, keep_vintages), checksums, files)
        archive.announce_vintage(old if old.is_finished else None, version, replaced)
        _warn_of_unreadable(old, unreadable)
        return version

    def prune(self, keep_vintages: int | None) -> Version:
        """Keep the published version, and delete the vintages and the leftovers that are not wanted."""
        version = self.published
        oldest = self._oldest(version.vintage, keep_vintages)
        if oldest > version.oldest_vintage:
            root = json.loads(self.folder.get(ROOT) or b"")
            root["attributes"]["oldest_vintage"] = oldest
            version = self._put_root(root)
        sweep(version)
        return version

    def _holds_already(self, content: Content, attributes: Mapping[str, Any]) -> bool:
        old = self.published
        names = {*content.small, *(layout.name for layout in content.written)}
        has_attributes = all(old.attributes.get(key) == value for key, value in attributes.items())
        return bool(old.manifest) and names == set(old.arrays) and has_attributes

    def _all_checksums(self, content: Content) -> Checksums:
        """A chunk that was not written for this version is the published one, which an earlier release left without."""
        checksums, unsealed = Checksums(), []
        for layout in content.written:
            published = self.published.layouts.get(layout.name)
            for corner in layout.corners():
                checksum = content.checksums.get(layout.key(corner))
                if checksum is None and published and published.generation == layout.generation:
                    checksum = published.recorded_checksum(corner)
                if checksum is None:
                    unsealed.append((layout, corner))
                else:
                    checksums[layout.key(corner)] = checksum
        return checksums | seal(self.folder, unsealed)

    def _replace_root(
        self, layouts: list[Layout], attributes: dict[str, Any], chunks: Checksums, files: dict[str, bytes]
    ) -> Version:
        labels = {own.name for own in layouts if own.variable.dtype == "text" and own.variable.dims != (own.name,)}
        root = group_metadata(layouts, attributes, labels)
        new = Version.of(self.folder, root)
        earlier = self.published.manifest.read() if self.published.manifest else None
        records = earlier.vintages if earlier else {}
        records |= {key: zlib.crc32(data) for key, data in files.items() if key.endswith(archive.RECORD)}
        records = {key: checksum for key, checksum in records.items() if not archive.is_pruned(key, new)}
        manifest = Manifest(chunks, records, metadata_digest(new.attributes, new.arrays)).encode()
        file = ManifestFile.of(self.folder, manifest)
        root["attributes"]["checksums"] = file.name
        self.folder.put(files | {file.key: manifest})
        version = self._put_root(root)
        _copy_metadata(version)
        sweep(version)
        return version

    def _put_root(self, root: dict[str, Any]) -> Version:
        now = Version.at(self.folder)
        if now is None or now.vintage != self.published.vintage:
            raise taken_over(self.folder)
        self.folder.put({ROOT: json.dumps(root).encode()})
        return Version.of(self.folder, root)

    def _oldest(self, latest: int, keep_vintages: int | None) -> int:
        return max(self.published.oldest_vintage, latest + 1 - (keep_vintages or latest))

    def _small_layout(self, name: str, values: np.ndarray, before: np.ndarray | None) -> Layout:
        """One chunk. It stays in its place while it only grows, so readers keep it over any number of updates."""
        if before is not None and are_same(before, values[: len(before)]):
            chunks = self.published.layouts[name].chunks
            if len(values) <= chunks[0]:
                return self.layout(name, values.shape, chunks, extend=True)
        rows = 2 ** (len(values) + 255).bit_length() if self.variables[name].dims[0] == "date" else len(values)
        return self.layout(name, values.shape, tuple(max(1, size) for size in (rows, *values.shape[1:])))

    def _bookkeeping(self, layouts: list[Layout], keep_vintages: int | None) -> dict[str, Any]:
        old, vintage = self.published, self.published.vintage + 1
        generations = {name: count + (name in old.arrays) for name, count in old.generations.items()}
        generations |= {layout.name: layout.generation for layout in layouts}
        return {
            **_stamp(old.kind),
            "finished": True,
            "store_id": old.store_id or uuid.uuid4().hex[:16],
            "published": datetime.datetime.now(datetime.UTC).strftime(archive.TIME),
            "vintage": vintage,
            "oldest_vintage": self._oldest(vintage, keep_vintages),
            "generations": generations,
            "moved": [name for name in old.arrays if generations[name] != old.generations[name]],
        }


def _warn_of_unreadable(old: Version, names: Collection[str]) -> None:
    if names:
        message = "The damage to %s is not undone by this input, so vintage %d and earlier ones of %s lack that"
        log.warning(message, listing(sorted(names)), old.vintage, old.folder.url)


def sweep(version: Version) -> None:
    """Delete what neither this version uses nor a reader of the one before. Any other file is the user's, and stays."""
    moved, unused = version.attributes.get("moved", ()), []
    for key in version.folder.files():
        name, _, rest = key.partition("/")
        if name in version.generations and (slot := slot_of(rest)) is not None:
            age = (version.generations[name] - slot) % SLOTS
            is_used = (age == 0 and name in version.arrays) or (age == 1 and name in moved)
        elif name in version.generations and rest == ROOT:
            is_used = name in version.arrays
        elif name == CHECKSUMS:
            is_used = rest == version.attributes.get("checksums")
        elif key.startswith(HISTORY):
            is_used = key == version.history_key
        else:
            is_used = not archive.is_pruned(key, version)
        # The lock is being renewed all the while, and its partial file is no leftover.
        if not is_used or (key.endswith(PARTIAL) and not key.startswith(LOCK)):
            unused.append(key)
    version.folder.delete(unused)


def carry_over(folder: Folder, old: str, new: str) -> bool:
    """Give an unchanged chunk its new key by a hard link, which takes no space. False where there are none."""
    if not folder.is_local:
        return False
    target = f"{folder.url}/{new}"
    beside = partial_name(target)
    try:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.link(f"{folder.url}/{old}", beside)
        folder.check_guard()
        os.replace(beside, target)
    except OSError:
        return False
    finally:
        with suppress(OSError):  # a rename onto the same file leaves both names
            os.remove(beside)
    return True


def check_writable(folder: Folder, kind: Kind) -> Version | None:
    """Refuse a place that holds anything but a store of this kind."""
    version = Version.at(folder)
    if version is None and not folder.is_vacant():
        raise InputError(f"{folder.url} exists and is no {kind} store, so it is left alone; choose another --out")
    if version and version.kind != kind:
        raise InputError(f"{folder.url} is a {version.kind} store, so it is left alone; choose another --out")
    if version and version.is_finished and version.is_copy:
        raise InputError(f"{folder.url} was rewritten by another program; choose another --out")
    return version


def claim(folder: Folder, kind: Kind) -> None:
    """Make a vacant place an unfinished store."""
    if check_writable(folder, kind) is None:
        # A write that is retried must not undo another run's first version. On disk, only a plain one is atomic.
        with suppress(FileExistsError):
            folder.put({ROOT: _empty_root(kind)}, exclusive=not folder.is_local)


@contextmanager
def drafting(folder: Folder, kind: Kind, variables: Mapping[str, Variable], replace: bool = False) -> Iterator[Draft]:
    """With `replace`, the published version is checked first, and nothing is built on it if it is damaged."""
    claim(folder, kind)
    with leased(folder) as lease:
        version = check_writable(lease.folder, kind)
        assert version is not None
        if version.is_finished:
            _copy_metadata(version)  # in case the last writer died just after publishing
        damage = damage_in(version) if replace and version.is_finished else []
        if damage:
            log.warning("%s is damaged (%s), and will be replaced", folder.url, listing(own.key for own in damage))
        yield Draft(lease.folder, variables, version, damage)


def scratch_draft(folder: Folder, kind: Kind, variables: Mapping[str, Variable]) -> Draft:
    """For a store that one run writes for itself, over whatever an earlier run left there. It needs no lock."""
    root = _empty_root(kind)
    folder.put({ROOT: root})
    return Draft(folder, variables, Version.of(folder, json.loads(root)))


def _empty_root(kind: Kind) -> bytes:
    return json.dumps(group_metadata([], _stamp(kind) | {"finished": False}, set())).encode()


def _copy_metadata(version: Version) -> None:
    """Give each array its own metadata too, for readers that ignore the consolidated copy."""
    version.folder.put({f"{name}/{ROOT}": json.dumps(array).encode() for name, array in version.arrays.items()})


def _stamp(kind: Kind) -> dict[str, Any]:
    return {"sysrisk_store": kind, "format_version": FORMAT_VERSION, "package_version": __version__}
