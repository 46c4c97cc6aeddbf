"""Publish an earlier vintage again, as the newest."""

from dataclasses import replace

from sysrisk_dask.store.archive import is_tiled
from sysrisk_dask.store.checksums import Checksums
from sysrisk_dask.store.draft import BOOKKEEPING, Content, Draft
from sysrisk_dask.store.version import Version
from sysrisk_dask.store.vintages import Shares, Vintage, open_vintage


def restore_vintage(draft: Draft, number: int, shares: Shares | None) -> Version:
    vintage = Vintage.of(draft.published, number)
    old, store = vintage.version, open_vintage(draft.published, number, shares)
    draft = replace(draft, variables={name: layout.variable for name, layout in old.layouts.items()})
    small, written = {}, []
    for name, layout in old.layouts.items():
        if is_tiled(old.kind, layout.variable):
            written.append(draft.layout(name, layout.shape, layout.chunks))
        else:
            small[name] = store[name].values.astype(layout.dtype)

    checksums = Checksums()
    for layout in written:
        (rows, columns), (height, width) = layout.shape, layout.chunks
        # A vintage of results is read some dates at a time, and one of a panel some firms at a time.
        step = width if old.kind == "panel" else columns
        for top in range(0, rows, height):
            for first in range(0, columns, step):
                band = store[layout.name].variable[top : top + height, first : first + step]
                values = band.compute(scheduler="synchronous").values.astype(layout.dtype)
                for left in range(0, values.shape[1], width):
                    checksums |= layout.write(draft.folder, (top, first + left), values[:, left : left + width])

    attributes = {key: value for key, value in old.attributes.items() if key not in BOOKKEEPING}
    attributes["revision"] = [f"vintage {number} was restored"]
    return draft.publish(Content(written, checksums, small, attributes, vintage.history()))
