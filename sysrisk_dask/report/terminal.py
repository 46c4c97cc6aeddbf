"""Print a table: laid out for reading, or in full as CSV or JSON. Data goes to stdout, remarks to stderr."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sysrisk_dask.notes import log, printable
from sysrisk_dask.report.files import defused

_MOST_ROWS = 200


def show(
    table: pd.DataFrame, form: str = "table", hide: tuple[str, ...] = (), patterns: Mapping[str, str] | None = None
) -> None:
    """`table.attrs` may hold a `title` and `remarks`. `hide` and the numbers' `patterns` are for the laid-out form."""
    title, remarks = table.attrs.get("title"), list(table.attrs.get("remarks", []))
    table = table.assign(**{name: table[name].dt.strftime("%Y-%m-%d") for name in table.select_dtypes("datetime")})
    if form == "table":
        _lay_out(table.drop(columns=list(hide), errors="ignore"), title, remarks, patterns or {})
        return
    if form == "csv":
        defused(table).to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        table = table.replace([np.inf, -np.inf], np.nan)
        print(json.dumps(table.astype(object).where(table.notna(), None).to_dict("records"), indent=1))
    for remark in remarks:
        log.info("%s", remark)


def _lay_out(table: pd.DataFrame, title: str | None, remarks: list[str], patterns: Mapping[str, str]) -> None:
    if len(table) > _MOST_ROWS:
        remarks.append(f"These are the first {_MOST_ROWS} of {len(table):,} rows; --format csv gives all.")
    layout = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    columns, width = [], 0
    for name, column in table.head(_MOST_ROWS).items():
        is_number = pd.api.types.is_numeric_dtype(column)
        texts = _numbers(str(name), column, patterns) if is_number else [printable(_text(value)) for value in column]
        if texts and not any(texts) and not is_number:
            continue
        heading = Text(printable(str(name)).replace("_", "\n", 1).replace("_", " ") if is_number else str(name))
        layout.add_column(heading, justify="right" if is_number else "left", overflow="fold")
        columns.append([Text(text) for text in texts])
        width += 2 + min(60, max(*map(len, heading.plain.split("\n")), *(text.cell_len for text in columns[-1]), 0))
    for row in zip(*columns, strict=True):
        layout.add_row(*row)
    # A squeezed table would cut digits off its numbers.
    console = Console(highlight=False, width=max(Console().width, width))
    if title:
        console.print(Text(printable(title), style="bold"), soft_wrap=True)
    console.print(layout)
    for remark in remarks:
        console.print(Text(printable(remark)), soft_wrap=True)


def _text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def _numbers(name: str, column: pd.Series, patterns: Mapping[str, str]) -> list[str]:
    largest = column.astype(float).abs().max()
    if name in patterns:
        pattern = patterns[name]
    elif not pd.api.types.is_float_dtype(column):
        pattern = "{:,}" if pd.api.types.is_integer_dtype(column) else "{}"
    elif name.endswith("share"):
        pattern = "{:.1%}"
    elif largest < 0.003:
        pattern = "{:.3g}"
    else:
        decimals = sum(largest < bound for bound in (1000, 20, 1.5, 0.2))
        pattern = f"{{:,.{decimals}f}}"
    return ["" if pd.isna(value) else pattern.format(value) for value in column]
