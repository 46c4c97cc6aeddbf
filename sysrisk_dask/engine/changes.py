"""How the input and the settings differ from those of stored results: which firm, from which date, by how much."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sysrisk_dask.engine import input_copy
from sysrisk_dask.engine.history import ASPECTS, History, Traits, index_name, shared_series
from sysrisk_dask.engine.input_copy import Dated, Difference, difference
from sysrisk_dask.engine.inputs import Inputs
from sysrisk_dask.engine.measure import Measure
from sysrisk_dask.engine.measuring import MapBlocks
from sysrisk_dask.errors import listing
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.universe.block import Block

ALWAYS = np.datetime64("1800-01-01")
TRAITS = "market, currencies, capital ratio or delisting"
_SHOWN = 4


class Change(NamedTuple):
    since: np.datetime64 = ALWAYS
    detail: str = ""


@dataclass
class Changes:
    last_date: str
    settings: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # what each was, and is
    dropped: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)  # with history; a new listing is no change
    firms: dict[str, dict[str, Change]] = field(default_factory=dict)  # by aspect, then by firm
    traits: dict[str, tuple[Traits | None, Traits]] = field(default_factory=dict)
    series: dict[str, Change] = field(default_factory=dict)
    firm_settings: dict[str, list[str]] = field(default_factory=dict)  # the firms for which each has changed
    is_unknown: bool = False  # whether the store has lost its record of the input

    @classmethod
    def between(cls, old: History, now: History, measure: Measure) -> "Changes":
        """From the fingerprints alone, so without dates. `now` is taken at the same last date."""
        # The market is compared firm by firm, so that naming the one that was inferred is no change.
        before = measure.settings.defaults | old.settings | {"market": now.settings["market"]}
        both = [firm for firm in old.firms if firm in now.firms]
        firms = {
            aspect: {firm: Change() for firm in both if old.firms[firm][at] != now.firms[firm][at]}
            for at, aspect in enumerate(ASPECTS)
        }
        firm_settings = {}
        for name in old.firm_settings.keys() & now.firm_settings.keys():
            switched = set(old.firm_settings[name]) ^ set(now.firm_settings[name])
            if changed := [firm for firm in both if firm in switched]:
                firm_settings[name] = changed
        return cls(
            old.last_date,
            {key: (before.get(key), value) for key, value in now.settings.items() if before.get(key) != value},
            [firm for firm in old.firms if firm not in now.firms],
            [firm for firm, (returns, caps, *_) in now.firms.items() if firm not in old.firms and (returns or caps)],
            {aspect: own for aspect, own in firms.items() if own},
            {
                firm: (old.traits.get(firm), now.traits[firm])
                for firm in both
                if old.traits.get(firm) != now.traits[firm]
            },
            {name: Change() for name, own in old.series.items() if now.series.get(name, own) != own},
            firm_settings,
        )

    def __bool__(self) -> bool:
        return any(value for name, value in vars(self).items() if name != "last_date")

    def date(self, old: History, folder: Folder, inputs: Inputs, measure: Measure, map_blocks: MapBlocks) -> None:
        """Give each change its day and size, where the store has a copy of the earlier input."""
        cutoff = np.datetime64(self.last_date)
        if self.series:
            before, now = input_copy.copied_series(folder, old.copies, cutoff), shared_series(inputs, measure)
            for name in self.series.keys() & before.keys():
                if found := difference(before[name], Dated.of(*now[name], now[name].days, cutoff)):
                    self.series[name] = _change(found, "return" if name.startswith(index_name("")) else "value")
            # An index whose currency changed has other returns from the start, which its copy does not show.
            for name, market in inputs.universe.markets.items():
                if old.copies.get("currencies", {}).get(name, market.currency) != market.currency:
                    self.series[index_name(name)] = Change(ALWAYS, f"its currency is now {market.currency}")
        if self.firms and old.copies:
            wanted = {aspect: set(own) for aspect, own in self.firms.items()}
            compare = partial(_compare, folder, old.copies["blocks"], wanted, measure.reads, cutoff)
            for found_in_block in map_blocks("date-revisions", compare):
                for (aspect, firm), change in found_in_block.items():
                    self.firms[aspect][firm] = change

    def in_lines(self) -> list[str]:
        """`in_words`, each on one line."""
        return [line.replace("\n    ", ". ") for line in self.in_words()]

    def in_words(self) -> list[str]:
        if self.is_unknown:
            return ["its _run folder is gone"]
        if self.settings:  # which may well explain the rest
            return [f"{key} was {before} and is {now}" for key, (before, now) in self.settings.items()]
        lines = [f"the input lacks the firms {listing(self.dropped)}"] if self.dropped else []
        if self.added:
            lines.append(f"the firms {listing(self.added)} are new, with history up to {self.last_date}")
        traits = {firm: Change(ALWAYS, _trait_words(*pair)) for firm, pair in self.traits.items()}
        for aspect, firms in (self.firms | ({TRAITS: traits} if traits else {})).items():
            details = [f"\n    {firm}: {own.detail}" for firm, own in firms.items() if own.detail][:_SHOWN]
            lines.append(f"the {aspect} of {listing(firms)} changed on or before {self.last_date}{''.join(details)}")
        lines += [f"the {name} changed for {listing(firms)}" for name, firms in self.firm_settings.items()]
        for name, own in self.series.items():
            lines.append(f"{name} changed on or before {self.last_date}" + (f": {own.detail}" if own.detail else ""))
        return lines


def _compare(
    folder: Folder,
    entries: list[dict[str, Any]],
    wanted: Mapping[str, set[str]],
    reads: tuple[str, ...],
    cutoff: np.datetime64,
    block: Block,
) -> dict[tuple[str, str], Change]:
    firms = {firm: at for at, firm in enumerate(block.firms.index) if any(firm in own for own in wanted.values())}
    names = [name for aspect, own in wanted.items() if own & firms.keys() for name in ASPECTS[aspect] if name in reads]
    changes: dict[tuple[str, str], Change] = {}
    for entry in (entry for entry in entries if not firms.keys().isdisjoint(entry["firms"])):
        for (firm, name), before in input_copy.copied_firms(folder, entry, firms, names, cutoff).items():
            aspect = next(aspect for aspect, own in ASPECTS.items() if name in own)
            found = firm in wanted[aspect] and difference(before, input_copy.dated(block, name, firms[firm], cutoff))
            if found and ((aspect, firm) not in changes or found.since < changes[aspect, firm].since):
                changes[aspect, firm] = _change(found, name.replace("_", " "))
    return changes


def _change(found: Difference, what: str) -> Change:
    before, now = ("missing" if np.isnan(value) else f"{value:,.7g}" for value in (found.before, found.now))
    size = f" ({found.now / found.before - 1:+.2%})" if "return" not in what and found.before > 0 <= found.now else ""
    detail = f"the {what} of {found.day} went from {before} to {now}{size}"
    if found.before == found.now:
        detail = f"the {what} of {found.day} became public on another day"
    if found.values > 1:
        most = f", by at most {found.largest:,.3g}" if found.largest > 0 else ""
        detail += f"; {found.values:,} values differ{most}"
    return Change(found.since, f"from {found.since}, {detail}")


def _trait_words(before: Traits | None, now: Traits) -> str:
    pairs = zip(Traits._fields, before or now, now, strict=True)
    return ", ".join(
        f"{name} was {old or 'not set'} and is {new or 'not set'}" for name, old, new in pairs if old != new
    )
