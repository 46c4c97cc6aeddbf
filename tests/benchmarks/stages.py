"""Where the workers' time goes: by stage, and inside or outside the kernels."""

import time
from collections import Counter

import dask
from distributed import Client, LocalCluster

import sysrisk_dask
from sysrisk_dask.engine.cluster import QUIET
from tests.benchmarks.measure import made_up, report, scratch


def install_timers(dask_worker):
    """Time each call of a kernel from Python. A kernel's calls of other kernels are already compiled in."""
    import sys

    from numba.core.dispatcher import Dispatcher

    import sysrisk_dask.measures.srisk.stages  # noqa: F401

    dask_worker.kernel_seconds, dask_worker.cpu_before = (seconds := Counter()), time.process_time()

    def timed(kernel):
        def call(*arguments):
            start = time.thread_time()
            result = kernel(*arguments)
            seconds[f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"] += time.thread_time() - start
            return result

        return call

    for module in [module for name, module in sys.modules.items() if name.startswith("sysrisk_dask.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, Dispatcher):
                setattr(module, name, timed(value))


def read_timers(dask_worker):
    return dask_worker.kernel_seconds, time.process_time() - dask_worker.cpu_before


def full(argv):
    main(argv, 10_000, 2005)


def main(argv, firms=2000, first_year=2017):
    panel = made_up(firms, 20, 4)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(QUIET),
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        client.run(install_timers)
        sysrisk_dask.run(panel, scratch() / "results.zarr", start=f"{first_year}-01-01", every="month", currency="USD")
        kernels, cpu = zip(*client.run(read_timers).values(), strict=True)
        stages = {name: prefix.all_durations["compute"] for name, prefix in cluster.scheduler.task_prefixes.items()}
    kernels, busy = sum(kernels, Counter()), sum(stages.values())
    title = f"{firms:,} firms in 4 markets, 20 years, {12 * (2025 - first_year)} dates"
    report(f"Stages ({title})", [{"stage": k, "s": s, "share": s / busy} for k, s in Counter(stages).most_common(8)])
    rows = [*kernels.most_common(6), ("all kernels", kernels.total())]
    report("Kernels' share of the workers' CPU time", [{"kernel": k, "s": s, "share": s / sum(cpu)} for k, s in rows])
