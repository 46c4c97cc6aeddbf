"""What changed SRISK between two dates."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.words import explanations
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.srisk.cells import caption, cells, check_labelled, doubts_in, stored_date
from sysrisk_dask.measures.srisk.settings import ChangeSettings

PARTS = ["debt", "equity", "risk", "entries", "exits"]


def change_table(results: xr.Dataset, view: ChangeSettings) -> pd.DataFrame:
    """The change in SRISK of each firm or group, in parts that add up to it."""
    dates = results.indexes["date"]
    last = dates.get_loc(stored_date(results, view.end))
    first = dates.get_loc(stored_date(results, view.start)) if view.start else last - 1
    if not 0 <= first < last:
        raise InputError(f"a change needs two dates, the earlier first; the results have {listing(dates.date)}")
    before, after = (cells(results, [at]) for at in (first, last))
    ends = {"srisk_start": before["srisk"], "srisk_end": after["srisk"]}
    ends["change"] = after["srisk"].fillna(0) - before["srisk"].fillna(0)
    parts = split_change(before, after)
    table = after[["firm", "name"]].assign(**ends, **{name: parts[name] for name in PARTS})
    table["flags"] = joined_flags(before, after)
    table = table.dropna(subset=["srisk_start", "srisk_end"], how="all")
    total = table["change"].sum()
    flagged = table[table["flags"] != ""].sort_values("change", key=np.abs, ascending=False, kind="stable")
    if view.by:
        check_labelled(after, view.by)
        table["firms_flagged"] = table.pop("flags") != ""
        table = table.drop(columns=["firm", "name"]).groupby(after[view.by]).sum(min_count=1).reset_index()
    table = table.sort_values("change", key=np.abs, ascending=False, kind="stable")
    table = table.head(view.top or len(table)).reset_index(drop=True)
    title = f"Change in SRISK from {dates[first]:%Y-%m-%d} to {dates[last]:%Y-%m-%d}"
    remarks = [f"Aggregate SRISK changed by {total:+,.0f}. Entries and exits are firms with SRISK on one date only."]
    if len(flagged):
        moves = f"{flagged['change'].sum():+,.0f} of that comes from firms that are flagged on either date"
        remarks.append(f"{moves}: {listing(flagged['firm'])}.")
        either = pd.concat([side.loc[flagged.index] for side in (after, before)])
        remarks += explanations(either[either["flags"] != ""], doubts_in(results))
    table.attrs = caption(results, title, remarks)
    return table


def joined_flags(one: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    return [" ".join(dict.fromkeys(f"{a} {b}".split())) for a, b in zip(one["flags"], other["flags"], strict=True)]


def split_change(before: Any, after: Any) -> dict[str, np.ndarray]:
    """Each of `PARTS`, and that of the capital `ratio`, from two mappings of the cells' variables to arrays.

    Equity and risk are each weighed at the other's midpoint, which leaves no remainder. SRISK stops at 0, so
    the parts are scaled by how much of the shortfall's change lay above 0.
    """
    names = ("liabilities", "market_cap", "lrmes", "capital_shortfall", "srisk")
    (d0, w0, l0, c0, s0), (d1, w1, l1, c1, s1) = (
        [np.asarray(side[name]) for name in names] for side in (before, after)
    )
    k, crosses = np.asarray(after["capital_ratio"]), (s0 > 0) != (s1 > 0)
    scale = np.divide(s1 - s0, c1 - c0, out=(s1 > 0).astype(float), where=crosses)
    parts = (
        scale * k * (d1 - d0),
        -scale * (1 - k) * (1 - (l0 + l1) / 2) * (w1 - w0),
        scale * (1 - k) * (w0 + w1) / 2 * (l1 - l0),
    )
    ratio = scale * (k - np.asarray(before["capital_ratio"])) * (d0 + w0 * (1 - l0))
    both = ~np.isnan(s0 + s1)
    moves = np.where(np.isnan(s0), np.nan_to_num(s1), 0), np.where(np.isnan(s1), -np.nan_to_num(s0), 0)
    # Adding 0 turns −0 into 0.
    named = dict(zip(PARTS, (*(np.where(both, x, 0) for x in parts), *moves), strict=True))
    return {name: x + 0.0 for name, x in (named | {"ratio": np.where(both, ratio, 0)}).items()}
