"""Check a store, and take a bad update back."""

import os

import pandas as pd
import xarray as xr

from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.srisk.settings import VintageSettings
from sysrisk_dask.measures.stored import STORED, open_at
from sysrisk_dask.settings.load import validate
from sysrisk_dask.store.draft import drafting
from sysrisk_dask.store.group import finished_version
from sysrisk_dask.store.restoring import restore_vintage
from sysrisk_dask.store.verification import verified


def verify(store: str | os.PathLike[str]) -> pd.DataFrame:
    """Read every file of a panel or results store, its vintages included, and check it against its checksum.

    Damage raises an `InputError` that names each file. Otherwise the result has a row for each vintage, and its
    column `not_checked` says what cannot be checked, as in a store that an earlier release wrote.
    """
    checked = verified(finished_version(store))
    table = pd.DataFrame(checked, columns=["vintage", "files", "not_checked"])
    verdict = "no damage was found" if any(own.limit for own in checked) else "every file is as it was published"
    table.attrs["title"] = f"{os.fspath(store)}: {verdict}"
    return table


def restore(store: str | os.PathLike[str], *, vintage: int) -> xr.Dataset:
    """Publish an earlier `vintage` of a panel or results store again, as a new one. The next update goes on from it.

    The vintages in between are kept.
    """
    number = validate(VintageSettings, {"vintage": vintage}).vintage
    if number is None:
        raise InputError("name the vintage to restore; `sysrisk inspect` lists them")
    version = finished_version(store)
    with drafting(version.folder, version.kind, {}) as draft:
        restore_vintage(draft, number, STORED[version.measure].shares if version.kind == "results" else None)
    return open_at(store, None, version.kind, lazy=True)
