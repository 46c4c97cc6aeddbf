"""Pick firms out of a block, several times as fast as numpy does it, and without the GIL."""

import numpy as np

from sysrisk_dask.kernels.jit import kernel
from sysrisk_dask.kernels.lanes import LANES, splat, store


@kernel
def gather(values: np.ndarray, columns: np.ndarray, groups: np.ndarray) -> None:
    """Fill `groups` (group, row, lane) with these `columns` of `values`, and the spare lanes with NaN."""
    for group in range(len(groups)):
        rows, own = groups[group], columns[group * LANES : (group + 1) * LANES]
        for row in range(len(values)):
            store(rows, row, splat(np.nan))
            for k, column in enumerate(own):
                rows[row, k] = values[row, np.uint64(column)]


@kernel
def regroup(groups: np.ndarray, series: np.ndarray, out: np.ndarray) -> None:
    """Fill the lanes of `out` with these `series` of `groups` (group, row, lane)."""
    flat, starts = groups.reshape(-1), np.empty(LANES, np.uint64)
    for k in range(LANES):
        starts[k] = series[k] // LANES * groups[0].size + series[k] % LANES
    for row in range(groups.shape[1]):
        for k in range(LANES):
            out[row, k] = flat[starts[k] + np.uint64(row * LANES)]
