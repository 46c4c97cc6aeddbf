"""What an ingest would make of each file of a source, found without stopping at a refusal."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.ingest.panel.assemble import assemble
from sysrisk_dask.ingest.quantities import SERIES
from sysrisk_dask.ingest.sources.draft import drafted_job
from sysrisk_dask.ingest.sources.inventory import Inventory
from sysrisk_dask.ingest.sources.read import read_source
from sysrisk_dask.notes import Note
from sysrisk_dask.settings.inputs import InputSettings

_COLUMNS = ["file", "sheet", "status", "taken_for", "series", "reason"]


@dataclass(frozen=True)
class Survey:
    table: pd.DataFrame  # a row for each file, sheet and folder, with the outcome in its `remarks`
    notes: list[Note]
    job: str  # a job file to edit
    refusal: InputError | None


def survey_of(
    source: str, settings: InputSettings, market: str | None, check: Callable[[xr.Dataset], object]
) -> Survey:
    """`check` is what the ingest does with the panel, short of writing it."""
    inventory, notes, firms_have_prices = Inventory(patient=True), [], False
    try:
        found = read_source(source, settings, market, inventory)
        traded = {name for table in found.holding(*SERIES, "shares") for name in table.series}
        firms_have_prices = len(traded) > 1 and not all(map(found.is_index, traded))
        if not inventory.refusals:
            panel = assemble(found, source)
            firms_have_prices = True
            notes, markets = panel.attrs["notes"], listing(dict.fromkeys(panel.firm_market.values))
            size = f"{panel.sizes['firm']:,} firms and {panel.sizes['date']:,} dates"
            outcome = f"The panel would have {size}, against {markets}."
            check(panel)
    except InputError as error:
        if not inventory.items:
            raise
        inventory.refusals.append(error)
    if inventory.refusals:
        outcome = f"The ingest would be refused: {inventory.refusals[0]}"
    items = sorted(inventory.items, key=lambda item: item.path)
    rows = [(i.path, i.sheet, i.status, ", ".join(i.holds), i.series or None, i.reason) for i in items]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"series": "Int64"})
    table.attrs = {"remarks": [outcome]}
    job = drafted_job(source, market, items, outcome, firms_have_prices)
    return Survey(table, notes, job, inventory.refusals[0] if inventory.refusals else None)
