"""The keywords of the public functions. `python -m sysrisk_dask.api.documented` writes this file."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

Day = str | datetime.date | np.datetime64
PathLike = str | os.PathLike[str]


class MakePanel(TypedDict, total=False):
    market: str | None
    corrections: PathLike | None
    input: Mapping[str, Any] | None
    on_revision: Literal["refuse", "recompute", "keep"] | None
    keep_vintages: Literal["none"] | int | None
    accept_losses: bool | None
    strict: bool | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None


class Synth(TypedDict, total=False):
    firms: int
    years: float
    markets: int
    seed: int
    factor: bool


class Run(TypedDict, total=False):
    dates: Day | Sequence[Day] | None
    start: Day | None
    end: Day | None
    every: Literal["day", "week", "month", "quarter"] | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    refit: Literal["day", "week", "month"] | None
    bootstrap: Literal["none"] | int | None
    corrections: PathLike | None
    strict: bool | None
    on_revision: Literal["refuse", "recompute", "keep"] | None
    keep_vintages: Literal["none"] | int | None
    accept_losses: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    mes: Mapping[str, Any] | None
    backtest: Mapping[str, Any] | None
    regress: Mapping[str, Any] | None
    insurance: Mapping[str, Any] | None
    distress: Mapping[str, Any] | None
    crisk: Mapping[str, Any] | None


class Rank(TypedDict, total=False):
    vintage: int | None
    exclude: str | Sequence[str] | None
    only: str | Sequence[str] | None
    unit: str | None
    capital_ratio: float | None
    raise_capital: str | Mapping[str, str | float] | None
    shed_debt: str | Mapping[str, str | float] | None
    date: Day | None
    gdp: PathLike | pd.DataFrame | None
    gdp_factor: float
    by: Literal["group", "country", "region"] | None
    top: int | None


class Change(TypedDict, total=False):
    vintage: int | None
    exclude: str | Sequence[str] | None
    only: str | Sequence[str] | None
    unit: str | None
    capital_ratio: float | None
    raise_capital: str | Mapping[str, str | float] | None
    shed_debt: str | Mapping[str, str | float] | None
    by: Literal["group", "country", "region"] | None
    top: int | None
    start: Day | None
    end: Day | None


class Export(TypedDict, total=False):
    vintage: int | None
    exclude: str | Sequence[str] | None
    only: str | Sequence[str] | None
    unit: str | None
    capital_ratio: float | None
    raise_capital: str | Mapping[str, str | float] | None
    shed_debt: str | Mapping[str, str | float] | None
    date: Day | None
    gdp: PathLike | pd.DataFrame | None
    gdp_factor: float


class Report(TypedDict, total=False):
    vintage: int | None
    exclude: str | Sequence[str] | None
    only: str | Sequence[str] | None
    unit: str | None
    capital_ratio: float | None
    raise_capital: str | Mapping[str, str | float] | None
    shed_debt: str | Mapping[str, str | float] | None
    date: Day | None
    gdp: PathLike | pd.DataFrame | None
    gdp_factor: float
    title: str | None
    crisk: PathLike | None


class Compare(TypedDict, total=False):
    vintage: int | Sequence[int] | None
    date: Day | None
    top: int | None


class Crisk(TypedDict, total=False):
    dates: Day | Sequence[Day] | None
    start: Day | None
    end: Day | None
    every: Literal["day", "week", "month", "quarter"] | None
    shock: float | None
    quantile: float | None
    factor: str | None
    factors: Mapping[str, Mapping[str, Any]] | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    on_revision: Literal["refuse", "recompute", "keep"] | None
    keep_vintages: Literal["none"] | int | None
    accept_losses: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    crisk: Mapping[str, Any] | None


class Mes(TypedDict, total=False):
    start: Day | None
    end: Day | None
    event_start: Day | None
    event_end: Day | None
    every: Literal["day", "week", "month", "quarter"] | None
    lookback: int | None
    tail: float | None
    decay: float | None
    sector: str | None
    state_variables: bool | None
    stress_scale: float | None
    severity: float | None
    excess_distress_cost: float | None
    crisis_probability: float | None
    externality: float | None
    insured_share: float | None
    guarantee_cost: float | None
    capital_cost: float | None
    tax_total: float | None
    firm_tail: float | None
    system_tail: float | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    on_revision: Literal["refuse", "recompute", "keep"] | None
    keep_vintages: Literal["none"] | int | None
    accept_losses: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    mes: Mapping[str, Any] | None


class Backtest(TypedDict, total=False):
    start: Day | None
    end: Day | None
    firm_tail: float | None
    system_tail: float | None
    table: Literal["scores", "forecasts", "hits", "returns", "parameters", "firms", "covar"] | None
    benchmark_days: int | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    backtest: Mapping[str, Any] | None


class Regress(TypedDict, total=False):
    start: Day | None
    end: Day | None
    event_start: Day | None
    event_end: Day | None
    outcome: str | None
    on: str | Sequence[str] | Sequence[Sequence[str]] | None
    dummies: str | None
    base_group: str | None
    model: Literal["ols", "probit", "tobit"] | None
    errors: Literal["plain", "newey-west"] | None
    lags: int | None
    floor: float | None
    ceiling: float | None
    worst: Literal["high", "low"] | None
    table: Literal["coefficients", "fitted"] | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    regress: Mapping[str, Any] | None
    mes: Mapping[str, Any] | None
    insurance: Mapping[str, Any] | None
    distress: Mapping[str, Any] | None


class Insurance(TypedDict, total=False):
    start: Day | None
    end: Day | None
    threshold: float | None
    capital_ratio: float | None
    maturity: float | None
    rate: float | None
    surcharge: float | None
    split: Literal["insurance", "srisk"] | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    insurance: Mapping[str, Any] | None


class Distress(TypedDict, total=False):
    start: Day | None
    end: Day | None
    table: Literal["firms", "groups", "days"] | None
    tail: float | None
    volatility_days: int | None
    tax_rate: float | None
    calibrate: bool | None
    calibration_years: float | None
    least_loss_given_default: float | None
    loss_given_default: float | None
    maturity: float | None
    rate: float | None
    credit_spread: float | None
    dividend_yield: float | None
    market: str | None
    fx: PathLike | None
    currency: str | None
    reporting_lag: int | None
    separate_accounts_weight: float | None
    balance_sheet_days: int | None
    stale_days: int | None
    max_zero_share: float | None
    closes_early: Mapping[str, bool] | None
    markets: Mapping[str, Mapping[str, Any]] | None
    horizon: int | None
    threshold: float | None
    capital_ratio: float | None
    capital_ratios: Mapping[str, Any] | None
    method: Literal["simulation", "closed-form"] | None
    paths: int | None
    seed: int | None
    return_cap: Literal["none"] | float | None
    centre: bool | None
    average: Literal["return", "log"] | None
    daily_threshold: float | None
    window: Literal["none"] | int | None
    min_history: int | None
    estimator: Literal["fast", "arch"] | None
    corrections: PathLike | None
    strict: bool | None
    workers: int | None
    scheduler: str | None
    worker_timeout: float | None
    busy_timeout: float | None
    performance_report: PathLike | None
    input: Mapping[str, Any] | None
    distress: Mapping[str, Any] | None
