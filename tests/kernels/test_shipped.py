"""Which of the image's kernels a processor gets. .ci/check-image runs both sets in the image."""

import os
import subprocess
import sys

import pytest

from sysrisk_dask.kernels import shipped
from tests.kernels.test_cache import PROGRAM


@pytest.mark.parametrize(
    ("runnable", "wanted", "chosen"),
    [
        (["x86-64-v4", "x86-64-v3"], None, "x86-64-v4"),
        (["x86-64-v3"], None, "x86-64-v3"),
        (["x86-64-v3"], "x86-64-v4", None),
        (["x86-64-v4", "x86-64-v3"], "x86-64-v3", "x86-64-v3"),
        ([], None, None),
    ],
)
def test_the_best_set_that_the_processor_can_run_is_chosen(tmp_path, monkeypatch, runnable, wanted, chosen):
    for name in shipped.TARGETS:
        (tmp_path / name).mkdir()
    monkeypatch.setattr(shipped, "runnable_targets", lambda: runnable)
    monkeypatch.setenv("SYSRISK_KERNELS", str(tmp_path))
    monkeypatch.setenv("NUMBA_CPU_NAME", wanted) if wanted else monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    assert shipped.target() == chosen


def test_another_processor_compiles_and_says_so(tmp_path):
    env = os.environ | {"SYSRISK_KERNELS": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True, check=True)
    assert done.stdout == "0\n" and "no kernels for this processor" in done.stderr
