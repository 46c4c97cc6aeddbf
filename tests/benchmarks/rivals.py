"""One firm on one date: a whole run as a user times it, against other packages' fits of real pairs.

A shared machine's speed varies twofold within a minute, so the sides take turns, and each counts with its best.
"""

import os
import subprocess
import time
import venv
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks import measure

TURNS, DAYS, FRDS_SAMPLE = 4, 2270, 3
JOB = "--start", "2023-01-01", "--every", "month"
# It runs in an environment of its own, since its compiled code needs numpy 1.
FRDS = """
import sys, time, numpy as np
from frds.algorithms.utils import utils_ext
from frds.measures import LRMES, measures_ext
pairs, start = np.load(sys.argv[1]), time.process_time()
for pair in map(pairs.get, pairs):
    LRMES(np.expm1(pair[:, 1]), np.expm1(pair[:, 0])).estimate(h=126, C=-0.4)
print((time.process_time() - start) / len(pairs))
"""


def real_pairs():
    """The index's and a firm's log returns in us20, over as many days as the run's mean window."""
    book = Path(os.environ["SYSRISK_REFERENCE_DATA"]) / "us20/Example_Large.xlsx"
    prices = pd.read_excel(book, "Shares", index_col=0, engine="calamine")
    returns = np.log(prices.where(prices > 0)).diff().to_numpy()[1 : DAYS + 1]
    return [returns[:, [0, at]] for at in range(1, returns.shape[1]) if np.isfinite(returns[:, at]).all()]


def seconds_each(fit, pairs):
    fit(100 * pairs[0])  # compiles
    start = time.process_time()
    for pair in pairs:
        fit(100 * pair)
    return (time.process_time() - start) / len(pairs)


def frds_seconds(pairs):
    folder = Path(os.environ.get("SYSRISK_FRDS_VENV") or measure.scratch())
    python = folder / "bin/python"
    if not python.exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "numpy<2", "frds"], check=True)
    np.savez(file := measure.scratch() / "pairs.npz", *pairs)
    return float(subprocess.check_output([python, "-c", FRDS, file], text=True).split()[-1])


def main(argv):
    import multigarch

    panel, pairs, turns = measure.made_up(1000, 10, 4), real_pairs(), []
    release = measure.release()
    for _ in range(TURNS):
        turn = {"multigarch": 1000 * seconds_each(lambda pair: multigarch.DCC(o=1).fit(pair), pairs)}
        turn["today"] = measure.run(panel, *JOB)["ms_per_cell"]
        turns.append(
            turn
            | (
                {"0.1.0": measure.run(measure.made_up(1000, 10, 4, release), *JOB, source=release)["ms_per_cell"]}
                if release
                else {}
            )
        )
    measure.report("ms for a cell: 1,000 firms, 10 years, 24 dates, 4 markets; elapsed time × cores", turns)
    best = pd.DataFrame(turns).min()
    measure.report("The best of each", [{"what": k, "ms": ms, "ratio": ms / best["today"]} for k, ms in best.items()])


def others(argv):
    import multiarch
    from arch import arch_model

    pairs = real_pairs()
    fits = {
        "multiarch, GJR-DCC pair fit": lambda pair: multiarch.DCC(pair, vol="gjr", mean="zero").fit(se=None),
        "arch, one GJR fit": lambda pair: arch_model(pair[:, 1], mean="zero", o=1).fit(disp="off"),
    }
    with warnings.catch_warnings(action="ignore"):
        seconds = {name: seconds_each(fit, pairs) for name, fit in fits.items()}
    seconds["frds, fit and 10,000 plain paths"] = frds_seconds(pairs[:FRDS_SAMPLE])
    measure.report("For one real pair", [{"what": name, "ms": 1000 * own} for name, own in seconds.items()])
