"""From a panel that was just read to the next version of its store, which is validated before it is written."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.checks.flags import without_doubts
from sysrisk_dask.delivery import Delivery, Ends
from sysrisk_dask.engine.coverage import (
    QUANTITIES,
    Coverage,
    PanelCoverage,
    day_of,
    delisting_days,
    losses,
    panel_coverage,
)
from sysrisk_dask.engine.doubting import panel_doubts
from sysrisk_dask.engine.inputs import corrections_for
from sysrisk_dask.engine.refusals import Update
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.ingest import joined, mend_seam, other_money
from sysrisk_dask.notes import Note, announce
from sysrisk_dask.schema import PANEL
from sysrisk_dask.settings.job import BaseJob
from sysrisk_dask.store.draft import drafting
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.group import open_store
from sysrisk_dask.store.panel import completed, panel_content
from sysrisk_dask.store.panel_revisions import Revisions
from sysrisk_dask.store.version import Version

_HOLIDAYS_IN_A_ROW = 2  # that may lie between a store and a download of returns


@dataclass(frozen=True)
class NextPanel:
    panel: xr.Dataset
    ends: Ends
    doubts: Doubts


def ingested(new: xr.Dataset, job: BaseJob, out: str | os.PathLike[str] | None, replace: bool) -> xr.Dataset:
    """The panel with its flags. With `out`, it is joined to that store's and published."""
    if out is None:
        panel = next_panel(new, None, job, replace).panel
        announce(panel.attrs["notes"])
        panel.encoding.pop("delivery", None)  # the caller may edit the panel, and the files then say nothing of it
        return panel
    if Version.at(Folder.at(out)) is None:
        corrections_for(new, job)  # bad ones must not leave an empty store behind
    with drafting(Folder.at(out), "panel", PANEL, replace) as draft:
        result = next_panel(new, draft.earlier, job, replace)
        announce(result.panel.attrs["notes"])
        content = panel_content(draft, result.panel)
        draft.publish(dataclasses.replace(content, history=result.ends.encode()), job.keep_vintages)
    return result.panel


def next_panel(new: xr.Dataset, published: Version | None, job: BaseJob, replace: bool) -> NextPanel:
    """It writes nothing, and raises whatever the ingest would."""
    if corrections := corrections_for(new, job):
        new.attrs["corrections"] = corrections.records()
    delivery = Delivery.of(new)
    if published is None:
        return _checked(new, delivery.ends, job)
    earlier = open_store(published.folder.url, "panel", lazy=False)
    stored = panel_coverage(earlier)
    update = Update(published.folder.url, job.source or "the input", delivery.files, job.accept_losses)
    update.refuse_cut_files(stored.series, earlier.indexes["firm"].tolist(), replace)
    if replace:
        return _checked(new, delivery.ends, job)

    result = _joined(earlier, new, stored, Ends.decode(published.history()), update, job)
    if job.on_revision == "refuse":
        revisions = Revisions.between(earlier, result.panel)
        revisions.refuse_any(result.panel["firm"].values, update.url, other_money(earlier, new))
    last_day = earlier["date"].values[-1].astype("datetime64[D]")
    now = panel_coverage(result.panel, last_day)
    lost = losses(stored.series, now.series, delisting_days(result.panel))
    for variable, days in _blank_days(stored, now, earlier, job).items():
        reason = f"no {QUANTITIES[variable]} would be left for {len(days):,} days from {days[0]}, and so no total"
        update.refuse(reason, [loss for loss in lost if loss.quantity == QUANTITIES[variable]])
    if job.strict:
        if lost:
            update.refuse("--strict lets no firm or history be lost", lost)
        if absent := _absent_firms(earlier, new, stored.series):
            update.refuse(f"--strict lets no firm be lost, and the input lacks {listing(absent)}")
        _refuse_new_flags(earlier, result.doubts, str(last_day), job)
    return result


def _checked(panel: xr.Dataset, ends: Ends, job: BaseJob) -> NextPanel:
    doubts, trouble = panel_doubts(panel, job)
    unchecked = [Note(kind="flagged", check="unchecked", message=trouble, firms=[])] if trouble else []
    panel.attrs["notes"] = [*without_doubts(panel.attrs.get("notes", [])), *doubts.notes(), *unchecked]
    return NextPanel(panel, ends, doubts)


def _joined(
    earlier: xr.Dataset, new: xr.Dataset, stored: PanelCoverage, ends: Ends, update: Update, job: BaseJob
) -> NextPanel:
    delivery, keep = Delivery.of(new), job.on_revision == "keep"
    short = _short_quantities(stored.series, panel_coverage(new).series, delivery, earlier.indexes["market"])
    # By default, an input that ends early is compared as it is, and so refused.
    ends_early = new["date"].values[-1] < earlier["date"].values[-1]
    if job.on_revision == "refuse" and (ends_early or not short):
        return _checked(new, delivery.ends, job)
    _refuse_gap(earlier, new, update)
    panel = completed(joined(earlier, new, keep, short, update.url))
    if not (keep or ends_early or short & {"returns", "index returns"}):
        return _checked(panel, delivery.ends, job)

    mended = mend_seam(panel, earlier, ends, new, keep)
    if mended.lost and (job.strict or not mended.lost.keys().isdisjoint(panel.indexes["market"])):
        returns = listing(f"{series} on {day}" for series, day in mended.lost.items())
        update.refuse(f"the input starts after the last stored price, which loses the return of {returns}")
    if mended.doubtful and job.strict:
        prices = listing(f"{series} on {day}" for series, day in mended.doubtful.items())
        update.refuse(f"the input's first price is not the stored one, for {prices}; a longer download shows why")
    notes = [note for note in panel.attrs.get("notes", []) if "returns" not in short or _holds_of_all(note, earlier)]
    if absent := _absent_firms(earlier, new, stored.series):
        message = f"not in this input, so they keep their history and get no new prices: {listing(absent)}"
        notes.append(Note(kind="flagged", check="absent", message=message, firms=absent))
    panel.attrs["notes"] = [*notes, *mended.notes]
    return _checked(panel, mended.ends, job)


def _holds_of_all(note: Note, earlier: xr.Dataset) -> bool:
    """What a short download lacks of a stored firm, the joined panel may well have."""
    is_about_a_lack = note["check"] in ("short", "empty", "no_returns", "no_market_cap", "no_balance_sheet")
    return not (is_about_a_lack and set(note["firms"]) <= {*earlier.indexes["firm"], *earlier.indexes["market"]})


def _short_quantities(stored: Coverage, new: Coverage, delivery: Delivery, indices: pd.Index) -> set[str]:
    """Those in which every series that both have starts later than the store does."""

    def starts_later(quantity: str, names: Iterable[str]) -> bool:
        before, now = stored.get(quantity, {}), new.get(quantity, {})
        shared = [name for name in names if name in before and name in now]
        return bool(shared) and min(now[name].first for name in shared) > min(before[name].first for name in shared)

    # An index often comes from another source than the firms, and with its whole history.
    short = {quantity for quantity, own in stored.items() if starts_later(quantity, own.keys() - set(indices))}
    if starts_later("returns", indices):
        short.add("index returns")
    # One day's prices give no return yet.
    if not new.get("returns") and not stored.get("returns", {}).keys().isdisjoint(delivery.first_prices):
        short.add("returns")
    if "returns" in short:
        short |= {quantity for quantity in QUANTITIES.values() if not new.get(quantity) or not stored.get(quantity)}
    return short


def _first_day(new: xr.Dataset) -> int:
    """Of the firms' prices, where they are given."""
    prices = Delivery.of(new).first_prices
    days = [prices[firm][0].day for firm in new.indexes["firm"] if firm in prices]
    return min(days, default=int(new["date"].values[0].astype("datetime64[D]").astype(int)))


def _refuse_gap(earlier: xr.Dataset, new: xr.Dataset, update: Update) -> None:
    last, first = earlier["date"].values[-1].astype("datetime64[D]"), day_of(_first_day(new))
    # Prices can be downloaded with an overlap, but a day's returns are whole without one.
    allowed = 0 if Delivery.of(new).first_prices else _HOLIDAYS_IN_A_ROW
    if np.busday_count(last + 1, first) > allowed:
        files = [file.where for file in update.files if file.quantity == "returns"]
        reason = f"it ends on {last} and the input starts on {first}; a download must reach back to the store's end"
        update.refuse(reason, suspects=files)


def _blank_days(stored: PanelCoverage, now: PanelCoverage, earlier: xr.Dataset, job: BaseJob) -> dict[str, np.ndarray]:
    """By variable, the stored dates on which some series had a current value, and none has any more."""
    dates, found = earlier["date"].values.astype("datetime64[D]"), {}
    for variable, before in stored.days.items():
        lasts = job.balance_sheet_days if variable == "liabilities" else job.stale_days * 7 // 5
        after = now.days.get(variable, before[:0])
        is_blank = _is_current(before, dates, lasts) & ~_is_current(after, dates, lasts)
        # A history that starts a few days later leaves no total without its data.
        if np.count_nonzero(is_blank) > job.stale_days or is_blank[-1]:
            found[variable] = dates[is_blank]
    return found


def _is_current(given: np.ndarray, dates: np.ndarray, lasts: int) -> np.ndarray:
    return np.searchsorted(given, dates, side="right") > np.searchsorted(given, dates - lasts)


def _absent_firms(earlier: xr.Dataset, new: xr.Dataset, stored: Coverage) -> list[str]:
    """The firms that the input lacks, though they were trading after its first day."""
    first_day, gone = _first_day(new), delisting_days(earlier)
    lacking = earlier.indexes["firm"].difference(new.indexes["firm"], sort=False)
    returns = stored.get("returns", {})
    latest = max((span.last for span in returns.values()), default=first_day)
    recent = [firm for firm in lacking if firm in returns and returns[firm].last >= min(first_day, latest)]
    return [firm for firm in recent if firm not in gone]


def _refuse_new_flags(earlier: xr.Dataset, doubts: Doubts, last_day: str, job: BaseJob) -> None:
    """Only on the stored dates. Whether a flag on a new date matters depends on the dates that a run asks for."""
    known = {(doubt.firm, doubt.flag, doubt.first) for doubt in panel_doubts(earlier, job)[0]}
    new = [doubt for doubt in doubts if doubt.first <= last_day and (doubt.firm, doubt.flag, doubt.first) not in known]
    if new:
        lines = "".join(f"\n  Flag {doubt.flag.label}: {doubt.message}." for doubt in new[:6])
        raise InputError(
            f"--strict publishes nothing, since dates that are stored already have {len(new):,} new flags:{lines}\n"
            "Fetch the input again, or correct or accept them in the table of corrections"
        )
