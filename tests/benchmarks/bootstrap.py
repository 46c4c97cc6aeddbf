"""The CPU time of a replicate over that of an ordinary cell, and the memory by replicates."""

import time
import tracemalloc

import numpy as np
from distributed import Client

import sysrisk_dask
from tests.benchmarks.measure import made_up, scratch

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def seconds(panel, out, **settings):
    started = time.process_time()
    sysrisk_dask.run(panel, out, **settings)
    return time.process_time() - started


def cost(firms, years):
    """Each is the difference of two runs, which leaves out what a run costs whatever its size."""
    panel, out = made_up(firms, years, 1), scratch() / "results.zarr"

    seconds(panel, scratch() / "first.zarr")
    one = seconds(panel, out)
    many = seconds(panel, scratch() / "many.zarr", start="2024-12-18", every="day")
    dates = len(np.unique(sysrisk_dask.open_store(panel).sel(date=slice("2024-12-18", None)).date))
    cell, replicate = (many - one) / (dates - 1), (seconds(panel, out, bootstrap=24) - one) / 23
    print(
        f"{firms:,} firms, {years} years: a cell {1e3 * cell / firms:.2f} ms, "
        f"a replicate {1e3 * replicate / firms:.2f} ms, ratio {replicate / cell:.2f}",
        flush=True,
    )


def memory():
    panel = made_up(16, 3, 1)
    sysrisk_dask.run(panel, bootstrap=20)
    for replicates in (144, 576):
        tracemalloc.start()
        sysrisk_dask.run(panel, bootstrap=replicates, horizon=22, threshold=-0.1)
        print(
            f"{replicates} replicates: at most {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB allocated", flush=True
        )
        tracemalloc.stop()


def main(arguments):
    with Client(processes=False, n_workers=1, threads_per_worker=1, **LOOPBACK):
        cost(1000, 10)
        memory()
