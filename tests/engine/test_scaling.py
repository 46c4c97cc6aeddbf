"""What the scheduler sees of a run: its backlog, and its stages."""

import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import sysrisk_dask
from sysrisk_dask.engine import backlog, dashboard, tasks
from tests.commands import wait_until
from tests.engine.clusters import IN_PROCESS
from tests.panels import small_panel

pytestmark = pytest.mark.slow

JOB = {"method": "closed-form", "min_history": 250, "start": "2011-01-03", "every": "day"}


@pytest.fixture
def halfway(monkeypatch):
    """The scheduler of a run that is held up after its first rows, so that the rest seems to take long."""
    may_go_on, is_held, aggregate = threading.Event(), threading.Event(), tasks.aggregate

    def held(plan, row, parts):
        if row == 2:
            is_held.set()
            may_go_on.wait(120)
        return aggregate(plan, row, parts)

    held.__module__, held.__qualname__ = tasks.__name__, "aggregate"  # so that it travels by its name
    monkeypatch.setattr(tasks, "aggregate", held)
    with Client(**IN_PROCESS) as client, ThreadPoolExecutor() as pool:
        run = pool.submit(sysrisk_dask.run, small_panel(days=700, firms=3), **JOB)
        try:
            assert is_held.wait(120)
            yield client
        finally:
            may_go_on.set()
        assert run.result().srisk.notnull().all()
        wait_until(lambda: not client.cluster.scheduler.tasks)


def test_the_scheduler_wants_workers_for_work_that_it_has_not_been_sent(halfway):
    scheduler = halfway.cluster.scheduler
    wait_until(lambda: len(scheduler.unrunnable) == backlog._TASKS_PER_THREAD, 60)
    assert scheduler.adaptive_target() >= 4 and len(scheduler.tasks) < 150


def test_the_page_of_groups_opens_in_mid_run(halfway):
    dashboard.dask_setup(halfway.cluster.scheduler)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert opener.open(halfway.dashboard_link.replace("/status", "/groups")).status == 200
