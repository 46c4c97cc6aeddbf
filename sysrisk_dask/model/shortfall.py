"""The capital that a firm lacks after a loss of equity: k·D − (1 − k)·W·(1 − loss)."""

from typing import Any

import numpy as np


def capital_shortfall(ratio: Any, liabilities: Any, market_cap: Any, lrmes: Any) -> Any:
    return ratio * liabilities - (1 - ratio) * market_cap * (1 - lrmes)


def capital_needed(ratio: Any, srisk: Any, loss: Any) -> Any:
    """The new equity that ends a shortfall, though it shares the loss. No amount is enough if all is lost."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(srisk == 0, 0.0, srisk / ((1 - ratio) * np.maximum(1 - loss, 0)))
