"""`--refit`: parameters from the end of the last week or month, filtered forward."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dask
from sysrisk_dask.model.refit import refit_days
from tests.panels import QUICK, as_panel, assert_same_results, draw_returns

pytestmark = pytest.mark.usefixtures("client")
MARKET, RETURNS = draw_returns(600, 4)
RETURNS[:325, 3] = np.nan  # its 250th return is in March 2012
PANEL = as_panel(MARKET, RETURNS)
DAILY = QUICK | {"start": "2012-02-27", "end": "2012-04-04", "every": "day"}
PARAMETERS = ["garch_omega", "garch_alpha", "garch_gamma", "garch_beta", "dcc_a", "dcc_b"]


@pytest.fixture(scope="module")
def runs(client):
    return {every: sysrisk_dask.run(PANEL, **DAILY, refit=every) for every in ("day", "month")}


@pytest.mark.parametrize(("every", "step"), [("week", pd.offsets.Week(weekday=4)), ("month", pd.offsets.BMonthEnd())])
def test_the_refit_day_is_the_last_weekday_of_a_period(every, step):
    days = pd.date_range("2011-12-20", "2013-01-10")
    found = refit_days(days.to_numpy().astype("datetime64[D]"), every)
    assert found.tolist() == [step.rollback(day).date() for day in days]


def test_a_refit_day_has_the_figures_of_a_daily_refit(runs):
    assert_same_results(*(run.sel(date=["2012-02-29", "2012-03-30"]) for run in runs.values()))


def test_between_refits_the_variance_follows_the_old_parameters(runs):
    march = runs["month"].sel(date=slice("2012-02-29", "2012-03-29"), firm="F0")
    assert all((march[name] == march[name][0]).all() for name in PARAMETERS)
    omega, alpha, gamma, beta = (float(march[name][0]) for name in PARAMETERS[:4])
    r, variance = PANEL.log_return.sel(firm="F0", date=march.date[1:]).values, march.volatility.values**2 / 252
    np.testing.assert_allclose(variance[1:], omega + (alpha + gamma * (r < 0)) * r**2 + beta * variance[:-1], rtol=1e-4)
    assert 0 < abs(runs["month"].lrmes - runs["day"].lrmes).median() < 0.01


def test_a_firm_that_was_too_young_on_the_refit_day_is_fitted_each_day(runs):
    xr.testing.assert_equal(runs["month"].status, runs["day"].status)
    young = [run.garch_beta.sel(firm="F3", date=slice("2012-03-29")).dropna("date") for run in runs.values()]
    assert len(young[0]) > 3
    xr.testing.assert_equal(*young)


def test_a_cell_depends_neither_on_other_dates_nor_on_later_data(runs):
    alone = sysrisk_dask.run(PANEL.sel(date=slice("2012-03-28")), **QUICK, refit="month")
    assert_same_results(alone, runs["month"].sel(date=["2012-03-28"]))


def test_a_store_keeps_one_way_of_refitting(tmp_path):
    sysrisk_dask.run(PANEL, tmp_path / "results.zarr", **QUICK)
    with pytest.raises(sysrisk_dask.InputError, match="refit was day and is week"):
        sysrisk_dask.run(PANEL, tmp_path / "results.zarr", **QUICK, refit="week")
