"""What the reports share: one self-contained HTML file, which works offline."""

import math
import os
from collections.abc import Callable, Iterable
from functools import partial
from importlib.resources import files
from typing import IO, Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from plotly.offline import get_plotlyjs

from sysrisk_dask.errors import InputError
from sysrisk_dask.measures.srisk.cells import money_unit
from sysrisk_dask.measures.srisk.settings import ReportSettings
from sysrisk_dask.report.files import PRODUCER, new_file
from sysrisk_dask.report.wording import reader_notes, reader_settings


def write_page(render: Callable[[], str], out: str | os.PathLike[str], replace: bool) -> None:
    if not os.fspath(out).lower().endswith((".html", ".htm")):
        raise InputError(f"{os.fspath(out)}: the name must end with .html")
    with new_file(os.fspath(out), replace, _is_our_report) as path, open(path, "w", encoding="utf-8") as file:
        file.write(render())


def rendered(template: str, scripts: Iterable[str], results: xr.Dataset, view: ReportSettings, **values: Any) -> str:
    assets = {path.name: path.read_text("utf-8") for path in (files(__package__) / "assets").iterdir()}
    environment = jinja2.Environment(
        loader=jinja2.DictLoader(assets), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"shown": _shown, "money": partial(_money, money_digits(results))}
    return environment.get_template(template).render(
        producer=PRODUCER,
        attributes=results.attrs,
        title=view.title,
        unit=reader_unit(results),
        firms=results["firm"].size,
        dates=pd.DatetimeIndex(np.atleast_1d(results["date"].values)).sort_values().strftime("%Y-%m-%d").tolist(),
        notes=reader_notes(results.attrs),
        settings=reader_settings(results.attrs, view.capital_ratio),
        style=assets["report.css"],
        plotly=get_plotlyjs(),
        script="\n".join(assets[name] for name in ("text.js", "plots.js", *scripts)),
        **values,
    )


def reader_unit(results: xr.Dataset) -> str:
    """Nothing, if nothing is known of it."""
    attributes = results.attrs
    if attributes.get("unit") or attributes.get("money_unit"):
        return money_unit(attributes)
    return f"{attributes['currency']}, scale not stated" if attributes.get("currency") else ""


def caption(results: xr.Dataset) -> list[str]:
    """What a chart that is saved must carry with it."""
    selection = results.attrs.get("selection", "")
    return [
        *(["Made-up firms"] if results.attrs.get("made_up") else []),
        *([selection[0].upper() + selection[1:]] if selection else []),
    ]


def money_digits(results: xr.Dataset) -> int:
    """Enough decimals for four digits of the largest firm."""
    caps = results["market_cap"]
    largest = float((caps.isel(date=-1) if "date" in caps.dims else caps).fillna(0).max().compute(scheduler="threads"))
    return min(6, max(0, 3 - math.floor(math.log10(largest)))) if largest > 0 else 0


def _shown(value: Any, form: str) -> str:
    return "" if pd.isna(value) else format(value, form).replace("-", "−")


def _money(digits: int, value: Any, sign: str = "") -> str:
    return _shown(value, f"{sign}z,.{digits}f")


def _is_our_report(file: IO[bytes]) -> bool:
    return f'<meta name="generator" content="{PRODUCER}'.encode() in file.read(400)
