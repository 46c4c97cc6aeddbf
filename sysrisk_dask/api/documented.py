"""The keywords of the public functions, taken from the settings' own declarations.

`help()` and notebooks get them from `documented`. Editors and type checkers cannot run code, so they get them from
`keywords.py`, which `python -m sysrisk_dask.api.documented` writes anew.
"""

import datetime
import inspect
import subprocess
import sys
import textwrap
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sysrisk_dask.measures.job import keywords_of
from sysrisk_dask.measures.srisk import settings as views
from sysrisk_dask.settings.synth import SynthSettings

Function = TypeVar("Function", bound=Callable[..., Any])
Fields = dict[str, FieldInfo]

_OWN_ARGUMENTS = {"source", "out", "data"}
# What the validators take besides the declared type.
_WIDER = {
    "on": "str | Sequence[str] | Sequence[Sequence[str]]",
    "fx": "PathLike",
    "performance_report": "PathLike",
    "corrections": "PathLike",
    "gdp": "PathLike | pd.DataFrame",
    "raise_capital": "str | Mapping[str, str | float]",
    "shed_debt": "str | Mapping[str, str | float]",
}


def declared() -> dict[str, Fields]:
    """By the name of their class in `keywords.py`."""
    fields = {
        "MakePanel": keywords_of("ingest"),
        "Synth": SynthSettings.model_fields,
        "Run": keywords_of("run"),
        "Rank": views.RankSettings.model_fields,
        "Change": views.ChangeSettings.model_fields,
        "Export": views.QuestionSettings.model_fields,
        "Report": views.ReportSettings.model_fields,
        "Compare": views.CompareSettings.model_fields,
    }
    measures = ("crisk", "mes", "backtest", "regress", "insurance", "distress")
    fields |= {command.capitalize(): keywords_of(command) for command in measures}
    return {name: {key: x for key, x in own.items() if key not in _OWN_ARGUMENTS} for name, own in fields.items()}


def documented(function: Function) -> Function:
    """Spell out the function's `**settings: Unpack[...]` in its signature and its docstring."""
    signature = inspect.signature(function)
    *own, settings = signature.parameters.values()
    (keywords,) = typing.get_args(settings.annotation)
    lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keywords", "--------"]
    for name, field in declared()[keywords.__name__].items():
        default = None if field.default_factory or isinstance(field.default, dict | BaseModel) else field.default
        hint = keywords.__annotations__[name]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint))
        lines += [f"{name} : {_written(name, field)}" + (f", default {default!r}" if default is not None else "")]
        lines += textwrap.wrap(field.description or "", 100, initial_indent="    ", subsequent_indent="    ")
    function.__doc__ = "\n".join(lines)
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    return function


def keywords_module() -> str:
    lines = [
        '"""The keywords of the public functions. `python -m sysrisk_dask.api.documented` writes this file."""',
        "import datetime\nimport os\nfrom collections.abc import Mapping, Sequence\n"
        "from typing import Any, Literal, TypedDict",
        "import numpy as np\nimport pandas as pd",
        "Day = str | datetime.date | np.datetime64\nPathLike = str | os.PathLike[str]",
    ]
    for name, fields in declared().items():
        # A job's functions take None for a setting that is not given.
        is_optional = "market" in fields
        hints = {key: _written(key, field).removesuffix(" | None") for key, field in fields.items()}
        body = (
            f"    {key}: {hint}{' | None' * (is_optional or fields[key].default is None)}"
            for key, hint in hints.items()
        )
        lines.append("\n".join([f"class {name}(TypedDict, total=False):", *body]))
    return "\n\n".join(lines) + "\n"


def _written(name: str, field: FieldInfo) -> str:
    validators = {getattr(getattr(own, "func", None), "__name__", "") for own in field.metadata}
    hint = _WIDER.get(name) or (
        "PathLike" if field is views.ReportSettings.model_fields["crisk"] else _type(field.annotation)
    )
    if "_commas" in validators:
        return f"{_type(typing.get_args(typing.get_args(field.annotation)[0])[0])} | {hint}"
    return f'Literal["none"] | {hint}' if "_none" in validators else hint


def _type(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _type(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(_type, arguments))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]".replace("'", '"')
    if origin in (list, dict):
        return f"{'Sequence' if origin is list else 'Mapping'}[{', '.join(map(_type, arguments))}]"
    if issubclass(annotation, BaseModel):
        return "Mapping[str, Any]"
    return {datetime.date: "Day", types.NoneType: "None"}.get(annotation, annotation.__name__)


if __name__ == "__main__":
    path = Path(__file__).with_name("keywords.py")
    path.write_text(keywords_module(), "utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)
