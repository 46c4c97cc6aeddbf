"""Intervals for LRMES and all that follows from it, as the engine computes them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.resampling import Resampling
from sysrisk_dask.measures.srisk import cost
from sysrisk_dask.measures.srisk.variables import INTERVALS
from sysrisk_dask.model.outlook import Outlook, market_outlook
from sysrisk_dask.model.percentiles import interval, rank_range, ranks
from sysrisk_dask.model.replicates import Replicate, market_replicates, replicate_lrmes
from sysrisk_dask.model.shortfall import capital_shortfall
from sysrisk_dask.schema import GROUPINGS, Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import Market, Universe

# A firm whose replicate fails stands in with its estimate, which narrows a total. So only this much of the caps may.
_MOST_HELD = 0.05


class Drawn(NamedTuple):
    outlook: Outlook
    replicates: list[Replicate | None]


@dataclass(frozen=True)
class Bootstrap(Resampling):
    model: ModelSettings
    stale_days: int

    variables = INTERVALS
    rests_on = ("lrmes", "capital_shortfall", "liabilities", "market_cap")

    def of_market(self, market: Market, date: np.datetime64, numbers: range) -> Drawn | None:
        if (outlook := market_outlook(market, date, self.model, self.stale_days)) is None:
            return None
        return Drawn(outlook, market_replicates(outlook.fit, market.name, outlook.day, numbers, self.model))

    def of_firms(self, block: Block, date: np.datetime64, market: Drawn | None, numbers: range) -> np.ndarray:
        lrmes, window = np.full((len(numbers), len(block.positions)), np.nan), block.window(date, self.model.window)
        firms = np.flatnonzero(block.status(date, window, self.model.min_history) == Status.OK)
        if market and len(firms):
            returns = block.single_returns[window].take(firms, axis=1)
            early = block.firms["closes_early"].to_numpy()[firms]
            lrmes[:, firms] = replicate_lrmes(market.outlook.fit, market.replicates, returns, early, self.model)
        return lrmes

    def across_firms(
        self, drawn: np.ndarray, cells: Arrays, firms: pd.DataFrame, labels: Arrays
    ) -> tuple[Arrays, Arrays]:
        lrmes = np.where(np.isfinite(drawn * cells["lrmes"]), drawn, np.nan)
        is_held, covered = np.isnan(lrmes), ~np.isnan(cells["capital_shortfall"])
        shortfall = _shortfall(cells, np.where(is_held, cells["lrmes"], lrmes))
        srisk = np.maximum(shortfall, 0)

        def total(members: np.ndarray) -> np.ndarray:
            caps = cells["market_cap"][members]
            is_sound = (is_held[:, members] * caps).sum(axis=1) < _MOST_HELD * caps.sum()
            return np.where(is_sound, srisk[:, members].sum(axis=1), np.nan)

        totals = {"aggregate_srisk": total(covered)}
        for by in GROUPINGS:
            own = firms[by].to_numpy(object)
            totals[f"{by}_srisk"] = np.column_stack([total(covered & (own == name)) for name in labels[f"{by}_name"]])
        whole = totals["aggregate_srisk"][:, None]
        joint = {"srisk_share": srisk / np.where(whole > 0, whole, 1), "rank": ranks(shortfall)}
        return {"lrmes": lrmes} | {
            name: np.where(is_held | np.isnan(whole), np.nan, x) for name, x in joint.items()
        }, totals

    def of_cells(self, drawn: Arrays, cells: Arrays) -> Arrays:
        ends = {name: interval(drawn[name]) for name in ("lrmes", "srisk_share")} | {"rank": rank_range(drawn["rank"])}
        # SRISK rises with LRMES, so the ends of one interval give those of the other.
        return _named(ends | {"srisk": np.maximum(_shortfall(cells, ends["lrmes"]), 0)})

    def of_totals(self, drawn: Arrays) -> Arrays:
        return _named({name: interval(values) for name, values in drawn.items()})

    def core_seconds(self, universe: Universe, dates: np.ndarray) -> float:
        return cost.bootstrap_seconds(universe, dates, self.model, self.replicates)


def _shortfall(cells: Arrays, lrmes: np.ndarray) -> np.ndarray:
    return capital_shortfall(cells["capital_ratio"], cells["liabilities"], cells["market_cap"], lrmes)


def _named(ends: Arrays) -> Arrays:
    return {f"{name}_{end}": x for name, both in ends.items() for end, x in zip(("low", "high"), both, strict=True)}
