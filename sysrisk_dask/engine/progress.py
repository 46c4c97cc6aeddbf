"""Progress: a bar on a terminal, and plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sysrisk_dask.notes import log

_LINE_EVERY_SECONDS = 10


class Work(NamedTuple):
    """So many things, and the time that they should take, in any unit. An early date costs less than a late one."""

    amount: int = 0
    cost: float = 0.0

    @classmethod
    def alike(cls, amount: int) -> "Work":
        return cls(amount, amount)


@contextmanager
def progress(total: Work, unit: str) -> Iterator[Callable[[Work], None]]:
    """Yields a function to call with each piece of work done."""
    if total.amount and sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), speed_estimate_period=600) as bar:
            task = bar.add_task(f"{total.amount:,} {unit}", total=total.cost * (1 - 1e-9))  # for the sum's rounding
            yield lambda work: bar.advance(task, work.cost)
        return

    started = last_line = time.monotonic()
    done, spent = 0, 0.0

    def advance(work: Work) -> None:
        nonlocal done, spent, last_line
        done, spent, now = done + work.amount, spent + work.cost, time.monotonic()
        is_last = done == total.amount and (unit == "cells" or last_line > started)  # a quick pass needs no line
        if work.amount and (is_last or now - last_line >= _LINE_EVERY_SECONDS):
            last_line, left = now, (now - started) * max(total.cost - spent, 0) / spent
            counts = f"{done:,} of {total.amount:,} {unit} ({done / total.amount:.0%})"
            log.info("%s, %s elapsed, about %s left", counts, _clock(now - started), _clock(left))

    yield advance


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
