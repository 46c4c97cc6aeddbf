"""The lock and the folder on a disk that misbehaves."""

import errno
import json
import os
import shutil
import sys
from functools import partial, wraps

import numpy as np
import psutil
import pytest
from distributed import Client
from fsspec.implementations.local import LocalFileSystem

import sysrisk_dask
from sysrisk_dask import RunError
from sysrisk_dask.store import lease
from sysrisk_dask.store.folder import PARTIAL, Folder
from tests.commands import wait_until
from tests.engine.clusters import IN_PROCESS, started
from tests.engine.vendor import Vendor


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_stale_nfs_handle_is_read_again(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(b"content")
    tries = iter([failing(errno.ESTALE), failing(errno.ESTALE), LocalFileSystem.cat_file])
    monkeypatch.setattr(LocalFileSystem, "cat_file", lambda *arguments: next(tries)(*arguments))
    assert Folder.at(tmp_path).get("file") == b"content"


def test_a_handle_that_stays_stale_ends_the_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalFileSystem, "cat_file", failing(errno.ESTALE))
    with pytest.raises(RunError, match=f"cannot read .*{os.strerror(errno.ESTALE)}"):
        Folder(str(tmp_path), patience=0.1).get("file")


def test_a_failed_release_does_not_shut_its_own_process_out(tmp_path, monkeypatch):
    folder = Folder.at(tmp_path)
    with monkeypatch.context() as patch, lease.leased(folder):
        patch.setattr(LocalFileSystem, "cat_file", failing(errno.EIO))
    assert folder.get(lease.LOCK)
    with lease.leased(folder) as held:
        held.check()
    assert folder.get(lease.LOCK) is None


def test_the_lock_of_a_live_process_expires_unless_that_is_suspended(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_EXPIRE_SECONDS", 0.1)
    folder = Folder.at(tmp_path)
    with started(sys.executable, "-c", "import time; time.sleep(600)") as notebook:
        process = psutil.Process(notebook.pid)
        left = {"token": "left", "machine": lease._machine(), "pid": process.pid, "started": process.create_time()}
        folder.put({lease.LOCK: json.dumps(left).encode()})
        process.suspend()
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
        with pytest.raises(RunError, match=f"resume or end process {process.pid}"), lease.leased(folder):
            pass
        process.resume()
        wait_until(lambda: process.status() != psutil.STATUS_STOPPED)
        with lease.leased(folder) as held:
            held.check()


class TakenOver:
    """Gives the lock to another run just before a chosen check of it, and notes the store's files at that moment."""

    def __init__(self, out, monkeypatch, due=None):
        self.checks, self.files, check = 0, None, lease.Lease.check

        @wraps(check)
        def checking(held):
            self.checks += 1
            if self.checks == due:
                (out / lease.LOCK).write_text(json.dumps({"token": "successor"}))
                self.files = files_in(out)
            check(held)

        monkeypatch.setattr(lease.Lease, "check", checking)
        monkeypatch.setattr(lease, "_RENEW_SECONDS", 999)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and not path.match(f"*{PARTIAL}")}


@pytest.mark.parametrize("writer", ["make_panel", pytest.param("run", marks=pytest.mark.slow)])
def test_a_writer_that_has_lost_its_lock_changes_no_file(tmp_path, monkeypatch, writer):
    vendor, first = Vendor(), tmp_path / "first.zarr"
    settings = {"on_revision": "recompute", "keep_vintages": 2}
    settings |= {"method": "closed-form", "min_history": 250, "currency": "USD"} if writer == "run" else {}
    write = partial(getattr(sysrisk_dask, writer), **settings)
    with Client(**IN_PROCESS):
        write(vendor.deliver(), first)
        write(vendor.next_night(("dividend", "Alder")), first)
        data = vendor.next_night(("dividend", "Birch"))
        with monkeypatch.context() as patch:
            counted = TakenOver(out := shutil.copytree(first, tmp_path / "counted.zarr"), patch)
            write(data, out)
        assert counted.checks > 50
        # The last two checks are those of the release.
        for due in np.linspace(2, counted.checks - 2, 10).astype(int):
            with monkeypatch.context() as patch, pytest.raises(RunError, match="taken over"):
                taken = TakenOver(out := shutil.copytree(first, tmp_path / f"{due}.zarr"), patch, due)
                write(data, out)
            assert files_in(out) == taken.files


def test_a_renewal_that_comes_too_late_gives_the_lock_up(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.01)
    monkeypatch.setattr(lease, "_LATE_SECONDS", -1)
    with lease.leased(Folder.at(tmp_path)) as held:
        wait_until(lambda: b"released" in held.folder.get(lease.LOCK), 10)
        with pytest.raises(RunError, match="taken over"):
            held.folder.put({"chunk": b"late"})
    assert not (tmp_path / "chunk").exists()
