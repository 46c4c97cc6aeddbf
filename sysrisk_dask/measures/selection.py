"""Some of the firms of any stored measure, and the name of its money."""

import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.measures.srisk.settings import SelectionSettings
from sysrisk_dask.schema import GROUPINGS
from sysrisk_dask.universe.places import place_key

_KINDS = ("firm", "name", *GROUPINGS)
_SCALES = {
    "thousands": r"thousands?|k",
    "millions": r"millions?|mn|mm|mio|m",
    "billions": r"billions?|bn|b",
    "trillions": r"trillions?|tn",
}
_SIGNS = {
    r"€|\beuros?\b": "EUR",
    r"£|\bsterling\b": "GBP",
    r"¥|\byen\b": "JPY CNY",
    r"\$|\bdollars?\b": "USD CAD AUD NZD HKD SGD TWD BRL MXN CLP COP ARS",
}


def selected(results: xr.Dataset, view: SelectionSettings, must_match: bool = True) -> xr.Dataset:
    """`attrs` gains the `selection` in words, the `excluded` firms and the `unit`."""
    results = results.assign_attrs(unit=_checked_unit(view.unit, results.attrs)) if view.unit else results
    if not (view.only or view.exclude):
        return results
    if "firm" not in results.dims:
        raise InputError("these results are of one firm, so there is nothing to choose from")
    labels = labels_of(results)
    kept, words = np.ones(len(labels), bool), []
    for flag, names in (("only", view.only), ("exclude", view.exclude)):
        if found := dict(_matches(labels, names or (), flag, must_match)):
            named = np.any(list(found.values()), axis=0)
            kept &= named if flag == "only" else ~named
            words.append(f"{'only' if flag == 'only' else 'without'} {listing(found, 12)}")
        elif flag == "only" and names:
            kept[:] = False
    if must_match and not kept.any():
        raise InputError(f"no firm is left {', '.join(words)}")
    attributes = {"selection": ", ".join(words), "excluded": labels["firm"][~kept].tolist()}
    return results.isel(firm=np.flatnonzero(kept)).assign_attrs(attributes)


def labels_of(results: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({kind: np.atleast_1d(results[kind].values).astype(object) for kind in _KINDS})


def one_firm(labels: pd.DataFrame, name: str, flag: str) -> int:
    """Its position."""
    found = _match(labels, name, ("firm", "name"))
    if found is None or found[1].sum() != 1:
        raise _unknown(labels, name, flag, ("firm", "name"), "is not one of the firms shown")
    return int(found[1].argmax())


def _matches(
    labels: pd.DataFrame, names: Sequence[str], flag: str, must_match: bool
) -> Iterator[tuple[str, np.ndarray]]:
    """Each name in words, and its firms. A name with commas comes in pieces."""
    names = list(names)
    while names:
        for pieces in range(min(len(names), 4), 0, -1):
            if found := _match(labels, ",".join(names[:pieces]), _KINDS):
                yield found
                break
        if must_match and not found:
            raise _unknown(labels, names[0], flag, _KINDS, "is no firm, group, country or region of the results")
        del names[:pieces]


def _match(labels: pd.DataFrame, name: str, kinds: Sequence[str]) -> tuple[str, np.ndarray] | None:
    """A firm comes before a group of the same name, unless it is written as group:NAME."""
    prefix, _, rest = name.partition(":")
    tries = [(kind, name) for kind in kinds] + ([(prefix, rest)] if prefix in kinds else [])
    for key in (str, _loosely):
        for kind, text in tries:
            own = place_key if kind == "country" and key is _loosely else key
            if text and (members := (labels[kind].map(own) == own(text)).to_numpy()).any():
                label = labels[kind][members].iloc[0]
                return label if kind in ("firm", "name") else f"the {kind} {label}", members
    return None


def _loosely(text: str) -> str:
    return re.sub(r"\s*,\s*", ",", text.strip()).casefold()


def _unknown(labels: pd.DataFrame, name: str, flag: str, kinds: Sequence[str], problem: str) -> InputError:
    known = {label.casefold(): label for kind in kinds for label in labels[kind].unique() if label}
    if close := difflib.get_close_matches(name.casefold(), known, 1):
        return InputError(f"--{flag}: '{name}' {problem}; did you mean '{known[close[0]]}'?")
    groups = [label for kind in kinds if kind in GROUPINGS for label in labels[kind].unique() if label]
    besides = f", and the groups, countries and regions are {listing(groups, 12)}" if groups else ""
    return InputError(f"--{flag}: '{name}' {problem}; the firms are {listing(labels['firm'], 12)}{besides}")


def _checked_unit(unit: str, attributes: dict[str, str]) -> str:
    """It only names the money, so it must not contradict what the store knows."""
    currency, scale = attributes.get("currency", ""), attributes.get("money_unit", "")
    scales = {name for name, words in _SCALES.items() if re.search(rf"(?<![a-z])({words})\b", unit.casefold())}
    codes = set(re.findall(r"\b[A-Z]{3}\b", unit))
    codes |= {code for sign, own in _SIGNS.items() if re.search(sign, unit.casefold()) for code in own.split()}
    lacks_scale = scale not in ("", "ones") and unit.strip().upper() == currency
    if (scale and scales - {scale}) or lacks_scale or (currency and codes and currency not in codes):
        known = f"{currency} {scale}".strip()
        raise InputError(f"--unit '{unit}' converts nothing, and these figures are in {known}; name that unit")
    return unit
