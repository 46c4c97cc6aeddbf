"""Whatever affects a figure is noticed when it changes, and a keyword is used, refused or said to be idle."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pydantic import Field

import sysrisk_dask
from sysrisk_dask import InputError
from sysrisk_dask.measures.job import Job, load_job, unused_by
from sysrisk_dask.settings.effects import Recorded
from sysrisk_dask.settings.job import BaseJob, DataSettings, ModelSettings, RefitSettings
from tests.engine.vendor import DAYS, Vendor
from tests.panels import assert_same_results

pytestmark = pytest.mark.usefixtures("client")

COMMON = {"min_history": 250, "currency": "USD", "market": "SPX", "start": DAYS[299], "every": "day"}
JOBS = {
    "run": COMMON | {"horizon": 10, "threshold": -0.05, "paths": 100},
    "mes": COMMON,
    "crisk": COMMON | {"factor": "Elm", "shock": -0.3},
}
OTHER_VALUES = {
    "fx": None,  # counts by its content, as the revisions' tests show
    "market": "spx",
    "currency": "EUR",
    "reporting_lag": 200,
    "separate_accounts_weight": 0.5,
    "balance_sheet_days": 100,
    "stale_days": 3,
    "max_zero_share": 0.001,
    "closes_early": {"Alder": True},
    "markets": {"SPX": {"currency": "EUR"}},
    "horizon": 12,
    "threshold": -0.06,
    "capital_ratio": 0.1,
    "capital_ratios": {"firm": {"Birch": 0.12}},
    "method": "closed-form",
    "paths": 150,
    "seed": 1,
    "return_cap": 0.01,
    "centre": True,
    "average": "log",
    "daily_threshold": -0.01,
    "window": 260,
    "min_history": 300,
    "estimator": "arch",
    "refit": "week",
}


def test_every_common_setting_has_another_value_here():
    assert OTHER_VALUES.keys() == {*DataSettings.model_fields, *ModelSettings.model_fields, *RefitSettings.model_fields}


@pytest.mark.slow
@pytest.mark.parametrize("command", JOBS)
def test_after_any_changed_setting_the_store_equals_a_run_from_scratch(tmp_path, command):
    write, data = getattr(sysrisk_dask, command), Vendor().deliver()
    write(data, first := tmp_path / "first.zarr", **JOBS[command])
    for name, value in OTHER_VALUES.items():
        if name != "refit" or command == "run":
            job, out = JOBS[command] | {name: value}, shutil.copytree(first, tmp_path / f"{name}.zarr")
            updated = write(data, out, **job, on_revision="recompute", accept_losses=True)
            assert_same_results(updated, write(data, tmp_path / f"anew-{name}.zarr", **job))


def test_a_new_setting_is_recorded_and_refits_unless_it_declares_otherwise():
    class Later(BaseJob):
        shrinkage: float = Field(0.0)

    recorded = Recorded.of(Later(shrinkage=0.3), Later)
    assert (
        recorded.values["shrinkage"] == 0.3 and recorded.defaults["shrinkage"] == 0 and "shrinkage" in recorded.of_fits
    )
    assert "capital_ratio" in recorded.values.keys() - recorded.of_fits and "workers" not in recorded.values


def test_the_money_unit_reaches_the_store(tmp_path):
    data, out, job = Vendor().deliver(), tmp_path / "results.zarr", JOBS["run"]
    sysrisk_dask.run(data, out, **job)
    assert sysrisk_dask.run(data, out, **job, input={"money_unit": "thousands"}).money_unit == "thousands"
    with pytest.raises(InputError, match="money_unit was thousands and is millions"):
        sysrisk_dask.run(data, out, **job, input={"money_unit": "millions"}, on_revision="keep")
    sysrisk_dask.run(data, out, **job, input={"money_unit": "millions"}, on_revision="recompute")
    sysrisk_dask.write_report(out, page := tmp_path / "report.html")
    assert "was in USD thousands, and this one in USD millions" in page.read_text("utf-8")


def test_crisk_notices_that_a_firm_now_closes_before_its_factor(tmp_path):
    data, out = Vendor().deliver(), tmp_path / "crisk.zarr"
    job = COMMON | {"factors": {"elm": {"weights": {"Elm": 1}, "shock": -0.3, "country": "US"}}}
    data["prices"] = data["prices"].rename(columns={"SPX": "HOME"})
    wrong, right = (data | {"firms": data["firms"].assign(country=own, currency="USD")} for own in ("US", "JP"))
    before = sysrisk_dask.crisk(wrong, out, **job | {"market": "HOME"}).load()
    with pytest.raises(InputError, match="closing times against the factor elm changed for Alder"):
        sysrisk_dask.crisk(right, out, **job | {"market": "HOME"})
    updated = sysrisk_dask.crisk(right, out, **job | {"market": "HOME"}, on_revision="recompute")
    assert_same_results(updated, sysrisk_dask.crisk(right, tmp_path / "anew.zarr", **job | {"market": "HOME"}))
    assert not np.allclose(updated.factor_beta_elm, before.factor_beta_elm)


@pytest.mark.parametrize(
    ("function", "keyword", "value"),
    [
        ("mes", "dates", "2021-01-29"),
        ("backtest", "every", "week"),
        ("distress", "out", "costs.zarr"),
        ("insurance", "on_revision", "keep"),
        ("crisk", "refit", "week"),
        ("make_panel", "horizon", 22),
        ("regress", "bootstrap", 50),
    ],
)
def test_another_commands_keyword_is_refused_but_a_job_file_may_hold_it(tmp_path, function, keyword, value):
    with pytest.raises(InputError, match=f"has no setting '{keyword}'"):
        getattr(sysrisk_dask, function)(Vendor().deliver(), **{keyword: value})
    (path := tmp_path / "job.toml").write_text(f"{keyword} = {value!r}")
    assert keyword in load_job(path, {}, function.replace("make_panel", "ingest")).model_fields_set


def test_a_released_keyword_that_changes_nothing_is_said_to(logged):
    data, job = Vendor().deliver(), {"currency": "USD", "min_history": 250}
    idle = {name: OTHER_VALUES[name] for name in unused_by("mes") - {"refit"}}
    pd.testing.assert_frame_equal(sysrisk_dask.mes(data, **job, **idle), sysrisk_dask.mes(data, **job))
    (line,) = (line for line in logged().splitlines() if "makes no use of" in line)
    assert all(name in line for name in idle) and "min_history" not in line


def test_a_single_numpy_date_is_a_list_of_one():
    assert Job(dates=np.datetime64("2021-01-29")).dates == Job(dates=["2021-01-29"]).dates


def test_compare_works_an_edited_dataset_out_again():
    results = sysrisk_dask.run(Vendor().deliver(), **JOBS["run"] | {"start": DAYS[300]})
    edited = results.assign(liabilities=results.liabilities * 1.1)
    table = sysrisk_dask.compare(results, edited)
    assert table["change"].sum() == pytest.approx(0.08 * 0.1 * float(results.liabilities.sum()))
