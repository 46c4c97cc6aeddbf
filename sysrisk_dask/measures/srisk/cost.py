"""What a run will cost, in time and memory."""

import numpy as np

from sysrisk_dask.engine.sizing import PROCESS_BYTES, Sizes, choose_sizes, room
from sysrisk_dask.errors import InputError
from sysrisk_dask.model.refit import refit_days
from sysrisk_dask.model.replicates import PATHS
from sysrisk_dask.settings.job import ModelSettings
from sysrisk_dask.store.panel import FIRMS_PER_CHUNK
from sysrisk_dask.universe.firms import Universe

# Core-seconds on a quick host. They choose between threads and processes, and weigh dates against each other.
_FIT_PER_DAY, _FIT_PER_CELL = 15e-9, 70e-6  # a short window has a flat likelihood, which takes more steps
_FILTER_PER_DAY, _REPLAY_PER_STEP, _DRAW_PER_STEP, _OTHER_PER_CELL = 3e-9, 0.06e-9, 16e-9, 20e-6
_ARCH_PER_DAY = 15e-6
_KEPT_PER_EFFECTIVE = 1.5
_PILOT_PER_REPLICATE = 1e-3
_BYTES_PER_FIRM_DAY = 100  # of one chunk of the panel, with its working copies
START_SECONDS = 3.0  # the most that importing the libraries should take


def sizes(universe: Universe, dates: int, model: ModelSettings, threads: int, memory: int) -> Sizes:
    if (per_date := _bytes_per_date(universe, model)) > room(memory):
        raise InputError(
            f"the crisis paths of one date need {per_date / 1e6:,.0f} MB. A worker has "
            f"{memory / 1e6:,.0f} MB for each thread, of which Python and the kernels leave {room(memory) / 1e6:,.0f}; "
            "lower --paths or --horizon, or give each worker more memory"
        )
    return choose_sizes(len(universe.firms), dates, per_date, threads, memory)


def worker_bytes(universe: Universe, model: ModelSettings, sizes: Sizes) -> float:
    """Peak memory of a worker with one thread, with two blocks of dates under way."""
    days = max(len(market.days) for market in universe.markets.values())
    chunk = _BYTES_PER_FIRM_DAY * days * min(FIRMS_PER_CHUNK, len(universe.firms))
    return PROCESS_BYTES + chunk + 2 * sizes.dates * _bytes_per_date(universe, model)


def step_seconds(universe: Universe, dates: np.ndarray, model: ModelSettings, refit: str = "day") -> list[float]:
    """Of the fits and of the simulation, as if every firm traded throughout."""
    fits, simulation, fitted = 0.0, 0.0, len(np.unique(refit_days(dates, refit))) / len(dates)
    per_day = _FIT_PER_DAY + (_ARCH_PER_DAY if model.estimator == "arch" else 0)
    for name, firms in universe.firms["firm_market"].value_counts().items():
        days = np.searchsorted(universe.markets[name].days, dates, side="right").clip(max=model.window or np.inf)
        days = days[days >= model.min_history]
        per_date = _steps(model) * (_DRAW_PER_STEP + firms * _REPLAY_PER_STEP) + firms * _OTHER_PER_CELL
        fits += fitted * firms * (per_day * days + _FIT_PER_CELL).sum()
        simulation += firms * _FILTER_PER_DAY * days.sum() + len(days) * per_date
    return [float(fits), float(simulation)]


def bootstrap_seconds(universe: Universe, dates: np.ndarray, model: ModelSettings, replicates: int) -> float:
    """A replicate is a run with few paths."""
    one = sum(step_seconds(universe, dates, model.model_copy(update={"paths": min(PATHS, model.paths)})))
    return replicates * (one + _PILOT_PER_REPLICATE * len(dates) * len(universe.markets))


def _steps(model: ModelSettings) -> float:
    return _KEPT_PER_EFFECTIVE * model.paths * model.horizon if model.method == "simulation" else 0


def _bytes_per_date(universe: Universe, model: ModelSettings) -> float:
    return sum(2 * _steps(model) + 40 * len(market.days) for market in universe.markets.values())
