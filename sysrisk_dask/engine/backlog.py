"""Show the scheduler the work that has not been submitted yet, so that a cluster that scales on demand grows for it.

Dask asks for workers by the tasks that are ready to run. Submitting more waves would not do: most of a wave's tasks
wait for a few short ones, and all of them take the scheduler's memory. So the rest of the work is stood for by tasks
that no worker can run. Dask counts each as half a second, which is its guess for any task that it has not timed.
"""

import os
import time

from distributed import Client, Future

_SECONDS_PER_TASK = 0.5
# Dask wants a thread for every 5 s of work, so this lets a cluster grow fourfold at a step, and up to 1,000 threads.
_TASKS_PER_THREAD, _MOST_TASKS = 40, 10_000
_LEAST_SECONDS = 2.0  # of a stage, before which its pace is that of starting up


class Backlog:
    """`cost` is that of the whole stage, in any unit. How long a unit takes is measured."""

    def __init__(self, client: Client, cost: float) -> None:
        self._client, self._name = client, f"waiting-to-be-submitted-{os.urandom(16).hex()}"
        self._futures, self._made = list[Future](), 0
        self._unsubmitted, self._done = cost, 0.0
        self._thread_seconds, self._looked = 0.0, time.monotonic()

    def submitted(self, cost: float) -> None:
        self._unsubmitted -= cost

    def finished(self, cost: float) -> None:
        self._done += cost

    def show(self, threads: int) -> None:
        now = time.monotonic()
        self._thread_seconds += threads * (now - self._looked)
        self._looked = now
        if self._done and self._thread_seconds > _LEAST_SECONDS:
            seconds = self._unsubmitted * self._thread_seconds / self._done
            self._resize(min(int(seconds / _SECONDS_PER_TASK), _TASKS_PER_THREAD * max(threads, 1), _MOST_TASKS))

    def close(self) -> None:
        self._resize(0)

    def _resize(self, count: int) -> None:
        while len(self._futures) > max(count, 0):
            self._futures.pop().release()
        if numbers := range(self._made, self._made + count - len(self._futures)):
            self._made = numbers.stop
            keys = [(self._name, number) for number in numbers]
            self._futures += self._client.map(int, numbers, key=keys, resources={self._name: 1})
