"""What the latest update did to the figures that were published before it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.selection import selected
from sysrisk_dask.measures.srisk.cells import have_one_unit, money_unit
from sysrisk_dask.measures.srisk.change import split_change
from sysrisk_dask.measures.srisk.settings import ReportSettings
from sysrisk_dask.measures.stored import open_at
from sysrisk_dask.report.wording import reader_settings

_FIGURES = ("srisk", "capital_shortfall", "liabilities", "market_cap", "lrmes")
_CAUSES = {
    "debt": "liabilities",
    "equity": "market cap",
    "risk": "loss in a crisis",
    "entries": "had no figure before",
    "exits": "has no figure now",
    "ratio": "capital ratio",
}
_ROWS = 8


class Revision(NamedTuple):
    summary: str
    cells: int = 0  # whose SRISK moved
    settings: str = ""
    rows: tuple[dict[str, Any], ...] = ()


def revision(results: xr.Dataset, view: ReportSettings, digits: int) -> Revision | None:
    """For the firms and dates of the report. None for a first vintage, and for results that are in no store."""
    url, number = results.attrs.get("source"), results.attrs.get("vintage", 1)
    if not url or number == 1:
        return None
    try:
        before, now = (selected(open_at(url, own), view, must_match=False) for own in (number - 1, number))
    except InputError:
        return Revision("The vintage before this one is no longer kept, so revisions cannot be shown.")
    since = f"vintage {number - 1}" + (f" of {day[:10]}" if (day := before.attrs.get("published")) else "")
    if not have_one_unit(before.attrs, now.attrs):
        units = f"{money_unit(before.attrs)}, and this one in {money_unit(now.attrs)}"
        return Revision(f"The money of {since} was in {units}, so revisions cannot be shown.")
    dates = results.indexes["date"].intersection(before.indexes["date"])
    # A caller's Dataset may hold only some of the firms.
    firms = results.indexes["firm"].union(before.indexes["firm"].difference(now.indexes["firm"]), sort=False)
    a, b = (_figures(own, dates, firms) for own in (before, now))
    change = np.nan_to_num(b["srisk"]) - np.nan_to_num(a["srisk"])
    if not (moved := (change != 0) | (np.isnan(a["srisk"]) != np.isnan(b["srisk"]))).any():
        return Revision(f"No SRISK that was published in {since} has changed.")

    totals = change.sum(axis=1)
    most = np.abs(totals).argmax()
    summary = (
        f"Since {since}, SRISK was revised for {moved.any(axis=0).sum():,} of {len(firms):,} firms, on "
        f"{moved.any(axis=1).sum():,} of {len(dates):,} dates. The total moved most on {dates[most]:%Y-%m-%d}, by "
        f"{totals[most]:+z,.{digits}f}.".replace("by -", "by −")
    )
    old, new = (dict(reader_settings(own.attrs)) for own in (before, now))
    settings = (f"{key}: {new[key]}, where it was {old[key]}." for key in new if old.get(key, new[key]) != new[key])
    names = pd.concat([own["name"].to_pandas() for own in (before, now)]).to_dict()
    # Each firm once, on the date on which it moved most.
    columns = np.argsort(-np.where(moved, np.abs(change), -1).max(axis=0), kind="stable")[:_ROWS]
    rows = []
    for firm in columns[moved[:, columns].any(axis=0)]:
        at = np.where(moved[:, firm], np.abs(change[:, firm]), -1).argmax(), firm
        parts = split_change(*({name: own[name][at][None] for name in own} for own in (a, b)))
        cause = max(parts, key=lambda name: abs(parts[name][0]))
        cause = "entries" if np.isnan(a["srisk"][at]) else "exits" if np.isnan(b["srisk"][at]) else cause
        label = f"{names[firms[firm]]} ({firms[firm]})" if names[firms[firm]] else firms[firm]
        figures = {"before": a["srisk"][at], "now": b["srisk"][at], "change": change[at]}
        rows.append({"label": label, "date": f"{dates[at[0]]:%Y-%m-%d}", "cause": _CAUSES[cause], **figures})
    return Revision(summary, int(moved.sum()), " ".join(settings), tuple(rows))


def _figures(results: xr.Dataset, dates: pd.Index, firms: pd.Index) -> dict[str, np.ndarray]:
    """By (date, firm), with NaN for a firm that these results lack."""
    part = results[[*_FIGURES, "capital_ratio"]].sel(date=dates).compute(scheduler="threads")
    at = part.indexes["firm"].get_indexer(firms)
    padded = {
        name: np.insert(part[name].values, part.sizes["firm"], np.nan, axis=-1) for name in (*_FIGURES, "capital_ratio")
    }
    return {name: np.broadcast_to(values[..., at], (len(dates), len(firms))) for name, values in padded.items()}
