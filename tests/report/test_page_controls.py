"""The report's questions against the command line's, its downloads, its print and its words."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sysrisk_dask
from sysrisk_dask.cli.main import app
from tests.panels import QUICK, small_panel
from tests.report.browser import column, downloaded, number, opened, plotted, report

JOB = QUICK | {"start": "2011-09-01", "every": "month"}
NAMES = ["<img src=x>", "=1+1", *(f"Made-up {number}" for number in range(7))]
PARTS = ["debt", "equity", "risk", "entries", "exits", "change"]


@pytest.fixture(scope="module")
def panel():
    return small_panel(
        firms=9, name=NAMES, group=["<i>Banks</i>", "Insurers", "@Funds"] * 3, country=[*["US"] * 7, "CA", "CA"]
    )


@pytest.fixture(scope="module")
def store(panel, tmp_path_factory):
    sysrisk_dask.run(panel, store := tmp_path_factory.mktemp("controls") / "results.zarr", **JOB)
    store.with_name("gdp.csv").write_text("country,year,gdp\nUS,2011,90000\nUS,2012,95000\nCA,2011,20000\n")
    return store


@pytest.fixture
def cli(store):
    def table(command, *flags):
        ran = CliRunner().invoke(
            app, [command, str(store), "--format", "csv", *map(str, flags)], catch_exceptions=False
        )
        return pd.read_csv(io.StringIO(ran.stdout))

    return table


def choose(page, kind, name):
    page.fill("#choice", name)
    page.click(f"#{kind}")


def move(page, kind, firm, amount):
    page.fill("#mover", firm)
    page.fill("#amount", amount)
    page.click(f"#{kind}")


def assert_same(page, expected):
    saved = pd.read_csv(downloaded(page, "#save-ranking"))
    figures = [name for name in saved.select_dtypes("number") if name not in ("beta", "lrmes_se")]
    assert {"srisk", "srisk_share", "capital_needed"} <= set(figures)
    np.testing.assert_allclose(saved[figures], expected[figures], rtol=1e-9)
    for key in ("srisk", "capital_needed"):
        np.testing.assert_allclose([*map(number, column(page, key))], expected[key], atol=0.5)
    for tile, key in (("total", "srisk"), ("needed", "capital_needed")):
        assert number(page.text_content(f"#tile-{tile} b")) == round(expected[key].sum())


def test_each_control_gives_the_figures_of_the_command_line(browser, store, cli, tmp_path):
    gdp = ("--gdp", store.with_name("gdp.csv"))
    steps = [
        (lambda page: None, []),
        (lambda page: choose(page, "exclude", "F6"), ["--exclude", "F6"]),
        (lambda page: choose(page, "exclude", "@Funds"), ["--exclude", "@Funds"]),
        (lambda page: move(page, "raised", "F4", "150"), ["--raise-capital", "F4=150"]),
        (lambda page: move(page, "shed", "Made-up 1", "12.5%"), ["--shed-debt", "Made-up 1=12.5%"]),
        (lambda page: page.fill("#ratio", "11.5"), ["--capital-ratio", "0.115"]),
        (lambda page: page.select_option("#date", label="2011-12-30"), ["--date", "2011-12-30"]),
        (lambda page: choose(page, "only", "country: US"), ["--only", "US"]),
    ]
    with opened(browser, report(store, tmp_path, gdp=gdp[1])) as page:
        page.click("#ask summary")
        flags = []
        for step, more in steps:
            step(page)
            flags += more
            assert_same(page, ranked := cli("rank", *gdp, *flags))
            change = cli("change", *(flag.replace("--date", "--end") for flag in flags))
            np.testing.assert_allclose(plotted(page, "change")[0], change[PARTS].sum(), rtol=1e-9, atol=1e-9)
        assert page.text_content("#tile-gdp b") == f"{ranked.srisk.sum() / 90_000:.2%}"
        page.select_option("#by", "group")
        assert_same(page, cli("rank", *gdp, *flags, "--by", "group"))

        move(page, "shed", "F4", "200%")
        assert "owes only" in page.text_content("#ask-error")
        page.select_option("#by", "")
        while page.locator(".chip button").count():
            page.locator(".chip button").first.click()
        page.click("#ratio-reset")
        assert_same(page, cli("rank", *gdp, "--date", "2011-12-30"))


def test_the_terminal_names_the_groups(store):
    assert "Insurers" in CliRunner().invoke(app, ["rank", str(store), "--by", "group"]).stdout


def test_a_report_starts_with_the_questions_that_it_was_written_with(browser, store, cli, tmp_path):
    asked = {"exclude": "F6", "raise_capital": "F5=10%", "capital_ratio": 0.1, "date": "2011-12-30"}
    with opened(browser, report(store, tmp_path, **asked)) as page:
        flags = [text for key, value in asked.items() for text in (f"--{key.replace('_', '-')}", value)]
        assert_same(page, cli("rank", *flags))
        assert "without F6" in page.text_content("header") and "2012-" not in page.text_content("main")


def test_each_chart_is_saved_offline_and_users_text_stays_text(browser, store, tmp_path):
    title, unit = "</title><script>alert(1)</script>", "<b>{{ 7 * 7 }}</b>"
    with opened(browser, report(store, tmp_path, title=title, unit=unit, exclude="F6")) as page:
        assert page.title() == page.text_content("h1") == title and unit in page.text_content("header")
        page.click("#ask summary")
        move(page, "raised", "F0", "1")
        page.select_option("#firm", label="<img src=x> (F0)")
        page.select_option("#stack", "group")
        assert page.locator("main img, main i, header b").count() == 0
        charts = page.locator(".chart:visible").evaluate_all("all => all.map(chart => chart.id)")
        assert len(charts) == 9
        tables = {chart: pd.read_csv(downloaded(page, f"#save-{chart} [value=csv]")) for chart in charts}
        for chart in ("largest", "shortfall"):
            assert downloaded(page, f"#save-{chart} [value=png]").read_bytes().startswith(b"\x89PNG")
            words = "".join(ElementTree.parse(downloaded(page, f"#save-{chart} [value=svg]")).getroot().itertext())
            assert unit in words and "Without F6" in words and "What if <img src=x> (F0) raises 1" in words
    cells = sysrisk_dask.export(store, exclude="F6", raise_capital="F0=1")
    totals = cells.groupby(["group", "date"]).srisk.sum()
    np.testing.assert_allclose(tables["aggregate"]["'@Funds"], totals["@Funds"])
    np.testing.assert_allclose(tables["lrmes"].LRMES, cells.query("firm == 'F0'").lrmes)
    assert all(len(table) for table in tables.values())


def test_the_print_has_the_settings_and_the_choices_but_no_controls(browser, store, tmp_path):
    with opened(browser, report(store, tmp_path)) as page:
        page.click("#ask summary")
        choose(page, "exclude", "Insurers")
        page.emulate_media(media="print")
        assert page.locator("button:visible, input:visible, select:visible").count() == 0
        text = page.inner_text("main")
        assert "Without the group Insurers" in text and re.search(r"Length of the crisis\s+22 trading days", text)


def test_a_revision_is_shown_with_its_firm_and_cause(browser, panel, tmp_path):
    store, revised = tmp_path / "results.zarr", panel.copy(deep=True)
    before = sysrisk_dask.run(panel, store, **JOB).load()
    revised.liabilities.loc["2011-12-31", "F5"] *= 1.1
    change = (sysrisk_dask.run(revised, store, on_revision="recompute", **JOB).srisk - before.srisk).values.max()
    with opened(browser, report(store, tmp_path)) as page:
        assert "SRISK was revised for 1 of 9 firms" in page.text_content("#revision-notice")
        firm, _, _, _, shown, cause = page.locator("#revision td").all_text_contents()
        assert (firm, number(shown), cause) == ("Made-up 3 (F5)", round(change), "liabilities")
    assert "No SRISK that was published in vintage 1" in report(store, tmp_path, exclude="F5").read_text("utf-8")


@pytest.mark.parametrize("source", ["us20/Example_Large.xlsx", "us2023"])
def test_the_words_on_real_data_name_no_setting_and_no_path(browser, reference_data, tmp_path, source):
    sysrisk_dask.run(reference_data / source, store := tmp_path / "results.zarr", **QUICK)
    with opened(browser, report(store, tmp_path)) as page:
        text = page.inner_text("body")
    assert "Balance sheets" in text
    assert re.findall(r".*(?:`|--\w|\[input|[a-z]_[a-z]|/\w+/|\.(?:csv|xlsx|toml|zarr)).*", text) == []
    assert str(reference_data) not in (tmp_path / "report.html").read_text("utf-8")
