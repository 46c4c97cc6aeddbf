"""The ranking of firms or groups on a date, for each factor."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.words import flag_remarks
from sysrisk_dask.engine.firm_tables import left_out
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.crisk.rows import by_factor, rows
from sysrisk_dask.measures.crisk.stress import counted
from sysrisk_dask.measures.crisk.variables import SUMMED
from sysrisk_dask.measures.srisk.cells import check_labelled, doubts_in, stored_date, titled, trust_remarks
from sysrisk_dask.measures.srisk.settings import RankSettings
from sysrisk_dask.schema import ABSENT_LABELS, Status

_COLUMNS = [
    *("firm", "name", *SUMMED, "loss", "factor_beta", "market_beta", "shock"),
    *("market_cap", "liabilities", "group", "country", "status", "flags"),
]


def ranking(results: xr.Dataset, view: RankSettings) -> pd.DataFrame:
    """Largest CRISK first, then the firms that have only a loss. `attrs` has a title and remarks."""
    factors, tables, remarks = by_factor(results), [], []
    date = stored_date(first := next(iter(factors.values())), view.date)
    for name, own in factors.items():
        firms = rows(name, own.sel(date=[date]), view.capital_ratio)
        table = _groups(firms, view.by) if view.by else _firms(firms)
        places = pd.Series(np.arange(1, len(table) + 1), table.index, "Int64").where(table["crisk"].notna())
        for column, values in (("rank", places), ("factor", name), ("date", date)):
            table.insert(0, column, values)
        tables.append(table.head(view.top or len(table)))
        remarks += _coverage(name, firms)
    table = pd.concat(tables, ignore_index=True)
    if table["crisk"].notna().any():
        remarks.append("A negative CRISK is a capital surplus, and counts as 0 in a total.")
    if len(gone := firms.loc[firms["status"] == Status.DELISTED.label, "firm"]):
        remarks.append(f"Gone, and not in the totals (delisted): {listing(gone)}.")
    remarks += [*flag_remarks(firms, doubts_in(results), None), *results.attrs.get("what_if", ())]
    remarks += trust_remarks(first)
    what_if = f" at a capital ratio of {view.capital_ratio:.4g}" if view.capital_ratio else ""
    table.attrs = {"title": titled(results, f"CRISK on {date:%Y-%m-%d}{what_if}"), "remarks": remarks}
    return table


def _firms(firms: pd.DataFrame) -> pd.DataFrame:
    listed = firms[firms["status"] != Status.NOT_LISTED.label]
    return listed.sort_values(["crisk", "loss"], ascending=False, kind="stable")[_COLUMNS]


def _groups(firms: pd.DataFrame, by: str) -> pd.DataFrame:
    check_labelled(firms, by)
    groups = firms.assign(
        **{name: counted(name, firms[name]) for name in SUMMED},
        firms_covered=firms["crisk"].notna(),
        firms_left_out=firms["crisk"].isna() & ~firms["status"].isin(ABSENT_LABELS),
        firms_flagged=firms["flags"] != "",
    ).groupby(by)
    table = groups[[*SUMMED, "firms_covered", "firms_left_out", "firms_flagged"]].sum(min_count=1)
    return table.reset_index().sort_values(["crisk", "marginal_crisk"], ascending=False, kind="stable")


def _coverage(factor: str, firms: pd.DataFrame) -> list[str]:
    total = f"{factor}: no firm has a CRISK on this date."
    if covered := firms["crisk"].count():
        crisk, marginal, compound = (counted(name, firms[name]).sum() for name in SUMMED)
        total = (
            f"{factor}, at a shock of {firms['shock'].dropna().iloc[0]:+.1%}: CRISK is {crisk:,.0f} over {covered:,} "
            f"firms, and {compound:,.0f} if the market falls too. Marginal CRISK is {marginal:,.0f}."
        )
    return [total, *left_out(firms, f"{factor}: left out")]
