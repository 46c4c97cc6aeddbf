"""What a store of SRISK holds."""

from collections.abc import Mapping

import xarray as xr

from sysrisk_dask.checks.flags import FIRMS_FLAGGED, FLAGS
from sysrisk_dask.schema import GROUPINGS, REPLICATES, RESULT_LABELS, Variable, cell, status_cell

CELLS = {
    "srisk": cell("money", "SRISK: the capital shortfall in a crisis, or 0 for a surplus"),
    "capital_shortfall": cell("money", "k·D − (1 − k)·W·(1 − LRMES); negative for a surplus"),
    "shortfall_q05": cell("money", "5% quantile of the shortfall across crisis paths"),
    "shortfall_q95": cell("money", "95% quantile of the shortfall across crisis paths"),
    "lrmes": cell("fraction", "Long-run MES: the expected loss of equity in a crisis"),
    "lrmes_se": cell("fraction", "Monte Carlo standard error of LRMES"),
    "capped_share": cell("fraction", "Share of crisis paths on which the return cap was hit"),
    "mes": cell("fraction", "One-day MES: the forecast log loss on the next day, if the market has a bad day"),
    "beta": cell("ratio", "Beta forecast for the next day"),
    "correlation": cell("ratio", "Correlation with the market, forecast for the next day"),
    "volatility": cell("fraction a year", "Volatility forecast for the next day"),
    "lag_loading": cell("ratio", "Loading on yesterday's index return; 0 unless it closes early"),
    "leverage": cell("ratio", "(D + W) / W"),
    "market_cap": cell("money", "W: market value of equity"),
    "liabilities": cell("money", "D: book liabilities, with separate accounts at their weight"),
    "garch_omega": cell("fraction² a day", "GJR-GARCH intercept"),
    "garch_alpha": cell("ratio", "GJR-GARCH weight of the last squared return"),
    "garch_gamma": cell("ratio", "GJR-GARCH extra weight after a fall"),
    "garch_beta": cell("ratio", "GJR-GARCH weight of the last variance"),
    "dcc_a": cell("ratio", "cDCC weight of the last shocks"),
    "dcc_b": cell("ratio", "cDCC weight of the last quasi-correlation"),
    "status": status_cell("Why a cell is missing or doubtful"),
}

_MARKET = ("date", "market")
MARKETS = {
    "crisis_probability": Variable(_MARKET, "fraction", "Probability of a crisis within the horizon"),
    "market_es": Variable(_MARKET, "fraction", "Expected loss of the market in a crisis"),
    "effective_paths": Variable(_MARKET, "paths", "Effective number of crisis paths, (Σw)² / Σw²"),
    "daily_crisis_probability": Variable(_MARKET, "fraction", "Probability that the next day is a bad day"),
    "market_volatility": Variable(_MARKET, "fraction a year", "Volatility forecast for the next day"),
}

# They hold for any cap, debt and capital ratio, so a revision of those needs no new simulation.
LOSSES = {
    "loss_q05": cell("fraction", "5% quantile of the loss of equity across crisis paths"),
    "loss_q95": cell("fraction", "95% quantile of the loss of equity across crisis paths"),
}

RIVAL = {"rival_lrmes": cell("fraction", "LRMES at a rival peak of the likelihood, where that is far from `lrmes`")}

RESULTS = {
    **RESULT_LABELS,
    **CELLS,
    **LOSSES,
    **RIVAL,
    "srisk_share": cell("fraction", "SRISK%: the firm's share of aggregate SRISK", is_share=True),
    "flags": FLAGS,
    **MARKETS,
    "aggregate_srisk": Variable(("date",), "money", "Sum of SRISK; over several markets, of several crises"),
    "firms_covered": Variable(("date",), "firms", "Firms in the aggregate", "int32"),
    "firms_left_out": Variable(("date",), "firms", "Listed firms that have no SRISK", "int32"),
    "firms_flagged": FIRMS_FLAGGED,
    "flagged_srisk": Variable(("date",), "money", "The part of aggregate SRISK that rests on flagged cells"),
    **{f"{by}_name": Variable((f"{by}_name",), "", f"Each {by} of the firms", "text") for by in GROUPINGS},
    **{f"{by}_srisk": Variable(("date", f"{by}_name"), "money", f"Sum of SRISK by {by}") for by in GROUPINGS},
}


def _ends(name: str, like: Variable, what: str) -> dict[str, Variable]:
    return {
        f"{name}_{end}": Variable(like.dims, like.unit, f"{end.capitalize()} end of the 90% interval of {what}")
        for end in ("low", "high")
    }


OWN_ENDS = _ends("lrmes", CELLS["lrmes"], "LRMES") | _ends("srisk", CELLS["srisk"], "SRISK")
# These rest on all firms together.
JOINT_ENDS = {
    **_ends("rank", cell("rank", ""), "the rank by capital shortfall, where 1 is the largest"),
    **_ends("srisk_share", RESULTS["srisk_share"], "SRISK%"),
}
INTERVALS = {
    **OWN_ENDS,
    **JOINT_ENDS,
    **_ends("aggregate_srisk", RESULTS["aggregate_srisk"], "aggregate SRISK"),
    **{
        name: variable
        for by in GROUPINGS
        for name, variable in _ends(f"{by}_srisk", RESULTS[f"{by}_srisk"], f"SRISK by {by}").items()
    },
    REPLICATES: Variable(("date",), "replicates", "Replicates behind the intervals; 0 if there are none", "int32"),
}


def shares(values: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    total = values["aggregate_srisk"]
    return {"srisk_share": values["srisk"] / total.where(total > 0, 1)}
