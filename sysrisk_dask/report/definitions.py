"""The unit and meaning of each column of an export."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sysrisk_dask.checks.flags import FLAG_MEANING
from sysrisk_dask.measures.crisk import variables as crisk
from sysrisk_dask.measures.mes import variables as mes
from sysrisk_dask.measures.srisk import variables as srisk
from sysrisk_dask.report.wording import status_meanings
from sysrisk_dask.schema import GROUPINGS, RESULT_LABELS, Status, Variable


class Definition(NamedTuple):
    unit: str
    meaning: str


_VARIABLES: dict[str, Mapping[str, Variable]] = {
    "srisk": srisk.RESULTS | srisk.INTERVALS,
    "mes": mes.MEASURES | mes.CONTEXT | mes.OF_DCC,
    "crisk": crisk.OF_FACTOR | crisk.MONEY,
}
_DERIVED = {
    "market": Definition("", "The index that the firm is measured against"),
    "factor": Definition("", "The factor that is shocked"),
    "status": Definition("", "Why figures are missing or less precise; see below"),
    "flags": Definition("", "Doubts about the data or the fit, if any; see below"),
    "rank": Definition("place", "1 has the largest shortfall"),
    "tier": Definition("place", "Firms of one tier cannot be told apart: their ranges of ranks overlap"),
    "capital_needed": Definition(
        "money", "New equity that ends the shortfall, though it shares the loss: SRISK / ((1 − k)·(1 − LRMES))"
    ),
    "gdp": Definition("money", "Annual GDP of the firm's country, from the user's table"),
    "gdp_share": Definition("fraction", "SRISK over the GDP of the firms' countries"),
    "firms_covered": Definition("firms", "Firms in the total"),
    "flagged_share": Definition("fraction", "The part of the total that rests on flagged figures"),
    **{f"{by}: …": Definition("money", f"Sum of SRISK in that {by}") for by in GROUPINGS},
}


def definitions(measure: str) -> dict[str, Definition]:
    variables = {**RESULT_LABELS, **_VARIABLES[measure]}
    return {name: Definition(own.unit, own.meaning) for name, own in variables.items()} | _DERIVED


def code_meanings(attributes: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    statuses = status_meanings(attributes).items()
    rows = [(f"status: {status.label}", "", text) for status, text in statuses if status != Status.NOT_COMPUTED]
    return rows + [(f"flag: {flag.label}", "", text) for flag, text in FLAG_MEANING.items()]
