"""Validate the whole next version of the results, revised dates included, before anyone else sees it."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.checks.words import flag_labels, refusal
from sysrisk_dask.engine.coverage import Loss
from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.parts import Part, read_stored, read_written
from sysrisk_dask.engine.pending import REFUSED, follows
from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.engine.refusals import Update
from sysrisk_dask.errors import listing
from sysrisk_dask.schema import Status
from sysrisk_dask.store.arrays import differ
from sysrisk_dask.store.version import Version

_MOST_DOUBTS = 5000  # every reader of the store loads them


class Faults(NamedTuple):
    """What `--strict` refuses in some of the cells."""

    flagged: pd.DataFrame  # the date, the firm and the new flags
    blanked: dict[str, np.datetime64]  # the firms that lose a published figure, with the first date


def refuse_lost_totals(plan: Plan, totals: Arrays, earlier: Version, update: Update, lost: Sequence[Loss]) -> None:
    for name in (name for name in plan.measure.total_names if name in earlier.arrays):
        is_lost = ~np.isnan(earlier.read_on(name, plan.labels)) & np.isnan(totals[name])
        dims = plan.measure.variables[name].dims
        if dims[-1].endswith("_name"):
            is_lost &= _is_total_of_several(plan, earlier, dims[-1].removesuffix("_name"))
        if is_lost.any():
            dates = plan.dates[is_lost.reshape(len(is_lost), -1).any(axis=1)]
            whose = plan.labels[dims[-1]][is_lost.reshape(-1, is_lost.shape[-1]).any(axis=0)] if dims[1:] else []
            total = f"{name} of {listing(whose)}" if len(whose) else name
            update.refuse(f"the published {total} would be missing on {listing(dates, 3)}", lost)


def _is_total_of_several(plan: Plan, earlier: Version, by: str) -> np.ndarray:
    """By group. One firm must not stop a run, and a group that the user takes a firm out of may well be left empty."""
    before = pd.Series(earlier.read(by), earlier.read("firm"), dtype=object)
    now = plan.firms[by].reindex(before.index)
    left_out = [row.firm for row in plan.study.corrections.rows if row.action == "leave_out"]
    stays = (before == now) & ~before.index.isin(left_out)
    members = stays.groupby(before).agg(["all", "size"])
    return np.isin(plan.labels[f"{by}_name"], members.index[members["all"] & (members["size"] > 1)])


def faults_of_row(plan: Plan, row: int) -> Faults:
    span = plan.date_slice(row)
    dates, is_new, tables, blanked = plan.dates[span], plan.is_new[span, None], [], {}
    names = [*plan.measure.headlines, "status", "flags"]
    for column in plan.columns:
        firms = plan.labels["firm"][plan.column_slice(column)]
        before, now = read_stored(plan, Part(row, column), names), read_written(plan, row, column, names)
        new_flags = now["flags"] & ~before["flags"].clip(0)
        if plan.old and "flags" not in plan.old:
            # Release 0.1.0 set no flags, so those of a figure that has not changed are no news.
            is_revised = np.any([differ(before[name], now[name]) for name in plan.measure.headlines], axis=0)
            new_flags *= is_new | is_revised
        down, across = np.nonzero(new_flags)
        labels = flag_labels(new_flags[down, across])
        tables.append(pd.DataFrame({"date": dates[down], "firm": firms[across], "flags": labels}))

        is_blanked = np.any([~np.isnan(before[name]) & np.isnan(now[name]) for name in plan.measure.headlines], axis=0)
        # The user has asked for the one, and the other is what the later days of a firm's end bring to light.
        is_blanked &= ~np.isin(now["status"], (Status.LEFT_OUT, Status.DELISTED))
        for at in np.flatnonzero(is_blanked.any(axis=0)):
            blanked[firms[at]] = dates[is_blanked[:, at].argmax()]
    return Faults(pd.concat(tables), blanked)


def refuse_faults(plan: Plan, faults: Sequence[Faults], published: Version, update: Update) -> None:
    """For `--strict`. The parts that are written stay, so that a run after accepting the flags only publishes."""
    blanked: dict[str, np.datetime64] = {}
    for own in reversed(faults):
        blanked |= own.blanked
    if blanked:
        firms = listing(f"{firm} (from {date})" for firm, date in blanked.items())
        update.refuse(f"--strict lets no published figure be lost, and some of {firms} would be")
    flagged = [own.flagged for own in faults if len(own.flagged)]
    if not flagged:
        return
    # The store is not published, so `inspect` finds what to draft here.
    record = recorded_doubts(plan) | {"corrections": plan.study.corrections.records(), "follows": follows(published)}
    plan.folder.put({REFUSED: json.dumps(record).encode()})
    draft = f"`sysrisk inspect {plan.folder.url} --draft-corrections FILE.csv` drafts it"
    raise refusal(pd.concat(flagged), plan.doubts, draft)


def recorded_doubts(plan: Plan) -> dict[str, Any]:
    """Those that touch the store's dates, as its attributes. If there are too many, the latest."""
    doubts = plan.doubts.during(plan.dates)
    kept = sorted(doubts, key=lambda doubt: doubt.last or "9", reverse=True)[:_MOST_DOUBTS]
    return {"doubts": Doubts(tuple(sorted(kept))).records(), "doubts_omitted": len(doubts) - len(kept)}
