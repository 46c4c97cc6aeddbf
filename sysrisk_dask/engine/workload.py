"""How a run's time is spread over its dates, for the progress line."""

import numpy as np

from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.universe.block import Block

_IDLE = 0.03  # what a firm that is not fitted costs, for reading and writing, as a share of one that is


def active_firms(block: Block, dates: np.ndarray, fewest_returns: int) -> np.ndarray:
    """About how many of the block's firms are fitted on each date."""
    if (returns := block.read("log_return")) is None or not (known := ~np.isnan(returns)).any():
        return np.zeros(len(dates), int)
    known, rows = known[:, known.any(axis=0)], np.searchsorted(block.panel_days, dates, side="right")[:, None]
    first, stop = known.argmax(axis=0), len(known) - known[::-1].argmax(axis=0)
    return ((first + fewest_returns <= rows) & (rows <= stop)).sum(axis=1)


def cell_costs(plan: Plan, dates: np.ndarray, active: np.ndarray) -> list[float]:
    """Of a cell in each row of the plan. `active` counts the firms that are fitted on each of `dates`."""
    universe = plan.study.universe
    shares = np.interp(plan.dates.astype(float), dates.astype(float), active / len(universe.firms))
    costs = np.array(
        [
            plan.measure.core_seconds(universe, plan.dates[own]) / len(plan.dates[own]) * shares[own].mean()
            for own in map(plan.date_slice, plan.rows)
        ]
    )
    return (costs + _IDLE * (costs.max() or 1)).tolist()
