"""What becomes of a store's results when the input or the settings have changed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sysrisk_dask.engine import format1
from sysrisk_dask.engine.changes import ALWAYS, Changes
from sysrisk_dask.engine.history import History, index_name
from sysrisk_dask.engine.inputs import Inputs
from sysrisk_dask.engine.measure import Measure
from sysrisk_dask.engine.measuring import MapBlocks
from sysrisk_dask.engine.staleness import NEVER, Stale
from sysrisk_dask.errors import InputError, listing
from sysrisk_dask.notes import log
from sysrisk_dask.store.version import Version
from sysrisk_dask.universe.firms import LONGEST_CLOSURE


@dataclass(frozen=True)
class Verdict:
    earlier: Version | None  # the published results, if their dates stay
    stale: Stale  # what is computed again now
    follows_input: bool = True  # whether firms that the input has lost leave the store
    owed: dict[str, Any] = field(default_factory=dict)  # what a later `recompute` has to make up for
    kept_until: str = ""  # the last date whose figures rest on input that has been revised since
    news: list[str] = field(default_factory=list)  # what has changed, in words
    reflags: bool = False  # whether the flags of stored dates after `kept_until` are out of date


def published_history(earlier: Version, now: History) -> History | None:
    """What the results rest on. Where that record is gone, an input with the same fingerprint stands in for it."""
    history = History.decode(earlier.history())
    is_unchanged = now.fingerprint == earlier.attributes["fingerprint"] and not earlier.attributes.get("kept_until")
    return replace(now, doubts="") if history is None and is_unchanged else history


def lasting_dates(stored: np.ndarray, calendar: np.ndarray) -> np.ndarray:
    """Without those that have turned out to be holidays. A longer hole in the calendar is one in the data."""
    after = np.searchsorted(calendar, stored)
    is_within = (after > 0) & (after < len(calendar))
    previous, following = calendar[(after - 1).clip(0)], calendar[after.clip(max=len(calendar) - 1)]
    is_holiday = is_within & (following != stored) & (np.busday_count(previous, following) <= LONGEST_CLOSURE)
    return stored[~is_holiday]


def judge(
    earlier: Version,
    old: History | None,
    now: History,
    inputs: Inputs,
    measure: Measure,
    policy: str,
    replaces: bool,
    map_blocks: MapBlocks,
) -> Verdict:
    """`old` and `now` are both taken at the store's last date."""
    universe, url, stored_firms = inputs.universe, earlier.folder.url, earlier.read("firm")
    changes = Changes(now.last_date, is_unknown=True)
    if old:
        old = format1.upgraded(old, now, dict(zip(stored_firms, earlier.read("capital_ratio").tolist(), strict=True)))
        changes = Changes.between(old, now, measure)
        changes.date(old, earlier.folder, inputs, measure, map_blocks)
        before, unit = earlier.attributes.get("money_unit"), inputs.panel.attrs.get("money_unit")
        # To name a unit that was not stated is no change, unless the numbers have been converted to it.
        is_converted = len(changes.firms.get("market caps", ())) > len(stored_firms) / 2
        if (before or "") != (unit or "") and ((before and unit) or is_converted):
            changes.settings["money_unit"] = before or "not stated", unit or "not stated"
    news = f"{url} holds results from other settings or data:" + "".join(f"\n  {line}" for line in changes.in_words())
    if changes and replaces:
        log.warning("%s\nIt will be replaced", news)
        return Verdict(None, Stale.since(NEVER, universe), news=changes.in_lines())
    if changes:
        _refuse_unless_allowed(changes, policy, news, universe.calendar[-1])
        kept = "The stored dates stay as they are" if policy == "keep" else "What that touches is computed again"
        log.warning("%s\n%s", news, kept)

    markets = [name for name in universe.markets if old and index_name(name) in old.series]
    stale = Stale.after(changes, universe, measure, markets)
    owed = Stale.decode(old.owed if old else {}, universe)
    # A new listing has no figures before it, but it has a status.
    is_listing = ~universe.firms.index.isin([*stored_firms, *changes.added])
    if policy == "recompute" or replaces:
        stale |= owed
        stale.cells[is_listing] = ALWAYS
        reflags = bool(changes or not old or old.owed or old.doubts != now.doubts)
        return Verdict(earlier, stale, news=changes.in_lines(), reflags=reflags)
    kept_until = earlier.attributes.get("kept_until", "")
    if changes:
        is_touched = changes.dropped or stale.cells.min() <= np.datetime64(now.last_date)
        stale, owed, kept_until = (
            Stale.since(NEVER, universe),
            owed | stale,
            now.last_date if is_touched else kept_until,
        )
    stale.cells[is_listing] = ALWAYS
    has_new_doubts = not old or old.doubts != now.doubts
    debts = {kind: own for kind, own in owed.encode(universe).items() if own}
    if (old and old.owed.get("flags")) or (has_new_doubts and (policy == "keep" or kept_until)):
        debts |= {"flags": {"all": now.last_date}}
    return Verdict(earlier, stale, False, debts, kept_until, changes.in_lines(), has_new_doubts and policy != "keep")


def _refuse_unless_allowed(changes: Changes, policy: str, news: str, last_day: np.datetime64) -> None:
    recompute = "--on-revision recompute to compute again what that touches, on all the store's dates"
    vintage = "The present figures then stay in the store as a vintage"
    # The store has one set of settings, and one index and capital ratio for each firm.
    rebased = [
        firm
        for firm, (before, now) in changes.traits.items()
        if before and (before.market, before.capital_ratio) != (now.market, now.capital_ratio)
    ]
    if last_day < np.datetime64(changes.last_date) and policy != "keep":
        raise InputError(
            f"{news}\nThe input ends on {last_day}, before the store's last date. If it was cut short, fetch it "
            "again; otherwise choose another --out"
        )
    if (changes.settings or rebased) and policy != "recompute":
        what = "other settings" if changes.settings else f"another index or capital ratio for {listing(rebased)}"
        raise InputError(
            f"{news}\nOne store cannot hold figures under {what} too. "
            f"Choose another --out, or pass {recompute}. {vintage}"
        )
    if policy == "refuse":
        raise InputError(
            f"{news}\nPass --on-revision keep to leave the stored dates as they are and add the new ones, "
            f"or {recompute}. {vintage}"
        )
