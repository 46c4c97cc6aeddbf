"""A job's data, read and checked: the panel, its universe of firms and the user's corrections."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.corrections import Corrections
from sysrisk_dask.checks.corrections_file import corrections_among, read_corrections
from sysrisk_dask.checks.flags import without_doubts
from sysrisk_dask.delivery import DataFile, Delivery
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import Note, announce
from sysrisk_dask.schema import PANEL
from sysrisk_dask.settings.job import BaseJob, DataSettings
from sysrisk_dask.store.folder import Folder, patiently
from sysrisk_dask.store.group import finished_version, open_store
from sysrisk_dask.store.panel import completed, is_chunked
from sysrisk_dask.store.version import split_vintage, store_kind
from sysrisk_dask.store.vintages import open_vintage
from sysrisk_dask.universe.currency import Rates, major
from sysrisk_dask.universe.firms import Universe, matched, resolve, unused_capital_ratios
from sysrisk_dask.universe.series import set_apart

Source: TypeAlias = str | os.PathLike[str] | xr.Dataset | pd.DataFrame | Mapping[str, pd.DataFrame | pd.Series]

_MOST_DAYS = 2**16  # crisis paths hold their days as 16-bit numbers


@dataclass(frozen=True)
class Inputs:
    """A job's data, read and checked by the client."""

    panel: xr.Dataset
    url: str | None  # if the panel is in a store already
    universe: Universe
    corrections: Corrections
    apart: tuple[str, ...] = ()  # series that the measure reads, and that are indices here, whatever the source says
    vintage: int | None = None  # of the store, if one is named
    files: Sequence[DataFile] = ()  # if the panel was just read from them

    def index(self, name: str) -> pd.Series:
        """The corrected log returns of one of the panel's indices, on its own days."""
        returns = index_returns(self.panel, self.corrections)[:, self.panel.indexes["market"].get_loc(name)]
        return pd.Series(returns, self.panel.indexes["date"]).dropna()

    @property
    def notes(self) -> list[Note]:
        """Without the doubts that ingest noted, which every run finds anew."""
        of_panel = without_doubts(self.panel.attrs.get("notes", []))
        notes = (*of_panel, *self.universe.notes)
        return list({note["message"]: note for note in notes}.values())  # --fx may name a file of the source


def read_source(source: Source, job: BaseJob) -> xr.Dataset:
    """The panel of a source that is no store."""
    if isinstance(source, xr.Dataset):
        return completed(source)
    from sysrisk_dask.ingest import read_panel  # workers have no use for its imports

    return with_corrections(read_panel(job.source or source, job.input, job.market), job)


def with_corrections(read: xr.Dataset, job: BaseJob) -> xr.Dataset:
    """A panel as the ingest gives it, with the corrections that were among its files."""
    panel = completed(read)
    if (grids := panel.attrs.pop("corrections", None)) and not job.corrections:
        corrections, notes = corrections_among(grids, job.input.format_of(None))
        panel.attrs |= {"corrections": corrections.records(), "notes": [*panel.attrs["notes"], *notes]}
    return panel


def corrections_for(panel: xr.Dataset, job: BaseJob) -> Corrections:
    if job.corrections:
        return read_corrections(job.corrections, job.input.format_of(None))
    return Corrections.from_records(panel.attrs.get("corrections", ()))


def read_inputs(source: Source, job: BaseJob, apart: Iterable[str] = ()) -> Inputs:
    """The series named in `apart` are no firms."""
    if stored := store_named(job.source):
        url, vintage = stored
        inputs = replace(inputs_of(open_panel(url, vintage), url, job, apart), vintage=vintage)
    else:
        panel = read_source(source, job)
        # `fx` takes the place of the source's own rates, so nothing rests on those.
        files = [file for file in Delivery.of(panel).files if not (job.fx and file.quantity == "exchange rates")]
        inputs = replace(inputs_of(panel, None, job, apart), files=files)
    announce(inputs.universe.notes if stored else inputs.notes)
    return inputs


def store_named(source: str | None) -> tuple[str, int | None] | None:
    """The address and the vintage, if the source is a store or is called like one."""
    url, vintage = split_vintage(source or "")
    is_store = url and (store_kind(url) or url.rstrip("/").endswith(".zarr"))
    return (Folder.at(url).url, vintage) if is_store else None


def inputs_of(panel: xr.Dataset, url: str | None, job: BaseJob, apart: Iterable[str] = ()) -> Inputs:
    if panel.sizes["date"] > _MOST_DAYS:
        raise InputError(f"the panel has {panel.sizes['date']:,} days, and at most {_MOST_DAYS:,} can be used")
    series = [*panel["market"].values.tolist(), *panel["firm"].values.tolist()]
    apart = tuple(dict.fromkeys(matched(name, series, "the series") for name in apart))
    panel = set_apart(panel, apart)
    fx = _read_fx(job.fx, job) if job.fx else panel.get("fx")
    corrections = corrections_for(panel, job)
    universe = universe_of(panel, DataSettings.of(job), _rates(fx), corrections)
    universe.notes.extend(corrections.check(universe, apart))
    if corrections:
        names = listing(dict.fromkeys(row.firm for row in corrections.rows))
        message = f"the table of corrections is applied, to {names}"
        universe.notes.append(Note(kind="assumed", check="corrections", message=message, firms=[]))
    universe.notes.extend(unused_capital_ratios(universe.firms, job))
    universe.notes.extend([] if fx is None else fx.attrs.get("notes", []))
    return Inputs(panel, url, universe, corrections, apart)


def index_returns(panel: xr.Dataset, corrections: Corrections) -> np.ndarray:
    names = panel["market"].values.tolist()
    return corrections.apply("market_return", panel["market_return"].values, panel["date"].values, names)


def universe_of(panel: xr.Dataset, settings: DataSettings, rates: Rates, corrections: Corrections) -> Universe:
    indices = panel["market_return"].copy(data=index_returns(panel, corrections))
    universe = resolve(panel.assign(market_return=indices), settings, rates)
    universe.firms["left_out_from"], universe.firms["left_out_to"] = corrections.left_out(universe.firms.index.tolist())
    return universe


def open_panel(url: str, vintage: int | None = None) -> xr.Dataset:
    if vintage is None:
        return loaded(open_store(url, "panel", lazy=False))
    return loaded(open_vintage(finished_version(url, "panel"), vintage))


def loaded(panel: xr.Dataset) -> xr.Dataset:
    """With the variables that are not chunked by firm in memory."""
    url, panel = panel.encoding.get("source", ""), completed(panel)
    for name in PANEL:
        if name in panel.variables and not is_chunked(name):
            patiently(url, "read", panel.variables[name].load)
    return panel


def _read_fx(url: str, job: BaseJob) -> xr.DataArray:
    from sysrisk_dask.ingest import read_fx

    return read_fx(url, job.input)


def _rates(fx: xr.DataArray | None) -> Rates:
    if fx is None:
        return Rates(np.empty(0, "datetime64[D]"), {})
    units = [major(str(code)) for code in fx["fx_currency"].values]
    per_base = {code: column / parts for (code, parts), column in zip(units, fx.values.T, strict=True)}
    return Rates(fx["fx_date"].values.astype("datetime64[D]"), per_base)
