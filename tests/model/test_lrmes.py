import numpy as np
import pytest
from scipy.stats import norm

import sysrisk_dask
from sysrisk_dask.model.crisis import draw_crisis, random_stream
from sysrisk_dask.model.garch import as_lanes
from sysrisk_dask.model.lrmes import BadDay, closed_form_lrmes, long_run_mes, one_day_mes
from sysrisk_dask.model.pairs import Filtered, MarketFit, fit_market
from tests import twins
from tests.panels import QUICK, as_panel, draw_returns, small_panel, statuses

DAY = np.datetime64("2020-01-02")


def gaussian_model(market_volatility, volatility, rho, days=40_000):
    """Constant volatilities and correlation, with exactly normal and uncorrelated shocks."""
    em = norm.ppf((np.arange(days // 2) + 0.5) / (days // 2))
    xi = np.random.default_rng(0).permutation(em)
    em, xi = np.tile(em, 2), np.concatenate([xi, -xi])
    variance = market_volatility**2
    market = MarketFit(0 * em, np.array([variance, 0, 0, 0]), em.astype(np.float32), np.full(days + 1, variance))
    model = np.array([volatility**2, 0, 0, 0, 0, 0, 1, rho, 1, 1, rho, volatility**2])
    return market, Filtered(as_lanes(xi[:, None]), as_lanes(model[:, None]), np.zeros(16, np.float32))


@pytest.mark.parametrize(("horizon", "threshold", "market_volatility"), [(126, -0.4, 0.012), (22, -0.1, 0.015)])
def test_constant_gaussian_model_matches_the_closed_form(horizon, threshold, market_volatility):
    volatility, rho = 0.02, 0.6
    market, firm = gaussian_model(market_volatility, volatility, rho)
    crisis = draw_crisis(market, horizon, threshold, 20_000, random_stream(0, "M", DAY))
    found = long_run_mes(market, crisis, firm, None)

    s_m, s_f = np.sqrt(horizon) * market_volatility, np.sqrt(horizon) * volatility
    z = np.log1p(threshold) / s_m
    lrmes = 1 - np.exp(s_f**2 / 2) * norm.cdf(z - rho * s_f) / norm.cdf(z)
    assert abs(found["lrmes"][0] - lrmes) < 3 * found["lrmes_se"][0] < 0.004
    assert crisis.probability == pytest.approx(norm.cdf(z), rel=0.03)
    assert crisis.expected_shortfall == pytest.approx(
        1 - np.exp(s_m**2 / 2) * norm.cdf(z - s_m) / norm.cdf(z), abs=1e-3
    )
    assert 20_000 < crisis.effective_paths < 20_010


def test_one_day_mes_matches_the_gaussian_closed_form():
    market, firm = gaussian_model(0.012, 0.02, 0.6)
    bad_day = BadDay.of(market, -0.02)
    # The kernel adds its own variance to the shock that decides the event.
    spread = np.sqrt(1 + len(market.shocks) ** -0.4)
    z = -0.02 / 0.012 / spread
    assert bad_day.probability == pytest.approx(norm.cdf(z), rel=1e-3)
    assert one_day_mes(bad_day, firm)[0] == pytest.approx(0.02 * 0.6 * norm.pdf(z) / norm.cdf(z) / spread, rel=1e-3)


def test_in_a_calm_market_no_single_day_decides_the_one_day_mes():
    market, firm = gaussian_model(0.003, 0.02, 0.6, days=2000)
    firm.residuals[market.shocks == market.shocks.min()] = 8
    bad_day = BadDay.of(market, -0.02)
    assert bad_day.market_shock < -0.02 / 0.003 and bad_day.weights.max() < 0.15
    assert one_day_mes(bad_day, firm)[0] > 0.04


def test_the_closed_form_gives_v_labs_example():
    assert closed_form_lrmes(np.array(0.9), -0.4) == pytest.approx(0.3686, abs=5e-5)
    results = sysrisk_dask.run(small_panel(), method="closed-form")
    np.testing.assert_allclose(results.lrmes, 1 - 0.6**results.beta, rtol=1e-12)
    assert results.srisk.notnull().all() and results.crisis_probability.isnull().all()


def plain_bootstrap(results, rm, rf, market_garch, crises):
    """Losses (firm, path) by the paper's estimator on `rm` and `rf` alone, with the run's parameters."""
    days, _ = twins.plain_crisis_days(rm, market_garch, crises, 0)
    losses = []
    for firm, cell in enumerate(sysrisk_dask.export(results).itertuples()):
        garch = cell.garch_omega, cell.garch_alpha, cell.garch_gamma, cell.garch_beta
        returns = twins.bootstrap_returns(rm, rf[:, firm].copy(), market_garch, garch, cell.dcc_a, cell.dcc_b, days)
        losses.append(-np.minimum(returns, 1))
    return np.array(losses)


def market_garch(rm):
    omega, up, down, beta = fit_market(rm).parameters
    return omega, up, down - up, beta


def test_a_run_agrees_with_the_papers_plain_bootstrap():
    rm, rf = draw_returns(1500, 1, seed=3)
    results = sysrisk_dask.run(as_panel(rm, rf), paths=10_000)
    cell, (losses,) = results.isel(date=-1, firm=0), plain_bootstrap(results, rm, rf, market_garch(rm), 10_000)
    assert float(cell.lrmes) == pytest.approx(losses.mean(), abs=3 * np.sqrt(2) * float(cell.lrmes_se))
    assert float(cell.lrmes_se) == pytest.approx(losses.std() / 100, rel=0.15)
    debt, cap = float(cell.liabilities), float(cell.market_cap)
    shortfalls = 0.08 * debt - 0.92 * cap * (1 - losses)
    # Quantiles come from the paths that the firm replays, which are about a sixth.
    longer = sysrisk_dask.run(as_panel(rm, rf), paths=60_000).isel(date=-1, firm=0)
    np.testing.assert_allclose(
        [longer.shortfall_q05, longer.shortfall_q95], np.quantile(shortfalls, [0.05, 0.95]), atol=0.02 * cap
    )
    assert float(cell.capital_shortfall) == pytest.approx(0.08 * debt - 0.92 * cap * (1 - float(cell.lrmes)))


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_late_listed_firm_agrees_with_a_bootstrap_on_its_own_window(seed):
    rm, rf = draw_returns(3000, 4, seed)
    rf[:1500] = np.nan
    results = sysrisk_dask.run(as_panel(rm, rf))
    own = plain_bootstrap(results, rm[1500:], rf[1500:], market_garch(rm), 4000).mean(axis=1)
    print("late listing:", np.abs(results.lrmes[-1].values - own).max())
    np.testing.assert_allclose(results.lrmes[-1], own, atol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_firm_that_closes_half_a_day_early_gets_its_synchronous_lrmes(seed):
    # Each day's shocks are the sums of two independent halves. The sample is long, since the two series are
    # fitted apart, and their sampling errors would hide a bias.
    random, days, firms = np.random.default_rng(seed), 20_000, 4
    halves = random.normal(size=(2, days, 1 + firms)) * np.sqrt(0.5)
    halves -= halves.mean(axis=1, keepdims=True)
    em, rho = halves[:, :, 0].sum(axis=0), 0.7
    ef = rho * halves[:, :, :1] + np.sqrt(1 - rho**2) * halves[:, :, 1:]
    rm = twins.recolour(em, em, (3e-6, 0.01, 0.14, 0.9), (0, 0, 1), (1.5e-4, 1, 1, 1))
    at_close = twins.recolour(ef.sum(axis=0), ef.sum(axis=0), (6e-6, 0.03, 0.09, 0.905), (0, 0, 1), (3e-4, 1, 1, 1))
    morning, evening = at_close / ef.sum(axis=0) * ef
    early = morning + np.vstack([np.zeros(firms), evening[:-1]])

    countries = ["US"] * firms + ["JP"] * firms
    panel = as_panel(rm, np.hstack([at_close, early]), country=countries, market_country=["US"])
    results = sysrisk_dask.run(panel).isel(date=-1)
    ignored = sysrisk_dask.run(panel, closes_early={f"F{n}": False for n in range(firms, 2 * firms)}).isel(date=-1)
    truth = results.lrmes.values[:firms]
    print("early close:", results.lrmes.values[firms:] - truth, ignored.lrmes.values[firms:] - truth)
    np.testing.assert_allclose(results.lrmes[firms:], truth, atol=0.03)
    assert (truth - ignored.lrmes[firms:] > 0.1).all()
    np.testing.assert_array_equal(ignored.lrmes[:firms], truth)
    assert (results.lag_loading[:firms] == 0).all() and (results.lag_loading[firms:] > 0.3).all()


def test_a_crisis_out_of_reach_gives_a_status_and_a_warning(caplog):
    results = sysrisk_dask.run(small_panel(firms=2), **QUICK | {"horizon": 1, "threshold": -0.9})
    assert statuses(results) == ["no_crisis_paths"] * 2
    assert results.lrmes.isnull().all() and results.aggregate_srisk.isnull().all() and results.beta.notnull().all()
    assert "fewer than 500 effective crisis paths: M on 2012-04-20 has 0" in caplog.text


def test_a_date_with_too_few_paths_says_so(monkeypatch):
    monkeypatch.setattr("sysrisk_dask.model.crisis._MOST_DRAWS", 1)
    results = sysrisk_dask.run(small_panel(firms=2))
    assert statuses(results) == ["few_crisis_paths"] * 2
    assert 0 < results.effective_paths.item() < 4000 and results.srisk.notnull().all()
