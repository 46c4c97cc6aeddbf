"""SRISK as a share of GDP. For any set of firms, that is the GDP of the countries that they are in."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.universe.places import place, place_key

_LASTS = pd.Timedelta(days=3 * 366)
_PLAUSIBLE = (2e-4, 30)  # of the firms' liabilities to GDP


def with_gdp(results: xr.Dataset, data: str | pd.DataFrame | None, factor: float) -> xr.Dataset:
    """Adds each firm's `economy`, and `economy_gdp` and `gdp_period` by date and `economy_name`."""
    if data is None:
        return results
    from sysrisk_dask.ingest import GDP_ALWAYS, read_gdp  # the readers of files are slow to import

    table, where = read_gdp(data), data if isinstance(data, str) else "the table of GDP"
    table["economy"] = table["country"].map(place_key)
    countries = pd.Series(results["country"].values.astype(object))
    economies, series = countries.map(place_key), set(table["economy"])
    # A single series, such as FRED's, need not name the one country. One that names another is not taken for it.
    if len(series) == 1 and economies.nunique() == 1 and not (place(table["country"].iloc[0]) and countries[0]):
        table["economy"] = economies[0]
    elif series.isdisjoint(set(economies) - {""}):
        have = f"are in {listing(countries[countries != ''].unique())}" if countries.any() else "have no `country`"
        raise InputError(
            f"{where}: has the GDP of {listing(table['country'].replace('', 'no named country').unique())}, and the "
            f"firms {have}; give each country's GDP under its name or code, or one series for firms of one country"
        )
    names, dates = economies.unique(), results.indexes["date"]
    gdp, periods = np.full((len(dates), len(names)), np.nan), np.full((len(dates), len(names)), "", object)
    for at, name in enumerate(names):
        if (own := table[table["economy"] == name].sort_values("start")).empty:
            continue
        if own["start"].duplicated().any():
            raise InputError(f"{where}: {listing(own['country'].unique())} are one country; keep one of them")
        latest = own.iloc[np.searchsorted(own["start"], dates, side="right") - 1]
        starts = pd.DatetimeIndex(latest["start"])
        holds = (starts <= dates) & ((starts == GDP_ALWAYS) | (starts >= dates - _LASTS))
        gdp[holds, at], periods[holds, at] = factor * latest["gdp"][holds], latest["period"][holds]
    by_date = {"economy_gdp": gdp, "gdp_period": periods}
    results = results.assign({name: (("date", "economy_name"), values) for name, values in by_date.items()})
    return results.assign(economy=("firm", pd.Index(names).get_indexer(economies)))


def gdp_share(firms: pd.DataFrame) -> float:
    """Of some cells of one date. Missing if any of their countries lacks its GDP."""
    each_once = ~firms["country"].map(place_key).duplicated()
    return firms["srisk"].sum(min_count=1) / firms["gdp"][each_once].sum(skipna=False)


def gdp_remarks(results: xr.Dataset, firms: pd.DataFrame) -> list[str]:
    """For the cells of one date."""
    if "gdp" not in firms:
        return []
    periods = sorted(set(results["gdp_period"].sel(date=firms["date"].iloc[0]).values.tolist()) - {""})
    remarks = []
    if np.isfinite(share := gdp_share(firms)):
        of = f", that of {listing(periods)}" if periods else ""
        remarks.append(f"Aggregate SRISK is {share:.2%} of the GDP of the firms' countries{of}, taken as annual.")
    if len(lacking := firms.loc[firms["gdp"].isna(), "country"].replace("", "firms without a country").unique()):
        remarks.append(f"No GDP within three years before this date for {listing(lacking)}.")
    if odd := odd_economies(firms):
        remarks.append(
            f"Doubtful: the GDP of {listing(odd)} is far from the size of the firms, and may be in another unit or "
            "currency; --gdp-factor converts it."
        )
    return remarks


def odd_economies(firms: pd.DataFrame) -> list[str]:
    economies = firms.groupby(firms["country"].map(place_key), sort=False)
    sizes = economies.agg(debt=("liabilities", "sum"), gdp=("gdp", "first"), name=("country", "first"))
    ratio = (sizes["debt"] / sizes["gdp"])[sizes["debt"] > 0].dropna()
    return sizes["name"][ratio.index[~ratio.between(*_PLAUSIBLE)]].replace("", "the country").tolist()
