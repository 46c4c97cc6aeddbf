"""Realised SES (Acharya et al. 2017, sections 3.2 and 3.3): what shares and CDS spreads did during an event."""

import numpy as np

from sysrisk_dask.schema import Status
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.dates import previous_days

_UNPRICED = (
    Status.NOT_LISTED,
    Status.DELISTED,
    Status.NOT_TRADING,
    Status.NO_MARKET_DATA,
    Status.NO_FX_RATE,
    Status.LEFT_OUT,
)


def realised_ses(block: Block, start: np.datetime64, end: np.datetime64) -> dict[str, np.ndarray]:
    """From the last close before `start` to the last up to `end`. A firm that leaves counts up to its last price."""
    eve = previous_days(block.panel_days, np.array([start]))
    rows = slice(*np.searchsorted(block.panel_days, [start, end + 1]))
    days, firms = np.append(eve, block.panel_days[rows]), np.arange(len(block.positions))
    before, after = (block.status(day, block.window(day), 0) for day in (eve[0], end))

    raw = block.read("log_return")
    returns = np.full((len(days) - 1, len(firms)), np.nan) if raw is None else raw[rows]
    last = _last_known(np.vstack([np.zeros(len(firms)), returns]))
    rates = block.rates("currency", days, block.market.currency)
    gain = np.expm1(np.nansum(returns, axis=0) + np.log(rates[last, firms] / rates[0]))
    gain[np.isin(before, _UNPRICED) | (last == 0)] = np.nan
    reasons = [np.isin(before, _UNPRICED), np.isin(after, _UNPRICED), last == 0, np.isnan(gain)]
    status = np.select(reasons, [before, after, Status.NOT_TRADING, Status.NO_FX_RATE], Status.OK)

    spreads, first = block.quoted_spreads(days[1:]), block.latest("cds", eve)[0]
    first[~(first > 0)] = np.nan
    final = spreads[_last_known(spreads), firms]
    return {
        "realised_ses": -gain,
        "realised_return": gain,
        "realised_cds_ses": np.log(final / first),
        "realised_cds_ses_change": final - first,
        "event_status": status,
    }


def _last_known(values: np.ndarray) -> np.ndarray:
    return len(values) - 1 - (~np.isnan(values))[::-1].argmax(axis=0)
