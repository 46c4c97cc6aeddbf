"""Sums over the firms of a table of cells."""

import pandas as pd

from sysrisk_dask.measures.srisk.gdp import gdp_share
from sysrisk_dask.schema import ABSENT_LABELS


def totals(cells: pd.DataFrame, by: str) -> pd.DataFrame:
    """A row for each value of the column `by`. A sum over no firm is missing, not 0."""
    is_flagged = cells["flags"] != ""
    groups = cells.assign(
        left_out=cells["srisk"].isna() & ~cells["status"].isin(ABSENT_LABELS),
        flagged=is_flagged,
        flagged_srisk=cells["srisk"] * is_flagged,
    ).groupby(by)
    table = groups[["srisk", "srisk_share"]].sum(min_count=1)
    table = table.assign(
        firms_covered=groups["srisk"].count(),
        firms_left_out=groups["left_out"].sum(),
        firms_flagged=groups["flagged"].sum(),
        flagged_share=groups["flagged_srisk"].sum(min_count=1) / table["srisk"].where(table["srisk"] > 0, 1),
        capital_needed=groups["capital_needed"].sum(min_count=1),
    )
    return table.assign(gdp_share=groups[["srisk", "country", "gdp"]].apply(gdp_share)) if "gdp" in cells else table
