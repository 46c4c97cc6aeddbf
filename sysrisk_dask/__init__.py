"""SRISK and related systemic risk measures on Dask. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sysrisk_dask.errors import InputError, RunError
from sysrisk_dask.version import __version__

if TYPE_CHECKING:
    from sysrisk_dask.api.backtest import backtest
    from sysrisk_dask.api.crisk import crisk
    from sysrisk_dask.api.distress import distress
    from sysrisk_dask.api.insurance import insurance, insurance_price
    from sysrisk_dask.api.mes import mes
    from sysrisk_dask.api.panels import inspect, make_panel, open_store, synth
    from sysrisk_dask.api.regress import regress
    from sysrisk_dask.api.results import change, compare, export, rank, write_report
    from sysrisk_dask.api.run import run
    from sysrisk_dask.api.stores import restore, verify

__all__ = [
    "InputError",
    "RunError",
    "__version__",
    "backtest",
    "change",
    "compare",
    "crisk",
    "distress",
    "export",
    "inspect",
    "insurance",
    "insurance_price",
    "make_panel",
    "mes",
    "open_store",
    "rank",
    "regress",
    "restore",
    "run",
    "synth",
    "verify",
    "write_report",
]

# Imported on first use, since Dask, xarray and numba take seconds.
_MODULES = {
    "panels": ("inspect", "make_panel", "open_store", "synth"),
    "results": ("change", "compare", "export", "rank", "write_report"),
    "run": ("run",),
    "stores": ("restore", "verify"),
    "crisk": ("crisk",),
    "mes": ("mes",),
    "regress": ("regress",),
    "backtest": ("backtest",),
    "insurance": ("insurance", "insurance_price"),
    "distress": ("distress",),
}


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for a function

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"sysrisk_dask.api.{module}"), name)
        raise AttributeError(f"module 'sysrisk_dask' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
