import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import WLS

from sysrisk_dask.kernels import means, paths, replay
from sysrisk_dask.kernels.generate import generate
from sysrisk_dask.kernels.lanes import empty_rows, exp, load, store
from sysrisk_dask.model.garch import as_lanes
from tests import twins
from tests.panels import FIRM_DCC, FIRM_GARCH


@given(st.lists(st.floats(1e-6, 1e3), min_size=1, max_size=60))
def test_the_alias_table_gives_each_day_its_probability(weights):
    wanted, size = np.array(weights) / sum(weights), len(weights)
    keep, choices = np.empty(size, np.uint32), np.empty((size, 2), np.uint16)
    paths.fill_alias_table(wanted, keep, choices)
    found = keep / 2**32 + np.bincount(choices[:, 0], 1 - keep / 2**32, size)
    np.testing.assert_allclose(found / size, wanted, atol=1e-9)


def test_the_random_numbers_are_splitmix64s():
    # The first outputs of the reference implementation for the seed 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    words = np.empty(3, np.uint64)
    paths.fill_random(np.uint64(1234567), 1, words)
    assert words.tolist() == expected[1:]


def replayed(em, xi, days, garch, dcc, state):
    (omega, alpha, gamma, beta), (a, b, target), (h, *q) = garch, dcc, state
    model = as_lanes(np.array([omega, alpha, alpha + gamma, beta, a, b, 1 - a - b, target, *q, h])[:, None])
    totals, controls, bins = empty_rows(len(days)), empty_rows(4 * len(days)), np.zeros(len(em), np.uint16)
    shocks = em.astype(np.float32), bins, as_lanes(xi[:, None]), empty_rows(2, fill=0)
    replay.replay(days.astype(np.uint16), *shocks, model, totals, controls)
    return totals[:, 0]


@given(st.integers(1, 20), st.integers(1, 130), st.floats(-0.9, 0.9))
def test_replay_matches_the_twin(count, horizon, correlation):
    random = np.random.default_rng(count)
    (em, xi), days = random.normal(size=(2, 300)), random.integers(300, size=(count, horizon))
    model = FIRM_GARCH, FIRM_DCC, (5e-4, 1.2, 0.9, correlation)
    expected = twins.recolour(em[days.T], xi[days.T], *model).sum(axis=0)
    np.testing.assert_allclose(replayed(em, xi, days, *model), expected, atol=1e-5)


@pytest.mark.parametrize("shock", [9.0, -9.0])
def test_a_path_that_explodes_stays_a_number(shock):
    em, model = np.array([shock / 3]), ((1e-5, 0.3, 0.2, 0.6), (0.02, 0.9, 0.6), (0.01, 1, 1, 0.6))
    (total,) = replayed(em, np.array([shock]), np.zeros((1, 126)), *model)
    assert np.isfinite(total) and total * np.sign(shock) > 100


@given(st.integers(0, 1000), st.floats(-0.5, 1))
def test_plain_summaries_match_numpy(seed, cap):
    random = np.random.default_rng(seed)
    logs, shares = as_lanes(random.normal(size=(333, 16))), as_lanes(random.dirichlet(np.ones(333), 16).T)
    moments, found = np.zeros((2, 16)), empty_rows(3)
    means.plain_mean(logs, shares, moments)
    means.tails(logs, shares, 0.05, 16.0, cap, found)
    mean = (shares.astype(float) * logs).sum(axis=0)
    np.testing.assert_allclose(moments, [mean, ((shares * (logs - mean)) ** 2).sum(axis=0)], atol=1e-12)
    expected = np.quantile(logs, [0.05, 0.95], axis=0, weights=shares, method="inverted_cdf")
    np.testing.assert_allclose(found, [*expected, (shares * (logs > np.float32(cap))).sum(axis=0)], atol=1e-5)


@given(st.integers(0, 1000))
def test_the_controlled_mean_is_the_intercept_of_a_weighted_regression(seed):
    random = np.random.default_rng(seed)
    own, market = random.normal(size=(300, 4, 16)).astype(np.float32), random.normal(size=(300, 2)).astype(np.float32)
    values = as_lanes(3 + own.sum(axis=1) + market[:, :1] + random.normal(size=(300, 16)))
    weights, moments = random.dirichlet(np.full(300, 30)), np.empty((4, 16))
    means.controlled_mean(values, own, market, np.eye(2), weights, as_lanes(np.tile(weights[:, None], 16)), moments)
    for k in (0, 9):
        fit = WLS(values[:, k], np.column_stack([np.ones(300), own[:, :, k], market]), weights).fit(cov_type="HC1")
        assert moments[0, k] == pytest.approx(fit.params[0], abs=1e-4)
        assert moments[1, k] == pytest.approx(fit.bse[0] ** 2, rel=0.15)


def test_the_exponential_matches_numpys():
    @numba.njit
    def in_place(rows):
        for at in range(len(rows)):
            store(rows, at, exp(load(rows, at)))

    rows = as_lanes(np.linspace(-80, 80, 1600).reshape(-1, 16))
    expected = np.exp(rows.astype(float))
    in_place(rows)
    np.testing.assert_allclose(rows, expected, rtol=3e-7)


def test_borrowed_shocks_keep_the_mean_and_the_tail_dependence():
    random = np.random.default_rng(0)
    market = random.normal(size=4000)
    own = random.normal(size=4000) - 2.0 * (market < -1.5)
    shocks = as_lanes(np.column_stack([np.where(np.arange(4000) >= 3000, own, np.nan), own]))
    replay.borrow_missing_days(shocks[None], np.argsort(market))
    assert shocks[:, 0].mean() == pytest.approx(own[3000:].mean(), abs=1e-5)
    assert shocks[:3000, 0][market[:3000] < -1.5].mean() == pytest.approx(-2, abs=0.4)
    np.testing.assert_array_equal(shocks[:, 1], own.astype(np.float32))


def test_made_up_returns_match_the_twin():
    em, xi = np.random.default_rng(0).normal(size=(2, 200))
    returns, common = np.empty((2, 200, 1))
    generate(em, xi[:, None].copy(), np.array([FIRM_GARCH + FIRM_DCC]), returns, common)
    expected = twins.recolour(em, xi, FIRM_GARCH, FIRM_DCC, (6e-6 / 0.02, 1, 1, FIRM_DCC[2]))
    np.testing.assert_allclose(returns[:, 0], expected, rtol=1e-9)
