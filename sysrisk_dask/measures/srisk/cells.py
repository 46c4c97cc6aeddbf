"""Results on chosen dates, as they were computed or at another capital ratio."""

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.checks.words import flag_labels
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.long_table import few_dates, long_table
from sysrisk_dask.measures.srisk.certainty import interval_variables, with_intervals
from sysrisk_dask.measures.srisk.variables import CELLS, INTERVALS, MARKETS, RESULTS
from sysrisk_dask.model.shortfall import capital_needed
from sysrisk_dask.notes import log
from sysrisk_dask.schema import GROUPINGS
from sysrisk_dask.universe.dates import on_or_before

SEVERAL_MARKETS = "The totals add up firms of several markets, each in a crisis of its own market."
_LABELS = ("name", *GROUPINGS)
_FIGURES = ("srisk", "srisk_share", *(name for name in CELLS if name not in ("srisk", "status")))
_NEEDED = (*_FIGURES, "status", *MARKETS, *_LABELS, "firm_market", "capital_ratio")
_LATER = ("flags", "loss_q05", "loss_q95", "economy", "economy_gdp")  # than release 0.1.0, or from a question


def _needed(results: xr.Dataset) -> list[str]:
    """With those that the results have of the rest."""
    return [*_NEEDED, *(name for name in _LATER if name in results), *interval_variables(results)]


def checked(results: xr.Dataset) -> xr.Dataset:
    """A caller's selection of dates, firms or markets, in the shape that a store has."""
    if lacking := [name for name in (*_NEEDED, "date", "firm", "market") if name not in results.variables]:
        raise InputError(f"these are not the whole results of a run: they lack {listing(lacking)}")
    dims = ("date", "firm", "market")
    axes = {dim: np.atleast_1d(results[dim].values) for dim in dims}
    if not all(map(len, axes.values())):
        raise InputError("the selection of the results is empty")
    variables = {}
    for name in (name for name in _needed(results) if name in RESULTS | INTERVALS):
        wanted, variable = (RESULTS | INTERVALS)[name].dims, results.variables[name]
        if not set(variable.dims) <= set(wanted):
            raise InputError(f"{name} has the dimensions {variable.dims}, not {wanted}; select with `sel`")
        variables[name] = variable.set_dims({dim: len(axes[dim]) for dim in wanted})
    for by in GROUPINGS if interval_variables(results) else ():
        totals, dim = [f"{by}_srisk{end}" for end in ("", "_low", "_high")], f"{by}_name"
        if dim in results.dims and all(name in results for name in totals):
            axes[dim] = results[dim].values
            sizes = {own: len(axes[own]) for own in ("date", dim)}
            variables |= {name: results.variables[name].set_dims(sizes) for name in totals}
    results = xr.Dataset(variables, axes, results.attrs).sortby("date")
    if lacking := sorted(set(results["firm_market"].values.tolist()) - set(axes["market"].tolist())):
        raise InputError(f"the selection has firms of {listing(lacking)}, but not that market; select by firm")
    return results


def stored_date(results: xr.Dataset, date: datetime.date | None) -> pd.Timestamp:
    """The last of the results' dates that is not after `date`."""
    days = results["date"].values.astype("datetime64[D]")
    day = on_or_before(days, date) if date else days[-1]
    if date and np.busday_count(day, date) > 2:
        log.warning("There are no results for %s; these are for %s, the last date before it", date, day)
    return pd.Timestamp(day)


def cells(results: xr.Dataset, dates: slice | list[int]) -> pd.DataFrame:
    """A row for each firm on the dates at these positions, with its labels and its market's figures."""
    part = results[_needed(results)].isel(date=dates).compute(scheduler="threads")
    days = part.sizes["date"]
    markets = part.indexes["market"].get_indexer(part["firm_market"].values.tolist())
    table = long_table(part, ("status", *_FIGURES)).assign(
        capital_ratio=np.tile(part["capital_ratio"].values, days),
        **{name: part[name].values[:, markets].ravel() for name in MARKETS},
        flags=flag_labels(part["flags"].values.ravel()) if "flags" in part else "",
    )
    table["capital_needed"] = capital_needed(*(table[name].to_numpy() for name in ("capital_ratio", "srisk", "lrmes")))
    if "economy" in part:
        gdp = part["economy_gdp"].values[:, part["economy"].values].ravel()
        table = table.assign(gdp=gdp, gdp_share=table["srisk"] / gdp)
    # Of the firms at hand, since the caller may have selected some.
    total = table.groupby("date")["srisk"].transform("sum")
    return with_intervals(table.assign(srisk_share=table["srisk"] / total.where(total > 0, 1)), part)


def all_cells(results: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The cells of every date, a few dates at a time."""
    return (cells(results, days) for days in few_dates(results.sizes["date"], results.sizes["firm"]))


def have_one_unit(one: dict[str, object], other: dict[str, object]) -> bool:
    """Whether the money of two results can be subtracted, as far as both say what it is in."""
    stated = (key for key in ("currency", "money_unit") if one.get(key) and other.get(key))
    return all(one[key] == other[key] for key in stated)


def money_unit(attributes: dict[str, object]) -> str:
    """A bare "USD" would be wrong by a factor of a million for most inputs, so an unknown scale is said."""
    if unit := attributes.get("unit"):
        return str(unit)
    currency, scale = attributes.get("currency") or "", attributes.get("money_unit")
    return f"{currency} {scale}".strip() if scale else f"{currency} (input scale)" if currency else "input units"


def check_labelled(firms: pd.DataFrame, by: str) -> None:
    if (firms[by] == "").all():
        raise InputError(f"no firm has a {by}; add a `{by}` column to the firms table, and run again")
    firms[by] = firms[by].replace("", "(not given)")


def doubts_in(results: xr.Dataset) -> Doubts:
    return Doubts.from_records(results.attrs.get("doubts", ()))


def trust_remarks(results: xr.Dataset) -> list[str]:
    remarks = []
    if "flags" not in results:
        remarks.append("These results have no flags, since their data were never checked; the next run checks them.")
    if (day := results.attrs.get("kept_until")) and results.indexes["date"][0] <= pd.Timestamp(day):
        remarks.append(f"Figures up to {day} stand as they were published, though their input has been revised since.")
    return remarks


def has_several_markets(results: xr.Dataset) -> bool:
    return len(set(np.atleast_1d(results["firm_market"].values).tolist())) > 1


def caption(results: xr.Dataset, title: str, remarks: list[str]) -> dict[str, object]:
    if has_several_markets(results):
        remarks.append(SEVERAL_MARKETS)
    remarks += [*results.attrs.get("what_if", ()), *trust_remarks(results)]
    return {"title": titled(results, title), "remarks": remarks}


def titled(results: xr.Dataset, title: str) -> str:
    parts = title, results.attrs.get("selection"), f"in {money_unit(results.attrs)}"
    return ", ".join(filter(None, parts)) + (" (made-up firms)" if results.attrs.get("made_up") else "")
