"""The dashboard of a scheduler that this package starts. The chart's schedulers preload this module."""

import socket
from functools import wraps
from graphlib import TopologicalSorter
from typing import Any

import dask.order
from distributed import Scheduler

LOOPBACK = "127.0.0.1"  # whoever reaches a scheduler can run code on it
_USUAL_PORT = 8787


def dask_setup(scheduler: Scheduler) -> None:
    """Mend the page /groups, which fails for any graph whose stages are not in reverse order of their names.

    It asks `dask.order.order` to sort the stages by their `dependencies`, and that function ignores the argument.
    """
    order = dask.order.order

    @wraps(order)
    def heeding_dependencies(dsk: Any, dependencies: Any = None, **options: Any) -> Any:
        if dependencies is None or any(type(value) is not int for value in dsk.values()):
            return order(dsk, dependencies, **options)
        for earlier in dependencies.values():
            earlier.intersection_update(dsk)  # a stage outlives one that it once needed
        return {name: at for at, name in enumerate(TopologicalSorter(dependencies).static_order())}

    if not hasattr(order, "__wrapped__"):
        dask.order.order = heeding_dependencies


def free_address() -> str:
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, _USUAL_PORT))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:{_USUAL_PORT}"


class OnFirstVisit:
    """Builds a local cluster's dashboard only if somebody opens it, since that takes half a second.

    It stands among the scheduler's web applications, which are asked in turn for any page that it lacks.
    """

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
            dask_setup(self._scheduler)
            connect(self._scheduler.http_application, self._scheduler.http_server, self._scheduler)
