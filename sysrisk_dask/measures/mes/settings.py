"""The `[mes]` table of a job file."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sysrisk_dask.settings.base import Settings
from sysrisk_dask.settings.effects import Affects
from sysrisk_dask.settings.window import EventSettings


class TailSettings(Settings):
    affects: ClassVar = Affects.FIGURES

    every: Annotated[Literal["day", "week", "month", "quarter"] | None, Affects.NOTHING] = Field(
        None, description="Roll the window: one ends on the last trading day of each, from start to end."
    )
    lookback: int | None = Field(
        None, ge=28, le=36500, description="Calendar days in each rolling window. Default: 365."
    )
    tail: float = Field(0.05, ge=0.001, lt=0.5, description="Fraction of days that count as the worst.")
    decay: float = Field(0.94, ge=0.5, le=1, description="Daily decay λ of the weighted MES.")
    sector: str | None = Field(
        None, description="An index of the financial sector. Default: each market's firms, weighted by cap."
    )
    state_variables: bool = Field(True, description="Whether ΔCoVaR uses the panel's state variables.")
    stress_scale: float = Field(6.13, gt=0, description="Multiple of MES that is lost in the stress test.")


class PolicySettings(Settings):
    """Propositions 1 and 2 of Acharya et al. (2017)."""

    affects: ClassVar = Affects.FIGURES

    severity: float | None = Field(
        None, gt=0, description="k: a crisis as a multiple of a bad day. Default: -threshold over the market's ES."
    )
    excess_distress_cost: float = Field(
        0.0, ge=0, lt=1, description="Costs of distress in a crisis that MES misses, as a fraction of assets."
    )
    crisis_probability: float | None = Field(
        None, gt=0, lt=1, description="Probability of a crisis within the horizon. The tax needs it."
    )
    externality: float | None = Field(
        None, ge=0, description="e: cost to the economy of each unit of missing capital. The tax needs it."
    )
    insured_share: float = Field(1.0, ge=0, le=1, description="α: fraction of the debt that is guaranteed.")
    guarantee_cost: float = Field(1.0, ge=0, description="g: cost to the government of each unit that it pays.")
    capital_cost: float = Field(1.0, gt=0, description="c: opportunity cost of a unit of bank capital.")
    tax_total: float | None = Field(None, description="What the taxes must add up to, by an equal lump sum.")

    @model_validator(mode="after")
    def _whole_policy(self) -> Self:
        of_tax = {"crisis_probability", "externality", "insured_share", "guarantee_cost", "capital_cost", "tax_total"}
        if of_tax & self.model_fields_set and (self.crisis_probability is None or self.externality is None):
            raise ValueError("the tax needs both crisis_probability and externality")
        return self


class CovarSettings(Settings):
    """Of CoVaR from the DCC fit."""

    firm_tail: float = Field(0.05, ge=0.001, lt=0.5, description="Probability that a firm is in distress on a day.")
    system_tail: float = Field(0.05, ge=0.001, lt=0.5, description="The market's quantile, given that distress.")


class MesSettings(CovarSettings, PolicySettings, TailSettings, EventSettings):
    out: Annotated[str | None, Affects.NOTHING] = Field(None, description="The store of a rolling `mes`.")

    @property
    def window_days(self) -> int:
        return self.lookback or 365

    @model_validator(mode="after")
    def _nothing_idle(self) -> Self:
        if self.lookback and not self.every:
            raise ValueError("lookback is the length of a rolling window; give every too, or give start and end")
        if self.event_start and not self.event_end:
            raise ValueError("event_start needs event_end")
        return self
