"""The table of `mes`, from the figures of its firms or from a store."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from sysrisk_dask.measures.long_table import few_dates, long_table
from sysrisk_dask.measures.mes.variables import COLUMNS, OWN_TAX


def finished_table(table: pd.DataFrame, tax_total: float | None, has_cds: bool) -> pd.DataFrame:
    """With the figures that depend on the sum over a date's firms, and in order."""
    dates = table.groupby("date")
    total = dates["stress_shortfall"].transform("sum")
    table["stress_share"] = table["stress_shortfall"] / total.where(total > 0, 1)
    table["tail_days"] = table["tail_days"].astype("Int64")
    if tax_total is not None:
        lump_sum = (tax_total - dates["tax"].transform("sum")) / dates["tax"].transform("count")
        table["lump_sum"] = lump_sum.where(table["tax"].notna())
        table["tax"] += table["lump_sum"]
    table = table[[name for name in COLUMNS if name in table and (has_cds or "cds" not in name)]]
    return table.sort_values(["date", "mes"], ascending=[True, False], ignore_index=True)


def stored_rows(results: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A few dates at a time."""
    names = [str(name) for name, own in results.data_vars.items() if own.dims == ("date", "firm")]
    has_cds = bool(results["cds_mes"].chunk().notnull().any().compute(scheduler="threads"))
    for days in few_dates(results.sizes["date"], results.sizes["firm"]):
        table = long_table(results.isel(date=days).compute(scheduler="threads"), names)
        if OWN_TAX in table:
            table["tax"] = table[OWN_TAX]
        yield finished_table(table, results.attrs["settings"]["tax_total"], has_cds)
