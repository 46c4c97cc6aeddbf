"""A local cluster's dashboard, which is built only if somebody opens it. Building it takes half a second."""

import socket
from typing import Any

from distributed import Scheduler

LOOPBACK = "127.0.0.1"  # whoever reaches a scheduler can run code on it
_USUAL_PORT = 8787


def free_address() -> str:
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, _USUAL_PORT))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:{_USUAL_PORT}"


class OnFirstVisit:
    """Stands among the scheduler's web applications, which are asked in turn for any page that it lacks."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._is_built = scheduler, False
        scheduler.http_application.add_application(self)

    app_paths = ()  # which Dask's site map asks of whatever is named after Bokeh

    def __repr__(self) -> str:
        return "<bokeh, on the first visit>"

    def find_handler(self, *_: Any, **__: Any) -> None:
        from distributed.dashboard.scheduler import connect

        if not self._is_built:
            self._is_built = True
            connect(self._scheduler.http_application, self._scheduler.http_server, self._scheduler)
