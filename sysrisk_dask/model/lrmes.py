"""One-day and long-run MES from a fitted model (Brownlees and Engle 2011, equations 1 to 7)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from sysrisk_dask.kernels import losses
from sysrisk_dask.kernels.lanes import LANES, stacked
from sysrisk_dask.kernels.means import weighted_means
from sysrisk_dask.model.crisis import Crisis
from sysrisk_dask.model.pairs import Filtered, MarketFit
from sysrisk_dask.settings.job import ModelSettings

_FEWEST_BAD_DAYS = 10
# Under a higher cap the mean rests on paths so rare that a pilot would miss them. All are replayed then.
_MOST_CONTROLLED_CAP = 10.0
_FEWEST_CONTROLLED_PATHS = 100


@dataclass(frozen=True)
class BadDay:
    """The event that the market's next log return is below a threshold C.

    Past days count with the kernel weight Φ((κ − ε) / h), where κ = C / σ and h = n^(−1/5).
    """

    probability: float
    market_shock: float  # E(ε | ε < κ)
    days: np.ndarray  # those whose weight is not negligible
    weights: np.ndarray
    order: np.ndarray  # all days, by the market's shock

    @classmethod
    def of(cls, market: MarketFit, threshold: float) -> "BadDay":
        shocks = market.shocks.astype(float)
        order, kappa = np.argsort(shocks, kind="stable"), threshold / market.volatility
        # In a calm market κ is beyond nearly all shocks, and one past day would decide the sign of MES.
        # So the tail starts no further out than a few days reach, and is then moved out to κ.
        cut = max(kappa, shocks[order[_FEWEST_BAD_DAYS]])
        at_kappa, weights = (ndtr((level - shocks) * len(shocks) ** 0.2) for level in (kappa, cut))
        days = np.flatnonzero(weights > 1e-12)
        weights = weights[days] / weights[days].sum()
        return cls(float(at_kappa.mean()), float(weights @ shocks[days] + kappa - cut), days, weights, order)


def one_day_mes(bad_day: BadDay, firms: Filtered) -> np.ndarray:
    """−σ·(ρ·E(ε_m | bad day) + √(1 − ρ²)·E(ξ | bad day)), for each lane. Needs a ξ for every day."""
    rho = firms.correlation
    residual = np.zeros(len(rho))
    weighted_means(stacked(firms.residuals), bad_day.days, bad_day.weights, residual.reshape(-1, LANES))
    return -firms.volatility * (rho * bad_day.market_shock + np.sqrt(1 - rho**2) * residual)


def crisis_losses(
    market: MarketFit, crisis: Crisis | None, firms: Filtered, model: ModelSettings
) -> dict[str, np.ndarray]:
    """LRMES and what comes with it, by the job's conventions. Without a `crisis` it is the closed form."""
    if crisis is None:
        return {"lrmes": closed_form_lrmes(firms.correlation * firms.volatility / market.volatility, model.threshold)}
    if not len(crisis.days):
        return {"lrmes": np.full(firms.overhang.size, np.nan)}
    if model.centre:
        mean = firms.residuals.mean(axis=-2, dtype=float, keepdims=True)
        firms = replace(firms, residuals=firms.residuals - mean.astype(np.float32))
    return long_run_mes(market, crisis, firms, model.return_cap, model.average)


def long_run_mes(
    market: MarketFit, crisis: Crisis, firms: Filtered, return_cap: float | None, average: str = "return"
) -> dict[str, np.ndarray]:
    """LRMES = −E(min(exp Σr − 1, cap) | crisis) for each lane, with its error and the quantiles of the loss.

    With the `average` "log" it is 1 − exp E(min(Σr, ln(1 + cap)) | crisis). Needs a ξ for every day.
    """
    cap = np.inf if return_cap is None else 1 + return_cap
    is_plain = cap > 1 + _MOST_CONTROLLED_CAP or len(crisis.days) < _FEWEST_CONTROLLED_PATHS
    paths = losses.Paths(market.shocks, crisis.days, crisis.weights, *crisis.samples, *crisis.controls, *crisis.bins)
    rules = losses.Rules(float(np.log(cap)), average == "log", is_plain)
    found = np.full((len(losses.FIGURES), firms.overhang.size), np.nan)
    overhang = firms.overhang.reshape(-1, 1, LANES)
    losses.simulate(paths, rules, stacked(firms.residuals), stacked(firms.model), overhang, found)
    mean, variance, low, high, capped_share, replayed = found
    growth = np.exp(mean) if rules.in_logs else np.clip(mean, 0, cap)
    return {
        "lrmes": 1 - growth,
        "lrmes_se": np.sqrt(variance) * (growth if rules.in_logs else 1),  # the delta method
        "capped_share": capped_share,
        "loss_q05": 1 - np.minimum(np.exp(high), cap),
        "loss_q95": 1 - np.minimum(np.exp(low), cap),
        "replayed": replayed,
    }


def closed_form_lrmes(beta: np.ndarray, threshold: float) -> np.ndarray:
    """V-Lab's 1 − (1 − d)^β, for a market fall d."""
    return -np.expm1(beta * np.log1p(threshold))
