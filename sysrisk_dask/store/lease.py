"""One writer at a time: a lock file that its holder keeps renewing."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import psutil

from sysrisk_dask.errors import LockLostError, RunError
from sysrisk_dask.notes import log
from sysrisk_dask.store.folder import Folder, one_warning_of_leftovers

LOCK = "_run/lock"
_RENEW_SECONDS = 3.0
_EXPIRE_SECONDS = 30.0
_LATE_SECONDS = 25.0
_SETTLE_SECONDS = 0.5
_RELEASE_SECONDS = 5.0  # of an outage; after that, the lock is left to expire
_HELD: set[str] = set()  # the tokens of the runs that are under way in this process


@dataclass(frozen=True)
class Lease:
    folder: Folder
    token: str

    def check(self) -> None:
        if _holder(self.folder.get(LOCK)).get("token") != self.token:
            raise taken_over(self.folder)


def taken_over(folder: Folder) -> LockLostError:
    return LockLostError(f"another run has taken over {folder.url}; this one stops")


@contextmanager
def leased(folder: Folder) -> Iterator[Lease]:
    """The lease's folder checks the lock before every write and delete, in whichever process it is used.

    Taking the lock also proves, before anything is computed, that the store can be listed, written and read.
    """
    token, process = uuid.uuid4().hex, psutil.Process()
    me = {"token": token, "machine": _machine(), "pid": process.pid, "started": process.create_time()}
    lease = Lease(replace(folder, guard=Lease(folder, token).check), token)
    done = threading.Event()

    def renew() -> None:
        once = replace(folder, patience=0)
        while not done.wait(_RENEW_SECONDS):
            # Nothing may end this thread. If the trouble lasts, the run's next write reports it.
            with suppress(Exception):
                started = time.time()
                Lease(once, token).check()
                once.put({LOCK: json.dumps(me | {"renewed": time.time()}).encode()})
                if time.time() - started > _LATE_SECONDS:
                    # The lock may have expired between the check and the write, and another run may have published.
                    once.put({LOCK: json.dumps({"released": token}).encode()})

    (folder / LOCK).files()  # a role that may not list fails here, and not when the run tidies up
    thread = threading.Thread(target=renew, daemon=True)
    with one_warning_of_leftovers(folder), ExitStack() as stack:
        _HELD.add(token)
        stack.callback(_HELD.discard, token)
        _acquire(folder, json.dumps(me).encode())
        stack.callback(_release, Lease(replace(folder, patience=_RELEASE_SECONDS), token))
        lease.check()
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield lease


def _acquire(folder: Folder, mine: bytes) -> None:
    for _ in range(3):
        # Looking first keeps writers apart even on a server that ignores the condition of an exclusive write.
        if (seen := folder.get(LOCK)) is not None and _outlasts_holder(folder, seen):
            folder.put({LOCK: mine})
            time.sleep(_SETTLE_SECONDS)  # of two runs that take over at once, the later write wins
            return
        with suppress(FileExistsError):
            folder.put({LOCK: mine}, exclusive=True)
            return
    raise _busy(folder)


def _release(lease: Lease) -> None:
    with suppress(RunError):
        lease.check()
        lease.folder.delete([LOCK])
        lease.check()  # passes only if the lock could not be deleted
        lease.folder.put({LOCK: json.dumps({"released": lease.token}).encode()})


def _outlasts_holder(folder: Folder, seen: bytes) -> bool:
    """Wait until the lock's holder is known to be gone, and say if the file is still there. Needs no shared clock."""
    holder = _holder(seen)
    if "released" in holder or (holder.get("machine") == _machine() and _has_ended(folder, holder)):
        return True
    log.info("%s is locked; waiting %.0f s to see if its writer is alive", folder.url, _EXPIRE_SECONDS)
    deadline = time.monotonic() + _EXPIRE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.5)
        if (now := folder.get(LOCK)) is None or "released" in _holder(now):
            return now is not None
        if now != seen:
            raise _busy(folder)
    return True


def _has_ended(folder: Folder, holder: dict[str, Any]) -> bool:
    """For a holder on this machine. A live process proves little: a notebook outlives a run that failed to release."""
    if holder["token"] in _HELD:
        raise _busy(folder)
    try:
        process = psutil.Process(holder["pid"])
        is_same, status = abs(process.create_time() - holder["started"]) < 2, process.status()
    except psutil.Error:
        return True
    if is_same and status == psutil.STATUS_STOPPED:
        raise RunError(f"another run is writing to {folder.url}, and is suspended; resume or end process {process.pid}")
    return not is_same or status == psutil.STATUS_ZOMBIE or process.pid == os.getpid()


def _busy(folder: Folder) -> RunError:
    return RunError(f"another run is writing to {folder.url}; wait for it, or choose another --out")


def _holder(raw: bytes | None) -> dict[str, Any]:
    try:
        return json.loads(raw or b"{}")
    except ValueError:
        return {}


def _machine() -> str:
    """Containers may share a host name, but then process ids mean nothing between them."""
    namespace = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return uuid.uuid5(uuid.NAMESPACE_DNS, f"{socket.gethostname()} {uuid.getnode()} {namespace}").hex
