"""The command for contingent capital insurance."""

from typing import Any

import sysrisk_dask
from sysrisk_dask.cli.options import Form, Format, Source, flags_from
from sysrisk_dask.measures.insurance.settings import InsuranceSettings
from sysrisk_dask.settings.job import CheckSettings, ClusterSettings, DataSettings


@flags_from(insurance=InsuranceSettings, data=DataSettings, checks=CheckSettings, cluster=ClusterSettings)
def insurance(source: Source, form: Format = Form.table, **flags: Any) -> None:
    """Price each firm's contingent capital insurance, and split a surcharge among the firms."""
    from sysrisk_dask.report.terminal import show

    table = sysrisk_dask.insurance(source, **flags)
    hidden = ("date", "name", "group", "market", "srisk_status", "market_volatility", "market_cap", "liabilities")
    # Prices span many orders of magnitude, and fixed decimals would show most as 0.
    show(table, form, hidden, dict.fromkeys(("price", "price_to_equity"), "{:.3e}"))
