"""The panel store: firms' histories, chunked by firm."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.schema import PANEL, TRUE_PARAMETERS
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.draft import Content, Draft, drafting, scratch_draft
from sysrisk_dask.store.fingerprint import digest, series_fingerprints
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.group import open_store
from sysrisk_dask.store.panel_revisions import Revisions

FIRMS_PER_CHUNK = 128
_ATTRIBUTES = ("notes", "crises", "money_unit", "made_up", "settings", "corrections")
_BLANK: dict[str, Any] = {"text": "", "float64": np.nan, "date": np.datetime64("NaT", "D")}


def is_chunked(name: str) -> bool:
    return PANEL[name].dims[1:] == ("firm",)


def completed(panel: xr.Dataset) -> xr.Dataset:
    """`panel`, checked against the schema, with a blank for each firm's or market's label that it lacks."""
    for name, array in panel.variables.items():
        if name not in PANEL:
            raise InputError(f"a panel has no variable '{name}'; it may hold {listing(PANEL, 50)}")
        if array.dims != PANEL[str(name)].dims:
            raise InputError(f"the panel's '{name}' must have the dimensions {PANEL[str(name)].dims}")
    for name in ("date", "firm", "market"):
        if name not in panel.variables or not panel.sizes[name] or not panel.indexes[name].is_unique:
            raise InputError(f"a panel needs a '{name}' coordinate, without repeats")
    for name in ("date", "period", "fx_date"):
        if name in panel.indexes and not panel.indexes[name].is_monotonic_increasing:
            raise InputError(f"the panel's '{name}' must be in order")
    blanks = {
        name: (variable.dims, np.full(panel.sizes[variable.dims[0]], _BLANK[variable.dtype]))
        for name, variable in PANEL.items()
        if variable.dims in (("firm",), ("market",)) and name not in (*panel.variables, *TRUE_PARAMETERS)
    }
    return panel.assign(blanks)


def write_panel(
    panel: xr.Dataset,
    out: str | os.PathLike[str],
    replace: bool = False,
    blocks: Iterable[Mapping[str, np.ndarray]] | None = None,
) -> None:
    """Store `panel`. An earlier one at `out` that differs gives way only with `replace`.

    A panel too large for memory leaves out its chunked variables, and gives them as `blocks` of
    `FIRMS_PER_CHUNK` firms.
    """
    with drafting(Folder.at(out), "panel", PANEL, replace) as draft:
        revisions = Revisions(open_store(out, "panel", lazy=False)) if draft.earlier and not replace else None
        draft.publish(panel_content(draft, completed(panel), blocks, revisions))


def stage_panel(panel: xr.Dataset, folder: Folder) -> None:
    """Write a run's own copy of data that are in no store, for its workers to read."""
    draft = scratch_draft(folder, "panel", PANEL)
    draft.publish(panel_content(draft, completed(panel)))


def panel_content(
    draft: Draft,
    panel: xr.Dataset,
    blocks: Iterable[Mapping[str, np.ndarray]] | None = None,
    revisions: Revisions | None = None,
) -> Content:
    """Write the panel's chunks. With `revisions`, any number that differs from the earlier panel's is refused."""
    firms = panel.sizes["firm"]
    starts = range(0, firms, FIRMS_PER_CHUNK)
    large = [str(name) for name in panel.variables if is_chunked(str(name))]
    small = {str(name): _plain(array.values) for name, array in panel.variables.items() if name not in large}
    if blocks is None:
        blocks = ({name: panel[name][:, at : at + FIRMS_PER_CHUNK].values for name in large} for at in starts)

    layouts, prints, checksums = {}, [], Checksums()
    for start, block in zip(starts, blocks, strict=True):
        if revisions:
            part = panel.drop_vars(large).isel(firm=slice(start, start + FIRMS_PER_CHUNK))
            revisions.compare(part.assign({name: (PANEL[name].dims, values) for name, values in block.items()}))
            if revisions.found:
                continue
        for name, values in block.items():
            layouts[name] = draft.layout(name, (len(values), firms), (max(1, len(values)), FIRMS_PER_CHUNK))
            checksums |= layouts[name].write(draft.folder, (0, start), values)
            if values.dtype.kind == "f":
                prints.append(series_fingerprints(small[PANEL[name].dims[0]], values).tolist())
    if revisions:
        revisions.refuse_any(small["firm"], draft.folder.url)

    prints.append(series_fingerprints(small["date"], small["market_return"]).tolist())
    attributes = {key: panel.attrs[key] for key in _ATTRIBUTES if key in panel.attrs}
    attributes["fingerprint"] = digest(small["firm"].tolist(), prints)
    return Content(list(layouts.values()), checksums, small, attributes)


def _plain(values: np.ndarray) -> np.ndarray:
    """In the types in which they are read back."""
    return values.astype({"M": "datetime64[D]", "U": "O", "T": "O"}.get(values.dtype.kind) or values.dtype)
