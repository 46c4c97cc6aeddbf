"""Usage: python compile_kernels.py FOLDER

Compiles the kernels for AVX2 and AVX-512 into FOLDER, whatever this machine's own processor is. A small job of each
kind shows which kernels are needed, and for which types. Compiling them for another processor runs none of them.
"""

import os
import pickle
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from sysrisk_dask.kernels import shipped

VARIANTS = [
    {"bootstrap": 20},
    {"centre": True, "average": "log", "return_cap": None, "window": 600, "bootstrap": 20},
    {"refit": "month", "every": "day", "start": "2024-12-20"},
    {"method": "closed-form", "bootstrap": 20},
    {"estimator": "arch", "paths": 200},
]


def record(folder: Path) -> None:
    """Run what the chart can ask for, and save the types that each kernel was called with."""
    import numpy as np
    from numba.core.dispatcher import Dispatcher

    import sysrisk_dask

    path, data = folder / "panel.zarr", {"currency": "USD"}
    panel = sysrisk_dask.synth(path, firms=40, years=5, markets=3, factor=True).load()
    for variant in VARIANTS:
        sysrisk_dask.run(path, **data, **variant)
    sysrisk_dask.crisk(path, **data, factor="Made-up Factor", shock=-0.3)
    states = np.random.default_rng(0).normal(size=(panel.sizes["date"], 2))
    for source in (path, panel.assign(state=["one", "other"], state_variables=(("date", "state"), states))):
        sysrisk_dask.mes(source, **data)

    signatures = {
        (name, attribute): kernel.signatures
        for name, module in list(sys.modules.items())
        if name.startswith("sysrisk_dask.kernels.")
        for attribute, kernel in vars(module).items()
        if isinstance(kernel, Dispatcher) and kernel.__module__ == name and kernel.stats.cache_path
    }
    (folder / "signatures").write_bytes(pickle.dumps(signatures))


def replay(folder: Path) -> None:
    for (module, attribute), signatures in pickle.loads((folder / "signatures").read_bytes()).items():
        for signature in signatures:
            getattr(import_module(module), attribute).compile(signature)


def main(out: Path) -> None:
    if platform.machine() != "x86_64":
        return

    def step(name: str, scratch: str, target: str | None) -> None:
        variables = shipped.numba_variables(target) if target else {}
        variables |= {"NUMBA_CACHE_DIR": str(out / target) if target else scratch, "SYSRISK_KERNELS": ""}
        subprocess.run([sys.executable, __file__, name, scratch], env=os.environ | variables, check=True)

    own = next(iter(shipped.runnable_targets()), None)
    with TemporaryDirectory() as scratch:
        step("record", scratch, own)
        for target in shipped.TARGETS.keys() - {own}:
            step("replay", scratch, target)
    for path in out.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        {"record": record, "replay": replay}[sys.argv[1]](Path(sys.argv[2]))
    else:
        main(Path(sys.argv[1]))
