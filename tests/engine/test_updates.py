"""Running again on the same store."""

import errno
import itertools
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import sysrisk_dask
from sysrisk_dask import InputError, RunError
from sysrisk_dask.model import refit
from sysrisk_dask.store.draft import drafting
from sysrisk_dask.store.folder import Folder
from tests.panels import QUICK, assert_same_results, small_panel

PANEL = small_panel()
YESTERDAY = PANEL.isel(date=slice(-1))
DAILY = QUICK | {"start": "2012-04-05", "every": "day"}


@pytest.fixture
def computed(monkeypatch):
    """The dates on which firms get fitted."""
    dates, fit_firms = [], refit.fit_firms

    def spy(block, days, *rest, **more):
        dates.extend(map(str, days))
        return fit_firms(block, days, *rest, **more)

    monkeypatch.setattr(refit, "fit_firms", spy)
    return dates


@pytest.fixture(scope="module")
def from_scratch():
    return sysrisk_dask.run(PANEL, **DAILY)


@pytest.fixture(scope="module")
def yesterdays(tmp_path_factory):
    out = tmp_path_factory.mktemp("yesterday") / "results.zarr"
    return out, sysrisk_dask.run(YESTERDAY, out, **DAILY).load()


@pytest.fixture
def out(yesterdays, tmp_path):
    return shutil.copytree(yesterdays[0], tmp_path / "results.zarr")


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_same_run_again_computes_and_changes_nothing(out, computed):
    before = files(out)
    sysrisk_dask.run(YESTERDAY, out, **DAILY)
    assert computed == [] and files(out) == before


def test_one_more_day_computes_that_day_alone(out, from_scratch, computed):
    sysrisk_dask.run(PANEL, out, **DAILY)
    assert computed == ["2012-04-20"]
    assert_same_results(xr.open_zarr(out), from_scratch)


def test_earlier_dates_are_put_in_their_place(tmp_path, from_scratch, computed):
    out = tmp_path / "results.zarr"
    sysrisk_dask.run(PANEL, out, dates="2012-04-10,2012-04-20", **QUICK)
    assert_same_results(sysrisk_dask.run(PANEL, out, **DAILY), from_scratch)
    assert sorted(computed) == [str(day)[:10] for day in from_scratch.date.values]
    assert sorted(path.name for path in (out / "srisk").iterdir()) == ["c", "c.0.0", "c.1.0", "zarr.json"]


def test_a_new_listing_and_a_new_label_need_no_refit(out, computed):
    newcomer = PANEL.isel(firm=[0]).assign_coords(firm=["New"])
    newcomer = newcomer.assign(
        {name: newcomer[name].where(newcomer.date == PANEL.date[-1]) for name in ("log_return", "market_cap")}
    )
    panel = xr.concat([newcomer, PANEL], "firm", data_vars="minimal").assign(group=("firm", list("AABBBB")))
    updated = sysrisk_dask.run(panel, out, **DAILY)
    assert computed == ["2012-04-20"]
    assert_same_results(updated, sysrisk_dask.run(panel, **DAILY))


def nudged(name, *where):
    panel = PANEL.copy(deep=True)
    panel[name].values[where] *= 1.001
    return panel


@pytest.mark.parametrize(
    ("panel", "settings", "message"),
    [
        (PANEL, {"seed": 1}, "seed was 0 and is 1"),
        (nudged("log_return", 10, 2), {}, "the returns of F2 changed on or before 2012-04-19"),
        (nudged("market_cap", -2, 1), {}, "the market caps of F1 changed"),
        (nudged("liabilities", -1, 0), {}, "the balance sheets of F0 changed"),
        (nudged("market_return", 10, 0), {}, "the index M changed"),
        (PANEL.isel(firm=slice(4)), {}, "lacks the firms F4"),
        (small_panel().assign_coords(firm=["F0", "F1", "F2", "F3", "G"]), {}, "the firms G are new, with history"),
    ],
)
def test_a_change_is_named_and_nothing_is_mixed(out, panel, settings, message):
    before = files(out)
    with pytest.raises(InputError, match=message):
        sysrisk_dask.run(panel, out, **DAILY | settings)
    assert files(out) == before


def test_replace_computes_anew_and_keeps_the_users_files(out):
    (out / "notes.txt").write_text("mine")
    replaced = sysrisk_dask.run(PANEL, out, replace=True, seed=1, **QUICK)
    assert_same_results(replaced, sysrisk_dask.run(PANEL, seed=1, **QUICK))
    assert (out / "notes.txt").read_text() == "mine"


def test_a_second_writer_is_refused(out):
    with drafting(Folder.at(out), "results", {}), pytest.raises(RunError, match="another run is writing"):
        sysrisk_dask.run(PANEL, out, **DAILY)


def fill_disk_at(monkeypatch, is_due):
    """From the first write of a file whose path `is_due`, there is no space."""
    replace, full = os.replace, []

    def failing(source, target):
        if full or is_due(target):
            full.append(target)
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr("sysrisk_dask.store.folder.os.replace", failing)


@pytest.mark.parametrize("settings", [{}, {"seed": 1, "replace": True}], ids=["update", "replace"])
@pytest.mark.parametrize(
    "due", ["pending.json", "/lrmes/c", "/done/", "/srisk_share/c", "/date/c", "results.zarr/zarr.json"]
)
def test_a_full_disk_leaves_the_earlier_results_whole(out, yesterdays, from_scratch, monkeypatch, due, settings):
    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"No space left.*Free some space"):
        fill_disk_at(patch, lambda path: due in path and "_run/panel" not in path)
        sysrisk_dask.run(PANEL, out, **DAILY | settings)
    assert_same_results(xr.open_zarr(out), yesterdays[1])
    assert_same_results(sysrisk_dask.run(PANEL, out, **DAILY), from_scratch)


def test_an_unfinished_store_is_no_result_and_resumes(tmp_path, from_scratch, computed, monkeypatch):
    out, count = tmp_path / "results.zarr", itertools.count()
    with monkeypatch.context() as patch, pytest.raises(RunError):
        fill_disk_at(patch, lambda path: "/lrmes/c" in path and next(count) == 1)
        sysrisk_dask.run(PANEL, out, workers=1, **DAILY)
    with pytest.raises(InputError, match="is unfinished"):
        sysrisk_dask.rank(out)
    with pytest.raises(InputError, match="holds an unfinished run from other settings"):
        sysrisk_dask.run(PANEL, out, seed=1, **DAILY)
    assert not xr.open_zarr(out).data_vars
    computed.clear()
    assert_same_results(sysrisk_dask.run(PANEL, out, **DAILY), from_scratch)
    assert 0 < len(computed) < from_scratch.sizes["date"]
    assert np.isfinite(from_scratch.lrmes).all()
