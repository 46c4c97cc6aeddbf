"""The Dask cluster of a job: the caller's, one at an address, or a local one."""

import logging
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, default_client, performance_report
from distributed.system import MEMORY_LIMIT

from sysrisk_dask.engine.dashboard import LOOPBACK, OnFirstVisit, free_address
from sysrisk_dask.engine.watch import Watch, answered
from sysrisk_dask.errors import InputError, RunError
from sysrisk_dask.notes import log
from sysrisk_dask.runtime import MAY_SPAWN
from sysrisk_dask.settings.job import ClusterSettings
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.version import __version__

_WORKER_BYTES = 2**30  # the least memory that a local worker should have
_POD_BYTES = 2 * 2**30  # for each core, in the Helm chart's defaults
QUIET = {
    # Sampling the stack costs time, and shows nothing inside a kernel. So does waking 50 times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


@contextmanager
def connected(settings: ClusterSettings, is_small: bool = False) -> Iterator[Client]:
    """A client whose workers run this release. A small job is not worth starting processes for."""
    with ExitStack() as stack:
        client = None if settings.scheduler or settings.workers else _callers_client()
        if client is None:
            for name in ("distributed", "distributed.client"):  # each has a level of its own
                stack.enter_context(_silenced(logging.getLogger(name)))
            client = stack.enter_context(_connect(settings) if settings.scheduler else _local(settings, is_small))
        log.info("Dask dashboard: %s", client.dashboard_link)
        if not isinstance(client.cluster, LocalCluster):
            _check_versions(client, settings)
        if settings.performance_report:
            stack.enter_context(_reporting(client, settings, settings.performance_report))
        yield client


def capacity(client: Client) -> tuple[int, int]:
    """The cluster's threads, and the least memory that any thread has."""
    workers = answered(ClusterSettings(), lambda: client.scheduler_info(n_workers=-1))["workers"].values()
    memory = min(((w["memory_limit"] or MEMORY_LIMIT) // w["nthreads"] for w in workers), default=_WORKER_BYTES)
    return max(1, sum(worker["nthreads"] for worker in workers)), memory


def local_capacity(settings: ClusterSettings) -> tuple[int, int]:
    workers = settings.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES))
    return workers, MEMORY_LIMIT // workers


def planned_capacity(settings: ClusterSettings) -> tuple[int, int]:
    """For an estimate. More workers than this machine has cores are a cluster's, and do not share its memory."""
    workers, memory = local_capacity(settings)
    return workers, max(memory, _POD_BYTES) if workers > CPU_COUNT else memory


def _callers_client() -> Client | None:
    with suppress(ValueError):
        return default_client()
    return None


@contextmanager
def _local(settings: ClusterSettings, is_small: bool) -> Iterator[Client]:
    workers, memory = local_capacity(settings)
    processes = MAY_SPAWN.get() and (bool(settings.workers) or not is_small)
    quiet = QUIET | {"distributed.worker.profile.enabled": bool(settings.performance_report)}
    with dask.config.set(quiet), ExitStack() as stack:
        with _deferring_interrupts() if processes else nullcontext():
            cluster = stack.enter_context(_local_cluster(processes, workers, memory))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        OnFirstVisit(cluster.scheduler)
        yield client


def _local_cluster(processes: bool, workers: int, memory: int) -> LocalCluster:
    return LocalCluster(
        processes=processes,
        n_workers=workers if processes else 1,
        threads_per_worker=1 if processes else workers,
        memory_limit=memory if processes else 0,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=free_address(),
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _deferring_interrupts() -> Iterator[None]:
    """Ctrl-C takes effect when the block ends, since a cluster that is half started cannot be closed.

    Processes that start within it never get the signal. They leave it to the client, which ends them in order.
    """
    interrupts: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    is_posix = os.name == "posix"
    if is_posix:
        resource_tracker.ensure_running()  # its own start would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if is_posix:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, handler)
    if interrupts:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    """Dask logs its every step, and a traceback for each failure that the run then reports in a sentence."""
    before = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(before)


def _connect(settings: ClusterSettings) -> Client:
    try:
        return Client(settings.scheduler, timeout=min(settings.worker_timeout, 60), set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler '{settings.scheduler}': {error}; write it as tcp://host:8786") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"no answer from a scheduler at {settings.scheduler}: {error}") from None


def _check_versions(client: Client, settings: ClusterSettings) -> None:
    def installed() -> str:  # local, so that it travels by value to a machine that lacks this package
        try:
            from sysrisk_dask.version import __version__ as version
        except ImportError:
            return "none"
        return version

    _await_worker(client, settings)
    versions = {"the scheduler": answered(settings, lambda: client.run_on_scheduler(installed))}
    versions |= answered(settings, lambda: client.run(installed, on_error="ignore"))
    for where, version in versions.items():
        if version != __version__:
            raise RunError(
                f"{where} has sysrisk-dask version {version}, and this client {__version__}; "
                "install the same release everywhere"
            )


def _await_worker(client: Client, settings: ClusterSettings) -> None:
    if (watch := Watch(client, settings)).look():
        return
    log.info("Waiting for a worker")
    # A cluster that scales on demand starts workers only once it has a task.
    demand = client.submit(os.getpid, key="await-workers")
    while not watch.look():
        time.sleep(0.5)
    demand.release()


@contextmanager
def _reporting(client: Client, settings: ClusterSettings, path: str) -> Iterator[None]:
    parent, name = path.rsplit("/", 1) if "://" in path else os.path.split(path)
    folder = Folder.at(parent or ".")
    # A place that cannot be written fails now, and not after the run.
    folder.put({name: b"<!doctype html><p>The run has not finished, so there is no performance report.</p>"})

    def ask(step: Callable[..., None], *arguments: None) -> None:
        def as_current() -> None:
            with client.as_current():
                step(*arguments)

        answered(settings, as_current)

    with TemporaryDirectory() as scratch:
        report = performance_report(os.path.join(scratch, "report.html"))
        ask(report.__enter__)
        yield
        ask(report.__exit__, None, None, None)  # not after a failure, when the scheduler may be gone
        folder.put({name: Folder(scratch).get("report.html") or b""})
