"""The statuses and the panel's variables, declared once. Each measure declares its results likewise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

FORMAT_VERSION = 2
DAYS_PER_YEAR = 252
REPLICATES = "bootstrap_replicates"  # a variable by date, which is 0 where there are no intervals


class Status(IntEnum):
    """Why a cell is missing or doubtful. The numbers are stored, so they never change."""

    OK = 0
    NOT_LISTED = 1
    DELISTED = 2
    NOT_TRADING = 3
    SHORT_HISTORY = 4
    STALE_PRICES = 5
    NO_MARKET_DATA = 6
    FIT_FAILED = 7
    NO_FX_RATE = 8
    NO_MARKET_CAP = 9
    NO_BALANCE_SHEET = 10
    NO_CRISIS_PATHS = 11
    FEW_CRISIS_PATHS = 12
    NOT_IN_INPUT = 13
    LEFT_OUT = 14
    FEW_TAIL_DAYS = 20
    ZERO_FORECAST = 21
    NO_ASSET_VALUE = 30
    LOOSE_VOLATILITY = 31
    NO_FACTOR_DATA = 40
    FACTOR_IS_MARKET = 41
    NOT_COMPUTED = 127

    @property
    def label(self) -> str:
        return self.name.lower()


STATUS_LABELS = {int(status): status.label for status in Status}
# Such a firm is outside the universe on that date. Any other without SRISK is left out of the total.
ABSENT = (Status.NOT_LISTED, Status.DELISTED)
ABSENT_LABELS = [status.label for status in ABSENT]
# No figure of such a cell is in doubt.
UNMEASURED = (*ABSENT, Status.NOT_IN_INPUT, Status.LEFT_OUT)

STATUS_MEANING = {
    Status.OK: "all figures are present",
    Status.NOT_LISTED: "the firm has no return yet",
    Status.DELISTED: "the firm has failed or left the exchange, or has had no price for a year",
    Status.NOT_TRADING: "no price in the last `stale_days` trading days",
    Status.SHORT_HISTORY: "too few returns in the window",
    Status.STALE_PRICES: "the price has stopped moving, or too many returns are zero",
    Status.NO_MARKET_DATA: "the firm's index has too short a history, is stale, or cannot be fitted",
    Status.FIT_FAILED: "the model could not be fitted",
    Status.NO_FX_RATE: "an exchange rate is missing or stale",
    Status.NO_MARKET_CAP: "no recent market cap; the figures that need only returns are present",
    Status.NO_BALANCE_SHEET: "no current liabilities; the figures that need only returns are present",
    Status.NO_CRISIS_PATHS: "no simulated market path fell as far as the threshold",
    Status.FEW_CRISIS_PATHS: "figures are present, but rest on fewer effective crisis paths than asked for",
    Status.NOT_IN_INPUT: "the input no longer has the firm, whose earlier figures were kept",
    Status.LEFT_OUT: "the table of corrections leaves the firm out",
    Status.FEW_TAIL_DAYS: "the firm has a return on too few of the market's worst days",
    Status.ZERO_FORECAST: "a model of the backtest forecasts exactly 0, which has no relative error",
    Status.NO_ASSET_VALUE: "no asset value and volatility fit the equity, or a rate or a yield is missing",
    Status.LOOSE_VOLATILITY: "figures are present, but twice the asset volatility would fit the equity too",
    Status.NO_FACTOR_DATA: "the factor has too short a history, has ended or stopped moving, or cannot be fitted",
    Status.FACTOR_IS_MARKET: "the factor moves as the firm's index does, so their betas cannot be told apart",
    Status.NOT_COMPUTED: "the store lacks this cell",
}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    unit: str
    meaning: str
    dtype: str = "float64"  # or "int8", "int32", "text", "date"
    attributes: Mapping[str, Any] = field(default_factory=dict)  # more of them, such as CF's flags
    is_share: bool = False  # whether it follows from other cells and their totals


_DAILY, _BOOKS, _FIRM = ("date", "firm"), ("period", "firm"), ("firm",)

# Text is "" where the input does not say.
_LABELS = {
    "firm": Variable(_FIRM, "", "Identifier of the firm", "text"),
    "name": Variable(_FIRM, "", "Name of the firm", "text"),
    "group": Variable(_FIRM, "", "Industry group", "text"),
    "country": Variable(_FIRM, "", "Country, as the input writes it", "text"),
    "region": Variable(_FIRM, "", "Region", "text"),
    "firm_market": Variable(_FIRM, "", "The index that the firm is measured against", "text"),
    "market": Variable(("market",), "", "Market index", "text"),
}

# Of made-up firms only: the model that their returns were drawn from.
TRUE_PARAMETERS = {
    f"true_{name}": Variable(_FIRM, "", f"The {name} that made up the firm's returns")
    for name in ("garch_omega", "garch_alpha", "garch_gamma", "garch_beta", "dcc_a", "dcc_b", "correlation")
}

PANEL = (
    _LABELS
    | TRUE_PARAMETERS
    | {
        "date": Variable(("date",), "", "Every day on which a firm or an index has a price or a return", "date"),
        "log_return": Variable(
            _DAILY, "fraction", "Log return since the firm's previous price; NaN on a day without a price"
        ),
        "market_return": Variable(
            ("date", "market"), "fraction", "Log return since the index's previous level; NaN on its holidays"
        ),
        "market_cap": Variable(_DAILY, "money", "Market value of equity, in `cap_currency`"),
        "period": Variable(("period",), "", "Last day of a reporting period", "date"),
        "liabilities": Variable(_BOOKS, "money", "Book liabilities in `book_currency`; NaN where not reported"),
        "book_equity": Variable(_BOOKS, "money", "Book equity"),
        "separate_accounts": Variable(_BOOKS, "money", "Insurers' separate accounts, included in liabilities"),
        "total_debt": Variable(_BOOKS, "money", "Interest-bearing debt"),
        "reported": Variable(_BOOKS, "", "Day on which the balance sheet was published, where known", "date"),
        "cds": Variable(_DAILY, "fraction a year", "CDS spread (0.01 is 100 basis points)"),
        "dividend_yield": Variable(_DAILY, "fraction a year", "Dividend yield"),
        "bond_yield": Variable(_DAILY, "fraction a year", "Yield on the firm's debt"),
        "risk_free": Variable(("date",), "fraction a year", "Risk-free rate"),
        "state": Variable(("state",), "", "Name of a state variable", "text"),
        "state_variables": Variable(("date", "state"), "as given", "State variables for ΔCoVaR"),
        "fx_date": Variable(("fx_date",), "", "Day of an exchange rate", "date"),
        "fx_currency": Variable(("fx_currency",), "", "ISO 4217 code", "text"),
        "fx": Variable(("fx_date", "fx_currency"), "per base unit", "Units of a currency per unit of one base"),
        "currency": Variable(_FIRM, "", "Currency of the firm's prices", "text"),
        "cap_currency": Variable(_FIRM, "", "Currency of the market cap, if not `currency`", "text"),
        "book_currency": Variable(_FIRM, "", "Currency of the balance sheet, if not `currency`", "text"),
        "capital_ratio": Variable(_FIRM, "fraction", "The firm's own prudential ratio; NaN for the job's"),
        "closes_early": Variable(_FIRM, "", "1 if it closes before its index, 0 if not, NaN to go by country"),
        "delisted": Variable(_FIRM, "", "First day on which the input shows the firm to be gone", "date"),
        "market_currency": Variable(("market",), "", "Currency of the index", "text"),
        "market_country": Variable(("market",), "", "Country in which the index closes", "text"),
    }
)

GROUPINGS = ("group", "country", "region")

# The results of every measure have these.
RESULT_LABELS = {
    "date": Variable(("date",), "", "Date of the figures, which use no later data", "date"),
    **_LABELS,
    "capital_ratio": Variable(_FIRM, "fraction", "k: the prudential capital ratio applied to the firm"),
}


def cell(unit: str, meaning: str, is_share: bool = False) -> Variable:
    """A figure for each date and firm."""
    return Variable(_DAILY, unit, meaning, is_share=is_share)


def status_cell(meaning: str) -> Variable:
    codes = {"flag_values": [int(status) for status in Status], "flag_meanings": " ".join(s.label for s in Status)}
    return Variable(_DAILY, "", meaning, "int8", codes)
