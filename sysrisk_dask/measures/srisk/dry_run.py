"""The size of a run, and its time on this machine, from a sample of its own work."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import psutil

from sysrisk_dask.engine import graph
from sysrisk_dask.engine.cluster import planned_capacity
from sysrisk_dask.engine.doubting import examine
from sysrisk_dask.engine.inputs import Source, read_inputs
from sysrisk_dask.engine.run import SMALL_JOB_SECONDS
from sysrisk_dask.engine.sizing import Sizes
from sysrisk_dask.engine.study import Study, studying
from sysrisk_dask.measures.srisk import cost
from sysrisk_dask.measures.srisk.stages import Srisk
from sysrisk_dask.model.refit import refit_days
from sysrisk_dask.model.warmup import compile_kernels
from sysrisk_dask.settings.job import BaseJob
from sysrisk_dask.store.panel import FIRMS_PER_CHUNK
from sysrisk_dask.universe.dates import select_dates

_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLING_SECONDS = 4, 48, 4.0
# What is not timed: writing, Dask, and workers that wait for each other. docs/performance.md has the outcome.
_OVERHEAD = 1.2
_DISPATCH_SECONDS = 3e-3  # for each task, in the client


def estimate(source: Source, job: BaseJob) -> pd.DataFrame:
    """For a run from scratch, on this machine's workers or on as many like them as the job names."""
    started = time.perf_counter()
    inputs = read_inputs(source, job)
    universe, (workers, memory) = inputs.universe, planned_capacity(job)
    dates, firms, measure = select_dates(universe.calendar, job), len(universe.firms), Srisk.of(job, universe)
    block = measure.sizes(universe, len(dates), workers, memory)
    rows, columns = math.ceil(len(dates) / block.dates), math.ceil(firms / block.firms)
    tasks = graph.task_count(rows, columns, len(universe.markets), steps=2)
    with studying(inputs) as study:
        serial = time.perf_counter() - started + min(psutil.Process().cpu_times().user, cost.START_SECONDS)
        compile_kernels()
        shared = _OVERHEAD * _sampled_seconds(study, measure, dates, block)
    if job.bootstrap:
        expected = measure.core_seconds(universe, dates)
        shared *= 1 + cost.bootstrap_seconds(universe, dates, job, job.bootstrap) / max(expected, 1e-9)
    if job.workers or shared >= SMALL_JOB_SECONDS:  # worker processes import the libraries again
        serial += cost.START_SECONDS
    seconds = serial + max(shared / min(workers, rows * (columns + len(universe.markets))), tasks * _DISPATCH_SECONDS)
    size = {
        "firms": firms,
        "markets": len(universe.markets),
        "dates": len(dates),
        "cells": firms * len(dates),
        "firms_per_task": min(block.firms, firms),
        "dates_per_task": min(block.dates, len(dates)),
        "tasks": tasks,
        "memory_per_worker_gb": round(cost.worker_bytes(universe, job, block) / 1e9, 2),
        "core_hours": float(f"{workers * seconds / 3600:.3g}"),
        "workers": workers,
        "minutes": float(f"{seconds / 60:.3g}"),
    }
    return pd.DataFrame([size])


def _sampled_seconds(study: Study, measure: Srisk, dates: np.ndarray, sizes: Sizes) -> float:
    """Of one core. Each sample is a chunk of firms on a date, spread evenly over both for as long as time allows."""
    chunks, samples = math.ceil(len(study.universe.firms) / FIRMS_PER_CHUNK), list[dict[str, float]]()
    _sample(study, measure, 0, dates[-1:], True)  # which loads the kernels
    started = time.perf_counter()
    while len(samples) < _MOST_SAMPLES:
        # Multiples of two irrational numbers cover a square evenly, wherever they stop.
        across, down = (0.5 + len(samples) * np.array([0.7548776662, 0.6180339887])) % 1
        samples.append(
            _sample(study, measure, int(across * chunks), dates[[int(down * len(dates))]], not len(samples) % 4)
        )
        if len(samples) >= _FEWEST_SAMPLES and time.perf_counter() - started > _SAMPLING_SECONDS:
            break
    mean = pd.DataFrame(samples).mean()
    rows = [dates[first : first + sizes.dates] for first in range(0, len(dates), sizes.dates)]
    fits = sum(len(np.unique(refit_days(own, measure.refit))) for own in rows)
    # The input is checked, and then copied, which takes about as long.
    of_chunk = 2 * mean["check"] + 2 * len(rows) * mean["read"] + fits * mean["fit"] + len(dates) * mean["simulate"]
    return float(chunks * of_chunk + len(study.universe.markets) * len(dates) * mean["market"])


def _sample(study: Study, measure: Srisk, chunk: int, day: np.ndarray, checks: bool) -> dict[str, float]:
    seconds: dict[str, float] = defaultdict(float)

    def timed(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        started, result = time.perf_counter(), function(*arguments)
        seconds[name] += time.perf_counter() - started
        return result

    first, second = measure.steps
    blocks = list(study.fresh_blocks(slice(chunk * FIRMS_PER_CHUNK, (chunk + 1) * FIRMS_PER_CHUNK)))
    for block in blocks:
        timed(
            "read", lambda own: (own.single_returns, own.status(day[0], own.window(day[0]), 0), own.money(day)), block
        )
        outlook = timed("market", first.of_market, block.market, day[0])
        crisis = timed("market", second.of_market, block.market, day[0], outlook)
        fits = timed("fit", first.of_firms, block, day, [outlook])
        timed("simulate", second.of_firms, block, day, [outlook], [crisis], fits)
        if checks:
            timed("check", examine, day, block)
    return seconds | {"market": seconds["market"] / len(blocks)}
