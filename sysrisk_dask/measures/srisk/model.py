"""SRISK (Brownlees and Engle 2011) for one block of firms on a few dates.

capital shortfall = k·D − (1 − k)·W·(1 − LRMES),    SRISK = max(0, capital shortfall)
"""

from collections.abc import Sequence

import numpy as np

from sysrisk_dask.measures.srisk.variables import CELLS, LOSSES, MARKETS, RIVAL
from sysrisk_dask.model.crisis import Crisis
from sysrisk_dask.model.lrmes import crisis_losses, one_day_mes
from sysrisk_dask.model.outlook import (
    Fits,
    Outlook,
    fit_firms,
    fit_status,
    market_crisis,
    market_outlook,
)
from sysrisk_dask.model.pairs import PairFit, filter_groups
from sysrisk_dask.model.shortfall import capital_shortfall
from sysrisk_dask.schema import ABSENT, DAYS_PER_YEAR, Status
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.universe.block import Block

Cells = dict[str, np.ndarray]  # by name, an array of (date, firm)

_OF_MONEY = ("srisk", "capital_shortfall", "shortfall_q05", "shortfall_q95", "leverage", "market_cap", "liabilities")
_FRESH = "fit_status"  # which stored cells lack, since their status has gone on to judge the money
FINISHED = (*_OF_MONEY, *LOSSES, "status")


def market_figures(outlook: Outlook | None, crisis: Crisis | None) -> dict[str, float]:
    figures = dict.fromkeys(MARKETS, np.nan)
    if outlook:
        figures["daily_crisis_probability"] = outlook.bad_day.probability
        figures["market_volatility"] = outlook.fit.volatility * np.sqrt(DAYS_PER_YEAR)
    if crisis:
        figures["crisis_probability"] = crisis.probability
        figures["market_es"] = crisis.expected_shortfall
        figures["effective_paths"] = crisis.effective_paths
    return figures


def simulate_firms(
    block: Block,
    dates: np.ndarray,
    outlooks: Sequence[Outlook | None],
    crises: Sequence[Crisis | None],
    fits: Fits,
    model: ModelSettings,
) -> Cells:
    """The cells that need only returns."""
    cells = {name: np.full(fits.status.shape, np.nan) for name in (*CELLS, *LOSSES, *RIVAL) if name not in _OF_MONEY}
    status = cells["status"] = cells[_FRESH] = fits.status.copy()
    for row, (date, outlook, crisis) in enumerate(zip(dates, outlooks, crises, strict=True)):
        if outlook is None or not len(firms := np.flatnonzero(status[row] == Status.OK)):
            continue
        # A rival peak is simulated as one more firm.
        window, rivals = block.single_returns[block.window(date, model.window)], fits.rivals[row]
        fit = PairFit(*np.hstack([fits.pairs[row].of(firms), rivals.fit]))
        figures = _risk(outlook, crisis, window, np.append(firms, rivals.firms), fit, model)
        for name in figures.keys() & cells.keys():
            cells[name][row, firms] = figures[name][: len(firms)]
        cells["rival_lrmes"][row] = rivals.farthest(cells["lrmes"][row], figures["lrmes"][len(firms) :])
        failure = Status.NO_CRISIS_PATHS if crisis and not len(crisis.days) else Status.FIT_FAILED
        status[row, (status[row] == Status.OK) & ~np.isfinite(cells["lrmes"][row])] = failure
    return cells


def shortfalls(
    block: Block,
    dates: np.ndarray,
    fitted: Cells,
    effective_paths: np.ndarray,
    capital_ratio: np.ndarray,
    model: ModelSettings,
) -> Cells:
    """`FINISHED`, from the `fitted` cells and the money of each date."""
    money = block.money(dates)
    status = fitted[_FRESH] if _FRESH in fitted else fit_status(block, dates, fitted["status"], model)
    doubt = np.where(effective_paths < model.paths, Status.FEW_CRISIS_PATHS, Status.OK)[:, None]
    status = np.where(status == Status.OK, np.where(money.status == Status.OK, doubt, money.status), status)
    cells = {name: fitted[name].copy() for name in LOSSES} | {"status": status}
    # Format 1 has the quantiles only as shortfalls, and so not where it had no cap or no debt.
    lacking = (
        np.isnan(cells["loss_q05"]) & np.isfinite(fitted["lrmes"] * money.leverage) & (effective_paths > 0)[:, None]
    )
    for row in np.flatnonzero(lacking.any(axis=1)):
        for name, values in simulate_alone(block, dates[row], model).items():
            if name in LOSSES:
                cells[name][row, lacking[row]] = values[0, lacking[row]]

    for name in ("market_cap", "liabilities", "leverage"):
        cells[name] = np.where(np.isin(status, ABSENT), np.nan, getattr(money, name))
    losses = {
        "capital_shortfall": fitted["lrmes"],
        "shortfall_q05": cells["loss_q05"],
        "shortfall_q95": cells["loss_q95"],
    }
    for name, loss in losses.items():
        cells[name] = capital_shortfall(capital_ratio, money.liabilities, money.market_cap, loss)
    return cells | {"srisk": np.maximum(cells["capital_shortfall"], 0)}


def simulate_alone(block: Block, date: np.datetime64, model: ModelSettings) -> Cells:
    """What `simulate_firms` gives for one date, with the market's part done on the spot."""
    outlook = market_outlook(block.market, date, model, block.universe.settings.stale_days)
    crisis, dates = market_crisis(block.market.name, outlook, model), np.array([date])
    return simulate_firms(block, dates, [outlook], [crisis], fit_firms(block, dates, [outlook], model), model)


def losses_behind(stored: Cells, capital_ratio: np.ndarray, return_cap: float | None) -> Cells:
    """The loss's quantiles, from the shortfall's. Their logs were single precision, which makes it exact."""
    losses = {}
    for tail in ("q05", "q95"):
        kept = (
            (capital_ratio * stored["liabilities"] - stored[f"shortfall_{tail}"])
            / (1 - capital_ratio)
            / stored["market_cap"]
        )
        with np.errstate(divide="ignore"):
            exact = np.exp(np.log(np.maximum(kept, 0)).astype(np.float32).astype(float))
        cap = np.inf if return_cap is None else 1 + return_cap
        losses[f"loss_{tail}"] = 1 - np.where(np.isclose(kept, cap, rtol=1e-9), cap, exact)
    return losses


def _risk(
    outlook: Outlook, crisis: Crisis | None, returns: np.ndarray, firms: np.ndarray, fit: PairFit, model: ModelSettings
) -> dict[str, np.ndarray]:
    """For the columns `firms` of `returns`."""
    filtered = filter_groups(outlook.fit, returns, fit, firms)
    filtered.borrow_missing_days(outlook.bad_day.order)
    figures = {
        "mes": one_day_mes(outlook.bad_day, filtered),
        "beta": filtered.correlation * filtered.volatility / outlook.fit.volatility,
        "correlation": filtered.correlation,
        "volatility": filtered.volatility * np.sqrt(DAYS_PER_YEAR),
        "lag_loading": fit.lag,
        **fit.reported,
        **crisis_losses(outlook.fit, crisis, filtered, model),
    }
    return {name: values[: len(firms)] for name, values in figures.items()}
