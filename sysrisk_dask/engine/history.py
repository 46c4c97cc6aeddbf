"""What a set of results rests on, so that a later run can tell new dates from changed settings or history."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.checks.doubts import Doubts
from sysrisk_dask.engine.coverage import QUANTITIES, Coverage, Span, is_given, spans, united
from sysrisk_dask.engine.inputs import Inputs
from sysrisk_dask.engine.measure import Measure, Series
from sysrisk_dask.store.fingerprint import digest, series_fingerprints
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.currency import major
from sysrisk_dask.universe.firms import Universe

# What each of a firm's fingerprints covers. Their order is stored.
ASPECTS = {
    "returns": ("log_return",),
    "market caps": ("market_cap",),
    "balance sheets": ("liabilities", "separate_accounts", "book_equity"),
    "CDS spreads": ("cds",),
}
BOOKS = ASPECTS["balance sheets"]


class Traits(NamedTuple):
    market: str
    currency: str
    cap_currency: str
    book_currency: str
    closes_early: bool
    capital_ratio: float
    delisted: str  # the day, if it has come
    left_out_from: str  # likewise
    left_out_to: str


DAYS = ("delisted", "left_out_from", "left_out_to")


@dataclass(frozen=True)
class History:
    """The settings, and fingerprints of all input up to and including `last_date`."""

    settings: dict[str, Any]
    last_date: str
    firms: dict[str, list[int]]  # one for each of `ASPECTS`; 0 where the firm has no data
    series: dict[str, int]  # indices, exchange rates and the measure's own
    traits: dict[str, Traits] = field(default_factory=dict)  # of a firm of format 1, only if they are unchanged
    doubts: str = ""  # a digest of all that decides the flags
    copies: dict[str, Any] = field(default_factory=dict)  # where `input_copy` keeps the values themselves
    owed: dict[str, Any] = field(default_factory=dict)  # the revisions that `keep` has left out
    coverage: Coverage = field(default_factory=dict)  # releases up to 0.2.0 recorded neither this nor the next
    firm_settings: dict[str, list[str]] = field(default_factory=dict)  # the firms for which each of the measure's holds

    @property
    def fingerprint(self) -> str:
        return digest(self.settings, self.last_date, self.firms, self.series, self.traits)

    def encode(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, raw: bytes | None) -> "History | None":
        try:
            return cls.of(json.loads(raw or b""))
        except ValueError:
            return None

    @classmethod
    def of(cls, record: dict[str, Any]) -> "History | None":
        try:
            history = cls(**record)
        except TypeError:
            return None
        coverage = {kind: {name: Span(*span) for name, span in own.items()} for kind, own in history.coverage.items()}
        return replace(history, traits={firm: Traits(*own) for firm, own in history.traits.items()}, coverage=coverage)


def index_name(market: str) -> str:
    return f"the index {market}"


def rate_name(currency: str) -> str:
    return f"the exchange rate of {currency}"


def shared_series(inputs: Inputs, measure: Measure) -> dict[str, Series]:
    """All input that is no firm's own."""
    universe, rates = inputs.universe, inputs.universe.rates
    series = {index_name(name): Series(market.days, market.returns) for name, market in universe.markets.items()}
    columns = ("currency", "cap_currency", "book_currency")
    converted = {major(code)[0] for column in columns for code in universe.firms[column].unique()}
    converted |= {universe.currency, *(market.currency for market in universe.markets.values())}
    for code in sorted(converted) if len(converted) > 1 else ():
        series[rate_name(code)] = Series(rates.days, rates.per_base.get(code, np.full(len(rates.days), np.nan)))
    return series | measure.series(inputs)


class BlockHistory(NamedTuple):
    """What a block of firms adds to the history, at each of some last dates."""

    positions: np.ndarray
    prints: np.ndarray  # (last date, firm, aspect)
    coverage: list[Coverage]

    @classmethod
    def of(cls, block: Block, reads: Sequence[str], last_dates: Sequence[str]) -> "BlockHistory":
        coverage: list[Coverage] = [{} for _ in last_dates]
        for variable in ("log_return", "market_cap", "liabilities"):
            # A value that the user's corrections take out is not one that the input has lost.
            if (values := (block.read_uncorrected or block.read)(variable)) is not None:
                given, days = is_given(variable, values), block.periods if variable in BOOKS else block.panel_days
                for own, last in zip(coverage, last_dates, strict=True):
                    own[QUANTITIES[variable]] = spans(given, days, block.firms.index, np.datetime64(last))
        return cls(block.positions, _block_prints(block, reads, last_dates), coverage)


def histories(
    inputs: Inputs,
    measure: Measure,
    ratios: np.ndarray,
    last_dates: Sequence[str],
    blocks: Sequence[BlockHistory],
    doubts: Doubts,
) -> dict[str, History]:
    """The input's history at each of `last_dates`."""
    prints = np.zeros((len(last_dates), len(ratios), len(ASPECTS)), np.uint64)
    for block in blocks:
        prints[:, block.positions] = block.prints
    universe, found, shared = inputs.universe, {}, shared_series(inputs, measure)
    # The currency as settled: a new listing can change the default, and must not mix two in one store.
    settings = measure.settings.values | {"currency": universe.currency or None}
    accepted = [row for row in inputs.corrections.rows if row.action == "accept"]
    firm_settings = {name: universe.firms.index[holds].tolist() for name, holds in measure.firm_settings().items()}
    for at, last_date in enumerate(last_dates):
        cutoff, series = np.datetime64(last_date), {}
        for name, (days, values) in shared.items():
            series[name] = int(series_fingerprints(days[days <= cutoff], values[days <= cutoff, None])[0])
        for name, market in universe.markets.items():
            series[index_name(name)] = int(digest(market.currency, series[index_name(name)]), 16)
        found[last_date] = History(
            settings=settings,
            last_date=last_date,
            firms=dict(zip(universe.firms.index, prints[at].tolist(), strict=True)),
            series=series,
            traits=_traits(universe, ratios, cutoff),
            doubts=digest(doubts.as_known_on(last_date), accepted),
            coverage=united([*(block.coverage[at] for block in blocks), _shared_coverage(inputs, shared, cutoff)]),
            firm_settings=firm_settings,
        )
    return found


def _shared_coverage(inputs: Inputs, shared: Mapping[str, Series], cutoff: np.datetime64) -> Coverage:
    """Of the indices and the exchange rates that are in use."""
    panel, rates = inputs.panel, inputs.universe.rates
    used = [*inputs.universe.markets, *(name for name in inputs.apart if name not in inputs.universe.markets)]
    given = is_given("market_return", panel["market_return"].values[:, panel.indexes["market"].get_indexer(used)])
    coverage = {QUANTITIES["market_return"]: spans(given, panel["date"].values, used, cutoff), QUANTITIES["fx"]: {}}
    for code, values in rates.per_base.items():
        if rate_name(code) in shared:
            coverage[QUANTITIES["fx"]] |= spans(is_given("fx", values[:, None]), rates.days, [code], cutoff)
    return coverage


def _block_prints(block: Block, reads: Sequence[str], last_dates: Sequence[str]) -> np.ndarray:
    """(last date, firm, aspect)"""
    prints = np.zeros((len(last_dates), len(block.positions), len(ASPECTS)), np.uint64)
    for at, names in enumerate(ASPECTS.values()):
        for place, name in enumerate(names):
            if name not in reads or (values := block.read(name)) is None:
                continue
            start, so_far = 0, np.zeros(len(block.positions), np.uint64)
            for row, cutoff in enumerate(np.array(last_dates, "datetime64[D]")):
                if name in BOOKS:
                    public = np.where(block.published <= cutoff, values, np.nan)
                    so_far = series_fingerprints(block.periods, public) ^ series_fingerprints(
                        block.published + 1, public
                    )
                else:  # the fingerprints of spans add up, and the dates are in order
                    stop = np.searchsorted(block.panel_days, cutoff, side="right")
                    so_far, start = so_far + series_fingerprints(block.panel_days[start:stop], values[start:stop]), stop
                prints[row, :, at] += np.uint64(2 * place + 1) * so_far
    return prints


def _traits(universe: Universe, ratios: np.ndarray, cutoff: np.datetime64) -> dict[str, Traits]:
    firms = universe.firms
    days = {name: firms[name].to_numpy().astype("datetime64[D]") for name in DAYS}
    table = firms[["firm_market", "currency", "cap_currency", "book_currency", "closes_early"]].assign(
        capital_ratio=ratios, **{name: np.where(own <= cutoff, own.astype(str), "") for name, own in days.items()}
    )
    return {firm: Traits(*own) for firm, own in zip(firms.index, table.to_numpy(object).tolist(), strict=True)}
