"""Refuse a panel that differs from the one that a store holds, and say where."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from sysrisk_dask.errors import InputError, listing

_FIRMS_AT_ONCE = 128
_SHOWN = 5


class _Found(NamedTuple):
    variable: str
    where: str
    before: float
    now: float
    values: int  # how many differ


@dataclass
class Revisions:
    """Collects the numbers of the `earlier` panel that a new one changes or lacks, a block of firms at a time."""

    earlier: xr.Dataset
    found: dict[tuple[str, str], _Found] = field(default_factory=dict)  # by variable and series

    @classmethod
    def between(cls, earlier: xr.Dataset, new: xr.Dataset) -> "Revisions":
        revisions = cls(earlier)
        for first in range(0, new.sizes["firm"], _FIRMS_AT_ONCE):
            revisions.compare(new.isel(firm=slice(first, first + _FIRMS_AT_ONCE)))
        return revisions

    def compare(self, part: xr.Dataset) -> None:
        earlier = self.earlier.isel(firm=np.flatnonzero(self.earlier.indexes["firm"].isin(part.indexes["firm"])))
        for name, array in earlier.data_vars.items():
            if array.dtype.kind != "f":
                continue
            old = array.values
            new = part[name].reindex_like(array).values if name in part else np.full_like(old, np.nan)
            changed = ~np.isnan(old) & ~np.isclose(old, new, rtol=1e-7, atol=1e-12)
            columns = changed.reshape(len(changed), -1) if changed.size else changed
            for column in np.flatnonzero(columns.any(axis=0)):
                at = (columns[:, column].argmax(), column)[: array.ndim]
                labels = [
                    str(earlier.indexes[dim][i]).removesuffix(" 00:00:00")
                    for dim, i in zip(array.dims, at, strict=True)
                ]
                found = _Found(str(name), ", ".join(labels), old[at], new[at], columns[:, column].sum())
                self.found[found.variable, labels[-1]] = found

    def refuse_any(self, firms: np.ndarray, out: object, others: Sequence[str] = ()) -> None:
        faults = list(others)
        if len(gone := self.earlier.indexes["firm"].difference(firms.tolist())):
            faults.append(f"firms that the new one lacks ({listing(gone)})")
        for found in list(self.found.values())[:_SHOWN]:
            now = "missing" if np.isnan(found.now) else f"{found.now:.7g}"
            later = f", and {found.values - 1:,} later values differ too" if found.values > 1 else ""
            faults.append(f"another {found.variable} ({found.where}): {found.before:.7g} is now {now}{later}")
        if len(self.found) > _SHOWN:
            faults.append(
                f"other values in {listing(f'{name} of {series}' for name, series in list(self.found)[_SHOWN:])}"
            )
        if faults:
            raise InputError(
                f"{out} holds a panel with {'; '.join(faults)}. Pass --on-revision recompute to take the new values, "
                "or --on-revision keep to add only what is new; --replace also drops the dates that the new input "
                "lacks. The earlier panel stays in the store as a vintage"
            )
