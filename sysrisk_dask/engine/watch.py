"""Tell a cluster that works from one that never will, so that no wait is endless."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

from distributed import Client

from sysrisk_dask.errors import RunError
from sysrisk_dask.notes import log
from sysrisk_dask.settings.job import ClusterSettings

Answer = TypeVar("Answer")

_LEAST_PATIENCE_SECONDS = 60  # a sound scheduler can be silent for a while, as when it loads a graph's libraries
_SURVEY_AFTER_SECONDS, _TELL_AFTER_SECONDS = 10, 30


def patience(settings: ClusterSettings) -> float:
    return max(settings.worker_timeout, _LEAST_PATIENCE_SECONDS)


def answered(settings: ClusterSettings, question: Callable[[], Answer]) -> Answer:
    """Dask's own calls wait for ever for a process that is frozen but still connected."""
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(question())
        except BaseException as error:
            answer.set_exception(error)

    (thread := threading.Thread(target=ask, daemon=True)).start()
    thread.join(patience(settings))
    if not answer.done():
        raise silent(settings)
    try:
        return answer.result()
    except (OSError, CancelledError):
        raise lost() from None


def lost() -> RunError:
    return RunError("the scheduler was lost; run the same command again to resume")


def silent(settings: ClusterSettings) -> RunError:
    return RunError(
        f"the cluster has not answered for {patience(settings):g} s; "
        "restart its scheduler and workers, or raise --worker-timeout, and run the same command again"
    )


class Watch:
    """Raises once the cluster has been unable to run this job's tasks for too long."""

    def __init__(self, client: Client, settings: ClusterSettings) -> None:
        self._client, self._settings = client, settings
        self._tokens: set[str] = set()
        self._has_told, self._last_threads = False, 0
        self.progressed()

    def follow(self, keys: Iterable[Any]) -> None:
        """Count as this job's every task whose name ends as one of these does."""
        self._tokens |= {str(key[0] if isinstance(key, tuple) else key).rpartition("-")[2] for key in keys}

    def progressed(self) -> None:
        self._progressed = self._had_workers = self._was_unpaused = self._was_served = time.monotonic()

    def look(self) -> int:
        """The cluster's threads."""
        threads = self._threads()
        if self._last_threads and threads not in (0, self._last_threads):
            log.info("The cluster's threads have gone from %d to %d", self._last_threads, threads)
        self._last_threads = threads or self._last_threads
        return threads

    def _threads(self) -> int:
        settings = self._settings
        # The scheduler logs each survey, so there is none while results keep coming.
        trusted = min(_SURVEY_AFTER_SECONDS, settings.worker_timeout / 2, settings.busy_timeout / 2)
        if time.monotonic() - self._progressed < trusted:
            return sum(self._ask(self._client.nthreads).values())
        workers, now = self._ask(self._survey), time.monotonic()
        # A worker that is paused in mid-task may yet free its memory. An idle one cannot.
        paused = [worker for worker in workers if worker["is_paused"] and not worker["is_computing"]]
        is_stuck = bool(paused) and (len(paused) == len(workers) or any(worker["holds_ours"] for worker in paused))
        if workers:
            self._had_workers = now
        if not is_stuck:
            self._was_unpaused = now
        if is_stuck or not workers or any(worker["computes_ours"] for worker in workers):
            self._was_served = now

        if now - self._had_workers > settings.worker_timeout:
            raise RunError(
                f"the cluster has had no worker for {settings.worker_timeout:g} s; "
                "start workers, or raise --worker-timeout, and run the same command again"
            )
        if now - self._was_unpaused > settings.worker_timeout:
            raise RunError(
                f"{len(paused)} of {len(workers)} workers have been paused for {settings.worker_timeout:g} s, for "
                f"lack of memory, with a limit of {min(worker['memory'] for worker in paused) / 2**20:,.0f} MiB; give "
                "each worker more memory, or start fewer on each machine, and run the same command again"
            )
        if now - self._was_served > settings.busy_timeout:
            raise RunError(
                f"the cluster's workers have been too busy to start a task of this run for {settings.busy_timeout:g} "
                "s; run the same command again when they are free, or raise --busy-timeout"
            )
        if now - self._was_served > _TELL_AFTER_SECONDS and not self._has_told:
            log.info("The cluster's workers are busy with other tasks; waiting up to %g s", settings.busy_timeout)
            self._has_told = True
        return sum(worker["threads"] for worker in workers)

    def _survey(self) -> list[dict[str, Any]]:
        tokens = tuple(self._tokens)

        def survey(dask_scheduler: Any) -> list[dict[str, Any]]:  # local, so that it travels by value
            def has_ours(tasks: Iterable[Any]) -> bool:
                return any(str(task.key[0] if type(task.key) is tuple else task.key).endswith(tokens) for task in tasks)

            return [
                {
                    "threads": worker.nthreads,
                    "memory": worker.memory_limit or 0,
                    "is_paused": worker.status.name == "paused",
                    "is_computing": bool(worker.executing),
                    "holds_ours": has_ours(worker.processing),
                    "computes_ours": has_ours(worker.executing),
                }
                for worker in dask_scheduler.workers.values()
            ]

        return self._client.run_on_scheduler(survey)

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        try:
            return answered(self._settings, question)
        except Exception:
            if self._client.status != "running":  # a client that is closing fails in many ways
                raise lost() from None
            raise
