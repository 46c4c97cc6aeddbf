"""Firms replay only some of a crisis's paths, and lose no accuracy by it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sysrisk_dask.model.controls import Samples
from sysrisk_dask.model.crisis import draw_crisis, random_stream
from sysrisk_dask.model.lrmes import long_run_mes
from sysrisk_dask.model.pairs import filter_groups, fit_market, fit_pairs
from tests.panels import draw_returns

DAY = np.datetime64("2020-01-02")
MARKET, RETURNS = draw_returns(1500, 40)


@pytest.fixture(scope="module")
def model():
    market = fit_market(MARKET)
    return market, fit_pairs(market, RETURNS, np.zeros(40, bool))


def losses(model, seed, paths=4000, firms=slice(None), cap=1.0):
    market, fit = model
    crisis = draw_crisis(market, 126, -0.4, paths, random_stream(seed, "M", DAY))
    found = long_run_mes(market, crisis, filter_groups(market, RETURNS[:, firms], fit.of(firms)), cap)
    return {name: values[: RETURNS[:, firms].shape[1]] for name, values in found.items()}


def test_a_part_of_the_paths_is_as_good_as_all_of_them_without_controls(model, monkeypatch):
    runs = [losses(model, seed) for seed in range(160)]
    lrmes, errors, replayed = (np.array([run[name] for run in runs]) for name in ("lrmes", "lrmes_se", "replayed"))
    monkeypatch.setattr("sysrisk_dask.model.lrmes._MOST_CONTROLLED_CAP", 0)
    plain, long = losses(model, 0), losses(model, 99, paths=400_000)
    assert replayed.mean() < 0.3 * plain["replayed"].mean()
    assert np.median(errors) <= np.median(plain["lrmes_se"])
    assert np.sqrt(lrmes.var(axis=0, ddof=1).mean() / np.square(errors).mean()) == pytest.approx(1, abs=0.1)
    assert np.abs(lrmes.mean(axis=0) - long["lrmes"]).max() < 0.002
    for name in ("loss_q05", "loss_q95"):
        np.testing.assert_allclose(np.mean([run[name] for run in runs], axis=0), long[name], atol=0.012)


def test_a_firms_figures_do_not_depend_on_the_needs_of_its_neighbours(model):
    together = losses(model, 0)
    assert len(set(together["replayed"])) > 3
    for firm in (0, 17, 39):
        for name, values in losses(model, 0, firms=[firm]).items():
            assert values[0] == together[name][firm]


def test_without_a_cap_every_path_counts(model):
    assert (losses(model, 0, cap=None)["replayed"] > 4000).all()


@given(st.integers(0, 1000), st.integers(20, 3000))
def test_each_sample_knows_its_effective_size(seed, size):
    random = np.random.default_rng(seed)
    weights = random.dirichlet(np.ones(size))
    priority = weights / random.random(size)
    weights, priority = weights[np.argsort(-priority)], np.sort(priority)[::-1]
    samples = Samples.of(weights, priority)
    assert samples.sizes[-1] == size and samples.floors[-1] == 0
    for count, floor, effective in zip(*samples, strict=True):
        lifted = np.maximum(weights[:count], floor)
        assert effective == pytest.approx(lifted.sum() ** 2 / np.square(lifted).sum())
