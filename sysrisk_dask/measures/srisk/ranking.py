"""The ranking of firms or groups on a date."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.words import explanations
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.srisk import certainty
from sysrisk_dask.measures.srisk.cells import caption, cells, check_labelled, doubts_in, stored_date
from sysrisk_dask.measures.srisk.gdp import gdp_remarks
from sysrisk_dask.measures.srisk.settings import RankSettings
from sysrisk_dask.measures.srisk.totals import totals
from sysrisk_dask.schema import ABSENT_LABELS, Status

LARGE = 0.01  # of the total
_COLUMNS = [
    "firm",
    "name",
    "srisk",
    "srisk_share",
    "capital_shortfall",
    "lrmes",
    "lrmes_se",
    "beta",
    "leverage",
]


def ranking(results: xr.Dataset, view: RankSettings) -> pd.DataFrame:
    """Largest SRISK first, then smallest surplus, then the firms without SRISK. `attrs` has a title and remarks."""
    date = stored_date(results, view.date)
    firms = cells(results, [results.indexes["date"].get_loc(date)])
    if view.by:
        check_labelled(firms, view.by)
        table = totals(firms, view.by).assign(**certainty.group_intervals(results, firms, view.by))
        table = table.reset_index().sort_values("srisk", ascending=False, kind="stable")
    else:
        listed = firms[firms["status"] != Status.NOT_LISTED.label]
        table = listed.sort_values(["capital_shortfall", "lrmes"], ascending=False, kind="stable")
        later = [name for name in ("flags", "capital_needed", "gdp_share", *certainty.COLUMNS) if name in table]
        table = table[[*_COLUMNS, "market_cap", "liabilities", "group", "country", "status", *later]]
    table.insert(0, "rank", pd.Series(np.arange(1, len(table) + 1), table.index, "Int64").where(table["srisk"].notna()))
    table.insert(0, "date", date)
    table = table.head(view.top or len(table)).reset_index(drop=True)
    what_if = f" at a capital ratio of {view.capital_ratio:.4g}" if view.capital_ratio else ""
    remarks = [*_coverage(firms), *gdp_remarks(results, firms), *_doubts(firms, results)]
    if settings := results.attrs.get("settings"):
        remarks.append(f"The crisis is {certainty.scenario(settings, firms['market_es'].to_numpy())}.")
    remarks += certainty.certainty_remarks(results, firms, view.by)
    table.attrs = caption(results, f"SRISK on {date:%Y-%m-%d}{what_if}", remarks)
    return table


def _coverage(firms: pd.DataFrame) -> list[str]:
    covered = firms["srisk"].count()
    total = f"Aggregate SRISK is {firms['srisk'].sum():,.0f}, over {covered:,} firms."
    remarks = [total if covered else "No firm has an SRISK on this date."]
    if 0 < (needed := firms["capital_needed"].sum()) < np.inf:
        remarks[0] += f" To end it takes {needed:,.0f} of new equity, which would share the loss."
    if (firms["capital_shortfall"] < 0).any():
        remarks.append("A negative shortfall is a capital surplus, and counts as 0.")
    doubtful = firms[~firms["status"].isin([*ABSENT_LABELS, Status.OK.label])]
    for status, which in doubtful.sort_values("market_cap", ascending=False, kind="stable").groupby("status"):
        verb = "Left out" if which["srisk"].isna().all() else "Doubtful"
        remarks.append(f"{verb} ({status}): {listing(which['firm'])}.")
    if len(gone := firms.loc[firms["status"] == Status.DELISTED.label, "firm"]):
        remarks.append(f"Gone, and not in the total (delisted): {listing(gone)}.")
    return remarks


def pushed_out(firms: pd.DataFrame) -> pd.DataFrame:
    """The flagged firms with a surplus that could matter, by either of the two sizes, since one may be wrong."""
    could_lack = firms["capital_ratio"] * firms["liabilities"] >= LARGE * firms["srisk"].sum()
    is_large = could_lack | (firms["market_cap"] >= LARGE * firms["market_cap"].sum())
    hidden = firms[(firms["flags"] != "") & (firms["srisk"] == 0) & is_large]
    return hidden.sort_values(["liabilities", "market_cap"], ascending=False, kind="stable")


def _doubts(firms: pd.DataFrame, results: xr.Dataset) -> list[str]:
    if (flagged := firms[firms["flags"] != ""].sort_values("liabilities", ascending=False, kind="stable")).empty:
        return []
    remarks = [f"Flagged: {listing(flagged['firm'])}."]
    if firms["srisk"].sum() > 0:
        remarks[0] += f" {flagged['srisk_share'].sum():.1%} of the total rests on flagged data."
    if len(hidden := pushed_out(firms)):
        remarks.append(f"Large firms that a flag may have pushed out of the total: {listing(hidden['firm'])}.")
    return [*remarks, *explanations(flagged, doubts_in(results))]
