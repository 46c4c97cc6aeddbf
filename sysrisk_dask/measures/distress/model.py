"""Expected costs of distress (Zima and Heinrichsen 2017, sections 5.3, 5.4 and 7.3) for one block of firms.

DC = α·V_B·(V / V_B)^−x, averaged over the market's worst days, and divided by equity or assets at the window's end
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sysrisk_dask.kernels.assets import FEWEST_RETURNS, INPUTS, OUTPUTS, asset_returns, imply_assets, spreads_at
from sysrisk_dask.kernels.jit import is_cached
from sysrisk_dask.measures.distress.settings import DistressSettings
from sysrisk_dask.model import tails
from sysrisk_dask.model.closing import as_at_the_close
from sysrisk_dask.notes import log
from sysrisk_dask.schema import DAYS_PER_YEAR, Status
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import rows_between

LOWEST_RATE = 0.001  # the model values perpetuities, which needs a positive rate
CARRIED_DAYS = 262  # for which a rate or a yield lasts: a yearly one does
FEWEST_QUOTES = 20
STAND_INS = ("total_debt", "bond_yield", "dividend_yield")
DAILY = ("market_cap", "debt", "cds", "asset_value", "asset_volatility", "barrier", "distress_costs", "model_cds")
_WITH_FIGURES = (Status.OK, Status.LOOSE_VOLATILITY)


@dataclass(frozen=True)
class Setting:
    """What the firms of all blocks share."""

    quotes_start: np.datetime64
    start: np.datetime64
    end: np.datetime64
    rates: np.ndarray  # risk-free, on the panel's days
    wanted: DistressSettings


@dataclass(frozen=True)
class Quoted:
    """What the calibration needs of a firm that has CDS."""

    firm: str
    group: str
    series: np.ndarray  # (`INPUTS`, day)
    spreads: np.ndarray  # on the last of those days; NaN where there is no quote
    beta_per_volatility: float  # the same for equity and for assets

    @cached_property
    def days(self) -> np.ndarray:
        """The days of `series` that have a quote."""
        return self.series.shape[1] - len(self.spreads) + np.flatnonzero(~np.isnan(self.spreads))

    @cached_property
    def quotes(self) -> np.ndarray:
        return self.spreads[~np.isnan(self.spreads)]


def compile_model() -> None:
    """Once, in the client, so that local workers find the kernels in the cache."""
    if not is_cached(imply_assets):
        log.info("Compiling the Leland-Toft model for this machine, only once")
        series, terms = np.ones((len(INPUTS), 1)), (0.5, 1.0, 0.0)
        imply_assets(series, 0, 1, terms)
        spreads_at(series, np.arange(0), 0.1, terms)
        asset_returns(series, 0.1, terms)


def quoted_firms(setting: Setting, block: Block) -> list[Quoted]:
    rows, lookback = rows_between(block.days, setting.quotes_start, setting.end), setting.wanted.volatility_days
    spreads = block.quoted_spreads(block.days[rows])
    if np.isnan(spreads).all():
        return []
    series, _ = _inputs(block, rows, setting)
    first, market = series.shape[2] - len(spreads), block.market_returns[rows]
    # A firm that has failed since still tells of its group. One whose price stands still does not.
    is_live = block.status(setting.end, rows, 0) != Status.STALE_PRICES
    correlation = tails.moments(as_at_the_close(block, rows)[0], market)[2]
    sensitivity = tails.ratio(np.nan_to_num(correlation), market.std() * np.sqrt(DAYS_PER_YEAR))
    found = []
    for column, (firm, group) in enumerate(block.firms["group"].items()):
        own, quotes = series[column], spreads[:, column]
        if not is_live[column] or np.isnan(quotes).all():
            continue
        modelled = imply_assets(own, first, lookback, (0.4, 5.0, setting.wanted.tax_rate))[OUTPUTS.index("barrier")]
        quotes = np.where(modelled > 0, quotes, np.nan)
        # A spread that is never updated says nothing.
        if tails.count(quotes) >= FEWEST_QUOTES and np.nanmax(quotes) > np.nanmin(quotes):
            found.append(Quoted(firm, group, own.copy(), quotes, float(np.nan_to_num(sensitivity[column]))))
    return found


def measure(
    setting: Setting, parameters: Mapping[str, tuple[float, float]], block: Block
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The block's positions, its dates, and arrays of (date, firm). `parameters` are each group's α and T."""
    wanted, end, rows = setting.wanted, np.array([setting.end]), rows_between(block.days, setting.start, setting.end)
    fewest = max(1, int(np.busday_count(setting.start, setting.end + 1)) // 2)
    status, money = block.status(setting.end, rows, fewest), block.money(end)
    series, lacks = _inputs(block, rows, setting)
    days, firms = rows.stop - rows.start, len(status)
    first = series.shape[2] - days

    implied = np.full((len(OUTPUTS), days, firms), np.nan)
    for column, group in enumerate(block.firms["group"]):
        if wanted.table == "days" or status[column] == Status.OK:
            terms = (*parameters[group], wanted.tax_rate)
            implied[..., column] = imply_assets(series[column], first, wanted.volatility_days, terms)
    daily = dict(zip(OUTPUTS, implied, strict=True))
    daily |= {
        "market_cap": series[:, 0, first:].T,
        "debt": series[:, 1, first:].T,
        "cds": block.quoted_spreads(block.days[rows]),
    }
    stand_ins = np.array([", ".join(np.compress(own, STAND_INS)) for own in lacks.T], object)
    if wanted.table == "days":
        statuses = np.array(list(_daily_statuses(block, rows, daily, wanted)), np.int8).reshape(days, firms)
        figures = {name: np.where(np.isin(statuses, _WITH_FIGURES), daily[name], np.nan) for name in DAILY}
        figures |= {"status": statuses, "stand_ins": np.tile(stand_ins, (days, 1))}
        return block.positions, block.days[rows], figures

    last = {name: daily[name][-1] if days else np.full(firms, np.nan) for name in DAILY}
    worst = tails.worst_days(block.market_returns[rows], wanted.tail)
    # At the last day's exchange rate, like the equity and the assets that they are set against.
    at_the_end = block.rates("currency", end) / block.rates("currency", block.days[rows])
    costs = tails.tail_mean(daily["distress_costs"] * at_the_end, worst)
    reasons = {
        Status.SHORT_HISTORY: tails.count(block.returns[: rows.stop][-wanted.volatility_days :]) < FEWEST_RETURNS,
        Status.NO_ASSET_VALUE: np.isnan(last["asset_value"]),
        Status.FEW_TAIL_DAYS: np.isnan(costs),
        Status.LOOSE_VOLATILITY: (daily["is_loose"][worst] > 0).any(axis=0) | (daily["is_loose"][-1:] > 0).any(axis=0),
    }
    status = _first_fault(status, _money_status(money.status[0], last["debt"]), reasons)
    last |= {
        "distress_costs": costs,
        "distress_to_equity": costs / last["market_cap"],
        "distress_to_assets": costs / last["asset_value"],
    }
    figures = {name: np.where(np.isin(status, _WITH_FIGURES), values, np.nan) for name, values in last.items()}
    return block.positions, end, figures | {"status": status, "stand_ins": stand_ins}


def _inputs(block: Block, rows: slice, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """(firm, `INPUTS`, day) on `rows` and the days behind their volatilities, and (`STAND_INS`, firm).

    A firm takes a stand-in throughout or not at all, since a switch would look like a move of its assets.
    """
    wanted = setting.wanted
    rows = slice(max(0, rows.start - wanted.volatility_days), rows.stop)
    days = block.days[rows]
    at, money = np.searchsorted(block.panel_days, days), block.money(days)
    rate = np.broadcast_to(np.maximum(setting.rates[at], LOWEST_RATE)[:, None], money.market_cap.shape)
    own = (
        block.on_the_books("total_debt", days) * block.rates("book_currency", days),
        _carried(block, "bond_yield", at),
        _carried(block, "dividend_yield", at),
    )
    lacks = np.ones((len(own), len(block.positions)), bool)
    if len(days):  # a firm that has left is judged on its last day
        last = len(days) - 1 - np.isfinite(block.returns[rows])[::-1].argmax(axis=0)
        lacks = np.isnan(np.array(own)[:, last, np.arange(len(last))])
    stand_ins = (money.liabilities, rate + wanted.credit_spread, np.array(wanted.dividend_yield))
    debt, bond_yield, dividend_yield = (np.where(*choice) for choice in zip(lacks, stand_ins, own, strict=True))

    # Assets and debt are in the firm's own currency, so a move of the exchange rate is no return.
    eves = block.market.days[np.maximum(np.searchsorted(block.market.days, days) - 1, 0)]
    exchange = np.log(np.divide(*(block.rates("currency", when, block.market.currency) for when in (days, eves))))
    is_whole = (debt >= 0) & (dividend_yield >= 0) & np.isfinite(rate + bond_yield)
    is_whole &= ~(block.firms["delisted"].to_numpy() <= days[:, None])
    equity = np.where(is_whole, money.market_cap, np.nan)
    columns = equity, debt, rate, np.maximum(bond_yield, 0), dividend_yield, block.returns[rows] - exchange
    return np.array(columns, float).transpose(2, 0, 1).copy(), lacks


def _carried(block: Block, name: str, at: np.ndarray) -> np.ndarray:
    if (values := block.read(name)) is None:
        return np.full((len(at), len(block.positions)), np.nan)
    return pd.DataFrame(values).ffill(limit=CARRIED_DAYS).to_numpy()[at]


def _daily_statuses(
    block: Block, rows: slice, daily: Mapping[str, np.ndarray], wanted: DistressSettings
) -> Iterator[np.ndarray]:
    money = _money_status(block.money(block.days[rows]).status, daily["debt"])
    for row, day in enumerate(block.days[rows]):
        status = block.status(day, block.window(day, wanted.volatility_days), FEWEST_RETURNS)
        reasons = {
            Status.NO_ASSET_VALUE: np.isnan(daily["asset_value"][row]),
            Status.LOOSE_VOLATILITY: daily["is_loose"][row] > 0,
        }
        yield _first_fault(status, money[row], reasons)


def _money_status(status: np.ndarray, debt: np.ndarray) -> np.ndarray:
    """Total debt is balance sheet enough, and liabilities are not where the firm's debt is its total debt."""
    of_debt = np.where(debt >= 0, Status.OK, Status.NO_BALANCE_SHEET)
    return np.where(np.isin(status, (Status.OK, Status.NO_BALANCE_SHEET)), of_debt, status)


def _first_fault(status: np.ndarray, money: np.ndarray, reasons: Mapping[Status, np.ndarray]) -> np.ndarray:
    faults = [status != Status.OK, money != Status.OK, *reasons.values()]
    return np.select(faults, [status, money, *reasons], Status.OK).astype(np.int8)
