"""The figures of `mes`, in the order of its table."""

from collections.abc import Mapping

import xarray as xr

from sysrisk_dask.checks.flags import FIRMS_FLAGGED
from sysrisk_dask.schema import Variable, cell, status_cell

# Those of CDS, the event and the tax are there only if their inputs are.
MEASURES = {
    "mes": cell("fraction", "Historical MES: the mean loss on the market's worst days of the window"),
    "leverage": cell("ratio", "(D + W) / W"),
    "weighted_mes": cell("fraction", "MES with more weight on later days"),
    "dynamic_mes": cell("fraction", "One-day MES: the forecast log loss on the next day, which a run calls `mes`"),
    "sector_mes": cell("fraction", "The mean loss on the sector's worst days"),
    "delta_covar": cell("fraction", "ΔCoVaR by quantile regression"),
    "var": cell("fraction", "The least loss on the firm's own worst days"),
    "es": cell("fraction", "The mean loss on the firm's own worst days"),
    "volatility": cell("fraction a year", "Volatility in the window"),
    "beta": cell("ratio", "Beta in the window"),
    "lag_loading": cell("ratio", "Loading on yesterday's index return; 0 unless it closes early"),
    "average_loss": cell("money", "The mean loss of market value on the market's worst days"),
    "loss_share": cell("fraction", "The firm's share of the sector's loss on those days"),
    "es_contribution": cell("fraction", "The firm's part of the sector's expected shortfall"),
    "cds_mes": cell("fraction", "Mean log change of the CDS spread on the days when spreads rose most"),
    "cds_mes_change": cell("fraction a year", "Mean change of the CDS spread on those days"),
    "stress_shortfall": cell("money", "Capital lacking after a loss of `stress_scale` times MES"),
    "stress_share": cell("fraction", "The firm's share of the total stress shortfall", is_share=True),
    "ses": cell("money", "Systemic expected shortfall"),
    "ses_to_equity": cell("fraction", "SES over market cap"),
    "default_probability": cell("fraction", "Probability of default within the horizon"),
    "default_es": cell("money", "Expected loss to creditors"),
    "default_tax": cell("money", "The tax on the firm's own default"),
    "systemic_tax": cell("money", "The tax on its part in a crisis"),
    "lump_sum": cell("money", "What brings the taxes to `tax_total`", is_share=True),
    "tax": cell("money", "The whole tax"),
    "realised_ses": cell("fraction", "The loss during the event"),
    "realised_return": cell("fraction", "The return during the event"),
    "realised_cds_ses": cell("fraction", "Log change of the CDS spread during the event"),
    "realised_cds_ses_change": cell("fraction a year", "Change of the CDS spread during the event"),
    "market_cap": cell("money", "W: market value of equity"),
    "liabilities": cell("money", "D: book liabilities, with separate accounts at their weight"),
    "log_assets": cell("log of money", "Log of book assets"),
}
CONTEXT = {
    "market_es": cell("fraction", "The market's mean loss on its worst days"),
    "sector_es": cell("fraction", "The sector's mean loss on its worst days"),
    "severity": cell("ratio", "A crisis as a multiple of a bad day"),
    "tail_days": cell("days", "How many of the market's worst days the firm has a return on"),
    "dynamic_status": status_cell("Why the dynamic MES is missing"),
    "event_status": status_cell("Why realised SES is missing or cut short"),
}
OF_DCC = {
    "dcc_var": cell("fraction", "The firm's VaR for the next day, as a log loss"),
    "dcc_covar": cell("fraction", "The market's VaR for the next day, if the firm's loss is beyond its own"),
    "dcc_delta_covar": cell("fraction", "By how much that exceeds the market's VaR on an ordinary day of the firm"),
}
COLUMNS = ("date", "firm", "name", "group", "market", "status", *MEASURES, *CONTEXT, "flags", *OF_DCC)

OF_TAX = ("default_probability", "default_es", "default_tax", "systemic_tax", "tax")
OWN_TAX = "tax_before_lump_sum"
TOTALS = {
    "firms_flagged": FIRMS_FLAGGED,
    "total_stress_shortfall": Variable(("date",), "money", "Sum of the stress shortfalls"),
    "lump_sum_each": Variable(("date",), "money", "The lump sum of each firm that is taxed"),
}


def shares(values: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    total = values["total_stress_shortfall"]
    found = {"stress_share": values["stress_shortfall"] / total.where(total > 0, 1)}
    if OWN_TAX in values:
        tax = values[OWN_TAX] + values["lump_sum_each"]
        found |= {"tax": tax, "lump_sum": values["lump_sum_each"].broadcast_like(tax).where(tax.notnull())}
    return found
