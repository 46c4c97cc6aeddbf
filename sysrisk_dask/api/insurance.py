"""Contingent capital insurance."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.insurance.model import price_to_equity
from sysrisk_dask.measures.insurance.table import price_insurance
from sysrisk_dask.measures.job import load_job


@documented
def insurance(source: Source, **settings: Unpack[keywords.Insurance]) -> pd.DataFrame:
    """The price of each firm's contingent capital insurance (Acharya et al. 2013), and its share of the total.

    Volatilities and correlations are those from `start` to `end`, and leverage is that at the end. The contract is
    set by `threshold`, `capital_ratio`, `maturity` and `rate`. A total `surcharge` is split by the prices, or with
    `split="srisk"` by SRISK. docs/insurance.md explains each column and setting.
    """
    return price_insurance(source, load_job(source, settings, "insurance"))


def insurance_price(
    *,
    volatility: ArrayLike,
    market_volatility: ArrayLike,
    correlation: ArrayLike,
    leverage: ArrayLike,
    capital_ratio: ArrayLike = 0.1,
    threshold: ArrayLike = -0.4,
    maturity: ArrayLike = 4.0,
    rate: ArrayLike = 0.04,
) -> Any:
    """The price of the insurance as a fraction of equity: equation 3 of Acharya et al. (2013).

    The firm's `volatility` and the `market_volatility` are fractions a year, `correlation` is that of the two, and
    `leverage` is (liabilities + equity) / equity. The contract restores the `capital_ratio` if the market's return
    is below `threshold` after `maturity` years; `rate` is the risk-free one, continuously compounded.

    The arguments broadcast: arrays by position, DataArrays by the names of their dimensions. NaN gives NaN.
    """
    checked = (
        _checked("volatility", volatility, 0, 10),
        _checked("market_volatility", market_volatility, 0, 10),
        _checked("correlation", correlation, -1, 1, closed=True),
        _checked("leverage", leverage, 1, 1e15, closed=True),
        _checked("capital_ratio", capital_ratio, 0, 1),
        _checked("threshold", threshold, -1, 0),
        _checked("maturity", maturity, 0, 1000),
        _checked("rate", rate, -0.5, 0.5, closed=True),
    )
    try:
        prices = xr.apply_ufunc(price_to_equity, *checked)
    except ValueError as error:
        raise InputError(f"the arguments do not broadcast: {error}") from None
    return prices.rename("price_to_equity") if isinstance(prices, xr.DataArray) else prices[()]


def _checked(name: str, given: ArrayLike, low: float, high: float, closed: bool = False) -> Any:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or an array of numbers") from None
    if (outside := (values < low) | (values > high) if closed else (values <= low) | (values >= high)).any():
        span = f"from {low:g} to {high:g}" if closed else f"above {low:g} and below {high:g}"
        raise InputError(f"{name} = {values[outside][0]:g} must be {span}; a percentage such as 27% is written 0.27")
    return given.compute() if isinstance(given, xr.DataArray) else values
