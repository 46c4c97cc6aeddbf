"""`distress` in three stages: gather the firms that have CDS, calibrate each group, and measure every firm."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from distributed import Client

from sysrisk_dask.engine.doubting import window_starts, with_flags
from sysrisk_dask.engine.execute import Goal, Stages, execute, map_blocks
from sysrisk_dask.engine.firm_tables import firm_table, left_out
from sysrisk_dask.engine.inputs import Inputs, Source, read_inputs
from sysrisk_dask.engine.measuring import on_cluster
from sysrisk_dask.engine.progress import Work
from sysrisk_dask.engine.study import Study
from sysrisk_dask.errors import listing
from sysrisk_dask.measures.distress import model as distress
from sysrisk_dask.measures.distress.calibration import MATURITIES, MOST_LOOSE, MOST_LOSS, Calibration, calibrate
from sysrisk_dask.measures.distress.model import Quoted, Setting
from sysrisk_dask.measures.distress.settings import DistressSettings
from sysrisk_dask.measures.job import Job
from sysrisk_dask.store.panel import FIRMS_PER_CHUNK
from sysrisk_dask.universe.dates import check_tail_fits, select_window
from sysrisk_dask.universe.firms import Market

_COLUMNS = (
    *("date", "firm", "name", "group", "market", "status", "distress_to_equity", "distress_to_assets"),
    *("distress_costs", "asset_value", "asset_volatility", "barrier", "model_cds", "cds", "loss_given_default"),
    *("maturity", "calibration", "market_cap", "debt", "stand_ins", "flags"),
)


def measure_distress(source: Source, job: Job) -> pd.DataFrame:
    inputs, wanted = read_inputs(source, job), job.distress
    setting, remarks = _setting(inputs, wanted)
    if not job.scheduler:
        distress.compile_model()

    given = Calibration("given", wanted.loss_given_default, wanted.maturity)
    groups = dict.fromkeys(inputs.universe.firms["group"], given)
    # The kernels release the GIL, so threads do as well as processes.
    with on_cluster(inputs, job) as (study, client):
        if wanted.calibrate and "cds" in inputs.panel:
            groups |= _calibrated(client, study, setting, list(groups), job)
        parameters = {name: (own.loss_given_default, own.maturity) for name, own in groups.items()}
        parts = map_blocks(client, study, "distress", partial(distress.measure, setting, parameters), job)
        table = firm_table(inputs.universe, parts)
        since = partial(_first_returns, setting)
        run = partial(map_blocks, client, study, settings=job)
        table["flags"], doubts = with_flags(table, inputs, run, since, job.strict, "distress_costs")

    fits = pd.DataFrame([{"group": name} | asdict(own) for name, own in groups.items()])
    table = table.merge(fits, on="group", how="left")
    table = table[[name for name in _COLUMNS if name in table]].astype({"stand_ins": "str"})
    remarks = [*_faults(table), *_stand_ins(table, wanted), *remarks, *_verdicts(groups, setting), *doubts]
    if wanted.table == "groups":
        table, title = fits, f"Leland-Toft parameters from CDS spreads, {setting.quotes_start}"
    elif wanted.table == "days":
        title = f"Implied assets and expected costs of distress, {setting.start}"
    else:
        table = table.sort_values("distress_to_equity", ascending=False, kind="stable", ignore_index=True)
        title = f"Expected costs of distress on the market's worst {100 * wanted.tail:g}% of days, {setting.start}"
    table.attrs = {"title": f"{title} to {setting.end}", "remarks": remarks}
    return table


def _first_returns(setting: Setting, market: Market, dates: np.ndarray) -> np.ndarray:
    """Each day's asset volatility looks back, and a firm's figure averages the days of the window."""
    days = dates if setting.wanted.table == "days" else np.full(len(dates), setting.start)
    return window_starts(market, days, setting.wanted.volatility_days)


def _setting(inputs: Inputs, wanted: DistressSettings) -> tuple[Setting, list[str]]:
    """With remarks on the risk-free rate."""
    calendar, panel = inputs.universe.calendar, inputs.panel
    start, end = select_window(calendar, wanted)
    if wanted.table == "firms":
        check_tail_fits(int(((calendar >= start) & (calendar <= end)).sum()), wanted.tail)
    quotes_start = calendar[np.searchsorted(calendar, min(start, end - round(365.25 * wanted.calibration_years) + 1))]

    dates = panel["date"].values.astype("datetime64[D]")
    rates, remarks = np.full(len(dates), np.nan), []
    if "risk_free" in panel:
        rates = pd.Series(panel["risk_free"].values).ffill(limit=distress.CARRIED_DAYS).to_numpy(float)
    if np.isnan(rates[np.searchsorted(dates, end)]):
        rates = np.full(len(dates), wanted.rate)
        remarks.append(f"The panel has no risk-free rate for {end}; {100 * wanted.rate:g}% stands in (--rate).")
    elif "rate" in wanted.model_fields_set:
        remarks.append("The panel's own risk-free rate is used, and not --rate.")
    if low := int((rates[(dates >= quotes_start) & (dates <= end)] < distress.LOWEST_RATE).sum()):
        remarks.append(
            f"The model needs a positive rate. On {low:,} days since {quotes_start} the risk-free rate is below "
            f"{distress.LOWEST_RATE:.1%}, and is raised to that; distress costs are then hardly discounted."
        )
    return Setting(quotes_start, start, end, rates, wanted), remarks


def _calibrated(client: Client, study: Study, setting: Setting, groups: list[str], job: Job) -> dict[str, Calibration]:
    """A task for each group, which gets its firms' series from the workers that read them."""
    stages, of_firms = Stages(), study.universe.firms["group"].to_numpy(object)
    shared = stages.shared("open-panel", (study, setting))
    starts = range(0, len(of_firms), FIRMS_PER_CHUNK)
    chunks = [stages.task("read-spreads", (start,), _quoted_firms, shared, start) for start in starts]
    goals = []
    for number, group in enumerate(groups):
        own = (chunks[at] for at in np.unique(np.flatnonzero(of_firms == group) // FIRMS_PER_CHUNK))
        task = stages.task("calibrate", (number,), partial(_calibrate, group, setting.wanted), *own)
        goals.append(Goal(task, group, Work.alike(1)))
    return {group: found for group, found in execute(client, [goals], Work.alike(len(goals)), "groups", job) if found}


def _quoted_firms(shared: tuple[Study, Setting], start: int) -> list[Quoted]:
    study, setting = shared
    blocks = study.blocks(slice(start, start + FIRMS_PER_CHUNK))
    return [firm for block in blocks for firm in distress.quoted_firms(setting, block)]


def _calibrate(group: str, wanted: DistressSettings, *chunks: list[Quoted]) -> Calibration | None:
    # Sorted, so that the sums do not depend on the order of the panel.
    firms = sorted((firm for chunk in chunks for firm in chunk if firm.group == group), key=lambda own: own.firm)
    return calibrate(firms, wanted) if firms else None


def _faults(table: pd.DataFrame) -> list[str]:
    is_measured = table["distress_costs"].notna()
    return [
        *left_out(table[~is_measured], "No distress costs"),
        *left_out(table[is_measured], "Doubtful, since twice the asset volatility would fit the equity too"),
    ]


def _stand_ins(table: pd.DataFrame, wanted: DistressSettings) -> list[str]:
    instead = {
        "total_debt": "book liabilities stand in. With deposits and insurance reserves, they overstate the debt",
        "bond_yield": f"the risk-free rate plus {100 * wanted.credit_spread:g}% stands in (--credit-spread)",
        "dividend_yield": f"{100 * wanted.dividend_yield:g}% stands in (--dividend-yield)",
    }
    measured, remarks = table[table["distress_costs"].notna()].drop_duplicates("firm"), []
    for name, what in instead.items():
        if len(firms := measured.loc[measured["stand_ins"].str.contains(name), "firm"]):
            remarks.append(f"No {name} for {'any firm' if len(firms) == len(measured) else listing(firms)}: {what}.")
    return remarks


def _verdicts(groups: dict[str, Calibration], setting: Setting) -> list[str]:
    wanted, remarks = setting.wanted, []
    named = {name or "Firms without a group": own for name, own in groups.items()}
    if given := [name for name, own in named.items() if own.calibration == "given"]:
        remarks.append(
            f"{listing(given)}: {'no usable CDS spreads' if wanted.calibrate else 'not calibrated'}, so loss given "
            f"default is {100 * wanted.loss_given_default:g}% and maturity {wanted.maturity:g} years, as given."
        )
    if len(given) < len(named) and (idle := sorted({"loss_given_default", "maturity"} & wanted.model_fields_set)):
        remarks.append(f"Groups with CDS spreads do not take the given {listing(idle)}, unless with --no-calibrate.")
    bounds = (
        f"{100 * wanted.least_loss_given_default:g}% to {MOST_LOSS:.0%}, {MATURITIES[0]:g} to {MATURITIES[1]:g} years"
    )
    for name, own in named.items():
        fit = f"{name}: loss given default {own.loss_given_default:.1%} and maturity {own.maturity:.1f} years"
        if own.calibration == "on_bound":
            remarks.append(f"{fit} lie on a bound of the search ({bounds}), so the spreads do not settle them.")
        elif own.loose_share > MOST_LOOSE:
            share = f"{own.loose_share:.0%} of the quoted days"
            remarks.append(f"{fit} are poorly determined: on {share}, equity does not settle the asset volatility.")
        elif own.calibration == "poorly_determined":
            rival = f"{own.rival_loss_given_default:.1%} and {own.rival_maturity:.1f} years"
            remarks.append(f"{fit} are poorly determined: {rival} fit about as well.")
    if poor := [name for name, own in named.items() if own.cds_error > own.mean_cds / 2]:
        remarks.append(f"{listing(poor)}: the model misses the spreads by more than half their mean (--table groups).")
    return remarks
