import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sysrisk_dask.kernels.replay import rebuild
from sysrisk_dask.model.closing import Closing, at_index_close, at_own_close
from sysrisk_dask.model.crisis import draw_crisis, random_stream
from sysrisk_dask.model.lrmes import crisis_losses
from sysrisk_dask.model.pairs import filter_pairs, fit_market, fit_pairs
from sysrisk_dask.model.percentiles import interval, ranks
from sysrisk_dask.model.replicates import _at_the_start, market_replicates, replicate_lrmes
from sysrisk_dask.settings.job import ModelSettings
from tests import twins
from tests.benchmarks import coverage
from tests.panels import QUICK, draw_returns

MODEL, DAY = ModelSettings(**QUICK), np.datetime64("2020-01-01")


@pytest.mark.slow
def test_the_intervals_cover_the_truth():
    """The bounds are about two standard errors for so few markets. The simulation's noise alone does not cover."""
    found = coverage.study(12, 756, True, 39, MODEL)
    assert 0.8 <= found.lrmes.mean() <= 0.98 and found.rank.mean() >= 0.8
    assert found.width.mean() / 3.29 == pytest.approx(np.sqrt(np.mean(found.error**2)), rel=0.3)
    assert found.by_noise.mean() < 0.6


def test_the_real_days_in_their_order_rebuild_the_real_returns():
    market, returns = draw_returns(600, 3)
    returns[:200, 1] = returns[300:310, 2] = np.nan
    fit = fit_market(market)
    start = _at_the_start(fit, returns, fit_pairs(fit, returns, np.zeros(3, bool)))
    rebuilt = np.empty_like(start.residuals)
    rebuild(np.arange(600), fit.shocks, start.residuals, start.model, rebuilt)
    np.testing.assert_allclose(rebuilt[:, :3], returns, atol=2e-6)


@given(st.floats(-0.5, 0.5), st.floats(0, 2), st.floats(-0.5, 0.5))
def test_the_move_to_the_index_close_is_undone(lag, loading, own_lag):
    market, returns = draw_returns(60, 1)
    returns[[0, 20, 21]] = np.nan
    closing = Closing(*np.array([[lag], [loading], [own_lag]]))
    moved = at_index_close(market, returns, closing)
    np.testing.assert_allclose(at_own_close(market, moved, closing), returns, atol=1e-7)


def test_late_listings_early_closers_and_boundary_fits_get_fitting_intervals():
    market, returns = draw_returns(1200, 1, seed=4)
    returns = np.tile(returns, 4)
    returns[:800, 1] = np.nan
    returns[:, 2] -= 0.4 * np.diff(market, prepend=0)
    returns[:, 3] *= np.exp(np.linspace(-3, 0, 1200))
    fit, early = fit_market(market), np.arange(4) == 2
    pairs = fit_pairs(fit, returns, early)
    assert (pairs.up[3] + pairs.down[3]) / 2 + pairs.beta[3] == pytest.approx(1)
    low, high = interval(
        replicate_lrmes(fit, market_replicates(fit, "M", DAY, range(60), MODEL), returns, early, MODEL)
    )
    crisis = draw_crisis(fit, 22, -0.1, 2000, random_stream(0, "M", DAY))
    firms = filter_pairs(fit, returns, pairs)
    point = crisis_losses(fit, crisis, firms, MODEL)["lrmes"][[0, 0, 2, 3]]  # the late one is the first firm, too
    assert (low < point).all() and (point < high).all()
    width = (high - low) / (high - low)[0]
    assert 1.2 < width[1] < 2.5 and 0.8 < width[2] < 1.6


def test_centring_and_averaging_logs_match_the_plain_twin(monkeypatch):
    monkeypatch.setattr("sysrisk_dask.model.lrmes._MOST_CONTROLLED_CAP", 0)  # all paths, as the twin takes
    market, returns = draw_returns(800, 1)
    returns += 0.002
    fit = fit_market(market)
    pair = fit_pairs(fit, returns, np.zeros(1, bool))
    firms, crisis = filter_pairs(fit, returns, pair), draw_crisis(fit, 22, -0.1, 500, random_stream(0, "M", DAY))
    omega, up, down, beta, a, b, _, target, qm, qf, qmf, h = firms.model[:, 0].astype(float)
    xi, days, found = firms.residuals[:, 0].astype(float), crisis.days.T, set()
    for centre in (False, True):
        own = (xi - centre * xi.mean())[days]
        logs = twins.recolour(fit.shocks[days], own, (omega, up, down - up, beta), (a, b, target), (h, qm, qf, qmf))
        logs = np.minimum(logs.sum(axis=0), np.log(2))
        for average, kept in (("return", crisis.weights @ np.exp(logs)), ("log", np.exp(crisis.weights @ logs))):
            lrmes = crisis_losses(fit, crisis, firms, ModelSettings(centre=centre, average=average))["lrmes"][0]
            assert lrmes == pytest.approx(1 - kept, abs=1e-5)
            found.add(round(lrmes, 3))
    assert len(found) == 4


@given(st.integers(20, 300), st.integers(0, 40))
def test_intervals_are_numpys_quantiles_unless_too_many_replicates_failed(count, failed):
    random = np.random.default_rng(count)
    values = random.normal(size=(count, 2))
    values[random.permutation(count)[:failed], 1] = np.nan
    ends, columns = interval(values), 1 if 10 * failed > count else 2
    expected = np.nanquantile(values[:, :columns], [0.05, 0.95], axis=0, method="weibull")
    np.testing.assert_allclose(ends[:, :columns], expected)
    assert np.isnan(ends[:, columns:]).all()


def test_ranks_pass_over_missing_firms():
    np.testing.assert_equal(ranks(np.array([[1.0, np.nan, 3, -2]])), [[2, np.nan, 1, 3]])
