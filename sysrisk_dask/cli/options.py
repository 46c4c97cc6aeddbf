"""Flags, made from the settings' own declarations, and the arguments that commands share."""

import datetime
import inspect
import typing
from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sysrisk_dask.settings.job import ModelSettings


class Form(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


Source = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="A job file, a panel store, a workbook, a long table or a folder."),
]
Results = Annotated[str, typer.Argument(metavar="RESULTS", help="A results store, as `run` writes it.")]
Format = Annotated[Form, typer.Option("--format", help="How to print the table.")]
Replace = Annotated[bool, typer.Option("--replace", help="Replace earlier output that this one does not extend.")]

_METAVARS = {datetime.date: "DATE", int: "N", float: "X"}


def flags_from(
    **panels: type[BaseModel] | tuple[Any, ...],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each plain setting, and pass it those that were given as `**flags`.

    Each keyword is a heading in the help. Its value is a model, or a model and the names of some of its fields.
    """
    options = {}
    for heading, wanted in panels.items():
        model, *names = wanted if isinstance(wanted, tuple) else (wanted,)
        for name in names or model.model_fields:
            if option := _option(name, model.model_fields[name], heading.replace("_", " ").capitalize()):
                options[name] = option

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_flags(**given: Any) -> None:
            given = {name: value for name, value in given.items() if value is not None or name not in options}
            command(**{name: ",".join(own) if isinstance(own, list) else own for name, own in given.items()})

        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        signature = inspect.Signature([*own, *options.values()])
        with_flags.__signature__ = signature  # type: ignore[attr-defined]
        with_flags.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
        return with_flags

    return decorate


def _option(name: str, field: FieldInfo, heading: str) -> inspect.Parameter | None:
    """Values stay text here, so that the settings alone judge them. Tables are for job files only."""
    kinds = list(_leaves(field.annotation))
    if isinstance(extra := field.json_schema_extra, dict):
        option = typer.Option(metavar=f"{extra['each']},...", help=field.description, rich_help_panel=heading)
        annotation: Any = Annotated[list[str] | None, option]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
    if dict in kinds or any(isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds):
        return None
    choices = [kind for kind in kinds if isinstance(kind, str)]
    metavar = "|".join(choices) or next((_METAVARS[kind] for kind in kinds if kind in _METAVARS), "TEXT")
    has_default = not field.is_required() and field.default is not None and bool not in kinds
    default = ",".join(map(str, field.default)) if isinstance(field.default, list | tuple) else field.default
    option = typer.Option(
        metavar=None if bool in kinds else metavar + ",..." * (list in kinds),
        help=f"{field.description} Default: {default}." if has_default and default != "" else field.description,
        show_default=False,
        rich_help_panel=heading,
    )
    annotation = Annotated[bool | None, option] if bool in kinds else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    yield origin or annotation
    for argument in arguments[:1] if origin is Annotated else arguments:
        yield from _leaves(argument)


DYNAMIC_MODEL = (ModelSettings, "daily_threshold", "window", "min_history", "estimator")
