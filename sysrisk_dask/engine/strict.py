"""What a run does with its flags before it publishes."""

import json
from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.checks.words import flag_labels, refusal
from sysrisk_dask.engine.parts import read_written
from sysrisk_dask.engine.pending import REFUSED, follows
from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.store.version import Version

_MOST_DOUBTS = 5000  # every reader of the store loads them


def refuse_flags(plan: Plan, firms_flagged: np.ndarray, published: Version) -> None:
    """For `--strict`. The parts that are written stay, so that a run after accepting the flags only publishes."""
    if not len(days := np.flatnonzero(plan.is_new & (firms_flagged > 0))):
        return
    tables = []
    for row in np.unique(days // plan.sizes.dates):
        dates, is_new = plan.dates[plan.date_slice(row)], plan.is_new[plan.date_slice(row)]
        flags = np.hstack([read_written(plan, row, column, ["flags"])["flags"] for column in plan.columns])
        down, across = np.nonzero(flags * is_new[:, None])
        cells = {"date": dates[down], "firm": plan.labels["firm"][across], "flags": flag_labels(flags[down, across])}
        tables.append(pd.DataFrame(cells))
    # The store is not published, so `inspect` finds what to draft here.
    folder = plan.folder
    record = recorded_doubts(plan) | {"corrections": plan.study.corrections.records(), "follows": follows(published)}
    folder.put({REFUSED: json.dumps(record).encode()})
    draft = f"`sysrisk inspect {folder.url} --draft-corrections FILE.csv` drafts it"
    raise refusal(pd.concat(tables), plan.doubts, draft)


def recorded_doubts(plan: Plan) -> dict[str, Any]:
    """Those that touch the store's dates, as its attributes. If there are too many, the latest."""
    doubts = plan.doubts.during(plan.dates)
    kept = sorted(doubts, key=lambda doubt: doubt.last or "9", reverse=True)[:_MOST_DOUBTS]
    return {"doubts": Doubts(tuple(sorted(kept))).records(), "doubts_omitted": len(doubts) - len(kept)}
