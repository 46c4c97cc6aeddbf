"""The progress line and the dashboard."""

import urllib.request

from sysrisk_dask.engine import progress
from sysrisk_dask.engine.cluster import connected
from sysrisk_dask.engine.progress import Work
from sysrisk_dask.settings.job import ClusterSettings


def test_the_time_left_goes_by_cost_and_not_by_count(monkeypatch, logged):
    clock = iter([0, 60])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(clock))}))
    with progress.progress(Work(200, 4.0), "cells") as advance:
        advance(Work(100, 1.0))
    assert logged() == "100 of 200 cells (50%), 0:01:00 elapsed, about 0:03:00 left\n"


def test_a_local_dashboard_opens_on_the_first_visit():
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with connected(ClusterSettings(workers=1)) as client:
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        for link in (client.dashboard_link, client.dashboard_link.removesuffix("status")):
            with direct.open(link, timeout=60) as page:
                assert "embed_items" in page.read().decode()
