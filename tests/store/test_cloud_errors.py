"""What Google's and Azure's file systems raise, made by their own code and raised by a store in memory."""

import json
import time

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from sysrisk_dask import RunError
from sysrisk_dask.store import lease
from sysrisk_dask.store.folder import Folder
from tests.commands import wait_until

gcs = pytest.importorskip("gcsfs.retry")
azure = pytest.importorskip("azure.core.exceptions")


def from_google(status):
    reply = json.dumps({"error": {"code": status, "message": "made up"}})
    with pytest.raises(Exception, match=r"made up|Forbidden") as raised:
        gcs.validate_response(status, reply, "bucket/key")
    return raised.value


def from_azure(status, kind="HttpResponseError"):
    error = getattr(azure, kind)("made up")
    error.status_code = status
    return error


def wrapped(cause):
    """As adlfs raises a delete that failed."""
    error = RuntimeError("Failed to remove %s for %s", "key", cause)
    error.__cause__ = cause
    return error


class Cloud(MemoryFileSystem):
    protocol, store, pseudo_dirs, faults = "cloud", {}, [""], []

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("cloud://"))

    def _fail(self):
        if self.faults:
            raise self.faults.pop(0)

    def cat_file(self, path, **options):
        self._fail()
        return super().cat_file(path, **options)

    def rm(self, path, **options):
        self._fail()
        return super().rm(path, **options)


@pytest.fixture
def folder():
    fsspec.register_implementation("cloud", Cloud, clobber=True)
    Cloud.store.clear()
    Cloud.faults.clear()
    folder = Folder.at("cloud://bucket/store")
    folder.put({"key": b"content"})
    return folder


@pytest.mark.parametrize(
    "error",
    [from_google(503), from_google(429), from_azure(500), from_azure(None, "ServiceRequestError")],
    ids=repr,
)
def test_an_outage_is_ridden_out(folder, error):
    Cloud.faults.append(error)
    assert folder.get("key") == b"content" and not Cloud.faults


@pytest.mark.parametrize(
    "error",
    [from_google(403), from_google(401), from_azure(403), from_azure(None, "ClientAuthenticationError")],
    ids=repr,
)
def test_a_refusal_is_not_tried_again(folder, error):
    Cloud.faults.append(error)
    with pytest.raises(RunError, match=r"(?s)cannot read cloud://bucket/store.*permissions and credentials"):
        folder.get("key")


def test_a_refused_delete_leaves_a_warning_and_one_in_an_outage_is_repeated(folder, logged):
    Cloud.faults.append(wrapped(from_azure(403)))
    folder.delete(["key"])
    assert "leftover files stay" in logged() and folder.get("key") == b"content"
    Cloud.faults.append(wrapped(from_azure(503)))
    folder.delete(["key"])
    assert folder.get("key") is None


def test_a_fault_of_the_program_is_no_outage(folder):
    Cloud.faults.append(KeyError("a bug"))
    with pytest.raises(KeyError):
        folder.get("key")


def test_the_lock_is_still_renewed_after_any_error(folder, monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.01)
    with lease.leased(folder):
        Cloud.faults.extend([from_google(503), from_azure(500), ValueError("Bad Request")])
        wait_until(lambda: not Cloud.faults, 10)
        failed = time.time()
        wait_until(lambda: json.loads(folder.get(lease.LOCK)).get("renewed", 0) > failed, 10)
