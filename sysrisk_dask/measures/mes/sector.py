"""The financial sector of one market: its firms weighted by the previous day's caps, and their CDS weighted equally.

Each block gives its daily sums, and their total is all that the firms need to know of each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sysrisk_dask.model.tails import ratio
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import previous_days


@dataclass(frozen=True)
class Moves:
    """Arrays of (day, firm), NaN where a firm has none."""

    returns: np.ndarray  # simple
    stake: np.ndarray  # the previous day's cap, in the reporting currency, on the days with a return
    cds_log: np.ndarray
    cds_change: np.ndarray

    @classmethod
    def of(cls, block: Block, rows: slice) -> "Moves":
        days, returns = block.days[rows], np.expm1(block.returns[rows])
        eves = previous_days(block.market.days, days)
        cap = block.latest("market_cap", eves) * block.rates("cap_currency", eves)
        stake = np.where((cap > 0) & ~np.isnan(returns) & ~block.is_left_out(days), cap, np.nan)
        before, after = (block.quoted_spreads(when) for when in (eves, days))
        return cls(returns, stake, np.log(after / before), after - before)

    def __getitem__(self, rows: slice) -> "Moves":
        return Moves(self.returns[rows], self.stake[rows], self.cds_log[rows], self.cds_change[rows])

    def sums(self) -> np.ndarray:
        """What `Sector.of` adds up."""
        parts = (self.stake, self.stake * self.returns, ~np.isnan(self.stake))
        parts_of_cds = (self.cds_log, self.cds_change, ~np.isnan(self.cds_log))
        return np.array([np.nansum(part, axis=1) for part in (*parts, *parts_of_cds)])


@dataclass(frozen=True)
class Sector:
    """Series by day."""

    stake: np.ndarray
    gain: np.ndarray  # in money
    returns: np.ndarray  # of the firms, or of the index that stands for them
    cds_log: np.ndarray
    cds_change: np.ndarray
    is_index: bool

    @classmethod
    def of(cls, sums: Sequence[np.ndarray], index_returns: np.ndarray | None) -> "Sector":
        stake, gain, firms, cds_log, cds_change, quotes = np.sum(sums, axis=0)
        # One firm is no sector: it would only be measured against itself.
        own = np.where(firms > 1, ratio(gain, stake), np.nan)
        returns = own if index_returns is None else index_returns
        return cls(stake, gain, returns, ratio(cds_log, quotes), ratio(cds_change, quotes), index_returns is not None)

    def __getitem__(self, rows: slice) -> "Sector":
        stake, gain, returns = self.stake[rows], self.gain[rows], self.returns[rows]
        return Sector(stake, gain, returns, self.cds_log[rows], self.cds_change[rows], self.is_index)
