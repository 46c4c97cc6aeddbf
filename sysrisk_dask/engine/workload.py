"""How a run's time is spread over its dates, for the progress line."""

import numpy as np

from sysrisk_dask.engine.plan import Plan
from sysrisk_dask.universe.block import Block

_READ_SECONDS = 25e-9  # for each firm and day of the panel, in each step of a row, whether or not the firm is fitted


def active_firms(block: Block, dates: np.ndarray, fewest_returns: int) -> np.ndarray:
    """About how many of the block's firms are fitted on each date."""
    if (returns := block.read("log_return")) is None or not (known := ~np.isnan(returns)).any():
        return np.zeros(len(dates), int)
    known, rows = known[:, known.any(axis=0)], np.searchsorted(block.panel_days, dates, side="right")[:, None]
    first, stop = known.argmax(axis=0), len(known) - known[::-1].argmax(axis=0)
    return ((first + fewest_returns <= rows) & (rows <= stop)).sum(axis=1)


def cell_costs(plan: Plan, dates: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Of a cell, by (row of the plan, step). `active` counts the firms that are fitted on each of `dates`."""
    universe = plan.study.universe
    firms, reading = len(universe.firms), _READ_SECONDS * len(universe.calendar)
    shares, costs = np.interp(plan.dates.astype(float), dates.astype(float), active / firms), []
    for own in map(plan.date_slice, plan.rows):
        seconds = np.array(plan.measure.step_seconds(universe, plan.dates[own]))
        costs.append((seconds * shares[own].mean() / firms + reading) / len(shares[own]))
    return np.array(costs)
