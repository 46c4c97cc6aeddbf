"""MES and its relatives (Acharya et al. 2017) for one block of firms, on simple returns.

MES = −mean of the firm's returns on the worst 5% of the market's days in a window
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sysrisk_dask.measures.mes import ses
from sysrisk_dask.measures.mes.covar import delta_covar
from sysrisk_dask.measures.mes.realised import realised_ses
from sysrisk_dask.measures.mes.sector import Moves, Sector
from sysrisk_dask.measures.mes.settings import MesSettings
from sysrisk_dask.model import tails
from sysrisk_dask.model.closing import as_at_the_close
from sysrisk_dask.model.covar import Moments, covar
from sysrisk_dask.model.lrmes import one_day_mes
from sysrisk_dask.model.outlook import Outlook, fit_firms, in_lanes, market_outlook
from sysrisk_dask.model.pairs import filter_pairs
from sysrisk_dask.model.shortfall import capital_shortfall
from sysrisk_dask.schema import ABSENT, DAYS_PER_YEAR, Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import rows_between

Figures = dict[str, np.ndarray]  # by name, a value for each firm

OF_RETURNS = ("mes", "weighted_mes", "sector_mes", "delta_covar", "var", "es", "volatility", "beta", "lag_loading")
OF_SECTOR = ("average_loss", "loss_share", "es_contribution", "sector_es", "market_es", "cds_mes", "cds_mes_change")


@dataclass(frozen=True)
class Windows:
    """The first and the last day of each window, in order."""

    starts: np.ndarray
    ends: np.ndarray

    def span(self, days: np.ndarray) -> slice:
        """The rows of `days` that any of the windows needs."""
        return rows_between(days, self.starts[0], self.ends[-1])


@dataclass(frozen=True)
class Setting:
    """What the firms of all blocks share. Series are by market, over the span of the windows."""

    windows: Windows
    event: tuple[np.datetime64, np.datetime64] | None
    sectors: Mapping[str, Sector]
    states: Mapping[str, np.ndarray]
    capital_ratios: np.ndarray
    wanted: MesSettings
    model: ModelSettings


def sector_sums(windows: Windows, block: Block) -> tuple[str, np.ndarray]:
    return block.market.name, Moves.of(block, windows.span(block.days)).sums()


def measure(setting: Setting, block: Block) -> tuple[np.ndarray, Figures]:
    """The block's positions, and arrays of (window, firm)."""
    stale_days, each = block.universe.settings.stale_days, []
    for end in setting.windows.ends:
        outlook = market_outlook(block.market, end, setting.model, stale_days)
        each.append(dynamic_mes(block, np.array([end]), [outlook], setting.model, setting.wanted))
    dynamic = {column: np.concatenate([figures[column] for figures in each]) for column in each[0]}
    return block.positions, of_windows(setting, setting.windows, block) | dynamic


def of_windows(setting: Setting, windows: Windows, block: Block) -> Figures:
    """All that needs no GARCH fit, for some of the setting's windows."""
    name, span, whole = block.market.name, windows.span(block.days), setting.windows.span(block.days)
    moves, money, each = Moves.of(block, span), block.money(windows.ends), []
    for row, (start, end) in enumerate(zip(windows.starts, windows.ends, strict=True)):
        rows, part = rows_between(block.days, start, end), rows_between(block.days[span], start, end)
        fewest = max(math.ceil(1 / setting.wanted.tail), int(np.busday_count(start, end + 1)) // 2)
        status = block.status(end, rows, fewest)
        figures = {column: np.full(len(status), np.nan) for column in (*OF_RETURNS, *OF_SECTOR, "tail_days")}
        if rows.stop - rows.start >= fewest:
            shared = rows_between(block.days[whole], start, end)
            sector, states = setting.sectors[name][shared], setting.states[name][shared]
            figures |= _of_returns(block, rows, status, sector, states, fewest, setting.wanted)
            figures |= _of_sector(moves[part], block.market_returns[rows], sector, fewest, setting.wanted.tail)
        status[(status == Status.OK) & np.isnan(figures["mes"])] = Status.FEW_TAIL_DAYS
        for column in OF_RETURNS:
            figures[column][status != Status.OK] = np.nan
        cap, debt = (np.where(np.isin(status, ABSENT), np.nan, x[row]) for x in (money.market_cap, money.liabilities))
        figures |= _of_capital(figures, cap, debt, setting.capital_ratios[block.positions], setting)
        each.append(figures | {"status": np.where(status == Status.OK, money.status[row], status)})

    stacked = {column: np.array([figures[column] for figures in each]) for column in each[0]}
    equity = block.on_the_books("book_equity", windows.ends)
    assets = (block.on_the_books("liabilities", windows.ends) + equity) * block.rates("book_currency", windows.ends)
    stacked["log_assets"] = np.log(np.where((assets > 0) & ~np.isin(stacked["status"], ABSENT), assets, np.nan))
    if setting.event:
        stacked |= {column: np.tile(x, (len(each), 1)) for column, x in realised_ses(block, *setting.event).items()}
    return stacked


def _of_returns(
    block: Block, rows: slice, status: np.ndarray, sector: Sector, states: np.ndarray, fewest: int, wanted: MesSettings
) -> Figures:
    market, returns = np.expm1(block.market_returns[rows]), np.expm1(block.returns[rows])
    log_returns, lag = as_at_the_close(block, rows)
    in_step, worst = np.expm1(log_returns), tails.worst_days(market, wanted.tail)
    has_sector = tails.count(sector.returns) >= fewest
    var, es = tails.own_tail(returns, wanted.tail)
    measured = np.where(status == Status.OK, returns, np.nan)
    return {
        "mes": -tails.tail_mean(in_step, worst),
        "weighted_mes": -tails.tail_mean(in_step, worst, np.maximum(wanted.decay ** (worst.max() - worst), 1e-300)),
        "sector_mes": -tails.tail_mean(returns, _worst(sector.returns, wanted.tail, fewest)),
        "delta_covar": delta_covar(measured, sector.returns if has_sector else market, states, wanted.tail),
        "var": var,
        "es": es,
        "volatility": tails.moments(returns, market)[0] * np.sqrt(DAYS_PER_YEAR),
        "beta": tails.moments(in_step, market)[1],
        "lag_loading": lag,
        "tail_days": tails.count(returns[worst]).astype(float),
    }


def _of_sector(moves: Moves, market: np.ndarray, sector: Sector, fewest: int, tail: float) -> Figures:
    """Shares of a total. A firm that has left keeps its part, so that they add up."""
    firms, worst = moves.returns.shape[1], tails.worst_days(market, tail)
    sector_worst = _worst(sector.returns, tail, fewest)
    loss = -moves.stake * moves.returns
    contribution = _total(tails.ratio(loss, sector.stake[:, None])[sector_worst]) / max(len(sector_worst), 1)
    figures = {
        "average_loss": tails.tail_mean(loss, worst),
        "loss_share": tails.ratio(_total(loss[worst]), -sector.gain[worst].sum()),
        "es_contribution": np.full(firms, np.nan) if sector.is_index else contribution,
        "sector_es": np.full(firms, -tails.mean(sector.returns[sector_worst])),
        "market_es": np.full(firms, -np.expm1(market[worst]).mean()),
    }
    # A spread that is never updated says nothing, and its MES of 0 would pass for safety.
    is_quoted = (tails.count(moves.cds_log) >= fewest) & (np.abs(moves.cds_log) > 0).any(axis=0)
    for name, own, average in (
        ("cds_mes", moves.cds_log, sector.cds_log),
        ("cds_mes_change", moves.cds_change, sector.cds_change),
    ):
        figures[name] = np.where(is_quoted, tails.tail_mean(own, _worst(-average, tail, fewest)), np.nan)
    return figures


def _of_capital(figures: Figures, cap: np.ndarray, debt: np.ndarray, ratio: np.ndarray, setting: Setting) -> Figures:
    wanted, leverage = setting.wanted, (cap + debt) / cap
    severity = wanted.severity or float(tails.ratio(np.array(-setting.model.threshold), figures["market_es"][0]))
    share = ses.ses_to_equity(ratio, leverage, figures["mes"], severity, wanted.excess_distress_cost)
    shortfall = capital_shortfall(ratio, debt, cap, wanted.stress_scale * figures["mes"])
    return {
        "leverage": leverage,
        "market_cap": cap,
        "liabilities": debt,
        "stress_shortfall": np.maximum(shortfall, 0),
        "severity": np.full(len(cap), severity),
        "ses_to_equity": share,
        "ses": share * cap,
        **ses.tax(share * cap, cap, debt, figures["volatility"], setting.model.horizon / DAYS_PER_YEAR, wanted),
    }


def dynamic_mes(
    block: Block, dates: np.ndarray, outlooks: Sequence[Outlook | None], model: ModelSettings, wanted: MesSettings
) -> Figures:
    """The one-day MES of a `run` on each date, and CoVaR from the same fit."""
    fits = fit_firms(block, dates, outlooks, model)
    status, mes, moments = fits.status, np.full(fits.status.shape, np.nan), Moments.blank(fits.status.shape)
    for row, (date, outlook) in enumerate(zip(dates, outlooks, strict=True)):
        for lanes in in_lanes(status[row]):
            assert outlook is not None
            returns = block.returns[block.window(date, model.window)].take(lanes, axis=1)
            firms = filter_pairs(outlook.fit, returns, fits.pairs[row].of(lanes))
            firms.borrow_missing_days(outlook.bad_day.order)
            mes[row, lanes] = one_day_mes(outlook.bad_day, firms)[: len(lanes)]
            moments.put((row, lanes), outlook.fit, firms)
    status[(status == Status.OK) & ~np.isfinite(mes)] = Status.FIT_FAILED
    return {"dynamic_mes": mes, "dynamic_status": status} | covar(
        moments, wanted.firm_tail, wanted.system_tail
    )._asdict()


def _worst(series: np.ndarray, tail: float, fewest: int) -> np.ndarray:
    """No day, if the series is too short."""
    return tails.worst_days(series, tail) if tails.count(series) >= fewest else np.empty(0, int)


def _total(values: np.ndarray) -> np.ndarray:
    return np.where(tails.count(values) > 0, np.nansum(values, axis=0), np.nan)
