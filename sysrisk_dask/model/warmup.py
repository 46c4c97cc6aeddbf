"""Compile the SRISK kernels once, in the client, so that local workers find them in the cache."""

import numpy as np

from sysrisk_dask.kernels import dcc, gjr, losses, paths, replay
from sysrisk_dask.kernels.gather import gather
from sysrisk_dask.kernels.jit import is_cached
from sysrisk_dask.model.crisis import draw_crisis, random_stream
from sysrisk_dask.model.lrmes import BadDay, long_run_mes, one_day_mes
from sysrisk_dask.model.pairs import filter_pairs, fit_market, fit_pairs
from sysrisk_dask.notes import log


def compile_kernels() -> None:
    last = (gather, gjr.standardise, dcc.decorrelate, paths.simulate_market, losses.simulate, replay.rebuild)
    if all(map(is_cached, last)):
        return
    log.info("Compiling the kernels for this machine. It takes up to a minute or two, and only once")
    returns = np.random.default_rng(0).normal(0, 0.01, (200, 2))
    market = fit_market(returns[:, 0])
    assert market is not None
    fit = fit_pairs(market, returns[:, 1:], np.ones(1, bool))
    firms = filter_pairs(market, returns[:, 1:], fit)
    bad_day = BadDay.of(market, -0.02)
    firms.borrow_missing_days(bad_day.order)
    one_day_mes(bad_day, firms)
    crisis = draw_crisis(market, 4, -0.01, 100, random_stream(0, "", np.datetime64(0, "D")))
    long_run_mes(market, crisis, firms, 1.0)
    replay.rebuild(np.arange(len(returns)), market.shocks, firms.residuals, firms.model, firms.residuals.copy())
