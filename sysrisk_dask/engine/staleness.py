"""Which stored cells a set of changes touches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dask.engine.changes import ALWAYS, Changes
from sysrisk_dask.engine.history import DAYS, index_name, rate_name
from sysrisk_dask.engine.measure import Measure
from sysrisk_dask.universe.firms import Universe

NEVER = np.datetime64("2200-01-01")


@dataclass
class Stale:
    """The first day whose stored figures are out of date, in the order of the universe."""

    fits: np.ndarray  # of each firm
    cells: np.ndarray  # of each firm: these need `finish` again, and include the fits
    markets: np.ndarray  # of each market

    @classmethod
    def since(cls, day: np.datetime64, universe: Universe) -> "Stale":
        firms = len(universe.firms)
        return cls(np.full(firms, day), np.full(firms, day), np.full(len(universe.markets), day))

    @classmethod
    def after(cls, changes: Changes, universe: Universe, measure: Measure, old_markets: list[str]) -> "Stale":
        if changes.is_unknown or changes.settings.keys() & measure.settings.of_fits:
            return cls.since(ALWAYS, universe)
        stale, firms = cls.since(NEVER, universe), universe.firms

        def touch(days: np.ndarray, which: Any, day: Any) -> None:
            days[which] = np.minimum(days[which], day)

        touch(stale.fits, firms.index.get_indexer(changes.added), ALWAYS)
        for switched in changes.firm_settings.values():
            touch(stale.fits, firms.index.get_indexer(switched), ALWAYS)
        for aspect, own in changes.firms.items():
            days = np.array([change.since for change in own.values()])
            touch(stale.fits if aspect == "returns" else stale.cells, firms.index.get_indexer(list(own)), days)
        for at, (before, now) in zip(
            firms.index.get_indexer(list(changes.traits)), changes.traits.values(), strict=True
        ):
            if not before or any(
                getattr(before, name) != getattr(now, name) for name in ("market", "currency", "closes_early")
            ):
                touch(stale.fits, at, ALWAYS)
                continue
            for name in (name for name in DAYS if getattr(before, name) != getattr(now, name)):
                touch(stale.fits, at, np.datetime64(min(filter(None, (getattr(before, name), getattr(now, name))))))
            if before._replace(**dict.fromkeys(DAYS, "")) != now._replace(**dict.fromkeys(DAYS, "")):  # type: ignore[arg-type]
                touch(stale.cells, at, ALWAYS)

        for at, (name, market) in enumerate(universe.markets.items()):
            members = (firms["firm_market"] == name).to_numpy()
            if change := changes.series.get(index_name(name)):
                touch(stale.fits, members, change.since)
            stale.markets[at] = ALWAYS if name not in old_markets else change.since if change else NEVER
            # A firm's returns are converted to the currency of its index.
            for code in set(firms["currency"][members]) - {market.currency}:
                for rate in (rate_name(code), rate_name(market.currency)):
                    if change := changes.series.get(rate):
                        touch(stale.fits, members & (firms["currency"] == code).to_numpy(), change.since)
        for name, change in changes.series.items():
            if name in measure.fit_series:
                touch(stale.fits, slice(None), change.since)
                touch(stale.markets, slice(None), change.since)
            elif not name.startswith(index_name("")):
                touch(stale.cells, slice(None), change.since)

        touch(stale.cells, slice(None), ALWAYS if changes.settings else stale.fits)
        if measure.couples_firms:
            stale.cells[:] = ALWAYS if changes.dropped else stale.cells.min()
        return stale

    def __or__(self, other: "Stale") -> "Stale":
        return Stale(*(np.minimum(days, getattr(other, name)) for name, days in vars(self).items()))

    def encode(self, universe: Universe) -> dict[str, dict[str, str]]:
        """By name, since the next input may have other firms."""
        return {
            kind: {name: str(day) for name, day in zip(names, getattr(self, kind), strict=True) if day < NEVER}
            for kind, names in _names(universe).items()
        }

    @classmethod
    def decode(cls, encoded: dict[str, Any], universe: Universe) -> "Stale":
        own = _names(universe).items()
        return cls(
            *(
                np.array([encoded.get(kind, {}).get(name, NEVER) for name in names], "datetime64[D]")
                for kind, names in own
            )
        )


def _names(universe: Universe) -> dict[str, pd.Index]:
    return {"fits": universe.firms.index, "cells": universe.firms.index, "markets": pd.Index(list(universe.markets))}
