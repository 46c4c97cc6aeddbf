"""The search for each lane's highest likelihood.

The caller evaluates all lanes at their `trial` points in one pass over the days, then calls `advance`, and
repeats while that returns True. Some series need several times the steps of others, so a lane that is done takes
the next series in line.

Both likelihoods can have several peaks, which differ in their memory (β or b). So a lane first scans a ladder
of memories, and estimates the best that each rung offers. Then it climbs from the promising rungs: by Fisher
scoring while far from a peak, and with BFGS corrections when near it.
"""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels.gather import regroup
from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import LANES, empty_rows
from sysrisk_dask.kernels.newton import MOST_PARAMETERS, SCRATCH, Region, constrained_step, dot, quadratic

MOST_RUNGS = 16
# A ladder's rows are starting points, followed by their kind. The scan holds a rung's last parameter, its memory.
# An outpost lies in a corner where rare peaks are, and there the scan holds the first parameter.
RUNG, OUTPOST = 0.0, 1.0

_VECTOR, _MATRIX = ("f8", MOST_PARAMETERS), ("f8", (MOST_PARAMETERS, MOST_PARAMETERS))
SEARCH = np.dtype(
    [
        # Exchanged with the caller. The cost is the negative log-likelihood.
        ("trial", *_VECTOR),
        ("trial_cost", "f8"),
        ("trial_gradient", *_VECTOR),
        ("trial_fisher", *_MATRIX),
        ("days", "f8"),
        # The result.
        ("best", *_VECTOR),
        ("best_cost", "f8"),
        ("converged", "i8"),
        ("evaluations", "i8"),
        ("done", "i8"),
        ("best_hessian", *_MATRIX),
        # The highest of the other peaks that were climbed.
        ("rival", *_VECTOR),
        ("rival_cost", "f8"),
        # The scan.
        ("rung", "f8", (MOST_RUNGS, MOST_PARAMETERS)),
        ("promise", "f8", MOST_RUNGS),
        ("climbed", "i8", MOST_RUNGS),
        # The present climb.
        ("steps", "i8"),
        ("x", *_VECTOR),
        ("cost", "f8"),
        ("gradient", *_VECTOR),
        ("hessian", *_MATRIX),
        ("step", *_VECTOR),
        ("stretch", "f8"),
        ("change", *_VECTOR),
        ("pushed", *_VECTOR),
        ("scratch", SCRATCH),
    ]
)

_CONVERGED = 1e-5  # log-likelihood that a further step would gain
_CLOSE_ENOUGH = 1e-2  # the same, where rounding or a flat ridge has ended the climb
_TIE = 1e-3  # log-likelihood that rounding can account for
_MOST_STEPS = 80
_LONGEST_STEP = 2.0  # on a flat stretch, a Newton step would leap over a peak
# A rung is climbed if it promises to come this near the best peak: as a local best of the ladder, or at all.
_PEAK_MARGIN, _ANY_MARGIN = 15.0, 2.0
_SAME_PEAK = 0.3  # squared distance, in standard errors


class Queue(NamedTuple):
    """Series that wait for a lane. Series i is lane i % LANES of group i // LANES."""

    groups: np.ndarray  # (group, day, lane)
    searches: np.ndarray  # one for each series; see `best`, `best_cost` and `converged` at the end
    rows: np.ndarray  # (day, lane): the series that are being worked on
    slots: np.ndarray  # which series each lane holds, and last how many have left the line
    line: np.ndarray
    ladder: np.ndarray


def new_queue(groups: np.ndarray, days: np.ndarray, ladder: np.ndarray) -> Queue:
    """Ready for the first evaluation. A series without `days` is done at once."""
    searches, rows = np.zeros(len(days), SEARCH), empty_rows(groups.shape[1])
    searches["days"], searches["done"], searches["best_cost"] = days, days == 0, np.inf
    searches["rival_cost"] = np.inf
    searches["trial"][:, : ladder.shape[1] - 1] = ladder[0, :-1]
    rows[:] = groups[0]
    return Queue(groups, searches, rows, np.arange(LANES + 1), np.arange(len(searches)), ladder)


@kernel
def one_group(queue: Queue, group: int) -> Queue:
    """A queue that keeps that group in the lanes, with no series in line."""
    slots = np.empty(LANES + 1, np.int64)
    for k in range(LANES):
        slots[k] = group * LANES + k
    slots[LANES] = len(queue.line)
    return Queue(queue.groups, queue.searches, queue.groups[group], slots, queue.line, queue.ladder)


def longest_first(queue: Queue) -> Queue:
    """After the scan. A flat likelihood has many rungs to climb, and would keep one lane busy after all others."""
    promise = queue.searches["promise"][:, : len(queue.ladder)]
    climbs = (promise < promise.min(axis=1, keepdims=True) + _ANY_MARGIN).sum(axis=1) * (1 - queue.searches["done"])
    line = np.argsort(-climbs, kind="stable")
    regroup(queue.groups, line[:LANES], queue.rows)
    return queue._replace(slots=np.append(line[:LANES], LANES), line=line)


def close_rivals(searches: np.ndarray) -> np.ndarray:
    """(parameter, series): the second peak where it is within one point of log-likelihood of the best, else NaN."""
    is_close = (searches["converged"] > 0) & (searches["rival_cost"] < searches["best_cost"] + 1)
    return np.where(is_close, searches["rival"].T, np.nan)


@kernel
def advance(queue: Queue, region: Region) -> bool:
    """Take in the evaluation at each lane's `trial`, and set the next. False once all series are done."""
    groups, searches, rows, slots, line, ladder = queue
    busy = False
    for k in range(LANES):
        search = searches[slots[k]]
        if not search.done:
            scanning = search.evaluations < len(ladder)
            finished = _scan(search, ladder, region) if scanning else _climb(search, region)
            search.evaluations += 1
            if finished:
                _start_next_climb(search, ladder)
        if search.done and slots[LANES] < len(searches):
            slots[k] = series = line[slots[LANES]]
            slots[LANES] += 1
            column = groups[series // LANES, :, series % LANES]
            for day in range(len(rows)):
                rows[day, k] = column[day]
            busy = True
        busy |= not search.done
    return busy


@inlined
def _scan(search: np.record, ladder: np.ndarray, region: Region) -> bool:
    rung, x, step = search.evaluations, search.trial, search.step
    size = len(region.lower)
    hold = size - 1 if ladder[rung, size] == RUNG else 0
    gain = constrained_step(x, search.trial_gradient, search.trial_fisher, region, hold, step, search.scratch)
    promise = search.trial_cost - gain
    search.promise[rung] = promise if np.isfinite(promise) else np.inf
    for i in range(size):
        # Not all the way to 0: there the memory has no effect, and a climb could not change it.
        search.rung[rung, i] = x[i] + 0.9 * step[i]
        x[i] = ladder[min(rung + 1, len(ladder) - 1), i]
    return rung + 1 == len(ladder)


@inlined
def _start_next_climb(search: np.record, ladder: np.ndarray) -> None:
    promise, chosen, rungs = search.promise, -1, len(ladder)
    for rung in range(rungs):
        margin = _PEAK_MARGIN
        for other in (max(rung - 1, 0), min(rung + 1, rungs - 1)):
            if ladder[other, -1] == ladder[rung, -1] and promise[other] < promise[rung]:
                margin = _ANY_MARGIN
        worthwhile = promise[rung] < search.best_cost + margin
        if worthwhile and not search.climbed[rung] and (chosen < 0 or promise[rung] < promise[chosen]):
            chosen = rung
    if chosen < 0:
        search.done = 1
        return
    search.climbed[chosen], search.steps, search.cost = 1, 0, np.inf
    for i in range(MOST_PARAMETERS):
        search.trial[i] = search.rung[chosen, i]


@inlined
def _climb(search: np.record, region: Region) -> bool:
    """One step uphill. True when this climb is over."""
    size = len(region.lower)
    x, step = search.x, search.step
    search.steps += 1
    rounding = 2e-4 + 2e-7 * search.days  # of a single-precision sum over the days
    slope = dot(search.gradient, step, size) * search.stretch if search.steps > 1 else 0.0
    rise = search.trial_cost - search.cost

    if rise <= 1e-4 * slope + rounding and np.isfinite(search.trial_cost):
        _move_to_trial(search, size)
        gain = constrained_step(x, search.gradient, search.hessian, region, -1, step, search.scratch)
        if gain < _CONVERGED or search.steps >= _MOST_STEPS:
            return _finish(search, gain < _CLOSE_ENOUGH)
        if _heads_for_known_peak(search, size):
            return True
        search.stretch = 1.0
        for i in range(size):
            search.stretch = min(search.stretch, _LONGEST_STEP / abs(step[i]))
    elif search.steps == 1:
        return True
    elif -slope < _CONVERGED or search.steps >= _MOST_STEPS:
        return _finish(search, -dot(search.gradient, step, size) < 2 * _CLOSE_ENOUGH)
    else:
        shrink = -0.5 * slope / (rise - slope)  # to the bottom of the parabola through both points
        search.stretch *= min(shrink, 0.5) if shrink > 0.1 else 0.1
    for i in range(size):
        search.trial[i] = min(max(x[i] + search.stretch * step[i], region.lower[i]), region.upper[i])
    return False


@inlined
def _move_to_trial(search: np.record, size: int) -> None:
    hessian, change, pushed, step = search.hessian, search.change, search.pushed, search.step
    for i in range(size):
        step[i] = search.trial[i] - search.x[i]
        change[i] = search.trial_gradient[i] - search.gradient[i]
        search.x[i], search.gradient[i] = search.trial[i], search.trial_gradient[i]
    is_near = search.steps > 1 and search.cost - search.trial_cost < 1.0
    search.cost = search.trial_cost
    if not is_near:
        for i in range(size):
            for j in range(size):
                hessian[i, j] = search.trial_fisher[i, j]
        return

    for i in range(size):
        pushed[i] = dot(hessian[i], step, size)
    assumed, found = dot(step, pushed, size), dot(step, change, size)
    if assumed <= 0:
        return
    if found < 0.2 * assumed:  # Powell's damping keeps the matrix positive definite
        mix = 0.8 * assumed / (assumed - found)
        for i in range(size):
            change[i] = mix * change[i] + (1 - mix) * pushed[i]
        found = 0.2 * assumed
    for i in range(size):
        for j in range(size):
            hessian[i, j] += change[i] * change[j] / found - pushed[i] * pushed[j] / assumed


@inlined
def _heads_for_known_peak(search: np.record, size: int) -> bool:
    if not search.converged or search.cost < search.best_cost:
        return False
    miss = search.change
    for i in range(size):
        miss[i] = search.x[i] + search.step[i] - search.best[i]
    # Measured by the curvature at both ends, since a flat stretch makes everything look near.
    return max(quadratic(search.hessian, miss, size), quadratic(search.best_hessian, miss, size)) < _SAME_PEAK


@inlined
def _note_rival(search: np.record) -> None:
    """Keep the lower of the peak just reached and the best so far, if they are two."""
    miss, size = search.change, MOST_PARAMETERS
    for i in range(size):
        miss[i] = search.x[i] - search.best[i]
    distance = max(quadratic(search.hessian, miss, size), quadratic(search.best_hessian, miss, size))
    is_best = search.cost < search.best_cost - _TIE
    cost = search.best_cost if is_best else search.cost
    if distance >= _SAME_PEAK and cost < search.rival_cost:
        search.rival_cost = cost
        for i in range(size):
            search.rival[i] = search.best[i] if is_best else search.x[i]


@inlined
def _finish(search: np.record, converged: bool) -> bool:
    if converged and search.converged:
        _note_rival(search)
    # A second visit to one peak must not displace the first by its rounding error.
    if search.cost < search.best_cost + (-_TIE if search.converged else _TIE):
        search.best_cost, search.converged = search.cost, converged
        for i in range(MOST_PARAMETERS):
            search.best[i] = search.x[i]
            for j in range(MOST_PARAMETERS):
                search.best_hessian[i, j] = search.hessian[i, j]
    return True
