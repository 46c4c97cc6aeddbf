"""What the engine needs to know of a measure in order to store, resume and revise it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dask.checks.flags import Flag
from sysrisk_dask.engine.inputs import Inputs
from sysrisk_dask.engine.measuring import MapBlocks
from sysrisk_dask.engine.sizing import Sizes
from sysrisk_dask.schema import Variable
from sysrisk_dask.settings.effects import Recorded
from sysrisk_dask.universe.block import Block
from sysrisk_dask.universe.firms import Market, Universe

Arrays = dict[str, np.ndarray]  # by the variables' names


class Step(NamedTuple):
    """A stage for each market, and the stage for each block of firms that needs it. The dashboard shows the names."""

    market_stage: str
    # (the market, a date, the earlier steps' results for it) to this step's
    of_market: Callable[..., Any]
    firm_stage: str
    # (a block, dates, its market's results of each step so far, the last step's result for the block) to this step's
    of_firms: Callable[..., Any]


class Series(NamedTuple):
    days: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Measure(ABC):
    """A measure under one job's settings. It travels to every worker.

    Its cells are made in two parts. The `steps` fit: they are dear, and read only the returns up to the date.
    `finish` is cheap, and adds all the rest. So a revision of anything but returns needs no refit.
    """

    settings: Recorded

    name: ClassVar[str]
    # The panel's variables that the figures rest on.
    reads: ClassVar[tuple[str, ...]] = ("log_return", "market_cap", "liabilities", "separate_accounts")
    # Whether `finish` makes a firm's figures depend on the other firms' data.
    couples_firms: ClassVar[bool] = False

    @property
    @abstractmethod
    def variables(self) -> Mapping[str, Variable]:
        """All that the store holds, with `status`, `flags` and `firms_flagged`."""

    @property
    @abstractmethod
    def steps(self) -> Sequence[Step]:
        """The last one gives the fitted cells, as `Arrays` of (date, firm)."""

    @property
    @abstractmethod
    def finished(self) -> set[str]:
        """The names of the cells that `finish` sets."""

    @abstractmethod
    def finish(self, block: Block, dates: np.ndarray, fitted: Arrays, market: Arrays) -> Arrays:
        """`fitted` comes from the steps, or is the stored cells. `market` has a value for each date."""

    @property
    @abstractmethod
    def summed(self) -> tuple[str, ...]:
        """The names of the cells that `sums`, `shares` and `own_flags` read."""

    @property
    @abstractmethod
    def headlines(self) -> tuple[str, ...]:
        """The names of the cells whose loss `--strict` refuses."""

    @abstractmethod
    def sums(self, cells: Arrays, firms: pd.DataFrame, labels: Arrays) -> Arrays:
        """Sums over some `firms`, by date, from `summed` and `flags`. `labels` are those of the whole store."""

    @abstractmethod
    def totals(self, sums: Arrays) -> Arrays:
        """The stored totals, from the sums over all firms."""

    @staticmethod
    @abstractmethod
    def shares(values: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        """The variables that follow from cells and totals."""

    @abstractmethod
    def sizes(self, universe: Universe, dates: int, threads: int, memory: int) -> Sizes: ...

    @abstractmethod
    def core_seconds(self, universe: Universe, dates: np.ndarray) -> float: ...

    @abstractmethod
    def first_returns(self, market: Market, dates: np.ndarray) -> np.ndarray:
        """The first day whose return each date's figures use."""

    def step_seconds(self, universe: Universe, dates: np.ndarray) -> Sequence[float]:
        """Each step's part of `core_seconds`."""
        return [self.core_seconds(universe, dates) / len(self.steps)] * len(self.steps)

    def own_flags(self, cells: Arrays) -> dict[Flag, np.ndarray]:
        """Where the figures themselves, those in `summed`, raise a doubt."""
        return {}

    def market_figures(self, *results: Any) -> dict[str, float]:
        """The variables of a market on a date, from each step's result."""
        return {}

    def labels(self, firms: pd.DataFrame) -> Arrays:
        """The labels of any further dimensions."""
        return {}

    def firm_settings(self) -> dict[str, np.ndarray]:
        """What the measure derives for each firm and the `steps` depend on, as yes or no, by a name for messages."""
        return {}

    def series(self, inputs: Inputs) -> dict[str, Series]:
        """What is read besides the firms' data, their indices and the exchange rates, by a name for messages."""
        return {}

    @property
    def fit_series(self) -> set[str]:
        """The names of those `series` that the `steps` read too, so that a revision needs a refit."""
        return set()

    def prepared(self, inputs: Inputs, dates: np.ndarray, map_blocks: MapBlocks) -> Self:
        """With whatever `finish` needs from a pass over all firms."""
        return self

    def upgraded(self, stored: Arrays, capital_ratios: np.ndarray) -> Arrays:
        """The cells that the `stored` ones of an earlier release lack."""
        return {}

    @property
    def total_names(self) -> list[str]:
        """The variables that are sums over firms, and NaN where no firm has a figure."""
        by_date = {
            name: own for name, own in self.variables.items() if own.dims[0] == "date" and own.dtype == "float64"
        }
        return [name for name, own in by_date.items() if not {"firm", "market"} & set(own.dims)]

    def named(self, *dims: str, shares: bool = False) -> list[str]:
        """The engine sets the flags itself."""
        own = {name: variable for name, variable in self.variables.items() if name != "flags"}
        return [name for name, variable in own.items() if variable.dims == dims and variable.is_share == shares]
