"""The tasks of a run. Each reads its own chunks of the panel, and writes its own of the results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sysrisk_dask.engine.measure import Arrays
from sysrisk_dask.engine.parts import Part, read_inherited, read_stored, read_written, write
from sysrisk_dask.engine.plan import MARKET_PART, Batch, Plan
from sysrisk_dask.schema import UNMEASURED, Status
from sysrisk_dask.store.checksums import Checksums

ByDate = dict[np.datetime64, Any]  # one step's results for one market


class Patch(NamedTuple):
    """Cells that were computed."""

    dates: np.ndarray
    firms: np.ndarray
    cells: Arrays


class Sums(NamedTuple):
    values: Arrays
    checksums: Checksums  # of the flags that were written on the way


def of_market(plan: Plan, step: int, name: str, dates: np.ndarray, *before: ByDate) -> ByDate:
    market, function = plan.study.universe.markets[name], plan.measure.steps[step].of_market
    return {date: function(market, date, *(own[date] for own in before)) for date in dates}


def describe_market(plan: Plan, dates: np.ndarray, results: Sequence[ByDate]) -> Arrays:
    days = [plan.measure.market_figures(*(own[date] for own in results)) for date in dates]
    return {name: np.array([day[name] for day in days]) for name in plan.measure.named("date", "market")}


def of_firms(
    plan: Plan, step: int, batch: Batch, markets: Mapping[str, list[ByDate]], before: list[Any] | None
) -> list[Any]:
    """A result for each block of the batch. Those of the last step are patches."""
    measure, results = plan.measure, []
    for at, block in enumerate(plan.study.blocks(batch.firms)):
        market = markets[block.market.name]
        by_step = ([own[date] for date in batch.dates] for own in market)
        result = measure.steps[step].of_firms(block, batch.dates, *by_step, *([before[at]] if before else []))
        if step == len(measure.steps) - 1:
            if batch.is_new:  # while the block is in memory
                result |= measure.finish(block, batch.dates, result, describe_market(plan, batch.dates, market))
            result = Patch(batch.dates, block.positions, result)
        results.append(result)
    return results


def write_markets(plan: Plan, part: Part, figures: Sequence[Arrays]) -> Checksums:
    stored = read_stored(plan, part, plan.measure.named("date", "market"))
    cells, dates = {name: values.copy() for name, values in stored.items()}, plan.dates[plan.date_slice(part.row)]
    for at, own in enumerate(figures):
        for name, values in own.items():
            cells[name][np.searchsorted(dates, plan.market_dates(part.row, at)), at] = values
    return write(plan, part, cells, stored)


def write_cells(plan: Plan, part: Part, patches: Sequence[list[Patch]], after: object = None) -> Checksums:
    """The stored cells, with the computed ones put in, and the stale ones finished again."""
    names, rows, firms = plan.measure.named("date", "firm"), plan.date_slice(part.row), plan.column_slice(part.column)
    stored = read_stored(plan, part, names)
    cells = {name: values.copy() for name, values in stored.items()}
    is_lost = np.arange(firms.start, firms.stop) >= len(plan.stale.fits)
    for name in (name for name in names if plan.layouts[name].variable.dtype == "int8"):
        cells[name][:, plan.places["firm"][firms] < 0] = Status.NOT_LISTED
        cells[name][np.ix_(plan.is_new[rows], is_lost)] = Status.NOT_IN_INPUT
    if part.inherited is not None:
        cells |= read_inherited(plan, part, names)
    for patch in (patch for own in patches for patch in own):
        inside = (patch.firms >= firms.start) & (patch.firms < firms.stop)
        where = np.ix_(np.searchsorted(plan.dates[rows], patch.dates), patch.firms[inside] - firms.start)
        for name in patch.cells.keys() & cells.keys():
            cells[name][where] = patch.cells[name][:, inside]
    _finish_stale(plan, part, cells)
    return write(plan, part, cells, stored)


def sum_firms(plan: Plan, row: int, columns: Iterable[int], after: object = None) -> Sums:
    """The first step of the reduction. Flags are cheap, and are set here, so that accepting one undoes no part."""
    parts, checksums = [], Checksums()
    for column in columns:
        cells = read_written(plan, row, column, {*plan.measure.summed, "status"})
        cells["flags"], written = _flags(plan, Part(row, column), cells)
        checksums |= written
        sums = plan.measure.sums(cells, plan.firms.iloc[plan.column_slice(column)], plan.labels)
        parts.append(sums | {"firms_flagged": np.count_nonzero(cells["flags"], axis=1)})
    return Sums(_add(parts), checksums)


def aggregate(plan: Plan, row: int, parts: list[Sums]) -> Sums:
    """The last step of the reduction."""
    totals = plan.measure.totals(_add([part.values for part in parts]))
    for name in totals.keys() & plan.pinned.keys():
        published = plan.pinned[name][plan.date_slice(row)]
        totals[name] = np.where(np.isclose(totals[name], published, rtol=1e-11, atol=0), published, totals[name])
    return Sums(totals, {key: checksum for part in parts for key, checksum in part.checksums.items()})


def write_shares(plan: Plan, row: int, columns: Iterable[int], totals: Sums) -> Checksums:
    measure, names = plan.measure, plan.measure.named("date", "firm", shares=True)
    checksums = Checksums()
    for column in columns:
        values = totals.values | read_written(plan, row, column, measure.summed)
        shares = measure.shares(
            {name: xr.DataArray(x, dims=measure.variables[name].dims) for name, x in values.items()}
        )
        part = Part(row, column)
        checksums |= write(plan, part, {name: shares[name].values for name in names}, read_stored(plan, part, names))
    return checksums


def _flags(plan: Plan, part: Part, cells: Arrays) -> tuple[np.ndarray, Checksums]:
    if not plan.to_write(part.row, ["flags"]):
        return read_written(plan, part.row, part.column, ["flags"])["flags"], {}
    rows, firms = plan.date_slice(part.row), plan.firms.iloc[plan.column_slice(part.column)]
    dates, names, flags = plan.dates[rows], firms.index.to_numpy(object), np.zeros(cells["status"].shape, np.int32)
    for name, market in plan.study.universe.markets.items():
        if len(own := np.flatnonzero(firms["firm_market"] == name)):
            flags[:, own] = plan.doubts.mask(dates, names[own].tolist(), plan.measure.first_returns(market, dates))
    for flag, raised in plan.measure.own_flags(cells).items():
        for day, firm in np.argwhere(raised):
            flags[day, firm] |= 0 if plan.study.corrections.accepts(names[firm], flag, str(dates[day])) else flag.value
    flags[np.isin(cells["status"], UNMEASURED)] = 0
    stored = read_stored(plan, part, ["flags"])
    flags = np.where(plan.reflagged[rows, None], flags, stored["flags"].clip(0))
    return flags, write(plan, part, {"flags": flags}, stored)


def _finish_stale(plan: Plan, part: Part, cells: Arrays) -> None:
    rows, firms = plan.date_slice(part.row), plan.column_slice(part.column)
    dates, since = plan.dates[rows], plan.stale.cells[firms]
    is_stale = ~plan.is_new[rows, None] & (dates[:, None] >= since)
    if not is_stale.any():
        return
    markets = read_written(plan, part.row, MARKET_PART, plan.measure.named("date", "market"))
    for block in plan.study.blocks(slice(firms.start, firms.start + len(since))):
        columns = block.positions - firms.start
        if len(days := np.flatnonzero(is_stale[:, columns].any(axis=1))):
            where, at = np.ix_(days, columns), plan.labels["market"].tolist().index(block.market.name)
            fitted = {name: values[where] for name, values in cells.items()}
            market = {name: values[days, at] for name, values in markets.items()}
            for name, values in plan.measure.finish(block, dates[days], fitted, market).items():
                if name in cells:
                    cells[name][where] = np.where(is_stale[where], values, fitted[name])


def _add(parts: list[Arrays]) -> Arrays:
    return {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
