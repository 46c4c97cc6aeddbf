import numpy as np
import openpyxl
import pandas as pd
import pytest

import sysrisk_dask
from tests.panels import QUICK, small_panel

ASKED = {"exclude": "F1", "unit": "=2+2", "date": "2011-06-30", "capital_ratio": 0.1}


@pytest.fixture(scope="module")
def results():
    panel = small_panel(firms=6, name=["=1+1", *"BCDEF"], group=["{=1}", "@x"] * 3)
    return sysrisk_dask.run(panel, dates="2011-06-30,2012-04-20", bootstrap=20, **QUICK)


@pytest.fixture(scope="module")
def file(results, tmp_path_factory):
    sysrisk_dask.export(results, file := tmp_path_factory.mktemp("workbook") / "all.xlsx", **ASKED)
    return file


def test_the_sheets_agree_with_rank_and_export(results, file):
    sheets = pd.read_excel(file, sheet_name=None, engine="openpyxl")
    assert list(sheets) == ["SRISK", "Ranking", "Totals", "Definitions", "Settings"]
    cells, ranked = sysrisk_dask.export(results, **ASKED), sysrisk_dask.rank(results, **ASKED)
    assert sheets["SRISK"].columns.tolist() == cells.columns.tolist()
    for name in ("firm", "srisk", "capital_needed", "lrmes_high"):
        assert sheets["Ranking"][name][:5].tolist() == pytest.approx(ranked[name].tolist())
    np.testing.assert_allclose(sheets["Totals"].srisk, cells.groupby("date").srisk.sum())
    np.testing.assert_allclose(sheets["Totals"][["group: {=1}", "group: @x"]].sum(axis=1), sheets["Totals"].srisk)

    defined = sheets["Definitions"].set_index("column")
    assert {*cells, *ranked} <= set(defined.index) and defined.meaning.notna().all()
    assert defined.unit["srisk"] == "=2+2" and "next day" in defined.meaning["mes"]
    settings = sheets["Settings"].set_index("item").value
    assert settings["Required capital ratio"] == "10%" and "without F1" in settings["Content"]


def test_numbers_have_formats_and_no_text_is_a_formula(file):
    book = openpyxl.load_workbook(file)
    formats = {head.value: cell.number_format for head, cell in zip(*book["Ranking"][1:2], strict=True)}
    assert [formats[name] for name in ("date", "liabilities", "lrmes")] == ["yyyy-mm-dd", "#,##0", "0.00%"]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_the_interval_of_a_total_is_given_only_for_the_run_as_it_was(results, file, tmp_path):
    sysrisk_dask.export(results, tmp_path / "whole.xlsx")
    whole, asked = (pd.read_excel(own, "Totals", engine="openpyxl") for own in (tmp_path / "whole.xlsx", file))
    np.testing.assert_allclose(whole.srisk_high, results.aggregate_srisk_high)
    assert asked.srisk_high.isna().all()
