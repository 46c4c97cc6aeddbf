"""A folder on disk or at an fsspec URL, with atomic writes, retries and plain errors."""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from sysrisk_dask.errors import LockLostError, RunError
from sysrisk_dask.notes import log
from sysrisk_dask.store.access import Result, filesystem, is_s3, patiently

Guard = Callable[[], None]

PARTIAL = ".sysrisk-partial"
_KEYS_PER_DELETE = 1000  # the most that S3 takes
_LEFTOVERS: ContextVar[list[str]] = ContextVar("leftovers")


@dataclass(frozen=True)
class Folder:
    """Holds only its address, so it travels to workers without credentials."""

    url: str
    patience: float | None = field(default=None, compare=False)  # seconds of an outage to ride out, if not the usual
    # Called just before each write and delete. It raises if the writer has lost its lock.
    guard: Guard | None = field(default=None, compare=False, repr=False)

    @classmethod
    def at(cls, url: str | os.PathLike[str]) -> "Folder":
        url = os.fspath(url).removeprefix("file://")
        path = filesystem(url)[1]
        return cls(url.rstrip("/") if "://" in url else path)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def __truediv__(self, key: str) -> "Folder":
        return Folder(f"{self.url}/{key}", self.patience, self.guard)

    def check_guard(self) -> None:
        if self.guard:
            self.guard()

    def get(self, key: str) -> bytes | None:
        return self._do("read", lambda fs, root: _read(fs, f"{root}/{key}"))

    def put(self, files: Mapping[str, bytes], exclusive: bool = False) -> None:
        """Write each file whole or not at all. With `exclusive`, an existing one raises FileExistsError."""

        def write(fs: Any, root: str) -> None:
            paths = {f"{root}/{key}": data for key, data in files.items()}
            if self.is_local:
                for path, data in paths.items():
                    _write_local(path, data, exclusive, self.check_guard)
            elif exclusive:
                for path, data in paths.items():
                    self.check_guard()
                    _create_remote(fs, path, data)
            elif paths:
                self.check_guard()
                fs.pipe(paths)  # all at the same time

        try:
            self._do("write to", write)
        except FileNotFoundError as error:
            raise RunError(f"cannot write to {self.url}: {error}. Check that the place exists") from None

    def files(self) -> list[str]:
        """Every file below the folder, by its relative path."""

        def find(fs: Any, root: str) -> list[str]:
            return [path[len(root) + 1 :] for path in fs.find(root) if path != root and not path.endswith("/")]

        try:
            return self._do("list", find)
        except FileNotFoundError:
            return []

    def is_vacant(self) -> bool:
        """Whether nothing is here, apart from what an interrupted first write may have left."""

        def look(fs: Any, root: str) -> bool:
            return all(name.endswith((PARTIAL, f"{root}/")) for name in fs.ls(root, detail=False))

        try:
            return self._do("list", look)
        except FileNotFoundError:
            return True

    def delete(self, keys: Iterable[str]) -> None:
        """Housekeeping, on which nothing may rest: files that cannot be deleted stay, with a warning."""
        if not (keys := list(keys)):
            return
        remove = _remove_local if self.is_local else _remove_s3 if is_s3(self.url) else _remove_remote
        with one_warning_of_leftovers(self) as reasons:
            try:
                reasons += self._do("delete from", lambda fs, root: remove(fs, root, keys, self.check_guard))
            except FileNotFoundError:
                pass
            except LockLostError:
                raise
            except RunError as error:
                reasons.append(str(error).split(". ")[0])

    def _do(self, verb: str, action: Callable[[Any, str], Result]) -> Result:
        # The file system is looked up for each try, since a new one may have newer credentials.
        return patiently(self.url, verb, lambda: action(*filesystem(self.url)), self.patience)


@contextmanager
def one_warning_of_leftovers(folder: Folder) -> Iterator[list[str]]:
    """Collects why deletes fail. The outermost use warns, as it ends."""
    if (reasons := _LEFTOVERS.get(None)) is not None:
        yield reasons
        return
    token = _LEFTOVERS.set(reasons := [])
    try:
        yield reasons
    finally:
        _LEFTOVERS.reset(token)
        if reasons:
            cure = "s3:DeleteObject" if is_s3(folder.url) else "deleting"
            message = "leftover files stay in %s (%s). They take space, and change no figure; allow %s to avoid them"
            log.warning(message, folder.url, reasons[0], cure)


def _read(fs: Any, path: str) -> bytes | None:
    try:
        return fs.cat_file(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _create_remote(fs: Any, path: str, data: bytes) -> None:
    try:
        fs.pipe_file(path, data, mode="create")
    except PermissionError:
        raise
    except OSError:
        # Each server words a failed condition in its own way, and after a lost reply the file in the way is our own.
        if (found := _read(fs, path)) is None:
            raise
        if found != data:
            raise FileExistsError(path) from None


def _remove_s3(fs: Any, root: str, keys: list[str], guard: Guard) -> list[str]:
    """Not through `rm`, which drops the refusals of single keys that come in a reply of 200."""
    bucket, reasons = fs.split_path(root)[0], []
    for start in range(0, len(keys), _KEYS_PER_DELETE):
        objects = [{"Key": fs.split_path(f"{root}/{key}")[1]} for key in keys[start : start + _KEYS_PER_DELETE]]
        guard()
        reply = fs.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
        reasons += [error.get("Code", "refused") for error in reply.get("Errors", [])]
    return [reason for reason in reasons if reason != "NoSuchKey"]


def _remove_remote(fs: Any, root: str, keys: list[str], guard: Guard) -> list[str]:
    for start in range(0, len(keys), _KEYS_PER_DELETE):
        guard()
        fs.rm([f"{root}/{key}" for key in keys[start : start + _KEYS_PER_DELETE]])
    return []


def _remove_local(_: Any, root: str, keys: list[str], guard: Guard) -> list[str]:
    paths, reasons = [f"{root}/{key}" for key in keys], []
    for path in paths:
        guard()
        try:
            with suppress(FileNotFoundError):
                os.remove(path)
        except OSError as error:
            reasons.append(error.strerror or str(error))
    for parent in sorted({os.path.dirname(path) for path in paths}, reverse=True):
        while parent != root and not _kept(parent):
            parent = os.path.dirname(parent)
    return reasons


def partial_name(path: str) -> str:
    """Where a file is written before it is renamed to `path`."""
    return f"{path}.{uuid.uuid4().hex[:8]}{PARTIAL}"


def _kept(directory: str) -> bool:
    """Remove `directory` if it is empty."""
    try:
        os.rmdir(directory)
    except OSError:
        return True
    return False


def _write_local(path: str, data: bytes, exclusive: bool, guard: Guard) -> None:
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(f"{os.path.dirname(path)} is a file") from None
    # Hard links would make an exclusive write atomic too, but many shared volumes have none.
    target = path if exclusive else partial_name(path)
    file = open(target, "xb", buffering=0)  # noqa: SIM115, since only a file that was made here may be removed below
    try:
        with file:
            view = memoryview(data)
            while view:
                view = view[file.write(view) :]
            # Without this, a machine that loses power can keep the name and lose the content.
            os.fsync(file.fileno())
        guard()
    except (OSError, RunError):
        with suppress(FileNotFoundError):
            os.remove(target)
        raise
    if not exclusive:
        os.replace(target, path)
