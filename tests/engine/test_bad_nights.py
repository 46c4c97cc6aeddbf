"""Input that looks whole and is not. Nothing that was published is replaced by it, unless the user says so."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sysrisk_dask
from sysrisk_dask import InputError
from tests.commands import sysrisk
from tests.engine.vendor import DAYS, FIRST_NIGHT, NIGHTLY, Vendor, last_days, saved
from tests.panels import assert_same_results

pytestmark = pytest.mark.usefixtures("client")

QUICK = {key: NIGHTLY[key] for key in ("min_history", "currency", "start", "every")}
WRITERS = {
    "make_panel": {},
    "run": QUICK | {"method": "closed-form"},
    "mes": QUICK,
    "crisk": QUICK | {"factor": "Elm", "shock": -0.3},
}


@pytest.fixture(scope="module")
def first_nights(tmp_path_factory):
    return tmp_path_factory.mktemp("first-nights")


class Store:
    """It holds the vendor's first night."""

    def __init__(self, writer, first_nights, tmp_path):
        self.writer, self.path = writer, first_nights / f"{writer}.zarr"
        if not self.path.exists():
            self.write(saved(Vendor().deliver(), first_nights / "files"))
        self.path = shutil.copytree(self.path, tmp_path / "store.zarr")

    def write(self, data, **settings):
        settings = {"on_revision": "recompute", "market": "SPX"} | WRITERS[self.writer] | settings
        return getattr(sysrisk_dask, self.writer)(data, self.path, **settings)

    def assert_refuses(self, data, words, **settings):
        before = xr.open_zarr(self.path).load()
        with pytest.raises(InputError, match=f"(?s){words}"):
            self.write(data, **settings)
        xr.testing.assert_identical(xr.open_zarr(self.path).load(), before)


@pytest.fixture(
    params=["make_panel", "run", *(pytest.param(name, marks=pytest.mark.slow) for name in ("mes", "crisk"))]
)
def any_store(request, first_nights, tmp_path):
    return Store(request.param, first_nights, tmp_path)


@pytest.fixture(params=["make_panel", "run"])
def store(request, first_nights, tmp_path):
    return Store(request.param, first_nights, tmp_path)


@pytest.fixture
def panel(first_nights, tmp_path):
    return Store("make_panel", first_nights, tmp_path)


@pytest.fixture
def results(first_nights, tmp_path):
    return Store("run", first_nights, tmp_path)


def cut(path, after, less=0):
    """Keep the file up to the end of the line that has `after`, less so many bytes."""
    text = path.read_text()
    path.write_text(text[: text.index("\n", text.index(after)) + 1 - less])
    return path.parent


@pytest.mark.parametrize(("less", "sign"), [(0, "it ends on 2020-10-01"), (1, "without a line break"), (3, "ends in")])
def test_wide_caps_that_were_cut_are_refused(any_store, tmp_path, less, sign):
    files = cut(saved(Vendor().next_night(), tmp_path / "files") / "market_cap.csv", "2020-10-01", less)
    for policy in ("recompute", "keep"):
        any_store.assert_refuses(files, rf"market_cap\.csv (is|was) cut short.*{sign}", on_revision=policy)


@pytest.mark.parametrize(("row", "less"), [("2020-10-01,Cedar", 1), ("2020-10-01,Cedar", 20), ("2021-02-25,Cedar", 1)])
def test_a_long_file_that_was_cut_is_refused(store, tmp_path, row, less):
    files = cut(saved(Vendor().next_night(), tmp_path / "files", is_long=True) / "prices.csv", row, less)
    store.assert_refuses(files, r"prices\.csv (is|was) cut short")
    store.assert_refuses(files, r"prices\.csv (is|was) cut short", replace=True)


@pytest.mark.parametrize("is_long", [False, True])
def test_sound_files_without_a_last_line_break_are_taken(store, tmp_path, is_long):
    files = saved(Vendor().next_night(("dropped", "Birch")), tmp_path / "files", is_long)
    for path in files.iterdir():
        path.write_text(path.read_text().rstrip())
    assert store.write(files).firm.values.tolist() == ["Alder", "Cedar", "Damson", "Elm"]


def test_old_rates_among_the_files_are_no_cut_if_others_are_used(results, tmp_path):
    data = Vendor().next_night()
    rates = saved(data, tmp_path / "current") / "fx.csv"
    files = saved(data | {"fx": data["fx"][:-50]}, tmp_path / "files")
    results.assert_refuses(files, r"fx\.csv was cut short")
    assert results.write(files, fx=rates).vintage == 2


def test_a_version_without_its_totals_needs_the_users_word(any_store):
    data = Vendor().next_night()
    data["market_cap"] = data["market_cap"].copy()
    data["market_cap"].iloc[-30:-1] = np.nan
    any_store.assert_refuses(data, "(total|would be missing).*lost market caps of Alder.*market_cap.*--accept-losses")
    assert any_store.write(data, accept_losses=True).vintage == 2


def test_a_group_that_loses_its_total_is_refused_but_one_firm_stops_no_run(results):
    data = Vendor().next_night()
    data["liabilities"] = data["liabilities"].assign(Alder=np.nan)
    results.assert_refuses(data | {"liabilities": data["liabilities"].assign(Birch=np.nan)}, "group_srisk of True")
    assert results.write(data).firms_left_out.values.tolist() == [1] * 5


def without_early_prices(data):
    data["prices"] = data["prices"].copy()
    data["prices"].loc[: DAYS[20], "Birch"] = np.nan
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (Vendor().next_night(("dropped", "Birch")), "Birch"),
        (without_early_prices(Vendor().next_night()), r"lost returns of Birch \(before 2020-01-31\).*prices"),
    ],
)
def test_strict_lets_no_firm_or_history_be_lost(any_store, data, words):
    any_store.assert_refuses(data, f"--strict.*{words}.*--accept-losses", strict=True)
    assert any_store.write(data, strict=True, accept_losses=True).vintage == 2


def test_strict_refuses_a_new_flag_on_a_revised_date_and_takes_its_correction(any_store, tmp_path):
    data = Vendor().next_night()
    data["market_cap"] = data["market_cap"].copy()
    data["market_cap"].loc[day := DAYS[FIRST_NIGHT - 2], "Alder"] *= 1000
    any_store.assert_refuses(data, "--strict.*cap_spike.*Alder", strict=True)
    (path := tmp_path / "corrections.csv").write_text(f"firm,action,variable,date\nAlder,drop,market_cap,{day:%F}\n")
    assert any_store.write(data, strict=True, corrections=path).vintage == 2


@pytest.mark.parametrize("policy", ["recompute", "keep"])
@pytest.mark.parametrize(("step", "days"), [pytest.param(1, 1, marks=pytest.mark.slow), (4, 5), (6, 25), (13, 14)])
def test_short_downloads_give_the_panel_that_whole_ones_do(tmp_path, policy, step, days):
    vendor, out = Vendor(), tmp_path / "panel.zarr"
    vendor.halted("Alder", days=14)
    vendor.halted("Birch", days=9, repeated=False)
    vendor.failed("Cedar")
    sysrisk_dask.make_panel(vendor.deliver(), out)
    while vendor.night < 16:
        vendor.night += step
        joined = sysrisk_dask.make_panel(last_days(vendor.deliver(), days), out, on_revision=policy, market="SPX")
    whole = sysrisk_dask.make_panel(vendor.deliver())
    np.testing.assert_array_equal(joined.delisted.values, whole.delisted.values)
    # Under `keep`, the repeated prices that were stored before the firm was known to be gone stay.
    firms = [firm for firm in vendor.listed if policy == "recompute" or firm != "Cedar"]
    for name in ("log_return", "market_cap", "liabilities"):
        np.testing.assert_allclose(joined[name].sel(firm=firms), whole[name].sel(firm=firms), 1e-12, err_msg=name)
    np.testing.assert_allclose(joined.market_return, whole.market_return, 1e-12)
    assert whole.delisted.notnull().values.tolist() == [False, False, True, False, False]


def test_a_short_download_says_nothing_of_the_firms_and_tables_that_it_lacks(panel):
    before = xr.open_zarr(panel.path).load()
    data = last_days(Vendor().next_night(("dropped", "Birch")), 10)
    data = {name: data[name] for name in ("prices", "market_cap")}
    panel.assert_refuses(data, "--strict.*lacks Birch", strict=True)
    joined = panel.write(data, on_revision="refuse").load()
    assert joined.sizes["date"] == before.sizes["date"] + 1
    assert any("Birch" in note["message"] and note["check"] == "absent" for note in joined.notes)
    xr.testing.assert_allclose(joined.sel(date=before.date), before, atol=1e-12)


@pytest.mark.parametrize("policy", ["recompute", "keep"])
@settings(max_examples=12)
@given(st.integers(0, 8), st.lists(st.integers(-9, 4), max_size=4), st.lists(st.integers(-9, 4), max_size=4))
def test_every_move_counts_once_whichever_prices_the_store_and_the_download_lack(
    tmp_path_factory, policy, overlap, stored_gaps, new_gaps
):
    def lacking(vendor, gaps):
        data = vendor.deliver()
        data["prices"].loc[data["prices"].index.isin(DAYS[[FIRST_NIGHT + day for day in gaps]]), "Alder"] = np.nan
        return data

    out, vendor = tmp_path_factory.mktemp("seam") / "panel.zarr", Vendor(night=6)
    sysrisk_dask.make_panel(lacking(Vendor(), stored_gaps), out)
    download = last_days(lacking(vendor, new_gaps), 6 + overlap)
    returns = (
        sysrisk_dask.make_panel(download, out, on_revision=policy).log_return.sel(firm="Alder").to_pandas().dropna()
    )
    prices = vendor.prices["Alder"]
    np.testing.assert_allclose(returns.cumsum(), np.log(prices[returns.index] / prices.iloc[0]), atol=1e-12)
    assert returns.index[-1] == vendor.today


def test_a_first_price_that_is_not_the_stored_one_is_doubted(panel):
    vendor = Vendor(night=2)
    vendor.prices.loc[DAYS[FIRST_NIGHT], "Birch"] *= 0.94
    data = last_days(vendor.deliver(), 3)
    panel.assert_refuses(data, "first price is not the stored one, for Birch on 2021-02-24", strict=True)
    assert [note["firms"] for note in panel.write(data).notes if note["check"] == "seam"] == [["Birch"]]


def test_a_holiday_on_a_downloads_second_day_is_one(panel):
    vendor = Vendor(night=1)
    with_holiday(vendor)
    joined = panel.write(last_days(whole := vendor.next_night(), 3))
    np.testing.assert_allclose(joined.market_return, sysrisk_dask.make_panel(whole).market_return, 1e-12)


def test_an_old_download_withdraws_no_later_balance_sheet(panel, tmp_path):
    data, before = last_days(Vendor(night=-150).deliver(), 10), xr.open_zarr(panel.path).load()
    data["liabilities"] = data["liabilities"][:"2020-06-30"]
    xr.testing.assert_allclose(panel.write(saved(data, tmp_path / "files")).load(), before, atol=1e-12)


@pytest.mark.parametrize("short", ["firms", "index"])
def test_the_firms_and_the_index_may_reach_back_unequally(panel, tmp_path, short):
    whole = saved(data := Vendor(night=2).deliver(), tmp_path / "whole")
    tables = {"firms": data["prices"].drop(columns="SPX"), "index": data["prices"][["SPX"]]}
    tables[short] = tables[short][-10:]
    joined = panel.write(
        saved(data | {"prices": tables["firms"], "index": tables["index"]}, tmp_path / "files"), strict=True
    )
    for name in ("log_return", "market_return", "market_cap"):
        np.testing.assert_allclose(joined[name], sysrisk_dask.make_panel(whole)[name], 1e-12)


def test_a_download_that_leaves_a_gap_is_refused(panel):
    panel.assert_refuses(
        last_days(Vendor(night=5).deliver(), 3), "ends on 2021-02-24 and the input starts on 2021-03-01"
    )


def test_a_short_download_is_no_input_for_results(results):
    results.assert_refuses(last_days(Vendor().next_night(), 20), "aggregate_srisk would be missing.*lost returns")


def with_holiday(vendor):
    """The index is repeated on the vendor's today, and the firms are blank."""
    vendor.index[vendor.today] = vendor.index[: vendor.today].iloc[-2]
    vendor.prices.loc[vendor.today] = vendor.caps.loc[vendor.today] = np.nan
    return vendor.deliver()


def test_a_holiday_in_the_last_row_is_not_published(store):
    vendor = Vendor(night=1)
    store.write(with_holiday(vendor))
    updated = store.write(vendor.next_night(), on_revision="refuse")
    if store.writer == "run":
        assert DAYS[FIRST_NIGHT + 1] not in updated.indexes["date"] and updated.sizes["date"] == 5


def test_recompute_drops_a_date_that_turns_out_to_be_a_holiday(results, logged):
    vendor = Vendor(night=1)
    results.write(vendor.deliver())
    with_holiday(vendor)
    updated = results.write(data := vendor.next_night())
    assert "(2021-02-25) are no trading days any more" in logged()
    assert_same_results(updated, sysrisk_dask.run(data, **WRITERS["run"]))


def test_a_dry_run_exits_2_under_strict_where_the_ingest_would_refuse(panel, tmp_path):
    files = cut(saved(Vendor().next_night(), tmp_path / "files") / "market_cap.csv", "2020-10-01")
    command = ["ingest", files, "--dry-run", "--out", panel.path, "--on-revision", "recompute"]
    plain, strict = sysrisk(*command, cwd=tmp_path), sysrisk(*command, "--strict", cwd=tmp_path)
    assert (plain.returncode, strict.returncode) == (0, 2)
    assert "was cut short" in " ".join(plain.stdout.split()) and "was cut short" in strict.stderr
    assert xr.open_zarr(panel.path).vintage == 1


def test_a_panel_notices_another_unit_or_currency(panel):
    data = Vendor().next_night()
    panel.write(data, input={"money_unit": "thousands"})
    panel.assert_refuses(data, "thousands.*millions", input={"money_unit": "millions"}, on_revision="refuse")
    in_euros = data | {"firms": data["firms"].assign(currency="EUR")}
    for policy in ("refuse", "keep"):
        words = r"another currency for Alder \(USD, now EUR\)"
        panel.assert_refuses(in_euros, words, input={"money_unit": "thousands"}, on_revision=policy)
    assert pd.Series(panel.write(in_euros).currency.values).eq("EUR").all()
