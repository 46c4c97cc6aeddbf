"""The numbers behind the HTML report, cut down to what a mail can carry. Totals always cover every firm."""

import base64
import gzip
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.doubt import advice
from sysrisk_dask.checks.flags import FLAG_MEANING, Flag
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.srisk import certainty
from sysrisk_dask.measures.srisk.cells import SEVERAL_MARKETS, doubts_in
from sysrisk_dask.measures.srisk.change import PARTS, split_change
from sysrisk_dask.measures.srisk.ranking import LARGE
from sysrisk_dask.measures.srisk.variables import JOINT_ENDS
from sysrisk_dask.model.shortfall import capital_needed, capital_shortfall
from sysrisk_dask.report.page import caption, money_digits, reader_unit
from sysrisk_dask.report.wording import status_meanings, without_cure
from sysrisk_dask.schema import ABSENT, GROUPINGS, REPLICATES, Status

Cells = dict[str, np.ndarray]

MOST_CELLS, MOST_DATES = 200_000, 400
_MOST_DOUBLE_CELLS = 50_000  # above that, histories are right to seven digits
_MOST_STACKS = 8
_LABELS = ("firm", "name", "capital_ratio", "firm_market", *GROUPINGS)
_COVERED = (Status.OK, Status.FEW_CRISIS_PATHS)
_RATIOS = np.arange(2, 41) / 200  # the steps of the capital-ratio control
# The shortfall is recomputed from the first three, so they keep all their digits.
_EXACT = ("liabilities", "market_cap", "lrmes")
_ROUNDED = ("lrmes_se", "beta", "volatility", "correlation", "loss_q05", "loss_q95")


def payload(results: xr.Dataset, moves: pd.DataFrame) -> tuple[str, list[str]]:
    """The page's data, as gzipped JSON in base 64, and sentences on the detail that it leaves out."""
    omitted, step = [], -(-results.sizes["date"] // MOST_DATES)
    if step > 1:
        omitted.append(
            f"This report shows one in {step} of the {results.sizes['date']:,} dates, counted from the last."
        )
        results = results.isel(date=np.arange(results.sizes["date"])[::-step][::-1])
    results = results.isel(
        market=np.flatnonzero(results.indexes["market"].isin(results["firm_market"].values.tolist()))
    )
    cells = {name: results[name].values for name in _EXACT}
    own_ratio, status = results["capital_ratio"].values, results["status"].values
    detailed, complete_to = _detailed_firms(_at_ratio(cells, own_ratio), moves.index)
    if len(detailed) < len(own_ratio):
        omitted.append(
            f"The last date lists all {len(own_ratio):,} firms. Earlier dates and the histories have the "
            f"{len(detailed):,} that ever ranked highest, which include each date's first {complete_to:,} at the "
            "report's capital ratio. Totals and shares cover all firms."
        )

    figures = {name: _figure(results, name, cells, own_ratio) for name in (*_EXACT, *_ROUNDED)}
    ends, intervals = _intervals(results)
    figures |= ends
    stacks = {by: _stacks(results[by].values.astype(object), results["srisk"].values) for by in GROUPINGS}
    stacks = {by: members for by, members in stacks.items() if members.shape[1] > 1}
    flags = results["flags"].values if "flags" in results else np.zeros(status.shape, np.int32)
    in_double = _EXACT if status.size <= _MOST_DOUBLE_CELLS else ()
    data = {
        "unit": reader_unit(results),
        "moneyDigits": money_digits(results),
        "caption": caption(results),
        "dates": results.indexes["date"].strftime("%Y-%m-%d").tolist(),
        "firms": {name: results[name].values.tolist() for name in _LABELS},
        "statuses": {
            status: {"label": status.label, "meaning": text, "absent": status in ABSENT, "covered": status in _COVERED}
            for status, text in status_meanings(results.attrs).items()
        },
        "status": base64.b64encode(status.astype(np.uint8).tobytes()).decode(),
        "isChecked": "flags" in results,
        "flags": _packed(flags),  # which single precision holds exactly, up to 24 bits
        "flagKinds": [{"bit": flag.value, "label": flag.label, "meaning": FLAG_MEANING[flag]} for flag in Flag],
        "doubts": _doubts(results),
        "large": LARGE,
        "severalMarkets": SEVERAL_MARKETS,
        "detailed": detailed.tolist(),
        "history": {name: _packed(values[:, detailed].T, name in in_double) for name, values in figures.items()},
        "latest": {name: _packed(values[-1], name not in _ROUNDED) for name, values in figures.items()},
        "ratios": _RATIOS.tolist(),
        "stacks": {
            by: {"names": own.columns.tolist(), "of": own.to_numpy().argmax(axis=1).tolist()}
            for by, own in stacks.items()
        },
        "others": _others(np.setdiff1d(np.arange(len(own_ratio)), detailed), cells, own_ratio, stacks, flags != 0),
        "parts": PARTS,
        "markets": results["market"].values.tolist(),
        "probability": _packed(results["crisis_probability"].values.T),
        "scenarios": [certainty.scenario(results.attrs["settings"], own) for own in results["market_es"].values],
        "intervals": intervals,
        "crises": results.attrs.get("crises", []),
        "gdp": _gdp(results) if "economy" in results else None,
        "moves": [{"kind": kind, "firm": firm, "amount": x} for kind in moves for firm, x in moves[kind].items() if x],
    }
    return base64.b64encode(gzip.compress(json.dumps(data).encode(), 6, mtime=0)).decode(), omitted


def _gdp(results: xr.Dataset) -> dict[str, Any]:
    periods = [listing(sorted(set(own) - {""}), 3) for own in results["gdp_period"].values.tolist()]
    values = _packed(results["economy_gdp"].values, in_double=True)
    return {"economy": results["economy"].values.tolist(), "values": values, "periods": periods}


def _intervals(results: xr.Dataset) -> tuple[dict[str, np.ndarray], dict[str, Any] | None]:
    """Those of the cells, and those by date. The page works out SRISK's from those of LRMES, at any ratio."""
    if not certainty.interval_variables(results):
        return {}, None
    whole = np.where(certainty.are_whole(results), 1, np.nan)
    ends = {name: results[name].values for name in ("lrmes_low", "lrmes_high")}
    ends |= {name: results[name].values * whole[:, None] for name in JOINT_ENDS}
    by_date = zip(results["capital_shortfall"].values, ends["rank_low"], ends["rank_high"], strict=True)
    ends["tier"] = np.array([certainty.tiers(*own) for own in by_date])
    totals = {end: _packed(results[f"aggregate_srisk_{end}"].values * whole, in_double=True) for end in ("low", "high")}
    return ends, totals | {"replicates": results[REPLICATES].values.tolist()}


def _doubts(results: xr.Dataset) -> dict[int, list[dict[str, Any]]]:
    """By the firm's position. The cure is for whoever keeps the data, and not for the report's reader."""
    places, found = (
        {firm: at for at, firm in enumerate(results["firm"].values.tolist())},
        dict[int, list[dict[str, Any]]](),
    )
    for doubt in (doubt for doubt in doubts_in(results) if doubt.firm in places):
        text = doubt.message.removesuffix(advice(doubt.cures)).removeprefix(f"{doubt.firm}: ").strip()
        text = f"{without_cure(text) or FLAG_MEANING[doubt.flag]}."
        entry = {"bit": doubt.flag.value, "first": doubt.first, "last": doubt.last, "text": text}
        found.setdefault(places[doubt.firm], []).append(entry)
    return found


def _at_ratio(cells: dict[str, np.ndarray], ratio: Any) -> dict[str, np.ndarray]:
    shortfall = capital_shortfall(ratio, cells["liabilities"], cells["market_cap"], cells["lrmes"])
    return cells | {"capital_shortfall": shortfall, "srisk": np.maximum(shortfall, 0), "capital_ratio": ratio}


def _detailed_firms(cells: Cells, wanted: pd.Index) -> tuple[np.ndarray, int]:
    """The `wanted` firms and those that ever ranked highest, and the rank down to which no date lacks a firm."""
    shortfall = cells["capital_shortfall"]
    scores = shortfall if np.isfinite(shortfall).any() else cells["lrmes"]
    best = pd.DataFrame(scores).rank(axis=1, ascending=False, method="first").min().fillna(np.inf).to_numpy(copy=True)
    best[wanted.to_numpy(int)] = 0
    order, room = np.argsort(best, kind="stable"), MOST_CELLS // len(scores)
    return np.sort(order[:room]), int(min(best[order[room:]].min(initial=np.inf) - 1, len(best)))


def _figure(results: xr.Dataset, name: str, cells: dict[str, np.ndarray], ratio: np.ndarray) -> np.ndarray:
    if name in _EXACT:
        return cells[name]
    if name.startswith("loss"):  # the loss of equity at a quantile holds for any capital ratio
        shortfall = results[name.replace("loss", "shortfall")].values
        values = 1 - (ratio * cells["liabilities"] - shortfall) / ((1 - ratio) * cells["market_cap"])
    else:
        values = results[name].values
    return ((values.astype(np.float32).view(np.uint32) + 0x80) & 0xFFFFFF00).view(np.float32)


def _stacks(labels: np.ndarray, srisk: np.ndarray) -> pd.DataFrame:
    """Which firms (rows) belong to each of the largest groups (columns), with the rest as one."""
    groups = pd.Series(labels).replace("", "(not given)")
    order = pd.Series(np.nansum(srisk, axis=0)).groupby(groups).sum().sort_values(ascending=False).index
    named = order if len(order) <= _MOST_STACKS else order[: _MOST_STACKS - 1]
    members = {name: groups == name for name in named}
    if len(named) < len(order):
        members[f"{len(order) - len(named)} others"] = ~groups.isin(named)
    return pd.DataFrame(members).astype(float)


def _others(
    firms: np.ndarray, cells: Cells, own_ratio: np.ndarray, stacks: dict[str, pd.DataFrame], flagged: np.ndarray
) -> dict[str, str]:
    """Sums over the firms that have no history in the page, by (ratio, series, date). The report's ratios are first."""
    if not len(firms):
        return {}
    cells, members = (
        {name: x[:, firms] for name, x in cells.items()},
        {by: x.to_numpy()[firms] for by, x in stacks.items()},
    )
    sums = [_sums(_at_ratio(cells, ratio), members, flagged[:, firms]) for ratio in (own_ratio[firms], *_RATIOS)]
    return {name: _packed(np.array([each[name] for each in sums]), in_double=name == "srisk") for name in sums[0]}


def _sums(cells: Cells, members: dict[str, np.ndarray], flagged: np.ndarray) -> Cells:
    srisk = np.nan_to_num(cells["srisk"])
    before, after = (
        {name: x[rows] if np.ndim(x) == 2 else x for name, x in cells.items()} for rows in (slice(-1), slice(1, None))
    )
    parts = split_change(before, after)
    of_firms = {
        "srisk": srisk,
        "capital_needed": capital_needed(cells["capital_ratio"], srisk, cells["lrmes"]),
        "flagged": srisk * flagged,
        "covered": np.isfinite(cells["srisk"]),
    }
    sums = {name: x.sum(axis=1)[None] for name, x in of_firms.items()} | {
        by: (srisk @ x).T for by, x in members.items()
    }
    return sums | {"change": np.array([np.append(np.nan, parts[name].sum(axis=1)) for name in PARTS])}


def _packed(values: np.ndarray, in_double: bool = False) -> str:
    """The bytes of a number, as a digit, and then the numbers with like bytes together, which compresses better."""
    width = 8 if in_double else 4
    planes = np.ascontiguousarray(values, f"<f{width}").view(np.uint8).reshape(-1, width).T
    return f"{width}{base64.b64encode(planes.tobytes()).decode()}"
