"""The commands that check a store, and take a bad update back."""

from typing import Annotated

import typer

import sysrisk_dask
from sysrisk_dask.cli.options import Form, Format
from sysrisk_dask.notes import log

_Store = Annotated[str, typer.Argument(metavar="STORE", help="A panel or results store.")]


def verify(store: _Store, form: Format = Form.table) -> None:
    """Check every file of a store and of its vintages. Exits with 2 if any is damaged."""
    from sysrisk_dask.report.terminal import show

    table = sysrisk_dask.verify(store)
    limits = table[table["not_checked"] != ""].groupby("not_checked", sort=False)["vintage"]
    table.attrs["remarks"] = [f"Vintage {', '.join(map(str, numbers))}: {limit}." for limit, numbers in limits]
    show(table, form, hide=("not_checked",))


def restore(
    store: _Store,
    vintage: Annotated[int, typer.Option(metavar="N", help="The vintage to publish again; `inspect` lists them.")],
) -> None:
    """Publish an earlier vintage again, as a new one. The next update goes on from it."""
    restored = sysrisk_dask.restore(store, vintage=vintage)
    last = f"{restored.indexes['date'][-1]:%Y-%m-%d}"
    log.info("%s is as in vintage %d, up to %s. That is now vintage %d", store, vintage, last, restored.vintage)
