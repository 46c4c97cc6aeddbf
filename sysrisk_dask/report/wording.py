"""Notes and settings for a reader of the results, who has neither the files nor the command line."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from sysrisk_dask.checks.correction import EVERY_FIRM, Correction
from sysrisk_dask.checks.flags import without_doubts
from sysrisk_dask.errors import listing
from sysrisk_dask.schema import PANEL, STATUS_MEANING, Status
from sysrisk_dask.settings.job import BaseJob

# By a note's kind and check. The firms concerned follow. Any other note is about the files, and is only counted.
_NOTES = {
    "assumed look_ahead": "Balance sheets count from the end of their period, a few weeks before they were public",
    "assumed market_cap": "Market caps were worked out from prices and counts of shares",
    "assumed liabilities": "Liabilities were worked out as assets less equity",
    "assumed money_unit": "Market caps and balance sheets were taken to be in one unit of money",
    "assumed minor_unit": "Prices were taken to be in pence or cents, and amounts in the whole currency",
    "assumed log_returns": "The returns were taken to be logarithmic",
    "assumed percent": "The returns were taken to be in percent",
    "assumed restated": "Restated balance sheets count as they were first reported",
    "assumed share_classes": "A company's classes of shares count as one firm",
    "assumed delisting_return": "The return on delisting counts with that of the last day",
    "assumed splits": "A jump in the number of shares was taken for a share split",
    "assumed duplicates": "Where one day had two values, one of them was kept",
    "assumed link": "Balance sheets were matched to prices by ticker or by elimination",
    "dropped padding": "Prices end early, and count as gone from then on",
    "dropped leading_padding": "Unchanged prices before the first move were left out",
    "dropped holidays": "Days on which nothing moved were taken for holidays",
    "dropped bad_price": "Prices of zero or less were left out",
    "dropped zero_cap": "Market caps of zero or less were left out",
    "dropped zero_liabilities": "Liabilities of zero or less were left out",
    "dropped no_book_equity": "Balance sheets without a usable figure for equity were left out",
    "dropped no_returns": "Firms with a balance sheet but no prices were left out",
    "dropped unlinked": "Balance sheets that belong to no firm with prices were left out",
    "dropped empty": "Series without any price were left out",
    "dropped share_count": "Market caps are missing where no recent count of shares was filed",
    "dropped splits": "Market caps before an unexplained jump in the number of shares were left out",
    "dropped unread": "Some of the source files could not be read",
    "flagged unadjusted": "Prices may be adjusted wrongly for splits or dividends",
    "flagged share_classes": "Several classes of shares may be counted wrongly",
    "flagged separate_accounts": "Separate accounts exceed the liabilities that should include them",
    "flagged currency_change": "The currency changed, and earlier figures are taken to be in the latest one",
    "flagged zero_returns": "The price often does not move, which understates risk",
    "flagged zero_price": "A price of zero ended the firm, though later prices exist",
    "flagged constant": "The price never moves",
    "flagged short": "There is less than a year of prices",
    "flagged no_returns": "There are no prices",
    "flagged no_balance_sheet": "Liabilities are missing",
    "flagged no_market_cap": "Market caps are missing",
    "flagged dates": "Some dates in the source may be off",
    "flagged corrections": "A correction names a firm that is not in the data, and has no effect",
    "flagged capital_ratio": "A capital ratio was set for a place that has no firms",
}
# These say it well enough themselves, once the cure is cut off. So does any other doubt.
_AS_THEY_ARE = {"market", "closes_early", "currency", "index_currency", "index_hole", "fx"}
_NAMES = sorted(name for name in {*BaseJob.model_fields, *PANEL, "money_unit"} if "_" in name)
_TECHNICAL = re.compile(
    rf"`|(?<!\w)--\w|\[(input|markets|crisk)|firms table|job file|\b({'|'.join(_NAMES)}|no_fx_rate)\b"
    r"|(?<![\w<])[/\\~]\w|\w\\\w|://|\.(csv|tsv|txt|xls\w?|ods|parquet|zarr|toml|json|zip|gz|dta|sas7bdat)\b",
    re.IGNORECASE,
)
_ACTIONS = {
    "drop": "{variable} left out",
    "scale": "{variable} rescaled by {factor}",
    "split": "prices adjusted for a {factor} split",
    "shift": "prices moved by {factor} trading days",
    "follow_price": "market cap made to follow the price",
    "leave_out": "left out",
    "accept": "a doubt was checked, and the data accepted",
}


def _percent(value: float) -> str:
    return f"{100 * value:g}%"


def _pairs(values: Mapping[str, Any], form: Callable[[Any], str]) -> str:
    return listing((f"{name} {form(value)}" for name, value in values.items()), 30)


# A label, and the value in words. A setting whose words are empty is not shown.
_SETTINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "threshold": ("Fall of the market in a crisis", lambda fall: _percent(-fall)),
    "horizon": ("Length of the crisis", "{} trading days".format),
    "capital_ratio": ("Required capital ratio", _percent),
    "capital_ratios": (
        "Exceptions to that ratio",
        lambda by: _pairs({k: x for own in by.values() for k, x in own.items()}, _percent),
    ),
    "market": ("Market index", lambda name: name or "each firm's own"),
    "currency": ("Reporting currency", lambda code: code or ""),
    "method": (
        "Loss in a crisis",
        {"simulation": "simulated from past days", "closed-form": "from beta alone"}.__getitem__,
    ),
    "paths": ("Precision of the simulation", "that of {:,} crises".format),
    "seed": ("Seed of the random numbers", str),
    "return_cap": ("Most that a firm can gain in a crisis", lambda cap: "no limit" if cap is None else _percent(cap)),
    "centre": ("A firm's past luck", lambda centre: "taken out" if centre else "left in"),
    "average": ("Average over crises", {"return": "of returns", "log": "of log returns"}.__getitem__),
    "window": ("History used", lambda days: f"the last {days:,} trading days" if days else "all up to each date"),
    "min_history": ("Least history for a firm", "{:,} daily returns".format),
    "refit": ("Model estimated anew", "every {}".format),
    "estimator": ("Volatility estimated by", {"fast": "", "arch": "the arch package"}.__getitem__),
    "daily_threshold": ("Fall of the market on a bad day", lambda fall: _percent(-fall)),
    "reporting_lag": ("Balance sheets without a report date", lambda days: f"known {days} days after the period's end"),
    "balance_sheet_days": ("Balance sheets expire", "after {} days".format),
    "separate_accounts_weight": (
        "Insurers' separate accounts",
        lambda share: f"count {_percent(share)} as liabilities",
    ),
    "stale_days": ("Prices and rates are carried forward", "for up to {} trading days".format),
    "max_zero_share": ("Most days without a price move", _percent),
    "closes_early": (
        "Closing time",
        lambda firms: _pairs(firms, lambda early: "before its index" if early else "with its index"),
    ),
    "markets": ("Indices", lambda markets: _pairs(markets, lambda own: " ".join(filter(None, own.values())))),
}


def reader_settings(attributes: Mapping[str, Any], capital_ratio: float | None = None) -> list[tuple[str, str]]:
    settings = dict(attributes.get("settings", {}))
    if capital_ratio:
        settings |= {"capital_ratio": capital_ratio, "capital_ratios": {}}
    rows = [(label, words(settings[key])) for key, (label, words) in _SETTINGS.items() if key in settings]
    # A factor's own are shown with the factor.
    others = (key for key in settings if key not in _SETTINGS and key != "method_version" and "." not in key)
    rows += [(key.replace("_", " ").capitalize(), str(settings[key])) for key in others if settings[key] is not None]
    return [(label, text) for label, text in rows if text]


def status_meanings(attributes: Mapping[str, Any]) -> dict[Status, str]:
    days = str(attributes.get("settings", {}).get("stale_days", "few"))
    return {status: text.replace("`stale_days`", days) for status, text in STATUS_MEANING.items()}


def without_cure(message: str) -> str:
    """The clauses up to the first that names a setting, a flag or a file."""
    kept = ""
    for clause in re.split(r"(?=[;:.,] | unless )", message):
        if _TECHNICAL.search(clause):
            break
        kept += clause
    return re.sub(r"[;.] [Ii]f (not|so)$", "", kept).rstrip(" .")


def reader_notes(attributes: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each note's kind and sentence, without those on firms that the reader is not shown."""
    excluded, told, untold = set(attributes.get("excluded", ())), dict[tuple[str, str], dict[str, None]](), 0
    for note in without_doubts(attributes.get("notes", [])):
        firms, key = [firm for firm in note["firms"] if firm not in excluded], f"{note['kind']} {note['check']}"
        if (note["firms"] and not firms) or key == "assumed corrections":
            continue
        if key in _NOTES:
            told.setdefault((note["kind"], _NOTES[key]), {}).update(dict.fromkeys(firms))
        elif (note["check"] in _AS_THEY_ARE or note["kind"] == "flagged") and (text := without_cure(note["message"])):
            told[note["kind"], text[0].upper() + text[1:] if text.startswith("the ") else text] = {}
        elif note["kind"] == "flagged":
            told.setdefault(("flagged", "There is a doubt about how the source was read"), {}).update(
                dict.fromkeys(firms)
            )
        else:
            untold += 1
    names = {"flagged": "Doubt", "assumed": "Assumed", "dropped": "Left out"}
    notes = [
        (names[kind], f"{text}: {listing(firms, 12)}." if firms else f"{text}.")
        for wanted in names
        for (kind, text), firms in told.items()
        if kind == wanted
    ]
    corrections = (Correction.of(record) for record in attributes.get("corrections", ()))
    mended = [_mended(row) for row in corrections if not row.is_proposal and row.firm not in excluded]
    notes += [("Corrected", text) for text in mended[:20]]
    notes += [("Corrected", f"{len(mended) - 20:,} more.")] if len(mended) > 20 else []
    more = f"{untold:,} further note{'s' * (untold > 1)} on how the source files were read, kept with the results."
    return notes + ([("Technical", more)] if untold else [])


def _mended(row: Correction) -> str:
    what = _ACTIONS[row.action].format(variable=row.variable.replace("_", " "), factor=row.factor)
    when = "".join(f" {word} {day}" for word, day in (("on", row.date), ("from", row.first), ("to", row.last)) if day)
    return f"{'All firms' if row.firm == EVERY_FIRM else row.firm}: {what}{when}."
