"""Each kernel against its floor, a loop that does only the recursion's arithmetic, and a look at its assembly."""

import re
import timeit

import numba
import numpy as np

from sysrisk_dask.kernels import dcc, gjr, paths, replay
from sysrisk_dask.kernels.lanes import LANES, empty_rows, if_below, load, splat, sqrt, store
from sysrisk_dask.kernels.search import new_queue
from sysrisk_dask.model.controls import Bins
from sysrisk_dask.model.crisis import _tilted
from sysrisk_dask.model.garch import as_lanes
from sysrisk_dask.model.pairs import filter_pairs, fit_market, fit_pairs
from tests.benchmarks.measure import report
from tests.panels import draw_returns

DAYS, PATHS, HORIZON = 2520, 4608, 126


@numba.njit(error_model="numpy")
def gjr_floor(returns, out):
    """The variance and r² / h: no logarithm, gradient, information or missing days."""
    h, total = splat(1), splat(0)
    for t in range(len(returns)):
        r = load(returns, t)
        total += r * r / h
        h = 0.02 + if_below(r, 0, 0.12, 0.03) * r * r + 0.9 * h
    store(out, 0, total)


@numba.njit(error_model="numpy")
def dcc_floor(market, firms, out):
    """One pass with a known target: no logarithm, gradient, information or missing days."""
    qm, qf, q, total = splat(1), splat(1), splat(0.5), splat(0)
    for t in range(len(firms)):
        em, ef = market[t], load(firms, t)
        root = sqrt(qm * qf)
        rho = q / root
        total += (ef - rho * em) * (ef - rho * em) / (1 - rho * rho)
        qm, qf = 0.03 + (0.03 * em * em + 0.94) * qm, 0.03 + (0.03 * ef * ef + 0.94) * qf
        q = 0.015 + 0.03 * root * em * ef + 0.94 * q
    store(out, 0, total)


@numba.njit(error_model="numpy")
def replay_floor(firms, steps, out):
    """A step's two square roots, with nothing to wait for and no days to look up."""
    total = splat(0)
    for _ in range(steps // len(firms)):
        for t in range(len(firms)):
            x = load(firms, t)
            total += sqrt(x) + sqrt(x + 1)
    store(out, 0, total)


@numba.njit(error_model="numpy")
def market_floor(shocks, steps, out):
    """The market's variance and return, with the shocks at hand: no random numbers or sampling."""
    h, total = splat(1e-4), splat(0)
    for _ in range(steps // len(shocks)):
        for t in range(len(shocks)):
            e = load(shocks, t)
            total += sqrt(h) * e
            h = 2e-6 + (if_below(e, 0, 0.15, 0.01) * e * e + 0.9) * h
    store(out, 0, total)


def cases():
    """By name: the kernel, its arguments, its steps over all lanes, and a call of its floor."""
    random, out = np.random.default_rng(0), empty_rows(5)
    rm, rf = draw_returns(DAYS, LANES)
    market = fit_market(rm)
    firms = filter_pairs(market, rf, fit_pairs(market, rf, np.zeros(LANES, bool)))
    em, xi, ones, steps = market.shocks, firms.residuals, empty_rows(fill=1), PATHS * HORIZON
    days = random.integers(DAYS, size=(PATHS, HORIZON), dtype=np.uint16)
    positive = as_lanes(1 + xi[:126] ** 2)
    sampler = _tilted(market, HORIZON, np.stack([-em, em * em]).astype(float), 0.15, 0.0)
    bins = Bins.of(em, 4000)
    expected, controls = empty_rows(2 * bins.of_day.max() + 2, fill=0), empty_rows(replay.CONTROLS * PATHS)
    return {
        "GJR likelihood": (
            gjr.evaluate,
            (new_queue(xi[None], ones, gjr.LADDER[3:]), ones, out),
            DAYS * LANES,
            lambda: gjr_floor(xi, out),
        ),
        "cDCC likelihood": (
            dcc.evaluate,
            (new_queue(xi[None], ones, dcc.LADDER[4:]), em, out, empty_rows(DAYS, 4)),
            DAYS * LANES,
            lambda: dcc_floor(em, xi, out),
        ),
        "firms' paths": (
            replay.replay,
            (days, em, bins.of_day, xi, expected, firms.model, empty_rows(PATHS), controls),
            steps * LANES,
            lambda: replay_floor(positive, steps, out),
        ),
        "market paths": (
            paths.simulate_market,
            (np.uint64(1), sampler, 0, np.empty((4, PATHS))),
            steps,
            lambda: market_floor(xi[:126], steps // LANES, out),
        ),
    }


def assembly(kernel, arguments):
    """The kernel's single-precision roots and divisions: how many are packed, how many scalar, and how wide."""
    fresh = numba.njit(error_model="numpy")(kernel.py_func)  # cached code cannot be inspected
    fresh(*arguments)
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = re.findall(r"\bv?(?:sqrt|div)ps\s.*%([xyz]mm)|\bf(?:sqrt|div)(?:\.4s|\s+v\d+\.4s)", code)
    scalar = re.findall(r"\bv?(?:sqrt|div)ss\s|\bf(?:sqrt|div)\s+s\d", code)
    return {"packed": len(packed), "scalar": len(scalar), "registers": max(packed, default="") or "neon"}


def seconds(call):
    call()
    return min(timeit.repeat(call, number=5, repeat=20)) / 5


def main(argv):
    rows = []
    for name, (kernel, arguments, steps, floor) in cases().items():
        ours, least = (1e9 * seconds(call) / steps for call in (lambda k=kernel, a=arguments: k(*a), floor))
        rows.append({"kernel": name, "ns_per_step": ours, "floor_ns": least, "ratio": ours / least})
        rows[-1] |= assembly(kernel, arguments)
    report("Kernels, for one firm or path and one day", rows)
