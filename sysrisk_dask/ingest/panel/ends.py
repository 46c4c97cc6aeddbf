"""Note where each file and each series of prices starts and ends, before the tables are taken apart."""

import numpy as np

from sysrisk_dask.delivery import NO_VALUE, DataFile, Price
from sysrisk_dask.ingest.quantities import SERIES
from sysrisk_dask.ingest.series import Series
from sysrisk_dask.ingest.tables import Found


def note_files(found: Found) -> None:
    quantities = dict.fromkeys(SERIES, "returns") | {"market_cap": "market caps", "fx": "exchange rates"}
    books = ["liabilities"] if found.holding("liabilities") else ["assets", "book_equity"]
    quantities |= dict.fromkeys(books, "liabilities")
    for table in found.holding(*quantities):
        if starts := [int(series.days[0]) for series in table.series.values() if len(series.days)]:
            file = DataFile(
                where=table.where,
                quantity=quantities[table.holds],
                first_day=min(starts),
                last_days={name: _last_day(series) for name, series in table.series.items()},
                lacks_line_break=table.where in found.without_line_break,
                is_long=table.where in found.long_tables,
            )
            found.delivery.files.append(file)


def _last_day(series: Series) -> int:
    known = np.flatnonzero(~np.isnan(series.values))
    return int(series.days[known[-1]]) if len(known) else NO_VALUE


def note_prices(name: str, prices: Series, found: Found) -> None:
    if len(rows := np.flatnonzero(prices.values > 0)):
        *first, last = (Price(int(prices.days[row]), float(prices.values[row])) for row in (*rows[:2], rows[-1]))
        found.delivery.first_prices[name] = first
        found.delivery.ends.last_prices[name] = last
