"""Night after night, on history that keeps changing."""

import itertools
import re
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sysrisk_dask
from sysrisk_dask import InputError, RunError
from sysrisk_dask.model import refit
from sysrisk_dask.store.folder import Folder
from tests.engine.vendor import DAYS, FIRMS, FIRST_NIGHT, JOB, NIGHTLY, REVISIONS, Vendor
from tests.panels import assert_same_results

pytestmark = pytest.mark.usefixtures("client")

SCRIPT = {
    2: [("late_balance_sheet", "Alder")],
    4: [("dividend", "Birch")],
    7: [("corrected_price", "Cedar")],
    9: [("added", "Fir")],
    12: [("dropped", "Elm")],
    14: [("late_rate", None)],
    18: [("corrected_index", None), ("late_balance_sheet", "Damson")],
    21: [("corrected_cap", "Alder"), ("dividend", "Damson")],
    24: [("added", "Elm"), ("dropped", "Birch")],
    29: [("corrected_price", "Fir")],
}


def assert_published_stands(store, published):
    now = store.sel(date=published.date, firm=published.firm.values.tolist())
    xr.testing.assert_equal(now.load(), published)


@pytest.mark.slow
def test_thirty_nights_under_recompute(tmp_path):
    vendor, panel, out, printed = Vendor(), tmp_path / "panel.zarr", tmp_path / "results.zarr", []
    for night in range(30):
        sysrisk_dask.make_panel(vendor.next_night(*SCRIPT.get(night, ())), panel, on_revision="recompute")
        # The usual command has no dates.
        sysrisk_dask.run(panel, out, **JOB, on_revision="recompute")
        printed.append(sysrisk_dask.rank(out))
    from_scratch = sysrisk_dask.run(vendor.deliver(), **JOB, start=DAYS[FIRST_NIGHT + 1], every="day")
    assert from_scratch.sizes["date"] == 30 and (from_scratch.srisk > 0).sum() > 60
    xr.testing.assert_equal(xr.open_zarr(out).load(), from_scratch)
    for vintage, ranking in enumerate(printed, 1):
        pd.testing.assert_frame_equal(again := sysrisk_dask.rank(out, vintage=vintage), ranking, check_exact=True)
        assert again.attrs == ranking.attrs


@pytest.mark.slow
def test_thirty_nights_under_keep(tmp_path):
    vendor, out, nights = Vendor(), tmp_path / "results.zarr", []
    for night in range(30):
        store = sysrisk_dask.run(vendor.next_night(*SCRIPT.get(night, ())), out, **JOB, on_revision="keep")
        if nights:
            assert_published_stands(store, nights[-1])
        nights.append(store.load())
    for vintage, published in enumerate(nights, 1):
        xr.testing.assert_equal(sysrisk_dask.open_store(out, vintage=vintage).load(), published)
    last = sysrisk_dask.rank(out).set_index("firm")
    assert last.loc["Birch", "status"] == "not_in_input" and nights[-1].firms_left_out[-1] == 1
    fresh = sysrisk_dask.rank(sysrisk_dask.run(vendor.deliver(), **JOB)).set_index("firm")
    pd.testing.assert_series_equal(last["srisk"].drop("Birch"), fresh["srisk"])

    # All that was left out is made up for, though the input has not changed since.
    caught_up = sysrisk_dask.run(vendor.deliver(), out, **JOB, on_revision="recompute")
    assert_same_results(caught_up, sysrisk_dask.run(vendor.deliver(), **JOB, start=DAYS[FIRST_NIGHT + 1], every="day"))


NIGHT = st.tuples(
    st.lists(st.tuples(st.sampled_from(REVISIONS), st.sampled_from(FIRMS)), max_size=2),
    st.sampled_from(["recompute", "keep"]),
    st.none() | st.integers(0, 22),
)


@pytest.mark.slow
@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["run", "mes"]), st.lists(NIGHT, min_size=3, max_size=4))
def test_random_revisions_and_kills(tmp_path_factory, monkeypatch, command, nights):
    """A kill is a write that fails, with every write after it."""
    vendor, out, put = Vendor(), tmp_path_factory.mktemp("nights") / "results.zarr", Folder.put
    run = getattr(sysrisk_dask, command)
    published = [run(vendor.deliver(), out, **NIGHTLY).load()]
    for revisions, policy, kill in nights:
        data, count = vendor.next_night(*revisions), itertools.count()

        def dying(folder, files, *more, count=count, kill=kill, **options):
            if folder.url == str(out) and "_run/lock" not in files and next(count) >= kill:
                raise RunError("killed")
            put(folder, files, *more, **options)

        if kill is not None:
            with monkeypatch.context() as patch, suppress(RunError):
                patch.setattr(Folder, "put", dying)
                run(data, out, **NIGHTLY, on_revision=policy)
            if (between := xr.open_zarr(out)).vintage == len(published):
                xr.testing.assert_equal(between.load(), published[-1])
        published.append(run(data, out, **NIGHTLY, on_revision=policy).load())
        if policy == "keep":
            assert_published_stands(published[-1], published[-2])
        else:
            assert_same_results(published[-1], run(data, out.with_name(f"{vendor.night}.zarr"), **NIGHTLY))
    for vintage, store in enumerate(published, 1):
        xr.testing.assert_equal(sysrisk_dask.open_store(out, vintage=vintage).load(), store)


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    out = tmp_path_factory.mktemp("first-night") / "results.zarr"
    return out, sysrisk_dask.run(Vendor().deliver(), out, **NIGHTLY).load()


@pytest.fixture
def out(first_night, tmp_path):
    return shutil.copytree(first_night[0], tmp_path / "results.zarr")


@pytest.fixture
def fitted(monkeypatch):
    """The cells that get fitted."""
    cells, fit_firms = set(), refit.fit_firms

    def spy(block, days, *rest, **more):
        cells.update(itertools.product(block.firms.index, pd.DatetimeIndex(days)))
        return fit_firms(block, days, *rest, **more)

    monkeypatch.setattr(refit, "fit_firms", spy)
    return cells


@pytest.mark.parametrize(
    ("revision", "words", "refits"),
    [
        (("corrected_price", "Cedar"), r"Cedar: from 2021-02-23, the log return of 2021-02-23 went from .*2 values", 2),
        (("corrected_cap", "Birch"), r"Birch: from 2021-02-23, the market cap of 2021-02-23 went .*\(\+1.00%\)", 0),
        (("late_balance_sheet", "Elm"), r"Elm: from 2020-12-31, the liabilities of 2020-12-31 went from missing to", 0),
        (("dividend", "Alder"), r"Alder: from 2020-01-02, .* values differ, by at most 0.000", 4),
        (("added", "Fir"), "the firms Fir are new", 4),
        (("dropped", "Elm"), "the input lacks the firms Elm", 0),
    ],
)
def test_a_revision_is_named_and_only_its_cells_are_refitted(out, fitted, revision, words, refits):
    vendor = Vendor()
    data = vendor.next_night(revision)
    with pytest.raises(InputError, match=rf"(?s){words}.*--on-revision keep.*--on-revision recompute"):
        sysrisk_dask.run(data, out, **JOB)
    sysrisk_dask.run(data, out, **JOB, on_revision="recompute")
    stored = DAYS[FIRST_NIGHT + 1 - refits : FIRST_NIGHT + 1]
    assert fitted == {*itertools.product(vendor.listed, [vendor.today]), *itertools.product([revision[1]], stored)}


def test_another_capital_ratio_needs_no_refit_but_cannot_be_kept_beside_the_old(out, fitted):
    data, settings = Vendor().deliver(), NIGHTLY | {"capital_ratio": 0.1}
    with pytest.raises(InputError, match=r"(?s)capital_ratio was 0.08 and is 0.1.*--on-revision recompute"):
        sysrisk_dask.run(data, out, **settings, on_revision="keep")
    updated = sysrisk_dask.run(data, out, **settings, on_revision="recompute")
    assert fitted == set()
    assert_same_results(updated, sysrisk_dask.run(data, **settings))


def test_an_input_that_was_cut_short_is_no_revision_to_take(out):
    with pytest.raises(InputError, match="The input ends on 2021-02-22, before the store's last date"):
        sysrisk_dask.run(Vendor(night=-2).deliver(), out, **JOB, on_revision="recompute")


def test_replace_keeps_the_history_as_a_vintage_and_says_so(out, first_night, logged):
    replaced = sysrisk_dask.run(Vendor().next_night(("dividend", "Alder")), out, **JOB, replace=True)
    assert replaced.sizes["date"] == 1
    assert re.search(r"(?s)4 of the store's .* in vintage 1 only.*kept as vintage 1", logged())
    xr.testing.assert_equal(sysrisk_dask.open_store(out, vintage=1).load(), first_night[1])
    pd.testing.assert_frame_equal(sysrisk_dask.export(out, vintage=1), sysrisk_dask.export(first_night[0]))


def test_vintages_are_listed_and_pruned(out):
    vendor = Vendor()
    for seed in (0, 1, 1):
        data = vendor.next_night(("corrected_price", "Cedar"))
        sysrisk_dask.run(data, out, **JOB, seed=seed, on_revision="recompute", keep_vintages=3)
    listed = sysrisk_dask.inspect(out).set_index("item")["value"].filter(like="vintage ")
    assert listed.index.tolist() == ["vintage 2", "vintage 3", "vintage 4"]
    assert re.match(
        r"20\d\d-.*Z; 5 dates to 2021-02-25; input fingerprint \w{16}; "
        "settings: seed = 0; revised: the returns of Cedar",
        listed.iloc[0],
    )
    assert sorted(path.name for path in (out / "_vintages").iterdir()) == ["2", "3"]
    assert sysrisk_dask.open_store(out, vintage=2).sizes["date"] == 5
    for vintage, why in ((1, "pruned by keep_vintages"), (5, "`sysrisk inspect` lists them")):
        with pytest.raises(InputError, match=f"no vintage {vintage}, but 2 to 4; .*{why}"):
            sysrisk_dask.rank(out, vintage=vintage)


@pytest.mark.slow
def test_a_reader_keeps_its_figures_or_is_told_to_open_the_store_again(out, first_night):
    vendor, (plain, ours, older) = Vendor(), (xr.open_zarr(out), sysrisk_dask.open_store(out), None)
    for revisions in ([], [], [], [("dividend", "Alder"), ("added", "Fir")]):
        sysrisk_dask.run(vendor.next_night(*revisions), out, **JOB, on_revision="recompute")
        older = older or sysrisk_dask.open_store(out, vintage=1)
        for reader in (plain, ours, older):
            xr.testing.assert_equal(reader.compute(), first_night[1])
    for seed in (1, 2, 3):
        sysrisk_dask.run(vendor.deliver(), out, **NIGHTLY, seed=seed, replace=True)
        with pytest.raises(InputError, match=r"open the store again\. The figures that it had are vintage 1"):
            ours.lrmes.compute()
        try:
            xr.testing.assert_equal(older.lrmes.compute(), first_night[1].lrmes)
        except InputError as error:
            assert "open the store again" in str(error)


def test_compare_splits_a_revision_into_debt_equity_and_risk(out, first_night):
    data = Vendor().next_night(("late_balance_sheet", "Elm"), ("corrected_cap", "Birch"), ("dividend", "Alder"))
    after = sysrisk_dask.run(data, out, **JOB, on_revision="recompute").load()
    table = sysrisk_dask.compare(out)
    for other in (
        sysrisk_dask.compare(f"{out}@1", out),
        sysrisk_dask.compare(out, out, vintage=[1, 2]),
        sysrisk_dask.compare(first_night[0], after),
    ):
        pd.testing.assert_frame_equal(other, table)
    moved = (after.srisk - first_night[1].srisk).to_pandas().stack()
    np.testing.assert_array_equal(table["change"], moved[list(zip(table["date"], table["firm"], strict=True))])
    np.testing.assert_allclose(table[["debt", "equity", "risk"]].sum(axis=1), table["change"], atol=1e-9)
    drivers = table.groupby("firm")[["debt", "equity", "risk"]].agg(lambda part: part.any())
    assert drivers.T.to_dict("list") == {
        "Alder": [False, False, True],
        "Birch": [False, True, False],
        "Elm": [True, False, False],
    }
    remarks = " ".join(table.attrs["remarks"])
    assert "Liabilities differ for Elm" in remarks and "Market caps differ for Birch (from 2021-02-23)" in remarks
    assert "Returns differ for Alder" in remarks and "9 of 20 cells moved" in remarks


def test_compare_names_a_setting_and_gives_the_capital_ratio_its_own_part(first_night):
    other = sysrisk_dask.run(Vendor().deliver(), **NIGHTLY, capital_ratio=0.1)
    table = sysrisk_dask.compare(first_night[0], other)
    assert (
        "The setting capital_ratio is 0.08 in A and 0.1 in B." in table.attrs["remarks"] and (table["change"] > 0).any()
    )
    np.testing.assert_allclose(table["ratio"], table["change"])
    assert sysrisk_dask.compare(first_night[0], first_night[1]).empty


def test_a_panel_refuses_takes_or_keeps_a_revision(tmp_path):
    vendor, out = Vendor(), tmp_path / "panel.zarr"
    before = sysrisk_dask.make_panel(vendor.deliver(), out).load()
    data = vendor.next_night(("corrected_price", "Cedar"), ("late_balance_sheet", "Alder"), ("dropped", "Elm"))
    new = sysrisk_dask.make_panel(data)
    with pytest.raises(
        InputError, match=r"lacks \(Elm\); another log_return \(2021-02-23, Cedar\): .* is now .*recompute.*keep"
    ):
        sysrisk_dask.make_panel(data, out)

    kept = sysrisk_dask.make_panel(data, out, on_revision="keep").load()
    xr.testing.assert_equal(kept.log_return.sel(date=before.date), before.log_return)
    for name, last in (("log_return", vendor.today), ("liabilities", "2020-12-31")):
        np.testing.assert_array_equal(kept[name].loc[last, vendor.listed], new[name].loc[last])

    # A download of the last months only must not cost the panel its earlier years.
    recent = data | {name: data[name][-100:] for name in ("prices", "market_cap", "fx")}
    taken = sysrisk_dask.make_panel(recent, out, on_revision="recompute").load()
    for name in ("log_return", "market_return", "market_cap", "liabilities", "fx"):
        np.testing.assert_array_equal(taken.drop_sel(firm="Elm")[name], new[name])
    np.testing.assert_array_equal(taken.log_return.sel(firm="Elm", date=before.date), before.log_return.sel(firm="Elm"))
    xr.testing.assert_equal(sysrisk_dask.open_store(out, vintage=1).load(), before)
    assert sysrisk_dask.make_panel(recent, out, on_revision="recompute").vintage == 3
