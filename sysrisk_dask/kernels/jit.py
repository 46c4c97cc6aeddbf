"""Numba's options, in one place."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from sysrisk_dask.kernels import shipped
from sysrisk_dask.notes import log

# Not `fastmath`: reordered sums would make a firm's figures depend on its place in the block.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_HERE = Path(__file__).parent

if _target := shipped.target():
    os.environ.update(shipped.numba_variables(_target))
    numba.config.reload_config()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    folder = _cache_folder(function.__module__)
    shared, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = shared
    if type(getattr(compiled, "_cache", None)) is FunctionCache and hasattr(FunctionCache, "_load_overload"):
        compiled._cache.__class__ = _QuickCache
    return compiled


class _QuickCache(FunctionCache):
    """Numba's own sets up the whole compiler before it loads machine code, which takes a third of a second.

    A cache only saves time, so a damaged one or a full disk must not end a run.
    """

    def load_overload(self, signature: Any, target: Any) -> Any:
        rtsys.initialize(target)
        try:
            compiled = self._load_overload(signature, target)
        except Exception:
            # Saving reads the index again, so a damaged one has to go first.
            with suppress(OSError):
                self.flush()
            compiled = None
        if compiled is None and shipped.folder():
            _say_why_it_compiles()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


@cache
def _say_why_it_compiles() -> None:
    what = "this command" if shipped.target() else "this processor, but only for x86-64 with AVX2 or AVX-512"
    log.warning("The image has no kernels for %s. Compiling them takes a minute or two, and 1 GB of memory", what)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled before, here or by an earlier process."""
    folder, name = _cache_folder(compiled.__module__), compiled.__name__
    indices = Path(folder).rglob(f"*.{name}-*.nbi") if folder else ()
    return bool(compiled.signatures) or any(index.stat().st_size for index in indices)


@cache
def _cache_folder(module: str) -> str | None:
    """A writable folder, named after the source of the module and of those that it imports.

    Numba notices a change only in a function's own file, and would keep stale copies of what it calls.
    """
    name = module.rpartition(".")[2]
    version = hashlib.sha256(f"{numba.__version__} {numba.config.CPU_NAME} {_source(name)}".encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (numba.config.CACHE_DIR, _HERE / "__pycache__", user_cache)):
        folder = os.path.join(parent, "sysrisk-kernels", f"{name}-{version}")
        try:
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        shipped.copy_to(Path(folder))
        return folder
    return None


def _source(name: str) -> str:
    text = (_HERE / f"{name}.py").read_text(encoding="utf-8")
    return text + "".join(map(_source, re.findall(r"^from sysrisk_dask\.kernels\.(\w+)", text, re.MULTILINE)))
