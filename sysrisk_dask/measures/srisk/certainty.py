"""The stored intervals that hold for what is shown, and what is said about them and about the scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import listing
from sysrisk_dask.measures.srisk.variables import JOINT_ENDS, OWN_ENDS
from sysrisk_dask.model.shortfall import capital_shortfall
from sysrisk_dask.schema import REPLICATES

COLUMNS = [*OWN_ENDS, *JOINT_ENDS, "tier"]
ONLY_NOISE = (
    "This date has no intervals. lrmes_se is only the simulation's noise, and the real error of LRMES is far larger: "
    "`sysrisk run --bootstrap 200` measures it."
)
NOT_JOINT = (
    "Ranks, shares and totals have no intervals here: the stored ones hold for all the run's firms together, as "
    "they were run."
)
APART = "Each market is resampled apart, so the intervals of totals over several are too narrow."
_WHOLE = ("aggregate_srisk", "firms_covered")


def interval_variables(results: xr.Dataset) -> list[str]:
    """Those that a table of cells needs, if the results have them all."""
    names = [*OWN_ENDS, *JOINT_ENDS, REPLICATES, *_WHOLE, "aggregate_srisk_low", "aggregate_srisk_high"]
    return names if all(name in results.variables for name in names) else []


def are_whole(results: xr.Dataset) -> np.ndarray:
    """By date, whether the firms at hand make up the run's total. A selection or a what-if does not."""
    srisk, (total, covered) = results["srisk"].values, (results[name].values for name in _WHOLE)
    return (np.isfinite(srisk).sum(axis=1) == covered) & np.isclose(np.nansum(srisk, axis=1), total, rtol=1e-9, atol=0)


def with_intervals(table: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    """`table` has a row for each of the results' cells."""
    if not interval_variables(results):
        return table
    ends = {name: results[name].values.ravel() for name in (*OWN_ENDS, *JOINT_ENDS)}
    for end in ("low", "high"):
        money = (table[name].to_numpy() for name in ("capital_ratio", "liabilities", "market_cap"))
        ends[f"srisk_{end}"] = np.maximum(capital_shortfall(*money, ends[f"lrmes_{end}"]), 0)  # type: ignore[call-arg]
    shape = results["srisk"].shape
    holds = np.repeat(are_whole(results), shape[1])
    ends |= {name: np.where(holds, ends[name], np.nan) for name in JOINT_ENDS}
    by_date = (x.reshape(shape) for x in (table["capital_shortfall"].to_numpy(), ends["rank_low"], ends["rank_high"]))
    ends["tier"] = np.concatenate([tiers(*own) for own in zip(*by_date, strict=True)])
    return table.assign(**ends).astype(dict.fromkeys(("rank_low", "rank_high", "tier"), "Int64"))


def tiers(shortfall: np.ndarray, best: np.ndarray, worst: np.ndarray) -> np.ndarray:
    """Down the ranking, a tier goes on for as long as there is a rank that each of its firms could have."""
    found, tier, first, last = np.full(len(shortfall), np.nan), 0, 0.0, 0.0
    firms = np.flatnonzero(~np.isnan(best))
    for firm in firms[np.argsort(-shortfall[firms], kind="stable")]:
        first, last = max(first, best[firm]), min(last, worst[firm])
        if first > last:
            tier, first, last = tier + 1, best[firm], worst[firm]
        found[firm] = tier
    return found


def group_intervals(results: xr.Dataset, firms: pd.DataFrame, by: str) -> pd.DataFrame:
    """`srisk_low` and `srisk_high` of each group on the date of `firms`, or no columns."""
    if not interval_variables(results) or f"{by}_srisk_low" not in results:
        return pd.DataFrame()
    day = results.sel(date=firms["date"].iloc[0])
    names = pd.Series(day[f"{by}_name"].values.astype(object)).replace("", "(not given)")
    ends = pd.DataFrame({f"srisk_{end}": day[f"{by}_srisk_{end}"].values for end in ("low", "high")}, names)
    # A caller may have relabelled the firms, too.
    stored = pd.Series(day[f"{by}_srisk"].values, names)
    is_same = np.isclose(firms.groupby(by)["srisk"].sum().reindex(names), stored, rtol=1e-9, atol=0)
    return ends.where(pd.Series(is_same & firms["rank_low"].notna().any(), names), axis=0)


def total_end(results: xr.Dataset, end: str, dates: pd.Index) -> pd.Series:
    """The low or high `end` of the interval of aggregate SRISK."""
    return results[f"aggregate_srisk_{end}"].sel(date=dates).compute(scheduler="threads").to_pandas()


def certainty_remarks(results: xr.Dataset, firms: pd.DataFrame, by: str | None) -> list[str]:
    """For the cells of one date."""
    day = results.sel(date=firms["date"].iloc[0])
    if not interval_variables(results) or not (count := int(day[REPLICATES])):
        return [ONLY_NOISE] if firms["lrmes_se"].notna().any() and not by else []
    remarks = [f"Low and high are the ends of 90% intervals, from {count:,} replicates of the whole estimation."]
    if firms["rank_low"].notna().any():
        low, high = (float(day[f"aggregate_srisk_{end}"]) for end in ("low", "high"))
        remarks[0] += f" That of aggregate SRISK is {low:,.0f} to {high:,.0f}."
        remarks += [APART] if results.sizes["market"] > 1 else []
        remarks += [] if by else ["The firms of one tier cannot be told apart: their ranges of ranks overlap."]
    elif (firms["srisk"].notna() & firms["lrmes_low"].notna()).any() and np.isfinite(day["aggregate_srisk_low"]):
        remarks.append(NOT_JOINT)
    if len(failed := firms.loc[firms["lrmes"].notna() & firms["lrmes_low"].isna(), "firm"]):
        remarks.append(
            f"No interval, since over a tenth of the replicates found no fit or no crisis: {listing(failed)}."
        )
    return remarks


def scenario(settings: Mapping[str, Any], mean_falls: np.ndarray) -> str:
    """What the market does in a crisis. `mean_falls` are the values of `market_es` for what is shown."""
    fall = f"{-100 * settings['threshold']:g}%"
    if settings["method"] != "simulation":
        return f"a fall of the market of exactly {fall}"
    words = f"a fall of the market of {fall} or more in {settings['horizon']} trading days"
    if not len(known := mean_falls[np.isfinite(mean_falls)]):
        return words
    return f"{words}, and of {' to '.join(dict.fromkeys(f'{x:.0%}' for x in (known.min(), known.max())))} on average"
