"""Firms' losses in a crisis, from no more of its paths than each firm needs.

Control variates explain most of the spread of a firm's returns across paths. So a firm replays a pilot, and then as
many more paths as make its error that of the plain mean over all of them. That number rests on its own data alone.
"""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels.gather import regroup
from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import LANES, exp, load, minimum, new_rows, store
from sysrisk_dask.kernels.means import controlled_mean, fill_shares, plain_mean, tails
from sysrisk_dask.kernels.replay import CONTROLS, fit_lines, replay

# The rows that `simulate` fills. The mean is of exp Σr, or of Σr, and the quantiles are of Σr.
FIGURES = ("mean", "variance", "low", "high", "capped_share", "paths")
_MOST_LOG_RETURN = 80.0  # e^80 still fits in single precision
_MARGIN = 1.02  # for the noise in what the pilot finds


class Paths(NamedTuple):
    """A crisis. See `model/controls.py` for all but the first three."""

    shocks: np.ndarray  # the market's, by day
    days: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    floors: np.ndarray
    effective: np.ndarray
    controls: np.ndarray
    covariance: np.ndarray
    bins: np.ndarray
    pulls: np.ndarray


class Rules(NamedTuple):
    log_cap: float
    in_logs: bool
    is_plain: bool  # all paths, and no controls


class _Group(NamedTuple):
    residuals: np.ndarray
    lines: np.ndarray  # of the residual on the market's shock, in each bin
    model: np.ndarray
    overhang: np.ndarray
    totals: np.ndarray  # each path's log return
    controls: np.ndarray  # `CONTROLS` rows for each path


@kernel
def simulate(
    paths: Paths, rules: Rules, residuals: np.ndarray, models: np.ndarray, overhang: np.ndarray, out: np.ndarray
) -> None:
    """Fill the columns of `out` for the lanes that hold a firm. The firms' arrays are (group, row, lane)."""
    groups, pilot, last = len(residuals), paths.sizes[0], len(paths.sizes) - 1
    lines, totals = _stack(groups, 2 * np.int64(paths.bins.max()) + 2), _stack(groups, pilot)
    controls, steps = _stack(groups, CONTROLS * pilot), np.zeros((groups, LANES), np.int64)
    for at in range(groups):
        fit_lines(residuals[at], paths.bins, paths.pulls, lines[at])
        group = _Group(residuals[at], lines[at], models[at], overhang[at], totals[at], controls[at])
        _replay(paths, group, pilot - pilot)
        moments = _moments(paths, rules, group, _shares(paths, steps[at], pilot))
        for k in range(LANES):
            _, own, shared, plain = moments[:, k]
            wanted = _MARGIN * paths.effective[0] * own / max(plain - shared, 1e-30)
            while steps[at, k] < last and (rules.is_plain or paths.effective[steps[at, k]] < wanted):
                steps[at, k] += 1
            steps[at, k] = -1 if np.isnan(totals[at, 0, k]) else steps[at, k]

    # Firms with like needs share the lanes, since each group replays as many paths as its neediest.
    needs, order, count = steps.reshape(-1), np.empty(steps.size, np.int64), 0
    for step in range(last, -1, -1):
        for firm in range(steps.size):
            if needs[firm] == step:
                order[count] = firm
                count += 1
    series, own_steps, found = np.empty(LANES, np.int64), np.empty(LANES, np.int64), new_rows(3)
    for first in range(0, count, LANES):
        for k in range(LANES):
            series[k] = order[min(first + k, count - 1)]
            own_steps[k] = needs[series[k]]
        size = paths.sizes[own_steps[0]]
        group = _Group(
            *(_picked(residuals, series, 0), _picked(lines, series, 0), _picked(models, series, 0)),
            *(_picked(overhang, series, 0), _picked(totals, series, size), _picked(controls, series, CONTROLS * size)),
        )
        _replay(paths, group, pilot)
        shares = _shares(paths, own_steps, size)
        moments = _moments(paths, rules, group, shares)
        tails(group.totals, shares, 0.05, 16.0, rules.log_cap, found)
        for k in range(LANES):
            figures = moments[0, k], max(moments[1, k] + moments[2, k], 0.0)
            out[0, series[k]], out[1, series[k]] = figures
            out[2, series[k]], out[3, series[k]], out[4, series[k]] = found[0, k], found[1, k], found[2, k]
            out[5, series[k]] = paths.sizes[own_steps[k]]


@inlined
def _stack(groups: int, rows: int) -> np.ndarray:
    return new_rows(groups * rows).reshape(groups, rows, LANES)


@inlined
def _picked(stack: np.ndarray, series: np.ndarray, room: int) -> np.ndarray:
    rows = new_rows(max(room, stack.shape[1]))
    regroup(stack, series, rows)
    return rows


@kernel
def _replay(paths: Paths, group: _Group, start: int) -> None:
    residuals, lines, model, overhang, totals, controls = group
    days = paths.days[start : len(totals)]
    replay(days, paths.shocks, paths.bins, residuals, lines, model, totals[start:], controls[start * CONTROLS :])
    for path in range(start, len(totals)):
        store(totals, path, load(totals, path) + load(overhang, 0))


@kernel
def _shares(paths: Paths, steps: np.ndarray, size: int) -> np.ndarray:
    bounds, shares = new_rows(2), new_rows(size)
    for k in range(LANES):
        bounds[0, k], bounds[1, k] = paths.sizes[steps[k]], paths.floors[steps[k]]
    fill_shares(paths.weights, bounds[0], bounds[1], shares)
    return shares


@kernel
def _moments(paths: Paths, rules: Rules, group: _Group, shares: np.ndarray) -> np.ndarray:
    values, moments = new_rows(len(shares)), np.zeros((4, LANES))
    for path in range(len(values)):
        capped = minimum(load(group.totals, path), min(rules.log_cap, _MOST_LOG_RETURN))
        store(values, path, capped if rules.in_logs else exp(capped))
    if rules.is_plain:
        plain_mean(values, shares, moments)
    else:
        own = group.controls.reshape(-1, CONTROLS, LANES)
        controlled_mean(values, own, paths.controls, paths.covariance, paths.weights, shares, moments)
    return moments
