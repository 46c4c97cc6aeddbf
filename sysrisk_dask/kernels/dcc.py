"""Aielli's corrected DCC between a market and each of 16 firms, with correlation targeting.

    q_m'  = (1 − a − b) + (a·ε_m² + b)·q_m,   and q_f alike
    q_mf' = (1 − a − b)·S + a·c + b·q_mf,     c = √(q_m·q_f)·ε_m·ε_f,   ρ = q_mf / √(q_m·q_f)

S is the sample correlation of √q_m·ε_m and √q_f·ε_f, so it moves with (a, b), and the gradient follows it.
The firms' shocks are rows of lanes with NaN on the days that a firm lacks; those are skipped.

The search runs over u = −ln(1 − a / (1 − b)) and v = −ln(1 − b). Near a + b = 1 the likelihood changes with
the logarithm of the distance, u + v, and real fits have peaks of their own there.
"""

from typing import Any

import numpy as np

from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import (
    LANES,
    empty_rows,
    exponent,
    if_known,
    lane,
    load,
    mantissa,
    maximum,
    splat,
    sqrt,
    store,
)
from sysrisk_dask.kernels.newton import Region
from sysrisk_dask.kernels.search import OUTPOST, RUNG, Queue, advance, longest_first, new_queue, one_group

REGION = Region(np.zeros(2), np.full(2, np.inf), np.ones(2), -np.log(1e-6))
_LEAST_FREE = 1e-6  # floor of 1 − ρ², for a firm that copies its index


def to_search(a: float, b: float) -> tuple[float, float]:
    """u and v."""
    return -np.log1p(-a / (1 - b)), -np.log1p(-b)


def from_search(u: Any, v: Any) -> tuple[Any, Any, Any]:
    """a, b and 1 − a − b, for numbers or arrays."""
    # b is rounded first, since its rounding error in single precision could swamp a tiny 1 − a − b.
    b = np.float64(np.float32(-np.expm1(-v)))
    return -np.expm1(-u) * (1 - b), b, np.exp(-u) * (1 - b)


_from_search = inlined(from_search)


_RUNGS = (
    *((0.06, 0.0), (0.06, 0.4), (0.05, 0.7), (0.04, 0.86), (0.03, 0.93)),
    *((0.018, 0.965), (0.009, 0.984), (0.004, 0.993), (0.0015, 0.998)),
)
_OUTPOSTS = ((0.01, 0.99 - 1e-5), (0.03, 0.97 - 2e-6), (0.035, 0.965 - 5e-4), (0.09, 0.91 - 1e-4))
LADDER = np.array([(*to_search(a, b), RUNG) for a, b in _RUNGS] + [(*to_search(a, b), OUTPOST) for a, b in _OUTPOSTS])


def fit(market: np.ndarray, groups: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The finished search of each firm in `groups` (group, day, lane)."""
    queue, trial, work = new_queue(groups, days, LADDER), empty_rows(3), empty_rows(len(market), 4)
    _scan(queue, market, REGION, trial, work)
    _search(longest_first(queue), market, REGION, trial, work)
    return queue.searches


@kernel
def _scan(queue: Queue, market: np.ndarray, region: Region, trial: np.ndarray, work: np.ndarray) -> None:
    """The scan holds one parameter, and so needs only the other's derivatives."""
    for group in range(len(queue.groups)):
        own = one_group(queue, group)
        for kind in queue.ladder[:, -1]:
            if kind == RUNG:
                _evaluate(own, market, trial, work, True, False)
            else:
                _evaluate(own, market, trial, work, False, True)
            advance(own, region)


@kernel
def _search(queue: Queue, market: np.ndarray, region: Region, trial: np.ndarray, work: np.ndarray) -> None:
    evaluate(queue, market, trial, work)
    while advance(queue, region):
        evaluate(queue, market, trial, work)


@kernel
def evaluate(queue: Queue, market: np.ndarray, trial: np.ndarray, work: np.ndarray) -> None:
    """Each lane's cost at its trial point (less constants), with the gradient and Fisher's information."""
    _evaluate(queue, market, trial, work, True, True)


@inlined
def _evaluate(queue: Queue, market: np.ndarray, trial: np.ndarray, work: np.ndarray, by_u: bool, by_v: bool) -> None:
    """The first pass finds S, and the second the likelihood.

    A name that ends in `_u` or `_v` is a derivative. The compiler drops those that are not asked for.
    """
    searches, firms, slots, rows = queue.searches, queue.rows, queue.slots, 2 + by_u + by_v
    for k in range(LANES):
        x = searches[slots[k]].trial
        trial[0, k], trial[1, k], trial[2, k] = _from_search(x[0], x[1])
    a, b, rest = load(trial, 0), load(trial, 1), load(trial, 2)
    forget = a + rest  # da/du = rest, da/dv = −a, db/dv = forget

    qm = qf = splat(1)
    qm_u = qm_v = qf_u = qf_v = splat(0)
    mm = mm_u = mm_v = ff = ff_u = ff_v = mf = mf_u = mf_v = splat(0)
    for t in range(len(firms)):
        shock = load(firms, t)
        em, ef = if_known(shock, market[t], 0), if_known(shock, shock, 0)
        em2, ef2 = em * em, ef * ef
        root = sqrt(qm * qf)
        inverse = 1 / root
        half = 0.5 * inverse * inverse
        log_u, log_v = half * (qm_u * qf + qf_u * qm), half * (qm_v * qf + qf_v * qm)  # of ln root
        c = root * (em * ef)
        store(work, rows * t, c)
        store(work, rows * t + 1, inverse)
        if by_u:
            store(work, rows * t + 2, log_u)
        if by_v:
            store(work, rows * t + rows - 1, log_v)
        mm, mm_u, mm_v = mm + em2 * qm, mm_u + em2 * qm_u, mm_v + em2 * qm_v
        ff, ff_u, ff_v = ff + ef2 * qf, ff_u + ef2 * qf_u, ff_v + ef2 * qf_v
        mf, mf_u, mf_v = mf + c, mf_u + c * log_u, mf_v + c * log_v

        keep_m, keep_f = a * em2 + b, a * ef2 + b
        qm_u = if_known(shock, rest * (em2 * qm - 1) + keep_m * qm_u, qm_u)
        qf_u = if_known(shock, rest * (ef2 * qf - 1) + keep_f * qf_u, qf_u)
        qm_v = if_known(shock, (forget - a * em2) * qm - rest + keep_m * qm_v, qm_v)
        qf_v = if_known(shock, (forget - a * ef2) * qf - rest + keep_f * qf_v, qf_v)
        qm = if_known(shock, rest + keep_m * qm, qm)
        qf = if_known(shock, rest + keep_f * qf, qf)

    norm = 1 / sqrt(mm * ff)
    target = mf * norm
    target_u = mf_u * norm - 0.5 * target * (mm_u / mm + ff_u / ff)
    target_v = mf_v * norm - 0.5 * target * (mm_v / mm + ff_v / ff)

    q, q_u, q_v = target, target_u, target_v  # q_mf
    base, base_u, base_v = rest * target, rest * (target_u - target), rest * (target_v - target)
    product = splat(1)
    powers = excess = g_u = g_v = f_uu = f_uv = f_vv = splat(0)
    for t in range(len(firms)):
        ef, em = load(firms, t), splat(market[t])
        c, inverse = load(work, rows * t), load(work, rows * t + 1)
        log_u, log_v = load(work, rows * t + 2), load(work, rows * t + rows - 1)
        rho = q * inverse
        free = maximum(1 - rho * rho, _LEAST_FREE)
        precision = 1 / free
        own = ef - rho * em
        surprise = own * own * precision - 1
        excess = if_known(ef, excess + surprise, excess)
        product = if_known(ef, product * free, product)
        if t % 4 == 3:
            powers += exponent(product)
            product = mantissa(product)

        rho_u = (q_u * inverse - rho * log_u) * precision
        rho_v = (q_v * inverse - rho * log_v) * precision
        score = if_known(ef, rho * surprise - own * em, 0)
        information = if_known(ef, 2 - free, 0)
        g_u, g_v = g_u + score * rho_u, g_v + score * rho_v
        f_uu += information * rho_u * rho_u
        f_uv += information * rho_u * rho_v
        f_vv += information * rho_v * rho_v

        news = a * c
        q_u = if_known(ef, base_u + rest * c + news * log_u + b * q_u, q_u)
        q_v = if_known(ef, base_v - news + news * log_v + forget * q + b * q_v, q_v)
        q = if_known(ef, base + news + b * q, q)

    powers += exponent(product)
    for k in range(LANES):
        search = searches[slots[k]]
        logs = np.log(lane(mantissa(product), k)) + np.log(2) * lane(powers, k)
        search.trial_cost = 0.5 * (logs + lane(excess, k))
        search.trial_gradient[0], search.trial_fisher[0, 0] = (lane(g_u, k), lane(f_uu, k)) if by_u else (0.0, 0.0)
        search.trial_gradient[1], search.trial_fisher[1, 1] = (lane(g_v, k), lane(f_vv, k)) if by_v else (0.0, 0.0)
        search.trial_fisher[0, 1] = search.trial_fisher[1, 0] = lane(f_uv, k) if by_u and by_v else 0.0


@kernel
def decorrelate(
    market: np.ndarray, groups: np.ndarray, parameters: np.ndarray, fitted_days: int, states: np.ndarray
) -> None:
    """Turn the firms' shocks into ξ = (ε_f − ρ·ε_m) / √(1 − ρ²) in place.

    `parameters` holds each group's a, b and 1 − a − b. S comes from the first `fitted_days` rows. `states` is filled
    with S, and with the next day's q_m, q_f and q_mf.
    """
    for at in range(len(groups)):
        _decorrelate(market, groups[at], parameters[at], fitted_days, states[at])


@inlined
def _decorrelate(
    market: np.ndarray, firms: np.ndarray, parameters: np.ndarray, fitted_days: int, state: np.ndarray
) -> None:
    a, b, rest = load(parameters, 0), load(parameters, 1), load(parameters, 2)
    qm = qf = splat(1)
    mm = ff = mf = splat(0)
    for t in range(fitted_days):
        shock = load(firms, t)
        em, ef = if_known(shock, market[t], 0), if_known(shock, shock, 0)
        mm, ff, mf = mm + em * em * qm, ff + ef * ef * qf, mf + sqrt(qm * qf) * (em * ef)
        qm = if_known(shock, rest + (a * em * em + b) * qm, qm)
        qf = if_known(shock, rest + (a * ef * ef + b) * qf, qf)
    target = mf / sqrt(mm * ff)

    qm, qf, q = splat(1), splat(1), target
    for t in range(len(firms)):
        ef, em = load(firms, t), splat(market[t])
        root = sqrt(qm * qf)
        rho = q / root
        store(firms, t, (ef - rho * em) / sqrt(maximum(1 - rho * rho, _LEAST_FREE)))
        q = if_known(ef, rest * target + a * root * em * ef + b * q, q)
        qm = if_known(ef, rest + (a * em * em + b) * qm, qm)
        qf = if_known(ef, rest + (a * ef * ef + b) * qf, qf)
    store(state, 0, target)
    store(state, 1, qm)
    store(state, 2, qf)
    store(state, 3, q)
