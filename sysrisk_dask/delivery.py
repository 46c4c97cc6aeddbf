"""What an ingest saw in the files and a panel does not hold. An update needs it to judge and to join a download.

Days are numbers of days since 1970 here, as they are within the ingest.
"""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

import xarray as xr

NO_VALUE = -(2**31)  # as the last day of a series that is blank


class DataFile(NamedTuple):
    """One quantity of one file."""

    where: str  # as messages name it
    quantity: str  # "returns", "market caps", "liabilities" or "exchange rates"
    first_day: int
    last_days: dict[str, int]  # of each series' values
    lacks_line_break: bool  # at its end, as a text file does that was cut within a line
    is_long: bool  # whether it has a row for each firm and date


class Price(NamedTuple):
    day: int
    value: float


@dataclass
class Ends:
    """How the series end. A panel keeps this, so that a download of the last weeks can be joined to it."""

    last_prices: dict[str, Price] = field(default_factory=dict)
    padding: dict[str, tuple[int, int]] = field(default_factory=dict)  # first and last day of a repeated last price

    def encode(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":"), sort_keys=True).encode()

    @classmethod
    def decode(cls, content: bytes | None) -> "Ends":
        record = json.loads(content or b"{}")
        prices = {name: Price(*own) for name, own in record.get("last_prices", {}).items()}
        return cls(prices, {name: (first, last) for name, (first, last) in record.get("padding", {}).items()})


@dataclass
class Delivery:
    files: list[DataFile] = field(default_factory=list)
    first_prices: dict[str, list[Price]] = field(default_factory=dict)  # the first two of each series
    leading_padding: dict[str, tuple[int, int]] = field(default_factory=dict)
    ends: Ends = field(default_factory=Ends)

    @classmethod
    def of(cls, panel: xr.Dataset) -> "Delivery":
        """An empty one for a panel that was not just read from tables."""
        return panel.encoding.get("delivery") or cls()
