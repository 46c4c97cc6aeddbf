"""Aielli's corrected DCC between a market (m), a factor (x) and each of 16 firms (f), with one (a, b) for the three.

    q_ij' = (1 − a − b)·S_ij + a·z_i·z_j + b·q_ij,     z_i = √q_ii·ε_i,   ρ_ij = q_ij / √(q_ii·q_jj)

The targets S, the search over (u, v) and the days that a firm lacks are as in `dcc`.
"""

from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.kernels.dcc import LADDER, REGION, from_search
from sysrisk_dask.kernels.jit import inlined, kernel
from sysrisk_dask.kernels.lanes import (
    LANES,
    empty_rows,
    exponent,
    if_known,
    inverse_sqrt,
    lane,
    load,
    mantissa,
    maximum,
    splat,
    store,
)
from sysrisk_dask.kernels.newton import Region
from sysrisk_dask.kernels.search import Queue, advance, new_queue, one_group

_LEAST_DETERMINANT = 1e-6  # for a firm that copies its index or the factor
_from_search = inlined(from_search)


class Pairs(NamedTuple):
    """Something of each pair of the three series."""

    mx: Any
    mf: Any
    xf: Any


class Dual(NamedTuple):
    """A number in each lane, with its derivatives."""

    value: Any
    u: Any
    v: Any


class Weights(NamedTuple):
    a: Any
    b: Any
    rest: Any  # 1 − a − b


def fit(shared: np.ndarray, groups: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, Pairs]:
    """The finished search of each firm in `groups` (group, day, lane), and its correlations for the next day.

    `shared` (day, 2) has the shocks of the market and of the factor.
    """
    queue, trial, following = new_queue(groups, days, LADDER), empty_rows(3), empty_rows(len(groups), 3)
    _search(queue, shared, REGION, trial, following[0])
    queue.searches["trial"] = queue.searches["best"]
    for at, out in enumerate(following):
        evaluate(one_group(queue, at), shared, trial, out)
    return queue.searches, Pairs(*np.hstack(list(following)).astype(float))


@kernel
def _search(queue: Queue, shared: np.ndarray, region: Region, trial: np.ndarray, following: np.ndarray) -> None:
    evaluate(queue, shared, trial, following)
    while advance(queue, region):
        evaluate(queue, shared, trial, following)


@kernel
def evaluate(queue: Queue, shared: np.ndarray, trial: np.ndarray, following: np.ndarray) -> None:
    """Each lane's cost at its trial point (less constants), with the gradient and Fisher's information.

    `following` is filled with the next day's correlations. The first pass finds S, and the second the likelihood.
    """
    searches, firms, slots = queue.searches, queue.rows, queue.slots
    for k in range(LANES):
        x = searches[slots[k]].trial
        trial[0, k], trial[1, k], trial[2, k] = _from_search(x[0], x[1])
    weights = Weights(load(trial, 0), load(trial, 1), load(trial, 2))
    nought = splat(0)
    zero, one = Dual(nought, nought, nought), Dual(splat(1), nought, nought)

    qm = qx = qf = one
    mm = xx = ff = mx = mf = xf = zero
    for t in range(len(firms)):
        em, ex, ef, today = _day(shared, firms, t, weights)
        zm, zx, zf = _scale(_root(qm), em), _scale(_root(qx), ex), _scale(_root(qf), ef)
        cm, cx, cf = _scale(qm, em * em), _scale(qx, ex * ex), _scale(qf, ef * ef)
        mm, xx, ff = _plus(mm, cm), _plus(xx, cx), _plus(ff, cf)
        mx, mf, xf = _plus(mx, _times(zm, zx)), _plus(mf, _times(zm, zf)), _plus(xf, _times(zx, zf))
        qm, qx, qf = _next(qm, cm, one, today), _next(qx, cx, one, today), _next(qf, cf, one, today)
    target = _correlations(Pairs(mx, mf, xf), mm, xx, ff)

    qm, qx, qf, q = one, one, one, target
    product = splat(1)
    powers = excess = g_u = g_v = f_uu = f_uv = f_vv = nought
    for t in range(len(firms)):
        shock = load(firms, t)
        em, ex, ef, today = _day(shared, firms, t, weights)
        rho = _correlations(q, qm, qx, qf)
        r = Pairs(rho.mx.value, rho.mf.value, rho.xf.value)
        # P = R⁻¹ by its cofactors. It is 0 on a day that the firm lacks, which then adds nothing.
        free, c_mx, c_mf = 1 - r.xf * r.xf, r.mf * r.xf - r.mx, r.mx * r.xf - r.mf
        determinant = maximum(free + r.mx * c_mx + r.mf * c_mf, _LEAST_DETERMINANT)
        inverse = if_known(shock, 1 / determinant, 0)
        p_m, p_x, p_f = free * inverse, (1 - r.mf * r.mf) * inverse, (1 - r.mx * r.mx) * inverse
        p = Pairs(c_mx * inverse, c_mf * inverse, (r.mx * r.mf - r.xf) * inverse)
        wm, wx, wf = (
            p_m * em + p.mx * ex + p.mf * ef,
            p.mx * em + p_x * ex + p.xf * ef,
            p.mf * em + p.xf * ex + p_f * ef,
        )
        excess += if_known(shock, wm * em + wx * ex + wf * ef - 3, 0)
        product *= if_known(shock, determinant, 1)
        if t % 4 == 3:
            powers += exponent(product)
            product = mantissa(product)

        # By ρ_ij the cost's slope is P_ij − w_i·w_j, and by ρ_ij and ρ_kl the information is P_ik·P_jl + P_il·P_jk.
        r_u, r_v = Pairs(rho.mx.u, rho.mf.u, rho.xf.u), Pairs(rho.mx.v, rho.mf.v, rho.xf.v)
        slope = Pairs(p.mx - wm * wx, p.mf - wm * wf, p.xf - wx * wf)
        g_u, g_v = g_u + _dot(slope, r_u), g_v + _dot(slope, r_v)
        i_mx = Pairs(p_m * p_x + p.mx * p.mx, p_m * p.xf + p.mx * p.mf, p_x * p.mf + p.mx * p.xf)
        i_mf = Pairs(i_mx.mf, p_m * p_f + p.mf * p.mf, p_f * p.mx + p.mf * p.xf)
        i_xf = Pairs(i_mx.xf, i_mf.xf, p_x * p_f + p.xf * p.xf)
        i_u = Pairs(_dot(i_mx, r_u), _dot(i_mf, r_u), _dot(i_xf, r_u))
        i_v = Pairs(_dot(i_mx, r_v), _dot(i_mf, r_v), _dot(i_xf, r_v))
        f_uu, f_uv, f_vv = f_uu + _dot(i_u, r_u), f_uv + _dot(i_u, r_v), f_vv + _dot(i_v, r_v)

        zm, zx, zf = _scale(_root(qm), em), _scale(_root(qx), ex), _scale(_root(qf), ef)
        q = Pairs(
            _next(q.mx, _times(zm, zx), target.mx, today),
            _next(q.mf, _times(zm, zf), target.mf, today),
            _next(q.xf, _times(zx, zf), target.xf, today),
        )
        qm = _next(qm, _scale(qm, em * em), one, today)
        qx = _next(qx, _scale(qx, ex * ex), one, today)
        qf = _next(qf, _scale(qf, ef * ef), one, today)

    rho = _correlations(q, qm, qx, qf)
    for pair in range(3):
        store(following, pair, rho[pair].value)
    powers += exponent(product)
    for k in range(LANES):
        search = searches[slots[k]]
        logs = np.log(lane(mantissa(product), k)) + np.log(2) * lane(powers, k)
        search.trial_cost = 0.5 * (logs + lane(excess, k))
        search.trial_gradient[0], search.trial_gradient[1] = lane(g_u, k), lane(g_v, k)
        search.trial_fisher[0, 0], search.trial_fisher[1, 1] = lane(f_uu, k), lane(f_vv, k)
        search.trial_fisher[0, 1] = search.trial_fisher[1, 0] = lane(f_uv, k)


@inlined
def _day(shared: np.ndarray, firms: np.ndarray, t: int, weights: Weights) -> tuple[Any, Any, Any, Weights]:
    """The three shocks and the weights. On a day that the firm lacks, they leave every sum and state as it is."""
    shock = load(firms, t)
    today = Weights(if_known(shock, weights.a, 0), if_known(shock, weights.b, 1), if_known(shock, weights.rest, 0))
    return if_known(shock, shared[t, 0], 0), if_known(shock, shared[t, 1], 0), if_known(shock, shock, 0), today


@inlined
def _next(q: Dual, news: Dual, target: Dual, weights: Weights) -> Dual:
    """With da/du = rest, da/dv = −a and db/dv = a + rest."""
    a, b, rest = weights
    return Dual(
        rest * target.value + a * news.value + b * q.value,
        rest * (target.u - target.value + news.value) + a * news.u + b * q.u,
        rest * (target.v - target.value + q.value) + a * (news.v - news.value + q.value) + b * q.v,
    )


@inlined
def _correlations(q: Pairs, qm: Dual, qx: Dual, qf: Dual) -> Pairs:
    m, x, f = _inverse_root(qm), _inverse_root(qx), _inverse_root(qf)
    return Pairs(_times(q.mx, _times(m, x)), _times(q.mf, _times(m, f)), _times(q.xf, _times(x, f)))


@inlined
def _root(x: Dual) -> Dual:
    inverse = inverse_sqrt(x.value)
    return Dual(x.value * inverse, 0.5 * inverse * x.u, 0.5 * inverse * x.v)


@inlined
def _inverse_root(x: Dual) -> Dual:
    inverse = inverse_sqrt(x.value)
    slope = -0.5 * inverse * inverse * inverse
    return Dual(inverse, slope * x.u, slope * x.v)


@inlined
def _times(x: Dual, y: Dual) -> Dual:
    return Dual(x.value * y.value, x.u * y.value + x.value * y.u, x.v * y.value + x.value * y.v)


@inlined
def _plus(x: Dual, y: Dual) -> Dual:
    return Dual(x.value + y.value, x.u + y.u, x.v + y.v)


@inlined
def _scale(x: Dual, by: Any) -> Dual:
    return Dual(x.value * by, x.u * by, x.v * by)


@inlined
def _dot(x: Pairs, y: Pairs) -> Any:
    return x.mx * y.mx + x.mf * y.mf + x.xf * y.xf
