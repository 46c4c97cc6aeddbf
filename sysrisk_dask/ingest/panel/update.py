"""Join a new download to the panel that a store holds."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.schema import PANEL

_DATED = ("date", "period", "fx_date")
_RETURNS = ("log_return", "market_return")
_CURRENCIES = [name for name in PANEL if name.endswith("currency") and name != "fx_currency"]
# The quantity whose first day says whether the download reaches back as far as the store.
_QUANTITY_OF_DIM = {"period": "liabilities", "fx_date": "exchange rates"}


def joined(earlier: xr.Dataset, new: xr.Dataset, keep: bool, short: Collection[str], out: str) -> xr.Dataset:
    """With `keep`, no stored number changes. Otherwise the new input counts wherever it reaches.

    Of the `short` quantities, it starts later than the store. It then says nothing about what came before each of
    its series, or about the series that it lacks.
    """
    earlier, new = earlier.reset_coords(), new.reset_coords()
    dated = [dim for dim in _DATED if dim in earlier.indexes and dim in new.indexes]
    reaches_all = not any(_outside(earlier.indexes[dim], new.indexes[dim]).any() for dim in dated)
    if reaches_all and not keep and not short:
        return new
    _refuse_other_money(earlier, new, keep, out)
    join = _Join(earlier, new, keep, short)
    axes, variables = join.axes(), {}
    for name, variable in PANEL.items():
        if name not in axes and (name in new or (name in earlier and (keep or join.is_short(name)))):
            own = {dim: axes[dim] for dim in variable.dims}
            old, now = _on(earlier, name, own), _on(new, name, own)
            variables[name] = (variable.dims, np.where(join.stays(name, old, now, own), old, now))
    attributes = new.attrs | {"crises": new.attrs.get("crises") or earlier.attrs.get("crises", [])}
    return xr.Dataset(variables, {dim: index.to_numpy() for dim, index in axes.items()}, attributes)


def other_money(earlier: xr.Dataset, new: xr.Dataset) -> list[str]:
    """The units and the currencies that both panels state, and that differ."""
    before, now = (panel.attrs.get("money_unit") for panel in (earlier, new))
    faults = [f"money in {before}, where the new input has {now}"] if before and now and before != now else []
    for name in (name for name in _CURRENCIES if name in earlier.variables and name in new.variables):
        old, own = (panel[name].astype(object).to_pandas() for panel in (earlier, new))
        own = own.reindex(old.index, fill_value="")
        changed = old.index[(old != "") & (own != "") & (old != own)]
        if len(changed):
            faults.append(f"another {name} for {listing(f'{key} ({old[key]}, now {own[key]})' for key in changed)}")
    return faults


def _refuse_other_money(earlier: xr.Dataset, new: xr.Dataset, keep: bool, out: str) -> None:
    before, now = (panel.attrs.get("money_unit") or "no stated unit" for panel in (earlier, new))
    if before != now:
        raise InputError(
            f"{out} holds money in {before}, and the new input in {now}, so the two cannot be joined; "
            "state the same `money_unit` under [input], or pass --replace"
        )
    if keep and (faults := other_money(earlier, new)):
        raise InputError(
            f"{out} holds a panel with {'; '.join(faults)}. A firm has one currency on all dates, so the stored "
            "numbers cannot be kept beside the new ones; pass --on-revision recompute, with the whole history"
        )


@dataclass(frozen=True)
class _Join:
    earlier: xr.Dataset
    new: xr.Dataset
    keep: bool
    short: Collection[str]

    def is_short(self, name: str) -> bool:
        dim = PANEL[name].dims[0].replace("fx_currency", "fx_date")
        quantity = "market caps" if name == "market_cap" else _QUANTITY_OF_DIM.get(dim, "returns")
        return quantity in self.short or (name == "market_return" and "index returns" in self.short)

    @property
    def ends_early(self) -> bool:
        """An old download says nothing about what came after each of its series."""
        return self.new.indexes["date"][-1] < self.earlier.indexes["date"][-1]

    def axes(self) -> dict[str, pd.Index]:
        axes = {str(dim): index for dim, index in self.new.indexes.items()}
        for dim, old in self.earlier.indexes.items():
            now = axes.get(dim)
            stays_whole = self.keep or self.is_short(dim)
            if dim in _DATED and (stays_whole or self.ends_early):
                axes[dim] = old if now is None else old.union(now)
            elif dim in _DATED and now is not None:
                axes[dim] = now.union(old[_outside(old, now)])
            elif stays_whole and (now is None or self.keep or not old.isin(now).all()):
                axes[dim] = old if now is None else old.append(now.difference(old, sort=False))
        return axes

    def stays(self, name: str, old: np.ndarray, now: np.ndarray, axes: dict[str, pd.Index]) -> np.ndarray:
        """Where the earlier panel's values are used."""
        dim, rows = next(iter(axes.items()))
        if PANEL[name].dtype == "text":
            return (now == "") & (self.keep or self.is_short(name))
        if self.keep and name in _RETURNS:
            # A stored return spans the gap before it, so filling that gap would count a move twice.
            return _from_the_first(~np.isnan(old)) & _from_the_first(~np.isnan(old)[::-1])[::-1]
        if self.keep:
            return ~pd.isna(old)
        if dim not in _DATED:
            return pd.isna(now) & self.is_short(name)
        by_row = (-1, *[1] * (len(axes) - 1))
        outside = _outside(rows, self.new.indexes[dim]) if dim in self.new.indexes else np.ones(len(rows), bool)
        stays = np.broadcast_to(outside.reshape(by_row), old.shape)
        if self.ends_early:
            stays = stays | ~_from_the_first(~pd.isna(now)[::-1])[::-1]
        if not self.is_short(name):
            return stays
        has_begun = ~pd.isna(now)
        if name == "market_return":
            # The new input alone cannot tell that an index which stands still on its first days is on holiday.
            has_begun &= (now != 0) | ~rows.isin(self.earlier.indexes[dim]).reshape(by_row)
        return stays | ~_from_the_first(has_begun)


def _from_the_first(marks: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(marks, axis=0)


def _outside(old: pd.Index, new: pd.Index) -> np.ndarray:
    """A last period that is gone was withdrawn, but last days that are gone were not delivered."""
    return (old < new[0]) | ((old > new[-1]) & (new.name != "period"))


def _on(panel: xr.Dataset, name: str, axes: dict[str, pd.Index]) -> np.ndarray:
    blank = {"text": "", "date": np.datetime64("NaT", "ns")}.get(PANEL[name].dtype, np.nan)
    if name not in panel:
        return np.full([len(index) for index in axes.values()], blank, object if blank == "" else None)
    values = panel[name].astype(object) if PANEL[name].dtype == "text" else panel[name]
    return values.reindex(axes, fill_value=blank).values
