"""Settle each firm's market, currencies and closing time, from the panel and the job."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import Note
from sysrisk_dask.schema import PANEL
from sysrisk_dask.settings.job import DataSettings, MarketSettings, ModelSettings
from sysrisk_dask.universe.currency import Rates, major
from sysrisk_dask.universe.places import WEST, is_dollar_index, place, place_key

_CURRENCIES = ["currency", "cap_currency", "book_currency"]
LONGEST_CLOSURE = 8  # weekdays: the Chinese New Year


@dataclass(frozen=True)
class Market:
    name: str
    currency: str
    days: np.ndarray  # its trading days
    returns: np.ndarray

    @cached_property
    def is_daily(self) -> np.ndarray:
        """Which days have a one-day return. One that spans a hole in the index's data is none."""
        return np.append(True, np.busday_count(self.days[:-1], self.days[1:]) <= LONGEST_CLOSURE)


@dataclass(frozen=True)
class Universe:
    firms: pd.DataFrame  # a row for each firm, in the panel's order, with the panel's labels as columns
    markets: dict[str, Market]
    currency: str  # for reporting; "" if the input names none
    rates: Rates
    settings: DataSettings
    notes: list[Note]

    @property
    def calendar(self) -> np.ndarray:
        """The days on which any of the markets trades."""
        return np.unique(np.concatenate([market.days for market in self.markets.values()]))


def resolve(panel: xr.Dataset, settings: DataSettings, rates: Rates) -> Universe:
    labels = [name for name, variable in PANEL.items() if variable.dims == ("firm",) and name in panel]
    labels.remove("firm")
    firms = pd.DataFrame({name: _plain(panel[name]) for name in labels}, index=_plain(panel["firm"]))
    firms["left_out_from"] = firms["left_out_to"] = np.datetime64("NaT", "s")
    indices = _plain(panel["market"]).tolist()
    if settings.market:
        firms["firm_market"] = matched(settings.market, indices, "market")
    elif len(indices) == 1:
        firms["firm_market"] = firms["firm_market"].replace("", indices[0])
    if len(lost := firms.index[~firms["firm_market"].isin(indices)]):
        raise InputError(f"the panel has no market for {listing(lost)}; pass --market, one of {listing(indices)}")

    places = {country: place(country) for country in firms["country"].unique()}
    regions = firms["country"].map({name: found.region if found else "" for name, found in places.items()})
    firms["region"] = firms["region"].where(firms["region"] != "", regions)
    closes = firms["country"].map({name: found.closes if found else np.nan for name, found in places.items()})
    for firm, early in settings.closes_early.items():
        firms.loc[matched(firm, firms.index, "closes_early: firm"), "closes_early"] = float(early)

    notes: list[Note] = []
    currency = _settle_currencies(firms, settings, rates, notes)
    stated = {matched(name, indices, "markets: index"): given for name, given in settings.markets.items()}
    days, markets = panel["date"].values.astype("datetime64[D]"), {}
    returns, currencies, countries = (panel[f"market_{name}"].values for name in ("return", "currency", "country"))
    for name, own in firms.groupby("firm_market", sort=False):
        column, given = indices.index(name), stated.get(name, MarketSettings())
        trades = ~np.isnan(returns[:, column])
        if not trades.any():
            raise InputError(f"the index {name} has no returns; add its prices, or pass another --market")
        quoted_in = _index_currency(name, given.currency or currencies[column], own, currency, notes)
        markets[name] = Market(name, quoted_in, days[trades], returns[trades, column])
        _check_holes(markets[name], days, notes)
        early = _closes_early(name, given.country or countries[column], own, closes[own.index], notes)
        firms.loc[own.index, "closes_early"] = early.astype(float)
    firms["closes_early"] = firms["closes_early"].astype(bool)
    _check_rates(firms, markets, currency, rates, settings.stale_days, notes)
    return Universe(firms, markets, currency, rates, settings, notes)


def capital_ratios(firms: pd.DataFrame, model: ModelSettings) -> np.ndarray:
    """k for each firm: the job's for the firm, else the firms table's, its country's, its region's, or the default."""
    ratios = pd.Series(model.capital_ratio, index=firms.index)
    for by in ("region", "country"):
        keys = firms[by].map(place_key)
        for name, ratio in getattr(model.capital_ratios, by).items():
            ratios[keys == place_key(name)] = ratio
    own = firms["capital_ratio"]
    if len(bad := own.index[(own <= 0) | (own >= 1)]):
        raise InputError(f"capital_ratio of {listing(bad)} is not between 0 and 1; write 8% as 0.08")
    ratios = own.fillna(ratios)
    for firm, ratio in model.capital_ratios.firm.items():
        ratios[matched(firm, firms.index, "capital_ratios: firm")] = ratio
    return ratios.to_numpy(float)


def unused_capital_ratios(firms: pd.DataFrame, model: ModelSettings) -> list[Note]:
    notes = []
    for by in ("region", "country"):
        present = set(firms[by].map(place_key))
        for name in getattr(model.capital_ratios, by):
            if place_key(name) not in present:
                message = f"capital_ratios names the {by} {name}, but no firm is there"
                notes.append(Note(kind="flagged", check="capital_ratio", message=message, firms=[]))
    return notes


def _plain(array: xr.DataArray) -> np.ndarray:
    return array.values.astype(object) if array.dtype.kind in "TU" else array.values


def matched(name: str, among: Iterable[str], what: str) -> str:
    known = list(among)
    matches = [name] if name in known else [other for other in known if other.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"{what} '{name}' is not in the panel, which has {listing(known)}")
    return matches[0]


def _settle_currencies(firms: pd.DataFrame, settings: DataSettings, rates: Rates, notes: list[Note]) -> str:
    """Fill the firms' blank currencies where that is safe, and return the reporting currency."""
    price = firms["currency"].where(firms["currency"] != "", firms["cap_currency"])
    price = price.where(price != "", firms["book_currency"])
    firms["currency"] = price.map(lambda code: major(code)[0])
    # Prices in pence come with caps in pounds, unless `cap_currency` says otherwise.
    for column in _CURRENCIES[1:]:
        firms[column] = firms[column].where(firms[column] != "", firms["currency"])
    used = sorted({major(code)[0] for code in pd.unique(firms[_CURRENCIES].to_numpy().ravel())} - {""})
    reporting = major(settings.currency)[0] if settings.currency else used[0] if len(used) == 1 else ""
    if len(used) > 1 and not reporting:
        if "USD" not in rates.per_base:
            raise InputError(f"the firms are in {listing(used)}; pass --currency, and exchange rates with --fx")
        reporting, message = (
            "USD",
            f"the firms are in {listing(used)}; figures are in USD unless --currency is given",
        )
        notes.append(Note(kind="assumed", check="currency", message=message, firms=[]))
    if not used and settings.fx:
        raise InputError("--fx is given, but no firm has a currency; add a `currency` column to the firms table")

    blank = firms.index[firms["currency"] == ""]
    if len(blank) and len(used) <= 1:
        firms.loc[blank, _CURRENCIES] = assumed = used[0] if used else reporting
        if assumed:
            message = f"{listing(blank)}: no currency is given, so {assumed} is taken"
            notes.append(Note(kind="assumed", check="currency", message=message, firms=blank.tolist()))
    return reporting


def _index_currency(name: str, stated: str, own: pd.DataFrame, reporting: str, notes: list[Note]) -> str:
    used = sorted(set(own["currency"]) - {""})
    if stated or not used:
        return major(stated)[0]
    if len(used) == 1 and not is_dollar_index(name):
        currency = used[0]
    elif is_dollar_index(name) or "USD" in (*used, reporting):
        currency = "USD"
    else:
        raise InputError(
            f"the firms of the index {name} are in {listing(used)}; state the index's currency in the job file, "
            f'as `currency` under [markets."{name}"]'
        )
    if {currency, *used} != {reporting}:
        message = f'the index {name} is quoted in {currency}; if not, set `currency` under [markets."{name}"]'
        notes.append(Note(kind="assumed", check="index_currency", message=message, firms=[]))
    return currency


def _closes_early(name: str, country: str, own: pd.DataFrame, closes: pd.Series, notes: list[Note]) -> pd.Series:
    found = place(country)
    if country and not found:
        raise InputError(f"the index {name} closes in '{country}', which is no known country; give its ISO code")
    is_home = closes.nunique() <= 1 and not is_dollar_index(name)
    index_closes = found.closes if found else closes.max() if is_home else WEST
    undecided = own["closes_early"].isna()
    early = own["closes_early"].where(~undecided, (closes < index_closes).astype(float)) > 0
    if len(derived := own.index[early & undecided]):
        where = f"in {country}" if found else "in New York"
        message = f"{listing(derived)} close before {name} does {where}, and load on its previous return too"
        notes.append(Note(kind="assumed", check="closes_early", message=message, firms=derived.tolist()))
    unknown = own.index[undecided & closes.isna()]
    if len(unknown) and (closes.nunique() > 1 or own["currency"].nunique() > 1 or early.any()):
        message = f"{listing(unknown)}: no known country, so they close with {name}; if not, set `closes_early`"
        notes.append(Note(kind="assumed", check="closes_early", message=message, firms=unknown.tolist()))
    return early


def _check_holes(market: Market, panel_days: np.ndarray, notes: list[Note]) -> None:
    if len(ends := market.days[~market.is_daily]):
        message = f"the index {market.name} has a hole before {listing(ends)}; the returns that span one are not used"
        notes.append(Note(kind="dropped", check="index_hole", message=message, firms=[]))
    if np.busday_count(market.days[-1], panel_days[-1]) > LONGEST_CLOSURE:
        message = f"the index {market.name} ends on {market.days[-1]}, and the other data on {panel_days[-1]}"
        notes.append(Note(kind="flagged", check="index_hole", message=message, firms=[]))


def _check_rates(
    firms: pd.DataFrame, markets: dict[str, Market], reporting: str, rates: Rates, stale_days: int, notes: list[Note]
) -> None:
    targets = {"currency": firms["firm_market"].map({name: market.currency for name, market in markets.items()})}
    needs: dict[str, set[str]] = {}
    for column in _CURRENCIES:
        pairs = pd.DataFrame({"source": firms[column], "target": targets.get(column, reporting)})
        for (source, target), which in pairs.groupby(["source", "target"]).groups.items():
            if major(source)[0] != target:
                for code in {major(source)[0], target} - set(rates.per_base):
                    needs.setdefault(code, set()).update(which)
    if needs and not rates.per_base:
        raise InputError(f"converting between {listing(sorted(needs))} needs exchange rates; pass --fx FILE")
    if reporting in needs:
        raise InputError(f"the exchange rates have no {reporting}; they have {listing(sorted(rates.per_base), 50)}")
    for name, own in firms.groupby("firm_market"):
        market = markets[name]
        for code in sorted(set(own["currency"]) - set(needs) - {market.currency}):
            if len(lost := market.days[np.isnan(rates.between(code, market.currency, market.days, stale_days))]):
                message = (
                    f"no rate between {code} and {market.currency} on {len(lost):,} days from {lost[0]} to {lost[-1]}, "
                    "so those returns are not used"
                )
                notes.append(Note(kind="dropped", check="fx", message=message, firms=[]))
    for code, which in sorted(needs.items()):
        lack = f"no exchange rate for {code}" if code else "no currency is given"
        message = f"{listing(sorted(which))}: {lack}, so they are left out with the status no_fx_rate"
        notes.append(Note(kind="flagged", check="fx", message=message, firms=sorted(which)))
