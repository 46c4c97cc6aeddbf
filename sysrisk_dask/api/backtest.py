"""The papers' test of whether the one-day MES predicts."""

from typing import Unpack

import pandas as pd

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.measures.job import load_job


@documented
def backtest(source: Source, **settings: Unpack[keywords.Backtest]) -> pd.DataFrame:
    """Score one-day MES forecasts out of sample from `start` to `end` (Brownlees and Engle 2011, section 4.3).

    `table` is "scores" (the paper's Table 5) or the "forecasts" behind them; or, in sample, "returns" (Table 2),
    "parameters" (Table 3), "hits" (Table 4) or the "firms" behind those. "covar" tests the coverage of the DCC CoVaR
    out of sample.
    """
    from sysrisk_dask.measures.backtest import scores as tables
    from sysrisk_dask.measures.backtest.table import backtest_firms

    job = load_job(source, settings, "backtest")
    summaries = {
        "scores": tables.scores,
        "hits": tables.hits,
        "returns": tables.returns,
        "parameters": tables.parameters,
    }
    firms = backtest_firms(source, job)
    return summaries[job.backtest.table](firms) if job.backtest.table in summaries else firms
