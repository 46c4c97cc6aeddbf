"""What a set of results rests on, so that a later run can tell new dates from changed settings or history."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.checks.doubts import Doubts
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
        return replace(history, traits={firm: Traits(*own) for firm, own in history.traits.items()})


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


def histories(
    inputs: Inputs, measure: Measure, ratios: np.ndarray, last_dates: Sequence[str], prints: np.ndarray, doubts: Doubts
) -> dict[str, History]:
    """The input's history at each of `last_dates`. `prints` are those of `block_prints`, for all firms."""
    universe, found, shared = inputs.universe, {}, shared_series(inputs, measure)
    # The currency as settled: a new listing can change the default, and must not mix two in one store.
    settings = measure.settings.values | {"currency": universe.currency or None}
    accepted = [row for row in inputs.corrections.rows if row.action == "accept"]
    for last_date, own in zip(last_dates, prints, strict=True):
        cutoff, series = np.datetime64(last_date), {}
        for name, (days, values) in shared.items():
            series[name] = int(series_fingerprints(days[days <= cutoff], values[days <= cutoff, None])[0])
        for name, market in universe.markets.items():
            series[index_name(name)] = int(digest(market.currency, series[index_name(name)]), 16)
        firms = dict(zip(universe.firms.index, own.tolist(), strict=True))
        found[last_date] = History(
            settings,
            last_date,
            firms,
            series,
            _traits(universe, ratios, cutoff),
            digest(doubts.as_known_on(last_date), accepted),
        )
    return found


def block_prints(block: Block, reads: Sequence[str], last_dates: Sequence[str]) -> np.ndarray:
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
