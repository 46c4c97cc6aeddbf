"""Firms that close before their index does, and so show part of each day's news a day late.

    r_t = β·r_m,t + λ·r_m,t−1 + v_t + θ·v_t−1    becomes    (β + λ)·r_m,t + (1 + θ)·v_t

The second is the return as at the index's close. Without θ, the noise of the shift would pass for risk.
"""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.kernels.closing import fit_late_news, move_late_news
from sysrisk_dask.kernels.lanes import LANES, empty_rows
from sysrisk_dask.model.garch import lanes_of
from sysrisk_dask.universe.block import Block

_MOST_AUTOCORRELATION = 0.4  # which is a θ of 0.5


class Closing(NamedTuple):
    """Each field has a value for each firm, which is 0 for one that closes with its index."""

    lag: np.ndarray  # λ
    loading: np.ndarray  # β + λ
    own_lag: np.ndarray  # θ


def fit_closing(
    market: np.ndarray, weight: np.ndarray, returns: np.ndarray, firms: np.ndarray | None = None
) -> Closing:
    """For the columns of `returns`, or those of `firms`, by weighted least squares on each firm's own days."""
    groups = lanes_of(returns, firms)
    fit_late_news(np.array(market, float), np.array(weight, float), groups, found := np.empty((len(groups), 3, LANES)))
    beta, lag, rho = np.hstack(list(found))[:, : returns.shape[1] if firms is None else len(firms)]
    rho = np.clip(np.nan_to_num(rho), -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)
    return Closing(lag, beta + lag, 2 * rho / (1 + np.sqrt(1 - 4 * rho**2)))


def synchronised(market: np.ndarray, returns: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """`returns`, with the market's part moved to the day on which the index moved."""
    return returns + np.diff(market, prepend=0.0)[:, None] * lag if lag.any() else returns


def move_to_index_close(market: np.ndarray, groups: np.ndarray, closing: Closing) -> np.ndarray:
    """In place. Return the log return that each firm's last price has yet to take up, as (group, lane)."""
    overhang = empty_rows(len(groups), fill=0)
    if np.any(closing):
        for rows, own, left in zip(groups, np.nan_to_num(lanes_of(np.array(closing))), overhang, strict=True):
            if own.any():
                move_late_news(np.array(market, float), rows, own, left)
        overhang.ravel()[: len(closing.lag)] += closing.lag * market[-1]
    return overhang


def at_index_close(market: np.ndarray, returns: np.ndarray, closing: Closing) -> np.ndarray:
    """The columns of `returns` as at the index's close."""
    move_to_index_close(market, groups := lanes_of(returns), closing)
    return np.hstack(list(groups))[:, : returns.shape[1]]


def at_own_close(market: np.ndarray, returns: np.ndarray, closing: Closing) -> np.ndarray:
    """The returns that `at_index_close` would turn into these."""
    if not np.any(closing):
        return returns
    late = np.nan_to_num(returns - market[:, None] * closing.loading) * (closing.own_lag / (1 + closing.own_lag))
    moved = np.diff(late + market[:, None] * closing.lag, axis=0, prepend=0.0)
    return (returns - moved).astype(np.float32)


def as_at_the_close(block: Block, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Log returns as at the index's close, and the loadings on its previous return, by plain least squares."""
    market, returns, early = block.market_returns[rows], block.returns[rows], block.firms["closes_early"].to_numpy()
    lag = np.zeros(len(early))
    if early.any():
        lag[early] = fit_closing(market, np.ones(len(market)), returns[:, early]).lag
    # The window's first day has a day before it too.
    eve = min(rows.start, 1)
    wider = slice(rows.start - eve, rows.stop)
    return synchronised(block.market_returns[wider], block.returns[wider], lag)[eve:], lag
