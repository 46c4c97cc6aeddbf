"""The report on a store of CRISK: one self-contained HTML file, with a part for each factor."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.measures.crisk.ranking import ranking
from sysrisk_dask.measures.crisk.rows import by_factor, factor_troubles
from sysrisk_dask.measures.crisk.stress import counted, stressed
from sysrisk_dask.measures.crisk.variables import SUMMED
from sysrisk_dask.measures.srisk.settings import RankSettings, ReportSettings
from sysrisk_dask.report.page import caption, rendered
from sysrisk_dask.report.wording import without_cure

_MOST_FIRMS = 100
_HISTORIES = ("factor_beta", "market_beta", "crisk", "marginal_crisk")


def crisk_page(results: xr.Dataset, view: ReportSettings) -> str:
    factors, ranked = by_factor(results), ranking(results, RankSettings(capital_ratio=view.capital_ratio))
    settings = results.attrs["settings"]
    if view.capital_ratio:
        factors = {
            name: own.assign(stressed(own, view.capital_ratio, settings["threshold"])) for name, own in factors.items()
        }
    remarks = (without_cure(remark) for remark in ranked.attrs["remarks"])
    return rendered(
        "crisk.html",
        ["crisk.js"],
        results,
        view,
        measure="CRISK",
        caption=caption(results),
        parts=[_part(name, own, ranked[ranked["factor"] == name], settings) for name, own in factors.items()],
        troubles=factor_troubles(results),
        remarks=[f"{remark}." for remark in remarks if remark],
    )


def _part(name: str, own: xr.Dataset, ranked: pd.DataFrame, settings: dict[str, Any]) -> dict[str, Any]:
    """Totals are those of the firms at hand, since the caller may have selected some."""
    shown, weights = ranked.head(_MOST_FIRMS), Counter(settings[f"{name}.weights"]).most_common()
    sums = {key: counted(key, own[key].chunk()).sum("firm", min_count=1) for key in SUMMED}
    totals = xr.Dataset(sums).compute(scheduler="threads")
    at = own.indexes["firm"].get_indexer(shown["firm"])
    histories = own[list(_HISTORIES)].isel(firm=at).compute(scheduler="threads")
    return {
        "name": name,
        "formula": " ".join(f"{weight:+g} × {series}" for series, weight in weights),
        "quantile": settings[f"{name}.quantile"],
        "shock": ranked["shock"].max(),
        "latest": {key: totals[key].values[-1] for key in SUMMED},
        "covered": ranked["crisk"].count(),
        "listed": len(ranked),
        "has_money": bool(totals["marginal_crisk"].notnull().any()),
        "rows": shown.to_dict("records"),
        "drawn": {
            "totals": {key: _numbers(totals[key].values) for key in SUMMED},
            "firms": {key: [_numbers(firm) for firm in histories[key].values.T] for key in _HISTORIES},
        },
    }


def _numbers(values: np.ndarray) -> list[float | None]:
    """Short, and as JSON can hold them."""
    return [float(f"{value:.9g}") if np.isfinite(value) else None for value in values]
