"""Processes die and storage goes away, on disk and on S3. Each run must end as an undisturbed one does."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr

import sysrisk_dask
from sysrisk_dask.store.folder import Folder
from tests.cluster.proxy import CUT, proxied
from tests.cluster.s3 import seaweed
from tests.commands import COMMAND, flags, sysrisk, wait_until
from tests.engine.clusters import cluster, started, worker
from tests.panels import QUICK, assert_same_results, small_panel

JOB = QUICK | {"start": "2012-01-01", "every": "day"}
_NAMES = itertools.count()


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = tmp_path_factory.mktemp("faults") / "panel.zarr"
    sysrisk_dask.make_panel(small_panel(firms=40), path)
    return path


@pytest.fixture(scope="module")
def undisturbed(panel):
    return sysrisk_dask.run(panel, **JOB)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with seaweed(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(params=["disk", "s3"])
def place(request, panel, tmp_path):
    """Where the panel and the results are, and the arguments of the command. S3 is behind a proxy."""

    def at(panel, out, proxy=None):
        return SimpleNamespace(panel=panel, out=out, proxy=proxy, arguments=["run", panel, "--out", out, *flags(JOB)])

    if request.param == "disk":
        yield at(str(panel), str(tmp_path / "results.zarr"))
        return
    with proxied(s3 := request.getfixturevalue("s3")) as proxy:
        folder, local = f"s3://{s3.bucket}/{next(_NAMES)}", Folder.at(panel)
        Folder.at(f"{folder}/panel.zarr").put({key: local.get(key) for key in local.files()})
        yield at(f"{folder}/panel.zarr", f"{folder}/results.zarr", proxy)


def await_first_part(place, driver):
    wait_until(lambda: time.sleep(0.05) or Folder.at(f"{place.out}/_run/done").files() or driver.poll() is not None)
    assert driver.poll() is None, driver.communicate()[1]


def assert_unfinished(place):
    with pytest.raises(sysrisk_dask.InputError, match="unfinished"):
        sysrisk_dask.rank(place.out)


def test_a_worker_is_killed(place, undisturbed):
    with started(*COMMAND, *place.arguments, "--workers", 2) as driver:
        await_first_part(place, driver)
        family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
        listening = [c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN"]
        next(child for child in family[1:] if "spawn_main" in " ".join(child.cmdline())).kill()
        assert set(listening) == {"127.0.0.1"}
        assert_unfinished(place)
        _, log = driver.communicate(timeout=280)
    assert driver.returncode == 0, log
    assert_same_results(xr.open_zarr(place.out), undisturbed)


DIE_AT = """
import os, re, signal, sys
from sysrisk_dask.cli.main import main
from sysrisk_dask.store.folder import Folder
name, due = sys.argv.pop(1), sys.argv.pop(1)
act = getattr(Folder, name)
def dying(folder, files, **options):
    files = files if name == "put" else list(files)
    for count, key in enumerate(files):
        if re.search(due, f"{folder.url}/{key}"):
            act(folder, dict(list(files.items())[:count]) if name == "put" else files[:count])
            os.kill(os.getpid(), signal.SIGKILL)
    return act(folder, files, **options)
setattr(Folder, name, dying)
main()
"""


@pytest.mark.filterwarnings("ignore:Object at _run")
@pytest.mark.slow
def test_the_driver_is_killed_again_and_again(place, undisturbed):
    # Each run starts a process, so there are few dates, and on S3 fewer deaths.
    arguments, undisturbed = [*place.arguments, "--end", "2012-01-27"], undisturbed.sel(date=slice("2012-01-27"))
    # The first write of the root is that of the empty store, which the first of these runs has made.
    unpublished = [("put", due) for due in ("pending.json", r"/lrmes/c[/.]2[/.]", r"results\.zarr/zarr\.json")]
    points = [*unpublished, ("put", "/lrmes/zarr.json"), ("delete", "/done/")]
    for point in points[1::2] if place.proxy else points:
        killed = subprocess.run([sys.executable, "-c", DIE_AT, *point, *arguments], timeout=280)
        assert killed.returncode == -signal.SIGKILL, point
        if point in unpublished:
            assert_unfinished(place)
        else:
            assert_same_results(xr.open_zarr(place.out), undisturbed)
    last = sysrisk(*arguments)
    assert last.returncode == 0 and ("Computing 0 cells" in last.stderr or "nothing to compute" in last.stderr)
    assert_same_results(xr.open_zarr(place.out, consolidated=False), undisturbed)
    assert not [key for key in Folder.at(f"{place.out}/_run").files() if key.startswith(("done", "lock", "pending"))]


def test_the_scheduler_is_killed(place, undisturbed, tmp_path):
    with (
        cluster(tmp_path) as (scheduler, address),
        started(*COMMAND, *place.arguments, "--scheduler", address) as driver,
    ):
        await_first_part(place, driver)
        scheduler.kill()
        _, log = driver.communicate(timeout=200)
    assert driver.returncode == 1 and "the scheduler was lost" in log and "Traceback" not in log, log
    assert_same_results(sysrisk_dask.run(place.panel, place.out, **JOB), undisturbed)


def test_a_second_writer_leaves_the_first_alone(place, undisturbed, tmp_path):
    undisturbed = undisturbed.sel(date=slice("2012-01-06"))
    with cluster(tmp_path, workers=0) as (_, address):
        # With no worker yet, the first writer holds the lock for as long as the test needs.
        with started(*COMMAND, *place.arguments, "--end", "2012-01-06", "--scheduler", address) as first:
            wait_until(lambda: time.sleep(0.1) or Folder.at(place.out).get("_run/lock"))
            with pytest.raises(sysrisk_dask.RunError, match="another run is writing"):
                sysrisk_dask.run(place.panel, place.out, replace=True, **JOB | {"seed": 1})
            with worker(tmp_path):
                _, log = first.communicate(timeout=280)
        assert first.returncode == 0, log
    assert_same_results(xr.open_zarr(place.out), undisturbed)


@pytest.mark.parametrize(
    ("workers", "message"), [(0, "has had no worker for 2 s"), (1, "has sysrisk-dask version 0.0.1, and this client")]
)
def test_a_cluster_that_cannot_do_the_work_is_refused(panel, tmp_path, workers, message):
    older = "import sysrisk_dask.version as v; v.__version__ = '0.0.1'"
    with cluster(tmp_path, workers, older) as (_, address), pytest.raises(sysrisk_dask.RunError, match=message):
        sysrisk_dask.run(panel, tmp_path / "results.zarr", scheduler=address, worker_timeout=60 if workers else 2)


@pytest.mark.parametrize("place", ["disk"], indirect=True)
def test_the_disk_goes_away_and_comes_back(place, undisturbed, monkeypatch):
    renames, rename = itertools.count(), os.replace

    def failing(source, target):
        if str(target).startswith(place.out) and next(renames) > 100:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(sysrisk_dask.RunError, match=f"cannot write to {place.out}"):
        patch.setattr(os, "replace", failing)
        sysrisk_dask.run(place.panel, place.out, **JOB)
    assert_unfinished(place)
    assert_same_results(sysrisk_dask.run(place.panel, place.out, **JOB), undisturbed)


@pytest.mark.parametrize("place", ["s3"], indirect=True)
def test_s3_goes_away_for_a_few_seconds_and_then_refuses_a_write(s3, place, undisturbed):
    with started(*COMMAND, *place.arguments) as driver:
        await_first_part(place, driver)
        back = time.monotonic() + 6
        place.proxy.rule = lambda request: CUT if time.monotonic() < back else None
        _, log = driver.communicate(timeout=280)
    assert driver.returncode == 0 and place.proxy.faults, log

    refused = sysrisk(*place.arguments, "--seed", 1, "--replace", env=os.environ | s3.read_only_env)
    assert refused.returncode == 1 and f"cannot write to {place.out}" in refused.stderr
    assert "Traceback" not in refused.stderr
    assert_same_results(xr.open_zarr(place.out), undisturbed)
    store = Folder.at(place.out)
    stored = b"".join(store.get(key) for key in store.files() if key.endswith(".json"))
    assert s3.env["AWS_SECRET_ACCESS_KEY"].encode() not in stored + log.encode()

    sysrisk_dask.export(place.out, f"s3://{s3.bucket}/all.csv")
    assert Folder.at(f"s3://{s3.bucket}").get("all.csv").count(b"\n") == 1 + undisturbed.srisk.size
    assert "F6" in sysrisk("rank", place.out).stdout


def test_ctrl_c_while_the_workers_start_ends_the_run(panel, tmp_path):
    out = tmp_path / "results.zarr"
    # A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
    as_in_a_terminal = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started(*COMMAND, "run", panel, "--out", out, *flags(JOB), "--workers", 2, **as_in_a_terminal) as run:
        workers = wait_until(
            lambda: [x for x in psutil.Process(run.pid).children() if "spawn_main" in str(x.cmdline())]
        )
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        assert run.wait(60) != 0 and "Traceback" not in run.stderr.read()
        assert not psutil.wait_procs(workers, 10)[1]
    assert not xr.open_zarr(out).attrs["finished"] and not (out / "_run/lock").exists()
