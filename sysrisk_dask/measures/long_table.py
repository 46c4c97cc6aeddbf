"""A store's cells as a table, with a row for each date and firm."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.words import flag_labels
from sysrisk_dask.schema import GROUPINGS, STATUS_LABELS

# The columns that say whose a row is, and the variables that they come from.
LABELS = {"firm": "firm", "name": "name", **{by: by for by in GROUPINGS}, "market": "firm_market"}
_CELLS_AT_ONCE = 250_000


def few_dates(dates: int, cells_on_each: int) -> Iterator[slice]:
    """Spans of dates whose table fits in memory."""
    step = max(1, _CELLS_AT_ONCE // cells_on_each)
    return (slice(first, first + step) for first in range(0, dates, step))


def long_table(part: xr.Dataset, cells: Iterable[str]) -> pd.DataFrame:
    """Of results that are in memory. Statuses and flags are spelt out."""
    return pd.DataFrame(
        {"date": np.repeat(part["date"].values, part.sizes["firm"])}
        | {column: np.tile(part[name].values.astype(object), part.sizes["date"]) for column, name in LABELS.items()}
        | {name: _column(name, part[name].values.ravel()) for name in cells}
    )


def _column(name: str, values: np.ndarray) -> np.ndarray | pd.Series:
    if name.endswith("status"):
        return pd.Series(values).map(STATUS_LABELS)
    return flag_labels(values) if name == "flags" else values
