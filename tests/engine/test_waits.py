"""Clusters that are busy, paused or frozen. Every wait ends, and says why."""

import ntpath
import os
import threading
from types import SimpleNamespace

import dask
import psutil
import pytest
from distributed import Client, Event

import sysrisk_dask
from sysrisk_dask import RunError
from sysrisk_dask.engine import cluster as clusters
from sysrisk_dask.engine.execute import Goal, Stages, execute
from sysrisk_dask.engine.progress import Work
from sysrisk_dask.engine.watch import Watch
from sysrisk_dask.settings.job import ClusterSettings
from tests.commands import wait_until
from tests.engine.clusters import IN_PROCESS, cluster
from tests.panels import QUICK, small_panel


def work(client, function, *arguments, **settings):
    goal = Goal(Stages().task("stage", (0,), function, *arguments), "goal")
    return dict(execute(client, [[goal]], Work(), "tasks", ClusterSettings(**settings)))["goal"]


@pytest.fixture
def client():
    with Client(**IN_PROCESS, set_as_default=False) as client:
        yield client


@pytest.fixture
def free(client):
    """Keeps the only worker busy with another user's task, until it is called."""
    begun, freed = Event("begun", client), Event("freed", client)
    other = client.submit(lambda: (Event("begun").set(), Event("freed").wait(300)), key="another-users")
    assert begun.wait(120)
    yield freed.set
    freed.set()
    other.result(120)


def test_a_busy_cluster_is_waited_for(client, free):
    settings = {"scheduler": client.scheduler.address, "worker_timeout": 3}
    with clusters.connected(ClusterSettings(**settings)) as shared:
        threading.Timer(2.5, free).start()
        assert work(shared, abs, -1, worker_timeout=0.1) == 1


@pytest.mark.usefixtures("free")
def test_a_cluster_that_stays_busy_is_named_as_busy(client):
    with pytest.raises(RunError, match=r"too busy to start a task of this run for 0\.5 s.*--busy-timeout"):
        work(client, abs, -1, busy_timeout=0.5)


def test_a_long_task_of_the_runs_own_is_no_wait(client):
    watch, begun, freed = (
        Watch(client, ClusterSettings(busy_timeout=1e-9)),
        Event("begun", client),
        Event("freed", client),
    )
    task = Stages().task("stage", (0,), lambda: (Event("begun").set(), Event("freed").wait(300)))
    future, (worker,) = client.compute(task), client.cluster.scheduler.workers.values()
    try:
        assert begun.wait(120) and wait_until(lambda: worker.executing)
        with pytest.raises(RunError, match="too busy"):
            watch.look()
        watch.follow([task.key])
        assert watch.look() == 1
    finally:
        freed.set()
        future.result(120)


def test_workers_that_are_paused_for_memory_end_the_run(tmp_path):
    with (
        dask.config.set({"distributed.worker.memory.target": False, "distributed.worker.memory.spill": False}),
        Client(**IN_PROCESS | {"memory_limit": "32MiB"}) as client,
    ):
        (worker,) = client.cluster.scheduler.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        with pytest.raises(RunError, match=r"1 of 1 workers have been paused .* 32 MiB; give each worker more memory"):
            sysrisk_dask.run(small_panel(), tmp_path / "results.zarr", worker_timeout=0.5, **QUICK)


def test_a_tasks_own_time_out_is_raised(client):
    def late():
        raise TimeoutError("the task's")

    with pytest.raises(TimeoutError, match="the task's"):
        work(client, late)


def test_a_frozen_scheduler_ends_the_run(tmp_path, monkeypatch):
    with cluster(tmp_path, workers=0) as (scheduler, address), Client(address, timeout=60) as client:
        monkeypatch.setattr("sysrisk_dask.engine.watch._LEAST_PATIENCE_SECONDS", 1)
        psutil.Process(scheduler.pid).suspend()
        with pytest.raises(RunError, match="has not answered for 1 s"):
            work(client, abs, -1, worker_timeout=1)


def test_the_performance_report_takes_a_windows_path(client, tmp_path, monkeypatch):
    """With Windows' rules for splitting a path, the backslash ends the folder's name."""
    paths = SimpleNamespace(split=ntpath.split, join=os.path.join)
    monkeypatch.setattr(clusters, "os", SimpleNamespace(path=paths, getpid=os.getpid))
    with client.as_current(), clusters.connected(ClusterSettings(performance_report=f"{tmp_path}\\dask.html")):
        pass
    assert "Dask Performance Report" in (tmp_path / "dask.html").read_text()


def test_a_performance_report_that_cannot_be_written_fails_before_the_run(client, tmp_path):
    (tmp_path / "file").touch()
    settings = ClusterSettings(performance_report=f"{tmp_path}/file/dask.html")
    with client.as_current(), pytest.raises(RunError, match="cannot write"), clusters.connected(settings):
        pytest.fail("the run began")
