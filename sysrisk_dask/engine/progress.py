"""Progress: a bar on a terminal, and plain log lines elsewhere."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sysrisk_dask.notes import log

_LINE_EVERY_SECONDS = 10
_LEAST_SHARE = 0.08  # of the work, before which any forecast would mislead


class Work(NamedTuple):
    """So many things, and the time that they should take, in any unit. An early date costs less than a late one."""

    amount: int = 0
    cost: float = 0.0

    @classmethod
    def alike(cls, amount: int) -> "Work":
        return cls(amount, amount)


class _Pace:
    """The time left, at the pace of the latter two thirds of the time so far. The start is slow, and soon forgotten."""

    def __init__(self, cost: float) -> None:
        self.started, self.spent, self._cost = time.monotonic(), 0.0, cost
        self._marks = deque([(self.started, 0.0)])

    def add(self, cost: float, now: float) -> None:
        self.spent += cost
        if now - self._marks[-1][0] >= 1:
            self._marks.append((now, self.spent))
        while len(self._marks) > 2 and self._marks[1][0] - self.started < (now - self.started) / 3:
            self._marks.popleft()

    def words(self, now: float) -> str:
        then, spent = self._marks[0]
        if self.spent < _LEAST_SHARE * self._cost or self.spent <= spent:
            return f"{_clock(now - self.started)} elapsed"
        left = (now - then) * max(self._cost - self.spent, 0) / (self.spent - spent)
        return f"{_clock(now - self.started)} elapsed, about {_clock(left)} left"


@contextmanager
def progress(total: Work, unit: str) -> Iterator[Callable[[Work], None]]:
    """Yields a function to call with each piece of work done."""
    pace, done = _Pace(total.cost), 0
    if total.amount and sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[pace]}"
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(f"{total.amount:,} {unit}", total=total.cost * (1 - 1e-9), pace="")  # sums round

            def draw(work: Work) -> None:
                pace.add(work.cost, now := time.monotonic())
                bar.update(task, completed=pace.spent, pace=pace.words(now))

            yield draw
        return

    last_line = pace.started

    def advance(work: Work) -> None:
        nonlocal done, last_line
        pace.add(work.cost, now := time.monotonic())
        done += work.amount
        # A quick pass needs no line.
        is_last = work.amount and done == total.amount and (unit == "cells" or last_line > pace.started)
        if is_last or (any(work) and now - last_line >= _LINE_EVERY_SECONDS):
            last_line, counts = now, f"{done:,} of {total.amount:,} {unit} ({done / total.amount:.0%})"
            log.info("%s, %s", counts, pace.words(now))

    yield advance


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
