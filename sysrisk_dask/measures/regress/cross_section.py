"""The table of firms that `regress` works on: the user's own, a panel's measures, or both joined by firm."""

import os
from collections.abc import Callable, Sequence

import pandas as pd

from sysrisk_dask.engine.firm_tables import left_out
from sysrisk_dask.engine.inputs import Source, store_named
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.ingest import OwnTable, is_folder
from sysrisk_dask.measures.job import Job
from sysrisk_dask.measures.mes.variables import MEASURES, OF_DCC

# The command that gives each measure.
COMMAND_OF = (
    dict.fromkeys(MEASURES | OF_DCC, "mes")
    | dict.fromkeys(("distress_to_equity", "distress_to_assets"), "distress")
    | dict.fromkeys(("price", "price_to_equity"), "insurance")
)
_NEEDS = {"cds": "a `cds` table", "lump_sum": "`tax_total` under [mes] in a job file"}


def cross_section(
    source: Source,
    job: Job,
    data: str | pd.DataFrame | None,
    variables: Sequence[str],
    measure: Callable[[str], pd.DataFrame],
) -> pd.DataFrame:
    """`firm`, the `variables` (the outcome first), and `group` for dummies. `measure` runs a command on the panel."""
    dummies, form = job.regress.dummies, job.input.format_of(None)
    if reserved := {"firm", "name", "group"} & set(variables):
        raise InputError(f"{listing(sorted(reserved))} is text, and no variable; --dummies names a column of groups")
    own = None if data is None else OwnTable.find(data, variables, form)
    if is_alone := own is None and (lone := _lone_table(source, job)) is not None:
        own = OwnTable.find(lone, variables, form)
        # A workbook or a long table of prices is one file too, and may well have a column `market_cap`.
        derived = [name for name in variables if name not in ("market_cap", "liabilities", "price")]
        if set(variables) <= set(COMMAND_OF) and not any(map(own.has, derived)):
            own, is_alone = None, False

    measures = [] if is_alone else [name for name in variables if not (own and own.has(name))]
    if unknown := [name for name in measures if name not in COMMAND_OF]:
        mine = f"{own.grid.where} has {listing(own.header, 20)}" if own else "--data adds a table of your own"
        raise InputError(f"'{unknown[0]}' is no measure. {mine}; the measures are {listing(COMMAND_OF, 50)}")
    if any(name.startswith("realised") for name in measures) and not job.mes.event_end:
        raise InputError("realised SES needs an event; give its last day with --event-end, or another --outcome")

    wants_dummies = (dummies or "").casefold() != "none"
    table, remarks = None, list[str]()
    if own:
        group = (dummies or own.group_column()) if wants_dummies else None
        if measures and group in ("group", "market") and not own.has(group):
            group = None
        table, remarks = own.read([name for name in variables if name not in measures], group)
    if measures:
        panel, said = _measures(measures, measure)
        if wants_dummies and dummies and not (table is not None and "group" in table):
            if dummies not in ("group", "market"):
                raise InputError(f"dummies '{dummies}' is no column; a panel has group and market")
            panel["group"] = panel[dummies]
        remarks += said
        if own and table is not None:
            remarks.append(f"From {own.grid.where}: {listing(n for n in variables if n not in measures)}.")
            panel = _joined(table, panel, own.grid.where, remarks)
        table = panel
    assert table is not None
    table = table if wants_dummies else table.drop(columns="group", errors="ignore")
    table.attrs = {"remarks": remarks, "measures": measures}
    return table


def _lone_table(source: Source, job: Job) -> str | pd.DataFrame | None:
    if isinstance(source, pd.DataFrame):
        return source
    is_file = isinstance(source, str | os.PathLike) and job.source and not is_folder(job.source)
    return job.source if is_file and not store_named(job.source) else None


def _measures(names: Sequence[str], measure: Callable[[str], pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    """In the order of the firms' identifiers, on which Newey-West errors depend."""
    columns, labels, remarks = {}, [], []
    for command in dict.fromkeys(COMMAND_OF[name] for name in names):
        table = measure(command)
        if "firm" not in table or not table["firm"].is_unique:
            raise InputError(f"a regression needs one row for each firm; remove `every` or `table` from [{command}]")
        table = table.set_index("firm", drop=False)
        for name in (name for name in names if COMMAND_OF[name] == command):
            if name not in table:
                needs = next((cure for word, cure in _NEEDS.items() if word in name), None)
                raise InputError(f"{name} needs {needs or 'a policy for the tax under [mes] in a job file'}")
            columns[name] = table[name].astype(float)
            remarks += left_out(table[table[name].isna()], f"No {name}", _status_of(name))
        labels.append(table.reindex(columns=["name", "group", "market"]))
        remarks.append(f"{table.attrs['title']}.")
        # Of the many remarks of `mes`, those on the event bear on a regression.
        remarks += [
            r for r in table.attrs["remarks"] if command != "mes" or r.startswith(("Realised", "The event", "Flag"))
        ]
    return labels[0].assign(**columns).sort_index().reset_index(), remarks


def _status_of(name: str) -> str:
    return "event_status" if name.startswith("realised") else "dynamic_status" if name == "dynamic_mes" else "status"


def _joined(own: pd.DataFrame, panel: pd.DataFrame, where: str, remarks: list[str]) -> pd.DataFrame:
    """The rows of the user's table, matched by the panel's identifier, or else by its name, in any case."""
    known: dict[str, int] = {}
    for spelling in (panel["name"].str.casefold(), panel["firm"].str.casefold(), panel["firm"]):
        known |= {text: row for row, text in spelling.drop_duplicates(keep=False).items() if text}
    rows = pd.Series([known.get(firm, known.get(firm.casefold(), -1)) for firm in own["firm"]])
    if (rows < 0).all():
        raise InputError(
            f"{where}: none of its firms ({listing(own['firm'], 3)}) is in the panel ({listing(panel['firm'], 3)}); "
            "give it a column `firm` with the panel's identifiers"
        )
    if len(twice := own["firm"][rows.duplicated() & (rows >= 0)]):
        raise InputError(f"{where}: has more than one row for {listing(twice.unique())}; keep one for each firm")
    if len(strangers := own["firm"][rows < 0]):
        remarks.append(f"Not in the panel: {listing(strangers)}.")
    if len(others := panel["firm"].drop(rows[rows >= 0])):
        remarks.append(f"Not in {where}: {listing(others)}.")
    matched = panel.reindex(rows).reset_index(drop=True)
    return own.join(matched[matched.columns.difference(own.columns)])
