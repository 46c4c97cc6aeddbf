"""How two sets of results differ: in their settings, in their inputs and in their figures."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.words import flag_labels
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.crisk.rows import by_factor
from sysrisk_dask.measures.long_table import few_dates
from sysrisk_dask.measures.srisk.cells import have_one_unit, money_unit, stored_date
from sysrisk_dask.measures.srisk.change import PARTS, joined_flags, split_change
from sysrisk_dask.measures.srisk.settings import CompareSettings
from sysrisk_dask.measures.stored import STORED, measure_of
from sysrisk_dask.schema import STATUS_LABELS
from sysrisk_dask.store.arrays import differ

# The input that each of these cells shows most directly.
_INPUTS = {"liabilities": "Liabilities", "market_cap": "Market caps", "volatility": "Returns"}


class Side(NamedTuple):
    label: str
    results: xr.Dataset


def comparison(a: Side, b: Side, view: CompareSettings, revisions: list[str]) -> pd.DataFrame:
    """A row for each date and firm whose figures moved, the largest move first. `revisions` are remarks to add."""
    measure = _common_measure(a, b)
    dates = a.results.indexes["date"].intersection(b.results.indexes["date"])
    if dates.empty:
        spans = (
            "{} has {:%Y-%m-%d} to {:%Y-%m-%d}".format(own.label, *own.results.indexes["date"][[0, -1]])
            for own in (a, b)
        )
        raise InputError(f"the two have no date in common: {' and '.join(spans)}; `sysrisk change` compares two dates")
    if view.date:
        dates = dates[dates == stored_date(a.results.sel(date=dates), view.date)]
    firms = pd.Index(dict.fromkeys([*b.results["firm"].values.tolist(), *a.results["firm"].values.tolist()]))
    pairs = _by_factor(a, b) if measure == "crisk" else {"": (a.results, b.results)}
    moved = {name: _Moved(*pair, firms, STORED[measure].headline) for name, pair in pairs.items()}
    table = pd.concat(
        (part.assign(factor=name) if name else part for name, own in moved.items() for part in own.tables(dates)),
        ignore_index=True,
    )

    inputs = dict.fromkeys(remark for own in moved.values() for remark in own.inputs(_settings(a, b) == []))
    remarks = [*_settings(a, b), *_axes(a, b), *inputs, *revisions]
    cells = f"{len(table):,} of {len(dates) * len(firms) * len(pairs):,}"
    days = f"{table['date'].nunique():,} of {len(dates):,}"
    remarks.append(f"{cells} cells moved, on {days} dates.")
    if measure == "srisk" and len(table):
        totals = table.groupby("date")["change"].sum()
        last, most = totals.index[-1], totals.abs().idxmax()
        moves = {day: f"{totals[day]:+,.0f} on {day:%Y-%m-%d}" for day in (last, most)}
        remarks.append(f"Aggregate SRISK moved by {', and most by '.join(moves.values())}.")
    table = table.sort_values("change", key=np.abs, ascending=False, kind="stable").head(view.top or len(table))
    table = table.reset_index(drop=True)
    title = f"{STORED[measure].title} from A ({a.label}) to B ({b.label}), in {money_unit(b.results.attrs)}"
    table.attrs = {"title": title, "remarks": remarks}
    return table


class _Moved:
    """Goes through the common dates a few at a time, and notes on the way where the inputs differ."""

    def __init__(self, a: xr.Dataset, b: xr.Dataset, firms: pd.Index, headline: str) -> None:
        self._sides, self._firms, self._headline = (a, b), firms, headline
        self._names = [str(name) for name in a.data_vars if name in b and a[name].dims == ("date", "firm")]
        self._names = [
            name
            for name in self._names
            if not name.endswith(("_share", "flags", "_low", "_high", "rival_lrmes"))
            and name not in ("tax", "lump_sum")
        ]
        self._since: dict[str, dict[str, pd.Timestamp]] = {name: {} for name in _INPUTS}

    def tables(self, dates: pd.DatetimeIndex) -> Iterator[pd.DataFrame]:
        for days in (dates[span] for span in few_dates(len(dates), len(self._firms))):
            a, b = (self._cells(side, days) for side in self._sides)
            both = a["status"].notna() & b["status"].notna()
            for name, since in self._since.items():
                for firm, day in b[both & differ(a[name], b[name])].groupby("firm")["date"].min().items():
                    since.setdefault(firm, day)
            moved = np.any(
                [differ(a[name].to_numpy(), b[name].to_numpy()) for name in self._names if name != "status"], axis=0
            )
            yield self._table(a[moved], b[moved])

    def inputs(self, same_settings: bool) -> list[str]:
        """Under other settings, a volatility that differs says nothing about the returns."""
        return [
            f"{_INPUTS[name]} differ for {listing(f'{firm} (from {day:%Y-%m-%d})' for firm, day in since.items())}."
            for name, since in self._since.items()
            if since and (same_settings or name != "volatility")
        ]

    def _cells(self, results: xr.Dataset, days: pd.DatetimeIndex) -> pd.DataFrame:
        part = results[[*self._names, "capital_ratio", "name"]].sel(date=days).compute(scheduler="threads")
        at = pd.Index(part["firm"].values.tolist()).get_indexer(self._firms)
        columns = {
            name: np.where(at >= 0, part[name].values[..., at], np.nan) for name in (*self._names, "capital_ratio")
        }
        masks = (
            results["flags"].sel(date=days).compute(scheduler="threads").values[:, at] * (at >= 0)
            if "flags" in results
            else np.zeros(1, int)
        )
        columns["flags"] = flag_labels(masks.ravel()).reshape(masks.shape)
        columns |= {"date": days.to_numpy()[:, None], "firm": self._firms.to_numpy(object)}
        columns["name"] = np.where(at >= 0, part["name"].values.astype(object)[at], "")
        return pd.DataFrame({name: np.broadcast_to(x, (len(days), len(at))).ravel() for name, x in columns.items()})

    def _table(self, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
        name = self._headline
        table = b[["date", "firm"]].assign(name=b["name"].where(b["name"] != "", a["name"]))
        table = table.assign(**{f"{name}_a": a[name], f"{name}_b": b[name], "change": b[name] - a[name]})
        if name == "srisk":
            table["change"] = b[name].fillna(0) - a[name].fillna(0)
            parts = split_change(a, b)
            table = table.assign(
                **{part: parts[part] for part in (*PARTS, "ratio")}, lrmes_a=a["lrmes"], lrmes_b=b["lrmes"]
            )
        table["flags"] = joined_flags(a, b)
        return table.assign(status_a=a["status"].map(STATUS_LABELS), status_b=b["status"].map(STATUS_LABELS))


def _by_factor(a: Side, b: Side) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    before, after = by_factor(a.results), by_factor(b.results)
    if before.keys().isdisjoint(after):
        raise InputError(
            f"{a.label} stresses {listing(before)}, and {b.label} {listing(after)}; compare like with like"
        )
    return {name: (before[name], own) for name, own in after.items() if name in before}


def _common_measure(a: Side, b: Side) -> str:
    if measure_of(a.results) != measure_of(b.results):
        raise InputError(
            f"{a.label} holds {measure_of(a.results)}, and {b.label} {measure_of(b.results)}; compare like with like"
        )
    if not have_one_unit(a.results.attrs, b.results.attrs):
        raise InputError(
            f"{a.label} is in {money_unit(a.results.attrs)}, and {b.label} in {money_unit(b.results.attrs)}; "
            "compute both in one currency and unit"
        )
    return measure_of(a.results)


def _settings(a: Side, b: Side) -> list[str]:
    before, now = a.results.attrs["settings"], b.results.attrs["settings"]
    return [
        f"The setting {key} is {json.dumps(before[key])} in A and {json.dumps(now[key])} in B."
        for key in before
        if key in now and before[key] != now[key]
    ]


def _axes(a: Side, b: Side) -> list[str]:
    remarks = []
    for letter, own, other in (("A", a.results, b.results), ("B", b.results, a.results)):
        if len(dates := own.indexes["date"].difference(other.indexes["date"])):
            remarks.append(f"Only {letter} has the dates {listing(dates.date, 3)}, which are not compared.")
        if len(firms := own.indexes["firm"].difference(other.indexes["firm"])):
            remarks.append(f"Only {letter} has the firms {listing(firms)}.")
    return remarks
