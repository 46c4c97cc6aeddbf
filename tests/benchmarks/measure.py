"""Time a command, and watch the memory of its processes."""

import os
import resource
import subprocess
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd
import psutil
import xarray as xr
from dask.system import CPU_COUNT

from sysrisk_dask.model.warmup import compile_kernels
from tests.commands import COMMAND


@cache
def _scratch():
    compile_kernels()
    return tempfile.TemporaryDirectory(prefix="sysrisk-benchmark-")


def scratch():
    return Path(tempfile.mkdtemp(dir=_scratch().name))


@cache
def release():
    """The source of 0.1.0 with its kernels compiled, if SYSRISK_RELEASES has it. tests/promises unpacks it there."""
    if not (source := Path(os.environ.get("SYSRISK_RELEASES", "")).resolve() / "0.1.0").exists():
        return None
    command("run", made_up(16, 3, 1, source), "--out", scratch() / "results.zarr", source=source)
    return source


@cache
def made_up(firms, years, markets, source=None):
    """The same made-up firms, in the store format of today or of the release at `source`."""
    path = scratch() / "panel.zarr"
    command("synth", "--out", path, "--firms", firms, "--years", years, "--markets", markets, source=source)
    return path


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def command(*arguments, source=None):
    """Wall and CPU seconds of `sysrisk`, start-up and workers included, and peak memory in MB."""
    cpu, start, client, worker = children_cpu(), time.perf_counter(), 0, 0
    with tempfile.TemporaryFile("w+") as log:
        env = os.environ | ({"PYTHONPATH": str(source)} if source else {})
        process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=log, stderr=log, cwd=source, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                client = max(client, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.25)
        wall = time.perf_counter() - start
        log.seek(0)
        said = log.read()
        assert process.returncode == 0, said
    memory = {"client_mb": client / 1e6, "worker_mb": worker / 1e6}
    return {"wall_s": wall, "cpu_s": children_cpu() - cpu, **memory, "said": said}


def run(panel, *flags, source=None):
    """`command` for a whole run. Only the cells that got an LRMES count."""
    out = scratch() / "results.zarr"
    figures = command("run", panel, "--out", out, *flags, source=source)
    results = xr.open_zarr(out, chunks=None)
    cells = int(results.lrmes.count())
    assert results.effective_paths.min() >= 4000
    cores = int(flags[flags.index("--workers") + 1]) if "--workers" in flags else CPU_COUNT
    return figures | {"cells": cells, "ms_per_cell": 1000 * cores * figures["wall_s"] / cells, "out": out}


def report(title, rows):
    table = pd.DataFrame(rows).drop(columns=["out", "said"], errors="ignore")
    print(
        f"\n{title}\n{table.to_string(index=False, float_format=lambda x: f'{x:,.4g}' if x < 1e4 else f'{x:,.0f}')}",
        flush=True,
    )
