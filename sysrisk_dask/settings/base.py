"""What all groups of settings share."""

import datetime
import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Settings(BaseModel):
    """Unknown keys are refused, since a misspelt setting would silently take its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def of(cls, job: "Settings") -> Self:
        """This part of a larger set of settings."""
        return cls(**{name: getattr(job, name) for name in cls.model_fields})


def _day(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise ValueError("is not a date; write it as 2008-08-29") from None


def _commas(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    # A single value stands for a list of one. NumPy's dates and numbers are no Python ones.
    return value if value is None or isinstance(value, Iterable) else [value]


def _amounts(value: Any) -> Any:
    if isinstance(value, str):
        pairs = [part.rpartition("=")[::2] for part in _commas(value)]
        if not all(name for name, _ in pairs):
            raise ValueError("should be written as FIRM=5000 or FIRM=10%, without commas in a number")
        if len(value := dict(pairs)) < len(pairs):
            raise ValueError("names a firm twice; add up its amounts")
    return {str(name).strip(): _amount(own) for name, own in value.items()} if isinstance(value, Mapping) else value


def _amount(value: Any) -> str | float:
    text = str(value).strip()
    try:
        if 0 <= (number := float(text.removesuffix("%"))) < math.inf:
            return text if text.endswith("%") else number
    except ValueError:
        pass
    raise ValueError(f"has the amount '{text}', which should be a number of 0 or more, or a percentage such as 10%")


def _none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


Day = Annotated[datetime.date, BeforeValidator(_day)]
# A list may be written "a,b", as on the command line.
CommaSeparated = BeforeValidator(_commas)
# Amounts by firm may be written "A=5000,B=10%". A percentage stays text.
Amounts = BeforeValidator(_amounts)
# TOML has no null, so the word "none" stands for it.
OrNone = BeforeValidator(_none)
