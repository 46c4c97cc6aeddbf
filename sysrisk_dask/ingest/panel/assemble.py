"""From a source to a panel in memory."""

from typing import Any

import numpy as np
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.ingest import limits
from sysrisk_dask.ingest.cells.dates import NO_DAY, as_dates, iso
from sysrisk_dask.ingest.layouts.piles import give_back
from sysrisk_dask.ingest.panel import checks, ends, returns
from sysrisk_dask.ingest.panel.books import balance_sheets
from sysrisk_dask.ingest.panel.firms import Universe, label_variables, universe
from sysrisk_dask.ingest.panel.fx import fx_rates
from sysrisk_dask.ingest.panel.harmonise import harmonise
from sysrisk_dask.ingest.panel.returns import STILL_HERE, Calendar, History
from sysrisk_dask.ingest.quantities import SERIES, YIELDS
from sysrisk_dask.ingest.series import EMPTY, Series
from sysrisk_dask.ingest.sources.inventory import Inventory
from sysrisk_dask.ingest.sources.read import Source, place_of, read_source
from sysrisk_dask.ingest.tables import Found
from sysrisk_dask.settings.inputs import InputSettings

_DAILY, _BOOKS = ("date", "firm"), ("period", "firm")
_LONG_WEEKEND = 4


def read_panel(source: Source, settings: InputSettings, market: str | None = None) -> xr.Dataset:
    """Read the user's files or DataFrames, check them, and lay them out as `schema.PANEL` declares.

    The attributes are `notes` (what was assumed, dropped or flagged), `crises` and `money_unit`, and as
    `corrections` any grids of that name, which are for the checks to read.
    """
    inventory = Inventory()
    try:
        return assemble(read_source(source, settings, market, inventory), place_of(source))
    except InputError as error:
        raise inventory.explained(error) from None


def assemble(found: Found, where: str) -> xr.Dataset:
    money_unit = harmonise(found, where)
    ends.note_files(found)

    histories = _histories(found)
    for name, history in histories.items():
        if history.prices is not None and history.given is history.prices:
            ends.note_prices(name, history.prices, found)
    caps, books = _with_values(found.take("market_cap")), balance_sheets(found)
    booked = list(_with_values(books["liabilities"]))
    world = universe(found, list(histories), list(caps), booked, found.market, where)
    firms = list(world.market_of)
    calendar = _calendar(histories, caps)
    limits.at_most(limits.PANEL_CELLS, len(calendar.days) * len(firms), "dates × firms", where)

    log_return, market_return, gone = _returns(histories, world, calendar, found)
    data: dict[str, Any] = {
        "date": ("date", as_dates(calendar.days)),
        "firm": ("firm", np.array(firms, object)),
        "market": ("market", np.array(world.markets, object)),
        "log_return": (_DAILY, log_return),
        "market_return": (("date", "market"), market_return),
        **label_variables(world),
    }
    if (gone != STILL_HERE).any():
        data["delisted"] = ("firm", as_dates(np.where(gone == STILL_HERE, NO_DAY, gone)))
    if caps:
        market_cap = _daily("market_cap", caps, firms, calendar, found)
        _check_money(market_cap, gone, books, world, calendar, found)
        data["market_cap"] = (_DAILY, market_cap)
    data |= _periods(books, firms, where) | _optional(found, firms, calendar)
    attrs = {"notes": found.findings.notes(), "crises": found.crises, "money_unit": money_unit}
    panel = xr.Dataset(data, attrs=attrs | ({"corrections": found.corrections} if found.corrections else {}))
    panel.encoding["delivery"] = found.delivery
    return panel


def _with_values(table: dict[str, Series]) -> dict[str, Series]:
    return {name: series for name, series in table.items() if (series.values > 0).any()}


def _histories(found: Found) -> dict[str, History]:
    order = dict.fromkeys(name for table in found.tables if table.holds in SERIES for name in table.series)
    kinds = [found.take(holds) for holds in SERIES]
    histories = {name: History(*(kind.get(name) for kind in kinds)) for name in order}
    twice = [name for name in order if sum(name in kind for kind in kinds) > 1]
    message = "where a series is given twice, log returns come before returns, and returns before prices"
    found.findings.cases("assumed", "kind", message, twice)
    empty = [name for name, history in histories.items() if history.given is None]
    found.findings.cases("dropped", "empty", "series without a single price or return", empty)
    if len(empty) == len(histories):
        raise InputError(f"there is not one price or return for {listing(empty) or 'any series'}")
    return {name: history for name, history in histories.items() if history.given is not None}


def _calendar(histories: dict[str, History], caps: dict[str, Series]) -> Calendar:
    given = {name: history.given or EMPTY for name, history in histories.items()}
    # A firm's first day has no return, but a cap shows that it had a price.
    first_days = {name: series.days[:1] for name, series in given.items() if name in caps}
    return Calendar([*given.values(), *(Series(day, caps[name].on(day)) for name, day in first_days.items())])


def _returns(
    histories: dict[str, History], world: Universe, calendar: Calendar, found: Found
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The firms' and the indices' log returns, and the day from which each firm is gone."""
    firms, days, findings = list(world.market_of), calendar.days, found.findings
    traded = set(histories)
    of_firms, of_markets = calendar.blank(len(firms)), calendar.blank(len(world.markets))
    gone = np.full(len(firms), STILL_HERE, np.int32)
    for at, name in enumerate(firms):
        series = EMPTY
        if name in traded:
            series, gone[at] = returns.log_returns(name, histories.pop(name), False, findings)
        calendar.put(series, of_firms[:, at])
        give_back(at)

    start, markets = 0, list(world.market_of.values())
    for at, name in enumerate(world.markets):
        index, end = of_markets[:, at], start + markets.count(name)
        calendar.put(returns.log_returns(name, histories.pop(name), True, findings)[0], index)
        returns.clear_holidays(name, index, of_firms[:, start:end], days, findings)
        returns.clear_padding(name, index, days, STILL_HERE, found)
        checks.check_returns(name, index, findings)
        start = end
    for at, name in enumerate(firms):
        if name in traded:
            gone[at] = returns.clear_padding(name, of_firms[:, at], days, int(gone[at]), found)
            checks.check_returns(name, of_firms[:, at], findings)
    return of_firms, of_markets, gone


def _daily(holds: str, table: dict[str, Series], columns: list[str], calendar: Calendar, found: Found) -> np.ndarray:
    """`table` on the panel's dates. It is emptied on the way, to keep memory down."""
    values, days = calendar.blank(len(columns)), calendar.days
    for at, name in enumerate(columns):
        series, column = table.pop(name, EMPTY), values[:, at]
        give_back(at)
        if calendar.put(series, column):
            series = series.present()
            # A month's or a quarter's figure is often dated on a weekend, and is that of the Friday.
            if len(series.days) == 1 or np.median(np.diff(series.days)) > _LONG_WEEKEND:
                rows = np.searchsorted(days, series.days, side="right") - 1
                near = (rows >= 0) & (series.days - days[rows] < _LONG_WEEKEND) & np.isnan(column[rows])
                column[rows[near]] = series.values[near]
                if near.any():
                    message = f"{holds} dated on a day without trading was put on the trading day before"
                    found.findings.case("assumed", "off_calendar", message, name, iso(series.days[near][0]))
            if np.isnan(column).all():
                message = f"no {holds} falls on a day with prices"
                found.findings.case("dropped", "off_calendar", message, name, f"from {iso(series.days[0])}")
    found.findings.cases("dropped", "unmatched", f"{holds} of series that are not among the firms", table)
    return values


def _check_money(
    caps: np.ndarray,
    gone: np.ndarray,
    books: dict[str, dict[str, Series]],
    world: Universe,
    calendar: Calendar,
    found: Found,
) -> None:
    """Blank the caps that are none, and note those that no balance sheet is near."""
    days, findings = calendar.days, found.findings
    for at, name in enumerate(world.market_of):
        cap = caps[:, at]
        cap[np.searchsorted(days, gone[at]) :] = np.nan
        if (void := cap <= 0).any():
            cap[void] = np.nan
            message = "market caps of 0 or less were read as missing"
            findings.case("dropped", "zero_cap", message, name, f"first on {iso(days[void][0])}")
        checks.check_books(name, books["liabilities"].get(name, EMPTY), Series(days, cap), findings)


def _periods(books: dict[str, dict[str, Series]], firms: list[str], where: str) -> dict[str, Any]:
    amounts = [table[name] for holds, table in books.items() if holds != "reported" for name in firms if name in table]
    calendar = Calendar(amounts)
    if not len(calendar.days):
        return {}
    limits.at_most(limits.PANEL_CELLS, len(calendar.days) * len(firms), "periods × firms", where)
    data: dict[str, Any] = {"period": ("period", as_dates(calendar.days))}
    for holds, table in books.items():
        if any(name in table for name in firms):
            values = calendar.blank(len(firms))
            for at, name in enumerate(firms):
                calendar.put(table.get(name, EMPTY), values[:, at])
            if holds == "reported":
                values = as_dates(np.where(np.isnan(values), NO_DAY, values).astype(np.int32))
            data[holds] = (_BOOKS, values)
    return data


def _optional(found: Found, firms: list[str], calendar: Calendar) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for holds in YIELDS:
        if table := found.take(holds):
            values = _daily(holds, table, firms, calendar, found)
            if holds == "cds" and (void := values <= 0).any():
                values[void] = np.nan
                zeros = [firms[at] for at in np.flatnonzero(void.any(axis=0))]
                found.findings.cases("dropped", "zero_cds", "CDS spreads of 0 or less were read as missing", zeros)
            data[holds] = (_DAILY, values)
    if tables := found.holding("risk_free"):
        if len(rates := found.take("risk_free")) != 1:
            raise InputError(
                f"{tables[0].where}: has several rates ({listing(rates)}). Choose one with "
                'columns.value = "..." under [input.risk_free] in a job file'
            )
        data["risk_free"] = ("date", _daily("risk_free", rates, list(rates), calendar, found)[:, 0])
    if states := found.take("state_variables"):
        data["state"] = ("state", np.array(list(states), object))
        values = _daily("state_variables", states, list(states), calendar, found)
        data["state_variables"] = (("date", "state"), values)
    if found.holding("fx"):
        data["fx"] = fx_rates(found).drop_attrs()
    return data
