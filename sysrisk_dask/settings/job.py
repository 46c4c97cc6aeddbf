"""A job: its data, dates, model and cluster. Each field is a key of a job file and a keyword in Python."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sysrisk_dask.settings.base import CommaSeparated, Day, OrNone, Settings
from sysrisk_dask.settings.effects import Affects
from sysrisk_dask.settings.inputs import InputSettings

Ratio = Annotated[float, Field(gt=0, lt=1)]


class MarketSettings(Settings):
    currency: str | None = Field(None, description="Currency of the index.")
    country: str | None = Field(None, description="Country in which the index closes.")


class CapitalRatios(Settings):
    """Exceptions to `capital_ratio`. A firm's comes before its country's, and that before its region's."""

    firm: dict[str, Ratio] = Field({})
    country: dict[str, Ratio] = Field({})
    region: dict[str, Ratio] = Field({})


class DataSettings(Settings):
    """How every measure sees the panel."""

    market: str | None = Field(None, description="The index that all firms are measured against.")
    fx: Annotated[str | None, Affects.INPUT] = Field(
        None, description="Exchange rates: the ECB's file, or a table of rates."
    )
    currency: Annotated[str | None, Affects.FIGURES] = Field(None, description="Reporting currency, such as USD.")
    reporting_lag: Annotated[int, Affects.FIGURES] = Field(
        0, ge=0, le=730, description="Days until a balance sheet is known, where it has no report date."
    )
    separate_accounts_weight: Annotated[float, Affects.FIGURES] = Field(
        1.0, ge=0, le=1, description="Fraction of insurers' separate accounts that counts as liabilities."
    )
    balance_sheet_days: Annotated[int, Affects.FIGURES] = Field(
        550, ge=1, le=36500, description="Days after its period's end at which a balance sheet expires."
    )
    stale_days: int = Field(
        10, ge=1, le=250, description="Trading days for which a price, a cap or a rate is carried forward."
    )
    max_zero_share: float = Field(
        0.25, gt=0, le=1, description="Largest fraction of zero returns that a firm may have."
    )
    closes_early: dict[str, bool] = Field({}, description="Firms that do, or do not, close before their index.")
    markets: dict[str, MarketSettings] = Field({}, description="Currency and country of each index.")


class DateSettings(Settings):
    affects: ClassVar = Affects.NOTHING

    dates: Annotated[list[Day] | None, CommaSeparated] = Field(
        None, min_length=1, description="Dates to compute, separated by commas. Default: the panel's last."
    )
    start: Day | None = Field(None, description="First date of a range.")
    end: Day | None = Field(None, description="Last date of a range.")
    every: Literal["day", "week", "month", "quarter"] | None = Field(
        None, description="Step within the range: the last trading day of each. Default: month."
    )

    @model_validator(mode="after")
    def _one_way_to_give_dates(self) -> Self:
        if self.dates and (self.start or self.end or self.every):
            raise ValueError("give either dates, or start, end and every, but not both")
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start {self.start} is after end {self.end}")
        return self


class ModelSettings(Settings):
    """SRISK by Brownlees and Engle (2011)."""

    horizon: int = Field(126, ge=1, le=1260, description="Length of the crisis, in trading days.")
    threshold: float = Field(
        -0.4, gt=-1, lt=0, description="Market return that makes a crisis: -0.4 is a fall of 40% or more."
    )
    capital_ratio: Annotated[float, Affects.FIGURES] = Field(
        0.08, gt=0, lt=1, description="Prudential capital ratio k: 0.08 is 8%."
    )
    capital_ratios: Annotated[CapitalRatios, Affects.FIGURES] = Field(
        CapitalRatios(), description="k by firm, country or region."
    )
    method: Literal["simulation", "closed-form"] = Field(
        "simulation", description="LRMES by the paper's bootstrap, or as 1 - (1 + threshold)^beta."
    )
    paths: int = Field(4000, ge=100, le=200_000, description="Effective crisis paths on each date.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of the crisis paths.")
    return_cap: Annotated[Annotated[float, Field(gt=0)] | None, OrNone] = Field(
        1.0, description="Most that a firm's return on a path counts: 1 is +100%; 'none' for no cap."
    )
    centre: bool = Field(False, description="Take the mean out of each firm's own shocks before simulating.")
    average: Literal["return", "log"] = Field(
        "return", description="LRMES from the mean of the crisis paths' returns, or of their log returns."
    )
    daily_threshold: float = Field(
        -0.02, gt=-1, lt=0, description="Market log return that makes a bad day, for the one-day MES."
    )
    window: Annotated[int | None, OrNone] = Field(
        None, description="Trading days in a rolling window. Default: all history."
    )
    min_history: int = Field(504, ge=100, description="Fewest daily returns on which a firm is fitted.")
    estimator: Literal["fast", "arch"] = Field(
        "fast", description="GJR-GARCH estimator; 'arch' sends every fit through that package, for an audit."
    )

    @model_validator(mode="after")
    def _window_holds_history(self) -> Self:
        if self.window is not None and self.window < self.min_history:
            raise ValueError(f"window {self.window} is shorter than min_history {self.min_history}")
        return self


class RefitSettings(Settings):
    refit: Literal["day", "week", "month"] = Field(
        "day", description="How often parameters are estimated; in between they are filtered forward."
    )


class BootstrapSettings(Settings):
    """It changes no figure, so a store does not hold later runs to it."""

    affects: ClassVar = Affects.NOTHING

    bootstrap: Annotated[Annotated[int, Field(ge=20, le=10_000)] | None, OrNone] = Field(
        None, description="Add 90% intervals on the dates asked for, from this many replicates, such as 200."
    )


class ClusterSettings(Settings):
    affects: ClassVar = Affects.NOTHING

    workers: int | None = Field(None, ge=1, le=1024, description="Local workers. Default: one for each core.")
    scheduler: str | None = Field(None, description="Address of a running Dask scheduler.")
    worker_timeout: float = Field(300, gt=0, description="Seconds without a usable worker after which a run gives up.")
    busy_timeout: float = Field(3600, gt=0, description="Seconds that a run waits for workers busy with other tasks.")
    performance_report: str | None = Field(None, description="Save Dask's performance report to this file.")

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.workers and self.scheduler:
            raise ValueError("give either workers or scheduler, but not both")
        return self


class StoreSettings(Settings):
    """What becomes of a store's earlier content."""

    affects: ClassVar = Affects.NOTHING

    on_revision: Literal["refuse", "recompute", "keep"] = Field(
        "refuse",
        description="If the input's history has changed: stop, take the change in, or keep what is stored as it is.",
    )
    keep_vintages: Annotated[Annotated[int, Field(ge=1)] | None, OrNone] = Field(
        None, description="Delete all but this many of the store's latest vintages. Default: keep all."
    )
    accept_losses: bool = Field(
        False, description="Publish even if firms, history or totals are lost, since you know why. For one night."
    )


class CheckSettings(Settings):
    """What is done about doubts in the data."""

    corrections: Annotated[str | None, Affects.INPUT] = Field(
        None, description="A table of corrections. Default: the file or sheet called corrections in the source."
    )
    strict: Annotated[bool, Affects.NOTHING] = Field(
        False, description="Publish nothing, and exit 2, if there are new flags, or firms or history would be lost."
    )


class BaseJob(
    ClusterSettings,
    StoreSettings,
    CheckSettings,
    BootstrapSettings,
    RefitSettings,
    ModelSettings,
    DateSettings,
    DataSettings,
):
    """All that the engine needs. `measures.job.Job` adds a table for each measure."""

    source: Annotated[str | None, Affects.INPUT] = Field(
        None, description="The data: a panel store, a workbook, a table or a folder."
    )
    out: Annotated[str | None, Affects.NOTHING] = Field(None, description="The results store of `run`.")
    input: Annotated[InputSettings, Affects.INPUT] = Field(
        default_factory=InputSettings, description="How to read the files."
    )
