"""The report on a store of SRISK."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.crisk.ranking import ranking as crisk_ranking
from sysrisk_dask.measures.crisk.stress import counted
from sysrisk_dask.measures.crisk.variables import SUMMED
from sysrisk_dask.measures.srisk.cells import cells, money_unit, stored_date, trust_remarks
from sysrisk_dask.measures.srisk.certainty import scenario
from sysrisk_dask.measures.srisk.gdp import odd_economies
from sysrisk_dask.measures.srisk.settings import RankSettings, ReportSettings
from sysrisk_dask.measures.srisk.what_if import moves
from sysrisk_dask.measures.stored import measure_of, open_at
from sysrisk_dask.report.page import money_digits, rendered
from sysrisk_dask.report.payload import payload
from sysrisk_dask.report.revisions import revision

_SCRIPTS = ("data.js", "answer.js", "questions.js", "trust.js", "charts.js", "page.js")


def srisk_page(results: xr.Dataset, view: ReportSettings) -> str:
    # Dates before any firm has enough history would be drawn as an SRISK of 0.
    if first := int(results["lrmes"].notnull().any("firm").values.argmax()):
        results = results.isel(date=slice(first, None))
    # The page starts with these what-ifs, and its reader can take them back.
    data, omitted = payload(results, moves(results, view, results.indexes["date"][-1]))
    return rendered(
        "report.html",
        _SCRIPTS,
        results,
        view,
        measure="SRISK",
        scenario=scenario(results.attrs["settings"], results["market_es"][-1].values),
        omitted=omitted,
        cautions=[*results.attrs.get("what_if", ()), *trust_remarks(results), *_of_gdp(results)],
        revision=revision(results, view, money_digits(results)),
        shocks=_shocks(results, view) if view.crisk else None,
        data=data,
    )


def _of_gdp(results: xr.Dataset) -> list[str]:
    if "economy" not in results:
        return []
    firms = cells(results, [-1])
    lacking, odd = firms.loc[firms["gdp"].isna(), "country"].replace("", "firms of no country"), odd_economies(firms)
    return [
        *([f"There is no recent GDP for {listing(lacking.unique())}."] if len(lacking) else []),
        *([f"The GDP of {listing(odd)} is far from the size of the firms, and may be in another unit."] if odd else []),
    ]


def _shocks(results: xr.Dataset, view: ReportSettings) -> dict[str, Any]:
    """Each factor's totals over the report's firms, on the last date of that store that is not after the report's."""
    store, last = open_at(str(view.crisk), None), results.indexes["date"][-1]
    if measure_of(store) != "crisk":
        raise InputError(f"--crisk: {view.crisk} holds {measure_of(store)}; `sysrisk crisk --out` writes such a store")
    if any(store.attrs.get(key) != results.attrs.get(key) for key in ("currency", "money_unit")):
        raise InputError(
            f"--crisk: {view.crisk} is in {money_unit(store.attrs)}; compute both in one currency and unit"
        )
    firms = np.flatnonzero(store.indexes["firm"].isin(results.indexes["firm"]))
    if not (store := store.isel(firm=firms).sel(date=slice(None, last)))["status"].size:
        raise InputError(f"--crisk: {view.crisk} has none of these firms on or before {last:%Y-%m-%d}")
    table = crisk_ranking(store, RankSettings(capital_ratio=view.capital_ratio))
    rows = [_shock(str(factor), firms) for factor, firms in table.groupby("factor", sort=False)]
    return {"date": f"{stored_date(store, None):%Y-%m-%d}", "rows": rows}


def _shock(factor: str, firms: pd.DataFrame) -> dict[str, Any]:
    hardest = firms[firms["marginal_crisk"] > 0].nlargest(3, "marginal_crisk")
    return {
        "factor": factor,
        "shock": firms["shock"].max(),
        "covered": firms["crisk"].count(),
        "flagged": (firms["flags"] != "").any(),
        "hardest": listing(hardest["name"].where(hardest["name"] != "", hardest["firm"])),
        **{name: counted(name, firms[name]).sum(min_count=1) for name in SUMMED},
    }
