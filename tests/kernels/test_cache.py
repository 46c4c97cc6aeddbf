import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from sysrisk_dask.kernels.gather import regroup
regroup(np.zeros((1, 2, 16)), np.arange(16), np.zeros((2, 16)))
print(sum(regroup.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("files", "kept"), [("*.nbi", 0), ("*.nbc", 100)])
def test_a_damaged_cache_is_compiled_and_saved_again(tmp_path, monkeypatch, files, kept):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def loads():
        return int(subprocess.check_output([sys.executable, "-c", PROGRAM], text=True))

    assert loads() == 0
    (file,) = tmp_path.rglob(files)
    file.write_bytes(file.read_bytes()[:kept])
    assert [loads(), loads()] == [0, 1]
