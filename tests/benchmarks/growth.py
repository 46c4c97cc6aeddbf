"""Growth in firms, dates, markets and workers."""

import re
import time

import pandas as pd

import sysrisk_dask
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.srisk.dry_run import estimate
from tests.benchmarks import measure
from tests.commands import flags
from tests.report.browser import chromium, opened

BASE = {"firms": 1000, "years": 10, "markets": 4, "start": "2021-01-01", "workers": 2}


def case(firms, years, markets, start, workers, **more):
    panel = measure.made_up(firms, years, markets)
    settings = {"start": start, "every": "month", "workers": workers} | more
    size = estimate(panel, load_job(panel, settings)).iloc[0]
    row = {"firms": firms, "markets": markets, "dates": int(size.dates), "workers": workers, "tasks": int(size.tasks)}
    run = measure.run(panel, *flags(settings))
    expected = {"dry_run_s": 60 * size.minutes, "dry_run_mb": 1000 * size.memory_per_worker_gb}
    return row | run | expected | forecasts(run["said"])


def forecasts(log):
    """The least and the most that the progress lines foresaw for the cells, over what they took."""
    lines = re.findall(r"cells \(\d+%\), (\S+) elapsed, about (\S+) left", log)
    ends = [pd.Timedelta(elapsed) + pd.Timedelta(left) for elapsed, left in lines]
    return {
        "forecasts": len(ends),
        "first_s": pd.Timedelta(lines[0][0]).seconds,
        "progress_least": min(ends) / ends[-1],
        "progress_most": max(ends) / ends[-1],
    }


def main(argv):
    changes = ({}, {"firms": 2000}, {"start": "2017-01-01"}, {"markets": 1}, {"markets": 12})
    measure.report("Growth, over 10 years of data", [case(**BASE | change) for change in changes])


def workers(argv):
    """One worker against two."""
    job = BASE | {"firms": 2000, "years": 20, "start": "2011-01-01"}
    one, two = (case(**job | {"workers": count}) for count in (1, 2))
    measure.report(f"Two workers are {one['wall_s'] / two['wall_s']:.2f} times as fast as one", [one, two])


def full(argv):
    """1,000 and 10,000 firms at every month end of 20 years, and the report of the larger run."""
    rows = [case(**BASE | {"firms": firms, "years": 20, "start": "2005-01-01"}) for firms in (1000, 10_000)]
    measure.report("Every month end of 20 years", rows)
    page = measure.scratch() / "report.html"
    written = measure.command("report", rows[-1]["out"], "--out", page)
    print(sysrisk_dask.inspect(rows[-1]["out"]).query("item.str.startswith('cells')").to_string(index=False))
    measure.report("Its report", [written | {"file_mb": page.stat().st_size / 1e6, "open_s": _seconds_to_open(page)}])


def released(argv):
    """Release 0.1.0 on the larger run of `full`."""
    source, job = measure.release(), ("--start", "2005-01-01", "--every", "month", "--workers", "2")
    measure.report("0.1.0", [measure.run(measure.made_up(10_000, 20, 4, source), *job, source=source)])


def daily(argv):
    """Every day of the last year with monthly refits, and how far the figures are from daily ones."""
    job = BASE | {"firms": 10_000, "years": 20, "start": "2024-01-01", "every": "day", "refit": "month"}
    measure.report("10,000 firms on every day of a year", [case(**job)])
    panel = measure.made_up(10_000, 20, 4)
    twenty = [
        {
            "refit": every,
            **estimate(panel, load_job(panel, {"start": "2005-01-01", "every": "day", "refit": every})).iloc[0],
        }
        for every in ("month", "day")
    ]
    measure.report("Twenty years, by --dry-run", twenty)


def _seconds_to_open(page):
    with chromium() as browser:
        start = time.perf_counter()
        with opened(browser, page):
            return time.perf_counter() - start
