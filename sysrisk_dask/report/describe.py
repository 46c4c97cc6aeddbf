"""What a store holds, for `inspect`."""

import json
import os
from typing import Any

import dask.array
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.checks.flags import without_doubts
from sysrisk_dask.engine.pending import REFUSED, pending
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.srisk.cells import doubts_in, money_unit
from sysrisk_dask.measures.stored import open_at
from sysrisk_dask.report.corrections import doubt_rows, write_draft
from sysrisk_dask.schema import STATUS_MEANING, Status
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.outcome import Outcome
from sysrisk_dask.store.version import Version
from sysrisk_dask.store.vintages import dates_by_vintage, vintages

Rows = list[tuple[str, Any]]


def describe(
    url: str | os.PathLike[str], vintage: int | None, draft: str | os.PathLike[str] | None, replace: bool
) -> pd.DataFrame:
    folder = Folder.at(url)
    if (version := Version.at(folder)) is None:
        problem = "does not exist" if folder.is_vacant() else "is no store of sysrisk-dask"
        raise InputError(f"{os.fspath(url)} {problem}; `sysrisk ingest` and `sysrisk run` write stores")
    state = "finished" if version.is_finished else "unfinished: run the command that writes it again"
    if version.is_finished and pending(version):
        state = "finished; an update is under way, or was interrupted"
    store = open_at(url, vintage, version.kind, lazy=True) if version.is_finished else None
    attributes = version.attributes if store is None else store.attrs
    rows: Rows = [("store", version.kind), ("state", state)]
    rows += [(key, attributes[key]) for key in ("format_version", "package_version")]
    if vintage is None and (outcome := Outcome.of(folder)):
        rows += _last_run(outcome)
    if store is not None:
        rows += _content(store, version) + ([] if version.is_copy else _vintages(version))
    # What --strict has refused to publish is what needs correcting.
    refused = None if vintage else pending(version, REFUSED)
    checked = xr.Dataset(attrs=refused) if refused else store
    if checked is not None:
        doubts, trouble = _doubts(checked, version)
        rows += doubt_rows(checked.attrs, doubts) + ([("flags", trouble)] if trouble else [])
    if draft and (checked is None or trouble):
        raise InputError(f"{os.fspath(url)}: no corrections can be drafted: {state if checked is None else trouble}")
    if draft and checked is not None:
        write_draft(checked, doubts, draft, replace)
    table = pd.DataFrame(rows, columns=["item", "value"]).astype(str)
    table.attrs["title"] = os.fspath(url) + (f", vintage {vintage}" if vintage else "")
    return table


def _last_run(outcome: Outcome) -> Rows:
    state = outcome.state
    if state == "running":
        state = "running; if that was over a minute ago, its pod was killed outright, as for lack of memory, or lost"
    rows = [("last run on Kubernetes", f"{outcome.host} began at {outcome.started}. At {outcome.updated}: {state}")]
    if outcome.reason:
        rows.append(("its reason", " ".join(outcome.reason.split())))
    return rows if outcome.state == "succeeded" else rows + [("its log", line) for line in outcome.log]


def _doubts(store: xr.Dataset, version: Version) -> tuple[Doubts, str]:
    """And why there are none to show, if the data could not be checked."""
    if version.kind == "results":
        return doubts_in(store), "" if "doubts" in store.attrs else "the data were never checked; the next run does"
    from sysrisk_dask.engine.doubting import panel_doubts

    return panel_doubts(store)


def _content(store: xr.Dataset, version: Version) -> Rows:
    attributes, is_results = store.attrs, version.kind == "results"
    dates, main = store.indexes["date"], store["status" if is_results else "log_return"]
    rows = [
        *([("measure", version.measure)] if is_results else []),
        ("fingerprint", attributes["fingerprint"]),
        ("data", "made-up" if attributes.get("made_up") else "the user's"),
        ("dates", f"{len(dates):,}, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"),
        ("firms", f"{store.sizes['firm']:,}: {listing(store['firm'].values)}"),
        ("markets", listing(store["market"].values, 20)),
        ("money", money_unit(attributes)),
        ("chunks", "{:,} dates × {:,} firms".format(*main.data.chunksize)),
        ("variables", ", ".join(sorted(map(str, store.data_vars)))),
        *((f"setting: {key}", json.dumps(value)) for key, value in attributes.get("settings", {}).items()),
    ]
    if attributes.get("kept_until"):
        rows.append(
            ("kept", f"figures up to {attributes['kept_until']} stand as published, though their input was revised")
        )
    if is_results:
        counts = dask.array.bincount(main.data.ravel(), minlength=128).compute(scheduler="threads")
        rows += [(f"cells: {s.label}", f"{counts[s]:,} ({STATUS_MEANING[s]})") for s in Status if counts[s]]
    # Doubts are listed one by one, and not as their notes.
    notes = without_doubts(attributes.get("notes", []))
    return rows + [(f"{note['kind']}: {note['check']}", note["message"]) for note in notes]


def _vintages(latest: Version) -> Rows:
    rows, kept, now = [], vintages(latest), latest.attributes.get("settings", {})
    for vintage, dates in zip(kept, dates_by_vintage(kept), strict=True):
        own = vintage.version.attributes
        others = [
            f"{key} = {json.dumps(value)}"
            for key, value in own.get("settings", {}).items()
            if now.get(key, value) != value
        ]
        facts = [
            own.get("published", "time not recorded"),
            "dates lost to damage" if dates is None else f"{len(dates):,} dates to {dates[-1]}",
            f"input fingerprint {own['fingerprint']}",
            *([f"settings: {', '.join(others) or 'as in the latest'}"] if now else []),
            *(f"revised: {line}" for line in own.get("revision", ())),
        ]
        rows.append((f"vintage {vintage.version.vintage}", "; ".join(facts)))
    return rows
