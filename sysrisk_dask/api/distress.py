"""The expected costs of financial distress."""

from typing import Unpack

import pandas as pd

from sysrisk_dask.api import keywords
from sysrisk_dask.api.documented import documented
from sysrisk_dask.engine.inputs import Source
from sysrisk_dask.measures.distress.table import measure_distress
from sysrisk_dask.measures.job import load_job


@documented
def distress(source: Source, **settings: Unpack[keywords.Distress]) -> pd.DataFrame:
    """Expected costs of financial distress on the market's worst days (Zima and Heinrichsen 2017), for each firm.

    The Leland-Toft model implies daily asset values from equity. Each group's loss given default and debt maturity
    are fitted to its CDS spreads. `table="groups"` gives those fits, and `table="days"` the daily values from
    `start` to `end`. docs/distress.md explains each column and setting, and the stand-ins for missing data.
    """
    return measure_distress(source, load_job(source, settings, "distress"))
