"""The progress line and the dashboard."""

import urllib.request

from sysrisk_dask.engine import progress
from sysrisk_dask.engine.cluster import connected
from sysrisk_dask.engine.progress import Work
from sysrisk_dask.settings.job import ClusterSettings


def lines(monkeypatch, logged, total, steps):
    clock = iter([0, *steps])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(clock))}))
    with progress.progress(total, "cells") as advance:
        for work in steps.values():
            advance(work)
    return logged().splitlines()


def test_the_time_left_goes_by_cost_and_not_by_count(monkeypatch, logged):
    told = lines(monkeypatch, logged, Work(200, 4.0), {60: Work(100, 1.0)})
    assert told == ["100 of 200 cells (50%), 0:01:00 elapsed, about 0:03:00 left"]


def test_a_slow_start_gives_no_forecast_and_is_forgotten(monkeypatch, logged):
    told = lines(monkeypatch, logged, Work(100, 100), {20: Work(1, 1), 40: Work(20, 20), 70: Work(30, 30)})
    assert told[0] == "1 of 100 cells (1%), 0:00:20 elapsed" and told[-1].endswith("about 0:00:49 left")


def test_a_local_dashboard_opens_on_the_first_visit():
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with connected(ClusterSettings(workers=1)) as client:
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        for link in (client.dashboard_link, client.dashboard_link.removesuffix("status")):
            with direct.open(link, timeout=60) as page:
                assert "embed_items" in page.read().decode()
