"""Reach a disk or an object store: which errors pass, which do not, and what cures each."""

import errno
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import fsspec

from sysrisk_dask.errors import InputError, RefusedError, RunError

Result = TypeVar("Result")

RETRY_SECONDS = 90.0
_FINAL = (PermissionError, NotADirectoryError, IsADirectoryError)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_STORAGE_LIBRARIES = ("aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "urllib3")
_HTTP_REFUSALS = (401, 403)
_HTTP_TRY_AGAIN = (408, 429)  # besides the server's own errors, from 500
# By the first word of what was tried. Without ListBucket, Amazon refuses to say that a key is missing.
_S3_PERMISSIONS = {"read": "s3:GetObject and s3:ListBucket", "list": "s3:ListBucket", "write": "s3:PutObject"}


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system and path of `url`. Credentials come from the environment only."""
    if "://" not in url:
        return fsspec.filesystem("file"), os.path.abspath(os.path.expanduser(url))
    parts = urlsplit(url)
    if "@" in parts.netloc and ":" in parts.netloc.rsplit("@", 1)[0]:
        raise InputError(f"a {parts.scheme}:// address holds a password; give credentials in the environment")
    # One request for a file. s3fs would first ask for its size, and a refusal of that comes without a reason.
    options = {"max_concurrency": 1} if is_s3(url) else {}
    try:
        # Other processes write here too, so a cached listing would be wrong.
        fs, path = fsspec.core.url_to_fs(url, use_listings_cache=False, **options)
    except ImportError as error:
        extra = "install this package with its [s3] extra" if parts.scheme == "s3" else error
        raise InputError(f"{url}: {extra}") from None
    except ValueError as error:
        raise InputError(f"{url}: {error}") from None
    if is_s3(url):
        fs.retries = 1  # on top of botocore's and ours, they would wait half an hour for a silent server
    return fs, path


def patiently(url: str, verb: str, action: Callable[[], Result], seconds: float | None = None) -> Result:
    """Do `action`, and ride out a short outage of the storage. A missing or existing file is no outage."""
    deadline, pause = time.monotonic() + (RETRY_SECONDS if seconds is None else seconds), 0.25
    may_renew = is_s3(url)
    while True:
        try:
            return action()
        except (FileNotFoundError, FileExistsError):
            raise
        except (InputError, RunError):
            raise
        except Exception as raised:
            error = _storage_error(raised)
            if error is None:
                raise
            if may_renew and _is_refusal(error):
                # A file system keeps the credentials that it started with, though they may have been renewed since.
                fsspec.get_filesystem_class("s3").clear_instance_cache()
                may_renew = False
                continue
            if not _may_pass(url, error) or time.monotonic() > deadline:
                cause, cure = str(error).rstrip(".") or type(error).__name__, _cure(url, verb, error)
                # Credentials that have expired, or that could not be fetched, may be there for the next try.
                is_final = _is_refusal(error) and "expired" not in cause.lower() and "NoCred" not in repr(error)
                kind = RefusedError if is_final else RunError
                raise kind(f"cannot {verb} {url}: {cause}. {cure}, then run the same command again") from None
        time.sleep(pause)
        pause = min(2 * pause, 5)


def _storage_error(raised: BaseException | None) -> BaseException | None:
    """The error of the disk, the network or the server, if that is what failed. adlfs wraps some in a RuntimeError."""
    while raised is not None:
        if isinstance(raised, OSError) or type(raised).__module__.split(".")[0] in _STORAGE_LIBRARIES:
            return raised
        raised = raised.__cause__
    return None


def _http_status(error: BaseException) -> int | None:
    """Azure's errors have a `status_code`, and those of gcsfs a `code`, except that its 403 has only a word."""
    if str(error).startswith("Forbidden"):
        return 403
    status = str(getattr(error, "status_code", None) or getattr(error, "code", None))
    return int(status) if status.isdigit() else None


def _is_refusal(error: BaseException) -> bool:
    is_about_credentials = any(word in type(error).__name__ for word in ("Credential", "Authentication"))
    return isinstance(error, PermissionError) or is_about_credentials or _http_status(error) in _HTTP_REFUSALS


def _may_pass(url: str, error: BaseException) -> bool:
    number = getattr(error, "errno", None)
    if "://" not in url:
        return number == errno.ESTALE  # NFS, when a file is replaced under its reader
    if number in _FULL or isinstance(error, _FINAL) or _is_refusal(error):
        return False
    status = _http_status(error)
    is_bad_request = status is not None and 400 <= status < 500 and status not in _HTTP_TRY_AGAIN
    return not is_bad_request


def _cure(url: str, verb: str, error: BaseException) -> str:
    if getattr(error, "errno", None) in _FULL:
        return "Free some space"
    if _may_pass(url, error):
        return "Check the storage's address, that it is up, and that the credentials have not expired"
    if is_s3(url) and (needed := _S3_PERMISSIONS.get(verb.split()[0])):
        return f"Renew the credentials if they have expired, and check that they allow {needed}"
    return "Check the path, permissions and credentials"
