"""How to look at finished results."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from sysrisk_dask.settings.base import Amounts, CommaSeparated, Day, Settings

# Such a flag may be given several times.
_NAMES: dict[str, Any] = {"each": "NAME"}
_AMOUNTS: dict[str, Any] = {"each": "FIRM=AMOUNT"}


class VintageSettings(Settings):
    vintage: int | None = Field(
        None, ge=1, description="Read the store as it was then; `inspect` lists the vintages. Default: the latest."
    )


class SelectionSettings(VintageSettings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    exclude: Annotated[list[str] | None, CommaSeparated] = Field(
        None, json_schema_extra=_NAMES, description="Leave out these firms, groups, countries or regions."
    )
    only: Annotated[list[str] | None, CommaSeparated] = Field(
        None, min_length=1, json_schema_extra=_NAMES, description="Keep only these firms, groups, countries or regions."
    )
    unit: str | None = Field(None, max_length=60, description="What to call the money, such as 'USD millions'.")


class WhatIfSettings(SelectionSettings):
    capital_ratio: float | None = Field(
        None, gt=0, lt=1, description="Recompute at this capital ratio for all firms: 0.08 is 8%."
    )
    raise_capital: Annotated[dict[str, str | float] | None, Amounts] = Field(
        None, json_schema_extra=_AMOUNTS, description="New equity on the date: an amount, or a % of the market cap."
    )
    shed_debt: Annotated[dict[str, str | float] | None, Amounts] = Field(
        None, json_schema_extra=_AMOUNTS, description="Debt repaid on the date: an amount, or a % of the liabilities."
    )


class QuestionSettings(WhatIfSettings):
    """About one date."""

    date: Day | None = Field(None, description="Date of the ranking. Default: the last.")
    gdp: str | None = Field(None, description="A table of annual GDP by country, to give SRISK as a share of it.")
    gdp_factor: float = Field(
        1.0, gt=0, description="What turns that table into the results' money: 1000 for billions to millions."
    )


class _TableSettings(Settings):
    by: Literal["group", "country", "region"] | None = Field(None, description="Add up the firms of each.")
    top: int | None = Field(None, ge=1, description="Show only this many rows.")


class RankSettings(_TableSettings, QuestionSettings):
    pass


class ChangeSettings(_TableSettings, WhatIfSettings):
    start: Day | None = Field(None, description="The earlier date. Default: the one before the end.")
    end: Day | None = Field(None, description="The later date. Default: the last.")


class ReportSettings(QuestionSettings):
    date: Day | None = Field(None, description="The report's date; later ones are left out. Default: the last.")
    title: str | None = Field(None, max_length=200, description="The report's heading.")
    crisk: str | None = Field(None, description="A store of CRISK, whose shocks are shown beside SRISK.")


class CompareSettings(Settings):
    vintage: Annotated[list[Annotated[int, Field(ge=1)]] | None, CommaSeparated] = Field(
        None, min_length=1, max_length=2, description="The vintage of A, or those of A and B. STORE@N says the same."
    )
    date: Day | None = Field(None, description="Compare only this date. Default: all that both have.")
    top: int | None = Field(None, ge=1, description="Show only this many rows.")
