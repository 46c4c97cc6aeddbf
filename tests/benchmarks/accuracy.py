"""What the shortcuts cost in accuracy: the control variates, and `--refit`."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

import sysrisk_dask
from tests.benchmarks import measure
from tests.benchmarks.rivals import JOB

SEEDS, DATES = 24, ["2023-03-31", "2024-12-31"]


def main(argv):
    """On the panel of `rivals`. The long run is the release's, which has no controls."""
    source = measure.release()
    sides = {"today": (measure.made_up(1000, 10, 4), None), "0.1.0": (measure.made_up(1000, 10, 4, source), source)}
    rows = []
    for name, (panel, own) in sides.items():
        errors = xr.open_zarr(measure.run(panel, *JOB, source=own)["out"]).lrmes_se.values
        rows.append({"what": name, "median": np.nanmedian(errors), "p95": np.nanquantile(errors, 0.95)})
    measure.report("lrmes_se", rows)

    long = measure.run(sides["0.1.0"][0], "--dates", ",".join(DATES), "--paths", "200000", source=source)["out"]
    long = xr.open_zarr(long).load()
    runs = [sysrisk_dask.run(sides["today"][0], dates=DATES, seed=seed) for seed in range(1, SEEDS + 1)]
    lrmes, errors, high = (np.array([run[name] for run in runs]) for name in ("lrmes", "lrmes_se", "loss_q95"))
    miss = lrmes.mean(axis=0) - long.lrmes.values
    noise = np.sqrt(np.square(errors).mean(axis=0) / SEEDS + long.lrmes_se.values**2)
    row = {
        "spread_over_se": np.sqrt(np.nanmean(lrmes.var(axis=0, ddof=1) / np.square(errors).mean(axis=0))),
        "mean_miss": np.nanmean(miss),
        "rms_miss": np.sqrt(np.nanmean(miss**2)),
        "rms_of_noise_alone": np.sqrt(np.nanmean(noise**2)),
        "largest_in_noises": np.nanmax(np.abs(miss) / noise),
        "noise_of_q95": np.nanmedian(high.std(axis=0, ddof=1)),
    }
    measure.report(f"{SEEDS} seeds against 200,000 paths, on {np.isfinite(miss).sum():,} cells", [row])


def refit(argv):
    """Against daily refits, on every day of a year."""
    us20 = sysrisk_dask.make_panel(Path(os.environ["SYSRISK_REFERENCE_DATA"]) / "us20/Example_Large.xlsx")
    cases = {"us20, 2008": (us20, 2008), "us20, 2018": (us20, 2018), "made-up": (measure.made_up(128, 20, 1), 2024)}
    rows = []
    for name, (panel, year) in cases.items():
        job = {"start": f"{year}-01-01", "end": f"{year}-12-31", "every": "day"}
        daily = sysrisk_dask.run(panel, **job)
        for every in ("week", "month"):
            other = sysrisk_dask.run(panel, **job, refit=every)
            moves = np.nanquantile(abs(other.lrmes - daily.lrmes), [0.5, 0.95, 1])
            total = np.nanquantile(abs(other.aggregate_srisk / daily.aggregate_srisk - 1), [0.5, 1])
            figures = zip(("median", "p95", "most", "total_median", "total_most"), (*moves, *total), strict=True)
            rows.append({"data": name, "refit": every, **dict(figures)})
    measure.report("How far LRMES and aggregate SRISK are from those of daily refits", rows)
