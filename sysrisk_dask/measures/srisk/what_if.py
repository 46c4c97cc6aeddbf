"""SRISK at another capital ratio, market cap or debt. LRMES rests on returns alone, so none needs a refit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.selection import labels_of, one_firm
from sysrisk_dask.measures.srisk.settings import WhatIfSettings
from sysrisk_dask.measures.srisk.variables import INTERVALS
from sysrisk_dask.model.shortfall import capital_shortfall

EDITED = "Caps, liabilities, LRMES or ratios were edited in this Dataset, so SRISK is worked out again, without ranges."
_TAILS = ("q05", "q95")


def as_edited(results: xr.Dataset) -> xr.Dataset:
    """A caller may have changed what SRISK rests on."""
    shortfall = _shortfall(results, results["lrmes"])
    size = results["liabilities"] + results["market_cap"]
    is_same = abs(shortfall - results["capital_shortfall"]) <= 1e-9 * size
    is_edited = (~is_same & (shortfall.notnull() | results["capital_shortfall"].notnull())).compute(scheduler="threads")
    if not is_edited.any():
        return results
    # Nothing tells whether LRMES itself was changed, and its ranges would then be those of another figure.
    known = results.assign({f"loss_{tail}": _loss(results, tail).where(~is_edited) for tail in _TAILS})
    known = known.drop_vars(list(INTERVALS), errors="ignore")
    return _worked_out(known, is_edited).assign_attrs(what_if=[EDITED])


def at_capital_ratio(results: xr.Dataset, ratio: float | None) -> xr.Dataset:
    if ratio is None or (results["capital_ratio"] == ratio).all():
        return results
    results = results.assign({f"loss_{tail}": _loss(results, tail) for tail in _TAILS})
    results["capital_ratio"] = results["capital_ratio"].copy(data=np.full(results.sizes["firm"], ratio))
    return _worked_out(results, xr.ones_like(results["status"], bool))


def moves(results: xr.Dataset, view: WhatIfSettings, date: pd.Timestamp) -> pd.DataFrame:
    """The equity `raised` and the debt `shed` on the date, by the position of each firm that is named."""
    if not (view.raise_capital or view.shed_debt):
        return pd.DataFrame(columns=["raised", "shed"], dtype=float)
    day = results[["market_cap", "liabilities"]].sel(date=date).compute(scheduler="threads")
    labels = labels_of(results)
    raised = _amounts(labels, view.raise_capital or {}, day["market_cap"].values, "raise-capital", "market cap", date)
    shed = _amounts(labels, view.shed_debt or {}, day["liabilities"].values, "shed-debt", "liabilities", date)
    for at, amount in shed.items():
        if amount > (debt := day["liabilities"].values[at]):
            firm = labels["firm"][at]
            raise InputError(f"--shed-debt: {firm} cannot shed {amount:,.0f}; it owes {debt:,.0f} on {date:%Y-%m-%d}")
    return pd.DataFrame({"raised": raised, "shed": shed}, dtype=float).fillna(0)


def after_moves(results: xr.Dataset, view: WhatIfSettings, date: pd.Timestamp) -> xr.Dataset:
    """New equity shares the loss. Debt is repaid by selling assets at their value, which leaves the cap as it is."""
    if (own := moves(results, view, date)).empty:
        return results
    words = [
        f"{results['firm'].values[at]} {verb} {amount:,.10g} of {what}"
        for at, row in own.round(6).iterrows()
        for verb, amount, what in (("raises", row["raised"], "equity"), ("sheds", row["shed"], "debt"))
        if amount
    ]
    raised, shed = (
        xr.DataArray(own[name].reindex(range(results.sizes["firm"]), fill_value=0).values, dims="firm") for name in own
    )
    is_day = results["date"] == date
    results = results.assign({f"loss_{tail}": _loss(results, tail) for tail in _TAILS})
    results = results.assign(
        market_cap=results["market_cap"] + is_day * raised, liabilities=results["liabilities"] - is_day * shed
    )
    remark = f"What if, on {date:%Y-%m-%d}: {'; '.join(words) or 'nothing changes'}. LRMES is held as it is."
    changed = _worked_out(results, is_day & (raised + shed > 0))
    return changed.assign_attrs(what_if=[*results.attrs.get("what_if", ()), remark])


def _amounts(
    labels: pd.DataFrame, asked: Mapping[str, str | float], base: np.ndarray, flag: str, what: str, date: pd.Timestamp
) -> dict[int, float]:
    amounts: dict[int, float] = {}
    for name, text in asked.items():
        if (at := one_firm(labels, name, flag)) in amounts:
            raise InputError(f"--{flag}: {labels['firm'][at]} is named twice; add up its amounts")
        if np.isnan(base[at]):
            raise InputError(f"--{flag}: {labels['firm'][at]} has no {what} on {date:%Y-%m-%d}; choose another date")
        amounts[at] = base[at] * float(text[:-1]) / 100 if isinstance(text, str) else text
    return amounts


def _shortfall(results: xr.Dataset, loss: xr.DataArray) -> xr.DataArray:
    money = (results[name] for name in ("capital_ratio", "liabilities", "market_cap"))
    return capital_shortfall(*money, loss).transpose("date", "firm")  # type: ignore[call-arg]


def _loss(results: xr.Dataset, tail: str) -> xr.DataArray:
    """Release 0.1.0 stored its quantiles only as shortfalls."""
    if f"loss_{tail}" in results:
        return results[f"loss_{tail}"]
    ratio, shortfall = results["capital_ratio"], results[f"shortfall_{tail}"]
    return 1 + (shortfall - ratio * results["liabilities"]) / ((1 - ratio) * results["market_cap"])


def _worked_out(results: xr.Dataset, is_changed: xr.DataArray) -> xr.Dataset:
    shortfall = _shortfall(results, results["lrmes"])
    new = {f"shortfall_{tail}": _shortfall(results, results[f"loss_{tail}"]) for tail in _TAILS}
    new |= {"capital_shortfall": shortfall, "srisk": shortfall.clip(min=0)}
    new["leverage"] = (results["liabilities"] + results["market_cap"]) / results["market_cap"]
    results = results.assign({name: results[name].where(~is_changed, values) for name, values in new.items()})
    if "aggregate_srisk" in results:  # so that the stored intervals of ranks and totals no longer count
        results["aggregate_srisk"] = results["aggregate_srisk"].where(~is_changed.any("firm"))
    return results
