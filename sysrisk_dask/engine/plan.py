"""The store's next version in parts, and what each part has to compute."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.engine.measure import Arrays, Measure
from sysrisk_dask.engine.revision import Verdict
from sysrisk_dask.engine.sizing import Sizes
from sysrisk_dask.engine.staleness import Stale
from sysrisk_dask.engine.study import Study
from sysrisk_dask.schema import GROUPINGS
from sysrisk_dask.store.arrays import Layout
from sysrisk_dask.store.draft import Draft
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import Version, positions
from sysrisk_dask.universe.firms import Universe

MARKET_PART = -1  # in the place of a column: the markets' figures
_LABELS = ("name", "firm_market", *GROUPINGS)


class Batch(NamedTuple):
    """Cells that are fitted together."""

    firms: np.ndarray
    dates: np.ndarray
    is_new: bool


@dataclass(frozen=True)
class Plan:
    """Part (row, column) is one chunk of each variable of the cells."""

    study: Study
    measure: Measure
    folder: Folder
    labels: Arrays  # of the whole store. Its firms and markets are the universe's, and then any that it has lost
    sizes: Sizes
    layouts: dict[str, Layout]
    moved: set[str]  # the arrays that are written anew; the others are extended in their place
    old: dict[str, Layout]  # the published arrays, if their dates stay
    places: Arrays  # by dimension, where each label is in those, or −1
    old_ratios: np.ndarray
    stale: Stale
    pinned: Arrays  # published totals that a mere change in the order of summing must not move
    doubts: Doubts
    reflagged: np.ndarray  # by date: whether its flags are set anew

    @property
    def dates(self) -> np.ndarray:
        return self.labels["date"]

    @cached_property
    def is_new(self) -> np.ndarray:
        return self.places["date"] < 0

    @cached_property
    def firms(self) -> pd.DataFrame:
        return pd.DataFrame({name: self.labels[name] for name in _LABELS}, self.labels["firm"], dtype=object)

    @property
    def rows(self) -> range:
        return range(math.ceil(len(self.dates) / self.sizes.dates))

    @property
    def columns(self) -> range:
        return range(math.ceil(len(self.labels["firm"]) / self.sizes.firms))

    def date_slice(self, row: int) -> slice:
        return slice(row * self.sizes.dates, min((row + 1) * self.sizes.dates, len(self.dates)))

    def column_slice(self, column: int) -> slice:
        if column == MARKET_PART:
            return slice(0, len(self.labels["market"]))
        return slice(column * self.sizes.firms, min((column + 1) * self.sizes.firms, len(self.labels["firm"])))

    def corner(self, row: int, column: int) -> tuple[int, int]:
        return self.date_slice(row).start, self.column_slice(column).start

    def to_write(self, row: int, names: list[str]) -> list[str]:
        return [name for name in names if name in self.moved or self.is_new[self.date_slice(row)].any()]

    def parts(self, row: int) -> list[int]:
        """Those of the row that are written."""
        markets = [MARKET_PART] if self.to_write(row, self.measure.named("date", "market")) else []
        return markets + (list(self.columns) if self.to_write(row, self.measure.named("date", "firm")) else [])

    def market_dates(self, row: int, at: int) -> np.ndarray:
        """The row's dates on which the figures of the market at that position are computed."""
        dates = self.dates[self.date_slice(row)]
        return dates[self.is_new[self.date_slice(row)] | (dates >= self.stale.markets[at])]

    def batches(self, row: int, columns: list[int]) -> list[Batch]:
        """New dates go by column. Revised firms are gathered, since one firm costs the kernels as much as sixteen."""
        dates, is_new = self.dates[self.date_slice(row)], self.is_new[self.date_slice(row)]
        present = np.arange(len(self.stale.fits))
        own = [firms for column in columns if len(firms := present[self.column_slice(column)])]
        batches = [Batch(firms, dates[is_new], True) for firms in own if is_new.any()]
        firms, old = np.concatenate([present[:0], *own]), dates[~is_new]
        firsts = np.searchsorted(old, self.stale.fits[firms])
        for first in np.unique(firsts[firsts < len(old)]):
            revised = firms[firsts == first]
            starts = range(0, len(revised), self.sizes.firms)
            batches += [Batch(revised[at : at + self.sizes.firms], old[first:], False) for at in starts]
        return batches


def make_plan(
    draft: Draft, study: Study, measure: Measure, labels: Arrays, sizes: Sizes, verdict: Verdict, doubts: Doubts
) -> Plan:
    earlier, stale, axes = verdict.earlier, verdict.stale, ("date", "firm", "market")
    before = {dim: earlier.read(dim) if earlier else labels[dim][:0] for dim in axes}
    places = {dim: positions(labels[dim], before[dim]) for dim in axes}
    cells, markets = measure.named("date", "firm"), measure.named("date", "market")
    shares = measure.named("date", "firm", shares=True)
    moved, old = {*cells, *markets, *shares, "flags"}, earlier.layouts if earlier else {}
    reflagged = (places["date"] < 0) | ("flags" not in old)
    if verdict.reflags:
        reflagged |= labels["date"] > np.datetime64(verdict.kept_until or "1800-01-01")
    only_grows = np.array_equal(labels["date"][: len(before["date"])], before["date"])
    if earlier and only_grows and all(np.array_equal(labels[dim], before[dim]) for dim in axes[1:]):
        sizes, last = Sizes(*old["status"].chunks), before["date"][-1]
        moved -= set(old)
        for names, since in ((cells, stale.fits), (measure.finished, stale.cells), (markets, stale.markets)):
            moved |= set(names) if since.min() <= last else set()
        moved |= {"flags"} if reflagged[: len(before["date"])].any() else set()
        moved |= set(shares) if moved & set(measure.summed) else set()

    layouts = {}
    for name in (*cells, *shares, "flags", *markets):
        shape = len(labels["date"]), len(labels["market" if name in markets else "firm"])
        chunks = sizes.dates, shape[1] if name in markets else sizes.firms
        layouts[name] = draft.layout(name, shape, chunks, extend=name not in moved)
    old_ratios = earlier.read("capital_ratio")[places["firm"]] if earlier else labels["capital_ratio"]
    pinned = _totals(earlier, measure, labels) if earlier and not verdict.follows_input else {}
    return Plan(
        study,
        measure,
        draft.folder,
        labels,
        sizes,
        layouts,
        moved,
        old,
        places,
        old_ratios,
        stale,
        pinned,
        doubts,
        reflagged,
    )


def store_labels(
    universe: Universe, ratios: np.ndarray, dates: np.ndarray, measure: Measure, verdict: Verdict
) -> Arrays:
    firms, earlier = universe.firms, verdict.earlier
    labels = {name: firms[name].to_numpy(object) for name in _LABELS}
    labels |= {"firm": firms.index.to_numpy(object), "capital_ratio": ratios}
    markets = np.array(list(universe.markets), object)
    if earlier and not verdict.follows_input:
        lost = positions(earlier.read("firm"), labels["firm"]) < 0
        labels = {name: np.append(values, earlier.read(name)[lost]) for name, values in labels.items()}
        markets = np.append(markets, [name for name in earlier.read("market") if name not in universe.markets])
    return (
        labels | {"date": dates, "market": markets.astype(object)} | measure.labels(pd.DataFrame(labels, dtype=object))
    )


def _totals(earlier: Version, measure: Measure, labels: Arrays) -> Arrays:
    """The published ones, on the new labels."""
    return {name: earlier.read_on(name, labels) for name in measure.total_names if name in earlier.arrays}
