"""Check every file of a store and of its vintages."""

import json
import zlib
from typing import NamedTuple

from sysrisk_dask.errors import DamagedError, RunError, listing
from sysrisk_dask.store.archive import RECORD, SMALL, place
from sysrisk_dask.store.arrays import MENDING, damaged
from sysrisk_dask.store.bundle import unpack
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.damage import chunks_of, damage_in, in_threads
from sysrisk_dask.store.group import open_store
from sysrisk_dask.store.version import ROOT, Version
from sysrisk_dask.store.vintages import Vintage

_MOST_NAMED = 50
_NO_CHECKSUMS = (
    "It has no checksums, since {} wrote it. A missing, empty or cut chunk would have been found, "
    "but a changed value cannot be told from a sound one"
)


class Checked(NamedTuple):
    vintage: int
    files: int
    limit: str = ""  # what could not be checked


def verified(latest: Version) -> list[Checked]:
    """What was checked, the oldest vintage first. Damage raises an error that names every file."""
    if latest.is_copy:
        return [_checked_copy(latest)]
    try:
        chunks = chunks_of(latest)
    except (KeyError, TypeError, ValueError, StopIteration):
        raise damaged(latest.folder, f"{ROOT} is corrupt", "Copy it back from a backup") from None
    faults = []
    if keys := [damage.key for damage in damage_in(latest)] + _unlike_the_root(latest):
        cure = MENDING.partition(". `sysrisk verify`")[0]
        faults.append(f"In the latest vintage, {latest.vintage}: {listing(keys, _MOST_NAMED)}. {cure}")

    manifest = latest.manifest.read() if latest.manifest else None
    checked = []
    for number in range(latest.oldest_vintage, latest.vintage):
        result, keys = _checked_vintage(latest, number, manifest.vintages if manifest else {})
        checked.append(result)
        if keys:
            faults.append(
                f"In vintage {number}: {listing(keys, _MOST_NAMED)}. Copy it back from a backup, or give up that "
                f"vintage and those before it with --keep-vintages {latest.vintage - number}"
            )
    if faults:
        if Version.at(latest.folder) != latest:
            raise RunError(f"{latest.folder.url} was updated while it was checked; run the same command again")
        lines = "".join(f"\n  {fault}" for fault in faults)
        raise DamagedError(f"{latest.folder.url} is damaged. These files are missing, or not as published:{lines}")
    limit = "" if latest.manifest else _NO_CHECKSUMS.format("an earlier release") + ". Its next vintage gets them"
    return [*checked, Checked(latest.vintage, len(chunks), limit)]


def _unlike_the_root(version: Version) -> list[str]:
    """The arrays' own metadata, which readers use that ignore the root's copy of it."""

    def differs(name: str) -> bool:
        try:
            return json.loads(version.folder.get(f"{name}/{ROOT}") or b"") != version.arrays[name]
        except ValueError:
            return True

    faulty = in_threads(differs, version.arrays)
    return [f"{name}/{ROOT}" for name, is_faulty in zip(version.arrays, faulty, strict=True) if is_faulty]


def _checked_vintage(latest: Version, number: int, records: Checksums) -> tuple[Checked, list[str]]:
    """And the keys of its damaged files."""
    record = place(number, RECORD)
    try:
        vintage = Vintage.of(latest, number)
    except DamagedError:
        return Checked(number, 1), [record]
    expected = {place(number, name): checksum for name, checksum in vintage.checksums.items()}
    expected |= {record: records[record]} if record in records else {}
    bundles = [place(number, name) for name in (SMALL, *(part.region.file for part in vintage.replaced))]

    def is_whole(key: str) -> bool:
        content = latest.folder.get(key)
        if key in expected:
            return content is not None and zlib.crc32(content) == expected[key]
        return unpack(content) is not None

    keys = list(dict.fromkeys([*bundles, *expected]))
    faulty = [key for key, whole in zip(keys, in_threads(is_whole, keys), strict=True) if not whole]
    limits = []
    if not vintage.version.manifest:
        limits.append("An earlier release wrote it, so damage from before its values got checksums cannot be told")
    if vintage.unreadable:
        limits.append(f"It and earlier vintages lack {listing(vintage.unreadable)}, which was damaged when replaced")
    return Checked(number, len({record, *keys}), ". ".join(limits)), faulty


def _checked_copy(version: Version) -> Checked:
    store = open_store(version.folder.url)
    for name, variable in store.variables.items():
        try:
            variable.isnull().any().compute(scheduler="threads")
        except (RuntimeError, ValueError) as error:
            cure = "Copy the store again"
            raise damaged(version.folder, f"a chunk of {name} cannot be read ({error})", cure) from None
    limit = "Another program wrote this copy, so all that is known is that its chunks can be read. Some may be missing"
    return Checked(version.vintage, len(version.folder.files()), limit)
