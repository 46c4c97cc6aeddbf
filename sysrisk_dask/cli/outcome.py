"""In a pod, keep a run's outcome where it outlives the log: in the store, and in the termination message.

The Helm chart sets `SYSRISK_POD_STORE` to the results store, or to nothing if the run has none that lasts.
"""

import datetime
import logging
import os
import socket
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from sysrisk_dask.errors import InputError, RunError
from sysrisk_dask.notes import log, printable

_LINES, _LINE_LENGTH = 30, 1000
_SAVE_EVERY_SECONDS = 30  # a run that is killed outright leaves what was saved last
_PATIENCE_SECONDS = 3
_TERMINATION_LOG, _TERMINATION_BYTES = Path("/dev/termination-log"), 4096


class OutcomeKeeper(logging.Handler):
    def __init__(self, store: str) -> None:
        super().__init__()
        self._store, self._started, self._lines = store, _now(), deque[str](maxlen=_LINES)
        self._has_ended, self._saving = threading.Event(), threading.RLock()

    @classmethod
    def in_a_pod(cls) -> "OutcomeKeeper | None":
        store = os.environ.get("SYSRISK_POD_STORE")
        return None if store is None else cls(store)

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.extend(printable(line)[:_LINE_LENGTH] for line in record.getMessage().split("\n"))

    def start(self) -> None:
        log.addHandler(self)
        self._save("running", "")
        threading.Thread(target=self._keep_saving, daemon=True).start()

    def end(self, state: str, reason: str) -> None:
        self._has_ended.set()
        head = f"{state}: {reason}".removesuffix(": ").encode()[: _TERMINATION_BYTES // 2] + b"\n\nThe log's end:\n"
        tail = "\n".join(self._lines).encode()[len(head) - _TERMINATION_BYTES :]
        if _TERMINATION_LOG.exists():
            with suppress(OSError):
                _TERMINATION_LOG.write_bytes((head + tail).decode(errors="ignore").encode())
        self._save(state, reason)

    def _keep_saving(self) -> None:
        while not self._has_ended.wait(_SAVE_EVERY_SECONDS):
            self._save("running", "")

    def _save(self, state: str, reason: str) -> None:
        """If the store cannot be written, the run itself says why."""
        if not self._store:
            return
        from sysrisk_dask.store.folder import Folder
        from sysrisk_dask.store.outcome import Outcome

        with self._saving, suppress(InputError, RunError):
            if state != "running" or not self._has_ended.is_set():
                outcome = Outcome(state, reason, socket.gethostname(), self._started, _now(), list(self._lines))
                outcome.save(Folder(Folder.at(self._store).url, patience=_PATIENCE_SECONDS))


def _now() -> str:
    return f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}"
