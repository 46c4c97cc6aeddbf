"""The model as it stood on the eve of each day: refitted at the end of each week, and filtered forward from there.

It is made from arrays that end on the day before, since the filters scale by all that they are given.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysrisk_dask.model.closing import at_index_close
from sysrisk_dask.model.outlook import fit_firms, in_lanes, market_outlook
from sysrisk_dask.model.pairs import Filtered, MarketFit, PairFit, filter_pairs
from sysrisk_dask.schema import Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import previous_days


class Eve(NamedTuple):
    """Some firms before one day."""

    at: int  # which of the replay's days
    lanes: np.ndarray
    first: int  # the row on which the fit starts
    market: MarketFit
    fit: PairFit
    firms: Filtered


@dataclass(frozen=True)
class Replay:
    block: Block
    rows: np.ndarray  # of the block's returns
    model: ModelSettings
    status: np.ndarray  # (day, firm), which `eves` fills

    @classmethod
    def of(cls, block: Block, rows: np.ndarray, model: ModelSettings) -> "Replay":
        return cls(block, rows, model, np.empty((len(rows), len(block.positions)), np.int8))

    def eves(self) -> Iterator[Eve]:
        block, model, days = self.block, self.model, self.block.days[self.rows]
        # Sunday opens the week, since some markets trade on it.
        refits = previous_days(block.market.days, np.busday_offset(days, 0, roll="backward", weekmask="Sun"))
        for refit in np.unique(refits):
            outlook = market_outlook(block.market, refit, model, block.universe.settings.stale_days)
            fits, fitted = fit_firms(block, np.array([refit]), [outlook], model), block.window(refit, model.window)
            for at in np.flatnonzero(refits == refit).tolist():
                past = slice(fitted.start, self.rows[at])
                today = block.status(days[at], past, model.min_history)
                self.status[at] = np.where(today == Status.OK, fits.status[0], today)
                if outlook is None:
                    continue
                market = MarketFit.filtered(block.market_returns[past], outlook.fit.parameters)
                for lanes in in_lanes(self.status[at]):
                    returns, fit = block.returns[past].take(lanes, axis=1), fits.pairs[0].of(lanes)
                    firms = filter_pairs(market, returns, fit, fitted.stop - fitted.start)
                    yield Eve(at, lanes, fitted.start, market, fit, firms)

    def as_modelled(self, eve: Eve, first: int) -> np.ndarray:
        """The returns from the row `first` to the day itself, as at the index's close.

        The filter for early closers runs forward, so no row depends on a later one.
        """
        rows, closing = slice(first, self.rows[eve.at] + 1), eve.fit.closing
        returns = self.block.returns[rows].take(eve.lanes, axis=1)
        moved = at_index_close(self.block.market_returns[rows], returns, closing)
        return np.where(np.any(closing, axis=0), moved, returns)
