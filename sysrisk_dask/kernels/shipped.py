"""Kernels that were compiled ahead, as in the image: one set for AVX-512, and one for AVX2.

`SYSRISK_KERNELS` names a folder with a Numba cache for each. This module imports nothing heavy, so that a pod can ask
it before it starts any work.
"""

import os
import shutil
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

_AVX2 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}
# LLVM's names for these levels of x86-64, the best first, and what Linux calls the instructions that each needs.
TARGETS = {"x86-64-v4": _AVX2 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}, "x86-64-v3": _AVX2}


def folder() -> Path | None:
    named = os.environ.get("SYSRISK_KERNELS")
    return Path(named) if named else None


@cache
def runnable_targets() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return []
    flags = next((set(line.split()) for line in lines if line.startswith("flags")), set[str]())
    return [name for name, needed in TARGETS.items() if needed <= flags]


def target() -> str | None:
    """The best shipped set that this processor can run. A user's own `NUMBA_CPU_NAME` comes first."""
    shipped, wanted = folder(), os.environ.get("NUMBA_CPU_NAME")
    fitting = [name for name in runnable_targets() if shipped and (shipped / name).is_dir()]
    return next((name for name in fitting if wanted in (None, name)), None)


def numba_variables(name: str) -> dict[str, str]:
    """Numba finds cached code only if it would compile for the very same processor and features."""
    return {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""}


def copy_to(cache_folder: Path) -> None:
    """Numba reads a cache only where it could also write. Several processes may copy at the same time."""
    shipped, name = folder(), target()
    if not (shipped and name):
        return
    source = shipped / name / cache_folder.parent.name / cache_folder.name
    # The index comes last, since it vouches for the code.
    for file in (*source.rglob("*.nbc"), *source.rglob("*.nbi")):
        copy = cache_folder / file.relative_to(source)
        if not copy.exists():
            with suppress(OSError):
                copy.parent.mkdir(exist_ok=True)
                os.replace(shutil.copyfile(file, f"{copy}.{uuid.uuid4().hex}"), copy)
