"""A store of CRISK as a table, with a row for each date, factor and firm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.crisk.stress import stressed
from sysrisk_dask.measures.crisk.variables import FITTED, MONEY, OF_FACTOR, STRESSED, SUMMED, stored_name
from sysrisk_dask.measures.long_table import LABELS, few_dates, long_table
from sysrisk_dask.schema import STATUS_MEANING, Status

_EDITED = "Caps, liabilities, betas or ratios were edited in this Dataset, so CRISK is worked out again."
_FIGURES = tuple(dict.fromkeys(("factor_beta", "market_beta", *STRESSED, *MONEY, *FITTED)))


def by_factor(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each factor's cells under their plain names, also from a caller's selection of dates, firms or factors."""
    factors = np.atleast_1d(results["factor"].values).tolist() if "factor" in results.variables else []
    own = {factor: {name: stored_name(name, factor) for name in OF_FACTOR} for factor in factors}
    shared = {name: name for name in (*LABELS.values(), *MONEY, "flags", "capital_ratio", "date")}
    needed = ["factor", *shared, *(name for names in own.values() for name in names.values())]
    if lacking := [name for name in needed if name not in results.variables]:
        raise InputError(f"these are not the whole results of `crisk`: they lack {listing(lacking)}")
    axes = {dim: np.atleast_1d(results[dim].values) for dim in ("date", "firm")}
    if not (factors and all(map(len, axes.values()))):
        raise InputError("the selection of the results is empty")

    def plain(names: dict[str, str]) -> xr.Dataset:
        variables = {}
        for name, stored in (shared | names).items():
            dims = ("date", "firm") if name in (*OF_FACTOR, *MONEY, "flags") else ("firm",)
            if name not in axes:
                variables[name] = results.variables[stored].set_dims({dim: len(axes[dim]) for dim in dims})
        part = xr.Dataset(variables, axes, results.attrs).set_coords(list(LABELS.values()))
        return part if part.indexes["date"].is_monotonic_increasing else part.sortby("date")

    return {factor: plain(names) for factor, names in own.items()}


def as_edited(results: xr.Dataset) -> xr.Dataset:
    """A caller may have changed what CRISK rests on."""
    for factor in by_factor(results):
        size = results["liabilities"] + results["market_cap"]
        own = {name: results[stored_name(name, factor)] for name in OF_FACTOR} | {name: results[name] for name in MONEY}
        now = stressed(own, results["capital_ratio"], results.attrs["settings"]["threshold"])
        if any((abs(now[name] - own[name]) > 1e-9 * size).any().compute(scheduler="threads") for name in SUMMED):
            cells = {stored_name(name, factor): values.transpose(*own[name].dims) for name, values in now.items()}
            results = results.assign(cells).assign_attrs(what_if=[_EDITED])
    return results


def rows(factor: str, own: xr.Dataset, capital_ratio: float | None = None) -> pd.DataFrame:
    """`own` is one of `by_factor`, on some dates."""
    part = own.compute(scheduler="threads")
    table = long_table(part, ("status", *_FIGURES, "flags"))
    table.insert(table.columns.get_loc("status") + 1, "factor", factor)
    ratios = capital_ratio or np.tile(part["capital_ratio"].values, part.sizes["date"])
    table.insert(table.columns.get_loc("flags"), "capital_ratio", ratios)
    return (
        table.assign(**stressed(table, capital_ratio, own.attrs["settings"]["threshold"])) if capital_ratio else table
    )


def stored_rows(results: xr.Dataset, capital_ratio: float | None = None) -> Iterator[pd.DataFrame]:
    """A few dates at a time."""
    factors = by_factor(results)
    sizes = next(iter(factors.values())).sizes
    for days in few_dates(sizes["date"], sizes["firm"] * len(factors)):
        parts = (rows(name, own.isel(date=days), capital_ratio) for name, own in factors.items())
        yield pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)


def factor_troubles(results: xr.Dataset) -> list[str]:
    """The dates on which a factor itself is why firms have no figures."""
    troubles = []
    for name, own in by_factor(results).items():
        for status in (Status.NO_FACTOR_DATA, Status.FACTOR_IS_MARKET):
            hit = (own["status"].chunk() == status).any("firm").compute(scheduler="threads").values
            if len(days := own.indexes["date"][hit]):
                when = f"on {len(days):,} of {len(hit):,} dates ({listing(days.date, 3)})"
                troubles.append(f"{name} has the status {status.label} {when}: {STATUS_MEANING[status]}")
    return troubles
