"""Run delayed tasks in waves, so that neither the client nor the scheduler holds a whole large graph."""

import concurrent.futures
import math
import os
import queue
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from dask import delayed
from dask.delayed import Delayed
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError
from tlz import partition_all

from sysrisk_dask.engine.backlog import Backlog
from sysrisk_dask.engine.cluster import capacity
from sysrisk_dask.engine.progress import Work, progress
from sysrisk_dask.engine.study import Study
from sysrisk_dask.engine.watch import Watch, lost, patience, silent
from sysrisk_dask.errors import RunError
from sysrisk_dask.settings.job import ClusterSettings
from sysrisk_dask.store.panel import FIRMS_PER_CHUNK

_TASKS_IN_A_WAVE = 64
_TASKS_PER_THREAD = 16  # in flight: enough that no worker waits for the client


class Goal(NamedTuple):
    """A task whose result the client wants, and how much of the job's progress it stands for."""

    task: Delayed
    label: Hashable
    work: Work = Work()
    is_fetched: bool = True  # if not, the client only counts it


class _Flight(NamedTuple):
    label: Hashable
    work: Work
    is_fetched: bool
    wave: int


class Stages:
    """Makes delayed tasks that the dashboard shows under the name of their stage."""

    def __init__(self) -> None:
        self._token = os.urandom(16).hex()

    def task(self, stage: str, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any) -> Delayed:
        return delayed(function, name=f"{stage}-{self._token}")(
            *arguments, dask_key_name=(f"{stage}-{self._token}", *index)
        )

    def shared(self, name: str, value: object) -> Delayed:
        """A value that each worker fetches once, and that outlives the loss of any worker."""
        return self.task(name, (0,), partial(_itself, value))


def _itself(value: object) -> object:
    return value


def execute(
    client: Client, waves: Iterable[list[Goal]], total: Work, unit: str, settings: ClusterSettings
) -> Iterator[tuple[Any, Any]]:
    """Yield each goal's label and result as it finishes. A wave is built only when there is room for it."""
    waves, flying = iter(waves), dict[Future, _Flight]()
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    number, watch, checked = 0, Watch(client, settings), -math.inf
    backlog = Backlog(client, total.cost)
    try:
        with progress(total, unit) as advance:
            while True:
                if time.monotonic() - checked > 2:
                    if client.status != "running":
                        raise CommClosedError
                    threads, checked = watch.look(), time.monotonic()
                    backlog.show(threads)
                while _has_room(flying, max(threads, 1)) and (wave := next(waves, None)) is not None:
                    number += 1
                    tasks = [goal.task for goal in wave]
                    backlog.submitted(sum(goal.work.cost for goal in wave))
                    watch.follow(task.key for task in tasks)
                    futures = client.compute(tasks, optimize_graph=False, priority=-number)
                    for future, goal in zip(futures, wave, strict=True):
                        flying[future] = _Flight(goal.label, goal.work, goal.is_fetched, number)
                        future.add_done_callback(finished.put)
                if not flying:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                if future.status == "lost" or future.status == "pending":  # its worker died since
                    future.add_done_callback(finished.put)
                    continue
                if future.status == "finished":
                    backlog.finished(flying[future].work.cost)
                if not flying[future].is_fetched:  # its failure reaches the goals that need it
                    advance(flying.pop(future).work)
                    future.release()
                    watch.progressed()
                    continue
                try:
                    result = future.result(timeout=patience(settings))
                except TimeoutError:
                    if future.status == "error":  # the task's own
                        raise
                    if future.status == "finished":
                        raise silent(settings) from None
                    future.add_done_callback(finished.put)
                    continue
                label, work, *_ = flying.pop(future)
                future.release()
                advance(work)
                yield label, result
                watch.progressed()
    except KilledWorker as error:
        raise RunError(f"workers keep dying on the task {error.task}; give them more memory") from None
    except (CommClosedError, ConnectionError, concurrent.futures.CancelledError):
        raise lost() from None
    finally:
        backlog.close()
        for future in flying:
            future.release()


def _has_room(flying: dict[Future, _Flight], threads: int) -> bool:
    """Two waves overlap, so that one's last tasks leave no worker idle. Small waves come more at a time."""
    if not flying or next(iter(flying.values())).wave == next(reversed(flying.values())).wave:
        return True
    fetched = (flight for flight in flying.values() if flight.is_fetched)
    return len(list(islice(fetched, enough := _TASKS_PER_THREAD * threads // 4))) < enough


def map_tasks(
    client: Client,
    stage: str,
    function: Callable[..., Any],
    shared: object,
    each: Iterable[tuple[Any, ...]],
    settings: ClusterSettings,
) -> list[tuple[Any, Any]]:
    """`function(shared, *arguments)` on the workers, for each tuple of arguments. Gives each with its result."""
    make = Stages()
    opened = make.shared("load-job", shared)
    goals = (Goal(make.task(stage, (at,), function, opened, *own), own) for at, own in enumerate(each))
    return list(execute(client, map(list, partition_all(_TASKS_IN_A_WAVE, goals)), Work(), "parts", settings))


def map_blocks(
    client: Client, study: Study, stage: str, function: Callable[..., Any], settings: ClusterSettings
) -> list[Any]:
    """`function(block)` for every `Block` of the study, on the workers, in the order of the panel's chunks."""
    stages, firms = Stages(), len(study.universe.firms)
    shared = stages.shared("load-job", (study, function))
    starts, size = range(0, firms, FIRMS_PER_CHUNK), _TASKS_PER_THREAD * capacity(client)[0]
    waves = (
        [
            Goal(
                stages.task(stage, (start,), _on_blocks, shared, start),
                start,
                Work.alike(min(FIRMS_PER_CHUNK, firms - start)),
            )
            for start in starts[first : first + size]
        ]
        for first in range(0, len(starts), size)
    )
    results = dict(execute(client, waves, Work.alike(firms), f"firms through {stage}", settings))
    return [result for start in starts for result in results[start]]


def _on_blocks(shared: tuple[Study, Callable[..., Any]], start: int) -> list[Any]:
    study, function = shared
    return [function(block) for block in study.blocks(slice(start, start + FIRMS_PER_CHUNK))]
