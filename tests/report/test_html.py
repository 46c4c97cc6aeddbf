import numpy as np
import pandas as pd
import pytest

import sysrisk_dask
from tests.checks.test_in_results import BEFORE, FAULT, JOB, scaled
from tests.panels import QUICK, small_panel
from tests.report.browser import column, number, opened, plotted, report

NAMES = ["</script><b>x", "=1+1", "中国银行", *(f"Made-up {number}" for number in range(9))]


@pytest.fixture(scope="module")
def panel():
    panel = small_panel(firms=12, name=NAMES, group=["<i>Banks</i>", "Insurers"] * 6, country=["US", "US", "CA"] * 4)
    panel.log_return.values[-20:, 6] = np.nan
    panel.attrs["crises"] = [{"name": "<a href='x'>Crash</a>", "start": "2011-08-01", "end": "2011-10-01"}]
    panel.attrs["notes"] = [{"kind": "flagged", "check": "x", "message": NAMES[0], "firms": []}]
    return panel


@pytest.fixture(scope="module")
def results(panel):
    return sysrisk_dask.run(panel, start="2011-06-01", every="month", **QUICK)


def assert_ranking(page, expected):
    assert column(page, "label") == [f"{row.name} ({row.firm})" for row in expected.itertuples()]
    shown = {"srisk": (expected.srisk, 1), "shortfall": (expected.capital_shortfall, 1)}
    shown |= {"share": (100 * expected.srisk_share, 0.1), "lrmes": (100 * expected.lrmes, 0.1)}
    shown |= {"lrmes_se": (100 * expected.lrmes_se, 0.01), "beta": (expected.beta, 0.01)}
    shown |= {"leverage": (expected.leverage, 0.1), "market_cap": (expected.market_cap, 1)}
    for key, (values, last_digit) in shown.items():
        np.testing.assert_allclose([*map(number, column(page, key))], values, atol=0.51 * last_digit, err_msg=key)


def test_the_controls_give_the_figures_of_rank(browser, results, tmp_path):
    with opened(browser, report(results, tmp_path)) as page:
        assert_ranking(page, sysrisk_dask.rank(results))
        np.testing.assert_allclose(plotted(page, "aggregate").sum(axis=0), results.aggregate_srisk, rtol=1e-6)

        page.select_option("#date", label="2011-09-30")
        assert_ranking(page, sysrisk_dask.rank(results, date="2011-09-30"))
        page.fill("#ratio", "5.5")
        assert_ranking(page, expected := sysrisk_dask.rank(results, date="2011-09-30", capital_ratio=0.055))
        assert number(page.text_content("#headline b")) == round(expected.srisk.sum())
        change = sysrisk_dask.change(results, end="2011-09-30", capital_ratio=0.055)
        parts = change[["debt", "equity", "risk", "entries", "exits", "change"]].sum()
        np.testing.assert_allclose(plotted(page, "change")[0], parts, rtol=1e-5, atol=1e-4)

        page.select_option("#firm", label="中国银行 (F2)")
        firm = sysrisk_dask.export(results, capital_ratio=0.055).query("firm == 'F2'")
        band = firm[["shortfall_q05", "shortfall_q95", "capital_shortfall"]].T
        np.testing.assert_allclose(plotted(page, "shortfall"), band, atol=0.05)
        for name in ("lrmes", "volatility", "correlation", "leverage"):
            np.testing.assert_allclose(plotted(page, name)[0], firm[name], rtol=1e-4)

        page.click('#ranking th[data-key="beta"]')
        assert pd.Series(map(number, column(page, "beta"))).is_monotonic_decreasing
        page.fill("#search", "中国")
        assert column(page, "label") == ["中国银行 (F2)"]


def test_names_stay_text_and_the_page_fits_a_phone(browser, results, tmp_path):
    with opened(browser, report(results, tmp_path)) as page:
        page.select_option("#stack", "group")
        assert "<i>Banks</i>" in page.locator("#aggregate .legendtext").all_text_contents()
        assert page.text_content("#aggregate .annotation-text") == "<a href='x'>Crash</a>"
        assert f"Doubt: {NAMES[0]}" in page.text_content("main")
        assert page.locator("main a:not([href^='#']), main i, #ranking b").count() == 0
    with opened(browser, tmp_path / "report.html", width=375) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_large_run_says_what_it_leaves_out_and_keeps_its_totals(browser, results, tmp_path, monkeypatch):
    monkeypatch.setattr("sysrisk_dask.report.payload.MOST_CELLS", 20)
    monkeypatch.setattr("sysrisk_dask.report.payload.MOST_DATES", 5)
    with opened(browser, report(results, tmp_path)) as page:
        assert "one in 2 of the 10 dates" in page.text_content("main")
        assert "have the 4 that ever ranked highest" in page.text_content("main")
        assert_ranking(page, sysrisk_dask.rank(results))
        np.testing.assert_allclose(plotted(page, "aggregate").sum(axis=0), results.aggregate_srisk[1::2], rtol=1e-6)
        page.select_option("#date", label="2011-09-30")
        assert len(column(page, "label")) == 4
        assert number(column(page, "share")[0]) == round(
            100 * results.srisk_share.sel(date="2011-09-30").max().item(), 1
        )


def test_one_date_without_liabilities_still_makes_a_report(browser, panel, tmp_path):
    results = sysrisk_dask.run(panel.drop_vars("liabilities"), **QUICK)
    with opened(browser, report(results, tmp_path)) as page:
        assert page.is_visible("#no-srisk") and not page.is_visible("#aggregate")
        assert number(column(page, "lrmes")[0]) == round(100 * results.lrmes.max().item(), 1)
        assert "no balance sheet (11)" in page.text_content("#left-out") and "(F6)" in page.text_content("#left-out")


def test_a_doubt_is_shown_on_its_date_beside_its_firm(browser, tmp_path):
    data = scaled("market_cap", "Birch", 30, FAULT, FAULT)
    data["prices"].loc[FAULT:, "Elm"] *= 2 / 3
    results = sysrisk_dask.run(data, **JOB)
    with opened(browser, report(results, tmp_path)) as page:
        page.select_option("#date", label=BEFORE)
        assert not page.is_visible("#flag-notice") and not page.locator("#ranking .flagged").count()
        page.select_option("#date", label=FAULT)
        share = results.srisk_share.sel(date=FAULT, firm="Elm").item()
        assert f"{share:.1%} of the total rests on them" in page.text_content("#flag-notice")
        assert "pushed out of the total: Birch." in page.text_content("#flag-notice")
        assert sorted(page.locator("#doubts b").all_text_contents()) == ["Birch: ", "Elm: "]
        assert sorted(filter(None, column(page, "flags"))) == ["cap spike", "split"]


def test_the_history_starts_with_the_first_figure(browser, panel, tmp_path):
    results = sysrisk_dask.run(panel, start="2010-06-01", every="quarter", **QUICK)
    with opened(browser, report(results, tmp_path)) as page:
        assert results.aggregate_srisk[:2].isnull().all()
        np.testing.assert_allclose(plotted(page, "aggregate").sum(axis=0), results.aggregate_srisk[2:])


def test_a_report_replaces_only_a_report(results, tmp_path):
    assert report(results, tmp_path).read_bytes() == report(results, tmp_path).read_bytes()
    (tmp_path / "report.html").write_text("<p>mine")
    with pytest.raises(sysrisk_dask.InputError, match="--replace"):
        report(results, tmp_path)
