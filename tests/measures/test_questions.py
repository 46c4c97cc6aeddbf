"""Questions that need no refit, each against a run on inputs that were changed by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sysrisk_dask
from sysrisk_dask import InputError
from sysrisk_dask.model.shortfall import capital_needed, capital_shortfall
from tests.panels import QUICK, small_panel

JOB = QUICK | {"dates": "2011-06-30,2012-04-20"}
LABELS = {
    "name": ["Ash, Inc.", "Birch", "Banks", "Elm", "Fir", "Oak"],
    "group": ["Banks", "Insurers"] * 3,
    "country": ["US", "US", "US", "CA", "CA", "MX"],
}


@pytest.fixture(scope="module")
def panel():
    return small_panel(firms=6, **LABELS)


@pytest.fixture(scope="module")
def results(panel):
    return sysrisk_dask.run(panel, **JOB)


@pytest.mark.parametrize(
    ("choice", "kept"),
    [
        ({"exclude": "F5,F4"}, [0, 1, 2, 3]),
        ({"exclude": "Ash, Inc.,elm"}, [1, 2, 4, 5]),
        ({"only": ["Insurers"]}, [1, 3, 5]),
        ({"only": "Banks"}, [2]),
        ({"only": "group:Banks"}, [0, 2, 4]),
        ({"only": "Canada,Mexico", "exclude": "Fir"}, [3, 5]),
    ],
)
def test_a_choice_of_firms_equals_a_run_of_those_firms(panel, results, choice, kept):
    rerun = sysrisk_dask.run(panel.isel(firm=kept), **JOB)
    for table in (sysrisk_dask.export, sysrisk_dask.rank, sysrisk_dask.change):
        pd.testing.assert_frame_equal(table(results, **choice), table(rerun))


def test_the_title_says_who_is_left_out_and_what_the_money_is(results):
    title = sysrisk_dask.rank(results, exclude="F5,Insurers", unit="USD millions").attrs["title"]
    assert title == "SRISK on 2012-04-20, without F5, the group Insurers, in USD millions"
    in_euros = results.assign_attrs(currency="EUR", money_unit="millions")
    assert sysrisk_dask.rank(in_euros, unit="€m").attrs["title"].endswith("in €m")
    for unit in ("EUR bn", "USD millions", "$m", "millions of dollars", "EUR"):
        with pytest.raises(InputError, match="converts nothing, and these figures are in EUR millions"):
            sysrisk_dask.rank(in_euros, unit=unit)


def test_an_export_says_what_was_asked(results, tmp_path, logged):
    sysrisk_dask.export(results, tmp_path / "all.csv", exclude="F0", raise_capital="F5=7")
    assert "without F0" in logged() and "F5 raises 7 of equity" in logged()


@pytest.mark.parametrize(
    ("question", "problem"),
    [
        ({"exclude": "Birhc"}, "did you mean 'Birch'"),
        ({"only": "F1", "exclude": "Insurers"}, "no firm is left"),
        ({"raise_capital": "F1=5,000"}, "without commas"),
        ({"raise_capital": "F1=-5"}, "0 or more"),
        ({"raise_capital": "F1=5,Birch=6"}, "F1 is named twice"),
        ({"raise_capital": "F1=5", "exclude": "F1"}, "not one of the firms shown"),
        ({"shed_debt": "F1=101%"}, "F1 cannot shed"),
    ],
)
def test_a_question_without_an_answer_is_refused(results, question, problem):
    with pytest.raises(InputError, match=problem):
        sysrisk_dask.rank(results, **question)


def test_a_what_if_equals_a_run_with_that_cap_and_that_debt(panel, results):
    edited = panel.copy(deep=True)
    edited.market_cap.values[-1, 5] += 300
    edited.liabilities.values[-1, 4] *= 0.75
    rerun, asked = sysrisk_dask.run(edited, **JOB), {"raise_capital": {"Oak": 300}, "shed_debt": "F4=25%"}
    for table in (sysrisk_dask.export, sysrisk_dask.change):
        # A cap that leaps in the data is flagged, and one that leaps in a what-if is not.
        ours, theirs = (own.drop(columns="flags") for own in (table(results, **asked), table(rerun)))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_an_edited_dataset_is_worked_out_again(results):
    edited = results.copy(deep=True)
    edited.market_cap.values[-1, 5] += 300
    table = sysrisk_dask.rank(edited)
    pd.testing.assert_frame_equal(table, sysrisk_dask.rank(results, raise_capital="F5=300"))
    assert table.srisk.sum() < results.aggregate_srisk[-1] and any("edited" in line for line in table.attrs["remarks"])
    assert not any("edited" in line for line in sysrisk_dask.rank(results).attrs["remarks"])


def test_an_edited_lrmes_loses_its_ranges_and_no_equity_makes_up_for_a_total_loss(panel):
    results = sysrisk_dask.run(panel, bootstrap=20, **QUICK)
    edited = results.assign(lrmes=results.lrmes.where(results.firm != "F5", 1.0))
    cells = sysrisk_dask.export(edited)
    assert "lrmes_low" not in cells and cells.shortfall_q95.isna().tolist() == [False] * 5 + [True]
    assert sysrisk_dask.rank(edited, by="country").set_index("country").capital_needed["MX"] == np.inf


def test_crisk_follows_an_edit_and_the_reports_firms(tmp_path):
    panel = sysrisk_dask.synth(tmp_path / "panel.zarr", firms=8, years=3, markets=1, factor=True)
    stressed = sysrisk_dask.crisk(panel, tmp_path / "crisk.zarr", factor="Made-up Factor", shock=-0.3)
    before = sysrisk_dask.export(stressed)
    after = sysrisk_dask.export(stressed.assign(market_cap=stressed.market_cap / 2))
    np.testing.assert_allclose(after.crisk, 0.08 * before.liabilities - 0.46 * before.market_cap * (1 - before.loss))
    some = sysrisk_dask.run(panel, market="Made-up US", **QUICK).isel(firm=[0, 1])
    sysrisk_dask.write_report(some, tmp_path / "report.html", crisk=tmp_path / "crisk.zarr")
    assert f"<td>{before.marginal_crisk[:2].sum():,.0f}</td>" in (tmp_path / "report.html").read_text("utf-8")


@given(st.floats(0.01, 0.5), st.floats(1, 1e6), st.floats(1, 1e4), st.floats(-0.5, 0.99))
def test_the_capital_needed_ends_a_shortfall_exactly(ratio, debt, cap, lrmes):
    before = capital_shortfall(ratio, debt, cap, lrmes)
    needed = capital_needed(ratio, np.maximum(before, 0), np.array(lrmes))
    assert capital_shortfall(ratio, debt, cap + needed, lrmes) == pytest.approx(min(before, 0), abs=1e-6)


def test_raising_the_capital_needed_ends_aggregate_srisk(results):
    table = sysrisk_dask.rank(results)
    assert (table.capital_needed >= table.srisk).all() and table.srisk.sum() > 100
    after = sysrisk_dask.rank(results, raise_capital=dict(zip(table.firm, table.capital_needed, strict=True)))
    assert after.srisk.sum() == pytest.approx(0, abs=1e-9)


GDP = {"US": 16_000, "CA": 1800, "MX": 1200}
LAYOUTS = {
    "long": "country,year,gdp\nUS,2011,15\nUS,2012,16\nUS,2013,99\nCanada,2012,1.8\nMEX,2010,1.2\nJP,2012,6\n",
    "no year": "Country;GDP\nUnited States;16,0\nCA;1,8\nMX;1,2\n",
    "wide": "date,US,CA,MX\n2011-01-01,15,1.7,1.2\n2012-01-01,16,1.8,\n",
    "quarters": "geo,period,value\nUS,2012Q1,15\nUS,2012-Q2,16\nUS,2012Q3,17\nCA,2011Q4,1.8\nMX,2012Q2,1.2\n",
    "World Bank": (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2026-07-01",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2011","2012","2013",\n'
        '"Canada","CAN","GDP (current US$)","NY.GDP.MKTP.CD","1.7","1.8","9",\n'
        '"Mexico","MEX","GDP (current US$)","NY.GDP.MKTP.CD","1.2","","9",\n'
        '"United States","USA","GDP (current US$)","NY.GDP.MKTP.CD","15","16","9",\n'
        '"World","WLD","GDP (current US$)","NY.GDP.MKTP.CD","70","75","79",\n'
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_shares_of_gdp_from_each_layout(results, tmp_path, layout):
    (tmp_path / "gdp.csv").write_text(LAYOUTS[layout])
    table = sysrisk_dask.rank(results, by="country", gdp=tmp_path / "gdp.csv", gdp_factor=1000).set_index("country")
    assert table.gdp_share.to_dict() == pytest.approx((table.srisk / pd.Series(GDP)).to_dict())
    assert f"is {table.srisk.sum() / 19_000:.2%} of the GDP" in " ".join(table.attrs["remarks"])


def test_a_countrys_gdp_counts_once_and_a_missing_one_is_said(results):
    gdp = pd.DataFrame({"country": ["US", "CA"], "gdp": [16_000, 1800]})
    table = sysrisk_dask.rank(results, by="group", gdp=gdp).set_index("group")
    assert table.gdp_share["Banks"] == pytest.approx(table.srisk["Banks"] / 17_800)
    assert np.isnan(table.gdp_share["Insurers"]) and "before this date for MX." in " ".join(table.attrs["remarks"])
    assert "--gdp-factor" in " ".join(sysrisk_dask.rank(results, gdp=gdp, gdp_factor=1e6).attrs["remarks"])


def test_one_series_is_for_firms_of_one_country(results, tmp_path):
    (file := tmp_path / "GDP.csv").write_text("observation_date,GDP,note\n2012-01-01,15000,\n1 Apr 2012,16000,final\n")
    table = sysrisk_dask.rank(results, only="US", gdp=file)
    np.testing.assert_allclose(table.gdp_share, table.srisk / 16_000)
    with pytest.raises(InputError, match="one series for firms of one country"):
        sysrisk_dask.rank(results, gdp=file)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("US,2012,2.1%", "not its growth"),
        ("US,2012,0", "the GDP of US in 2012 is not above 0"),
        ("US,2012,16\nUS,2012,17", "given twice"),
        ("US,2012,16\nUSA,2012,17", "are one country"),
        ("US,last year,16", "is no period"),
        ("US,01/04/2012,16", "is no period"),
        ("US,2012,about 16", "in 2012.. Correct it, or leave"),
        ("JP,2012,6", "has the GDP of JP"),
    ],
)
def test_a_bad_table_of_gdp_is_refused_by_name(results, tmp_path, rows, problem):
    (tmp_path / "gdp.csv").write_text(f"country,year,gdp\n{rows}\n")
    with pytest.raises(InputError, match=rf"gdp\.csv.*{problem}"):
        sysrisk_dask.rank(results, gdp=tmp_path / "gdp.csv")
