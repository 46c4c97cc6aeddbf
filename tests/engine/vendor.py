"""A made-up vendor, whose files are revised from night to night as real ones are."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.panels import draw_returns

FIRMS = ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir"]
DAYS = pd.bdate_range("2020-01-01", periods=340, name="date")
FIRST_NIGHT = 300
JOB = {"horizon": 10, "threshold": -0.05, "paths": 100, "min_history": 250, "currency": "USD"}
NIGHTLY = JOB | {"start": DAYS[FIRST_NIGHT - 3], "every": "day"}


@dataclass
class Vendor:
    night: int = 0
    listed: list = field(default_factory=lambda: FIRMS[:5])
    rate_is_late: bool = False

    def __post_init__(self):
        market, returns = draw_returns(len(DAYS), len(FIRMS), seed=3)
        self.prices = pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), DAYS, FIRMS).round(2)
        self.caps = self.prices * np.arange(10, 16)
        self.index = pd.Series(1000 * np.exp(market.cumsum()), DAYS).round(2)
        quarters = pd.date_range("2019-12-31", "2020-12-31", freq="QE", name="date")
        self.debts = pd.DataFrame([15 * self.caps.median()] * len(quarters), quarters)
        self.debts.iloc[-1] = np.nan
        self.rates = pd.Series(0.9 * np.exp(np.random.default_rng(1).normal(0, 0.003, len(DAYS)).cumsum()), DAYS)

    @property
    def today(self):
        return DAYS[FIRST_NIGHT + self.night]

    def deliver(self):
        rates = self.rates[: self.today][: -1 if self.rate_is_late else None]
        currencies = ["EUR" if firm == "Damson" else "USD" for firm in self.listed]
        return {
            "prices": self.prices.loc[: self.today, self.listed].assign(SPX=self.index),
            "market_cap": self.caps.loc[: self.today, self.listed],
            "liabilities": self.debts[self.listed],
            "firms": pd.DataFrame(
                {"firm": self.listed, "currency": currencies, "group": [f[0] < "C" for f in self.listed]}
            ),
            "fx": pd.DataFrame({"USD": 1.0, "EUR": rates}),
        }

    def next_night(self, *revisions):
        self.night, self.rate_is_late = self.night + 1, False
        for name, firm in revisions:
            getattr(self, name)(firm)
        return self.deliver()

    def late_balance_sheet(self, firm):
        self.debts.loc["2020-12-31", firm] = self.debts.loc["2020-09-30", firm] * (1.01 + self.night / 1000)

    def dividend(self, firm):
        self.prices.loc[: self.today - pd.Timedelta(days=1), firm] *= 0.987
        self.prices[firm] = self.prices[firm].round(2)

    def corrected_price(self, firm):
        self.prices.loc[DAYS[FIRST_NIGHT + self.night - 2], firm] += 0.01

    def corrected_cap(self, firm):
        self.caps.loc[DAYS[FIRST_NIGHT + self.night - 2], firm] *= 1.01

    def corrected_index(self, _):
        self.index[DAYS[FIRST_NIGHT + self.night - 2]] += 0.25

    def added(self, firm):
        self.listed = [name for name in FIRMS if name in (*self.listed, firm)]

    def dropped(self, firm):
        self.listed = [name for name in self.listed if name != firm or len(self.listed) < 4]

    def late_rate(self, _):
        self.rate_is_late = True

    def halted(self, firm, days=12, repeated=True):
        """From tomorrow on. Its last price is repeated meanwhile, or is blank."""
        for table in (self.prices, self.caps):
            row = table.index.get_loc(self.today)
            table.loc[table.index[row + 1 : row + 1 + days], firm] = table[firm].iloc[row] if repeated else np.nan

    def unquoted(self, firm):
        self.halted(firm, days=7, repeated=False)

    def failed(self, firm):
        self.halted(firm, days=len(DAYS))


def last_days(data, days):
    return data | {name: data[name][-days:] for name in ("prices", "market_cap", "fx")}


def saved(data, folder, is_long=False):
    """As text files with four decimals. A long file has the prices and the caps, sorted by firm."""
    folder.mkdir(exist_ok=True)
    tables = dict(data)
    if is_long:
        daily = {"price": tables.pop("prices"), "market_cap": tables.pop("market_cap")}
        tables["index"] = daily["price"][["SPX"]]
        firms = {firm: pd.DataFrame({name: own[firm] for name, own in daily.items()}) for firm in daily["market_cap"]}
        tables["prices"] = pd.concat(firms, names=["firm"]).dropna().swaplevel()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=name != "firms", float_format="%.4f")
    return folder


REVISIONS = (
    *("late_balance_sheet", "dividend", "corrected_price", "corrected_cap", "corrected_index"),
    *("added", "dropped", "late_rate"),
)
