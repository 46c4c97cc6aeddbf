import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
RELEASES = {"0.1.0": "c2b33b9", "0.2.0": "489c9ac"}


@dataclass(frozen=True)
class Version:
    source: Path
    made: Path  # what surface.py wrote under it

    def python(self, *arguments, check=True):
        env = os.environ | {"PYTHONPATH": str(self.source)}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.source, env=env, capture_output=True, text=True, timeout=900)
        assert not (check and done.returncode), done.stderr
        return done


def used(source, folder):
    version = Version(source, folder)
    assert version.python("-c", "import sysrisk_dask; print(sysrisk_dask.__file__)").stdout.startswith(str(source))
    version.python(Path(__file__).with_name("surface.py"), folder)
    return version


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    if not (folder := os.environ.get("SYSRISK_RELEASES")):
        pytest.skip("compiles the released commits' kernels too; set SYSRISK_RELEASES to a folder to keep them in")
    source = Path(folder).resolve() / request.param
    if not source.exists():
        archive = tmp_path_factory.mktemp("release") / "source.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASES[request.param]], cwd=PROJECT, check=True)
        (unpacked := source.with_name(f"unpacking-{os.getpid()}")).mkdir(parents=True)
        subprocess.run(["tar", "-xf", archive, "-C", unpacked], check=True)
        with suppress(OSError):  # another test process was first
            unpacked.rename(source)
    return used(source, tmp_path_factory.mktemp("made-by-the-release"))


@pytest.fixture(scope="session")
def today(release, tmp_path_factory):
    return used(PROJECT, tmp_path_factory.mktemp("made-today"))
