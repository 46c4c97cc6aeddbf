"""What a run in a pod leaves in its store. tests/kubernetes has the same on a live cluster."""

import os
import signal

import pytest

import sysrisk_dask
from tests.commands import COMMAND, flags, sysrisk, wait_until
from tests.engine.clusters import started
from tests.panels import QUICK, small_panel


def shown(store):
    return sysrisk_dask.inspect(store).groupby("item", sort=False)["value"].agg("\n".join)


@pytest.mark.slow
def test_a_failed_a_stopped_and_a_good_run_are_shown_by_inspect(tmp_path):
    sysrisk_dask.make_panel(small_panel(firms=3), panel := tmp_path / "panel.zarr")
    out = tmp_path / "results.zarr"
    command, env = ["run", panel, "--out", out, *flags(QUICK)], os.environ | {"SYSRISK_POD_STORE": str(out)}
    assert sysrisk(*command, "--seed", "-1", env=env).returncode == 2
    assert shown(out)["last run on Kubernetes"].endswith("failed") and "seed = '-1'" in shown(out)["its reason"]

    with started(*COMMAND, *command, "--start=2011-01-03", "--every=day", "--paths=50000", env=env) as run:
        wait_until(lambda: (out / "_run/pending.json").exists())
        assert "running" in shown(out)["last run on Kubernetes"]
        run.send_signal(signal.SIGTERM)
        assert run.wait(120) == 1 and "Traceback" not in run.stderr.read()
    assert shown(out)["last run on Kubernetes"].endswith("stopped") and "The run stops" in shown(out)["its log"]

    assert sysrisk(*command, "--replace", env=env).returncode == 0
    assert shown(out)["last run on Kubernetes"].endswith("succeeded") and "its log" not in shown(out)


def test_the_outcome_is_never_written_into_another_folder(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    done = sysrisk("run", "data", "--out", tmp_path, env=os.environ | {"SYSRISK_POD_STORE": str(tmp_path)})
    assert done.returncode == 2 and os.listdir(tmp_path) == ["thesis.tex"]
