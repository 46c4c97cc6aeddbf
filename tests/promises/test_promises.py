"""What was written against a release keeps working, and what a release wrote keeps opening."""

import json
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sysrisk_dask
from sysrisk_dask.measures.job import load_job
from tests.commands import flags
from tests.panels import assert_same_results
from tests.promises.surface import DATES, JOB

DAILY = JOB | DATES
SIMULATED = {"insurance": ("surcharge", "srisk", "srisk_share")}


def breaks(old, new, where=""):
    """A table may gain keys, and a list may gain items at its end."""
    if isinstance(old, dict) and isinstance(new, dict):
        lost = [f"{where}/{key} is gone" for key in old if key not in new]
        return lost + [found for key in old if key in new for found in breaks(old[key], new[key], f"{where}/{key}")]
    kept = new[: len(old)] if isinstance(old, list) and isinstance(new, list) else new
    return [] if kept == old else [f"{where} was {old} and is {new}"]


def surface(version):
    return json.loads((version.made / "surface.json").read_text())


def test_flags_keys_names_columns_and_stored_variables_only_grow(release, today):
    assert breaks(surface(release), surface(today)) == []


@pytest.mark.parametrize(
    ("path", "key"), [(("commands", "run"), "--seed"), (("tables", "rank"), 3), (("results",), "lrmes_se")]
)
def test_a_loss_of_any_of_them_is_seen(release, today, path, key):
    part = now = surface(today)
    for step in path:
        part = part[step]
    del part[key]
    (found,) = breaks(surface(release), now)
    assert "/".join(path) in found


def test_the_tables_keep_their_figures(release, today):
    """Those of SRISK are made from the stored cells, which the next test compares."""
    for name in set(surface(release)["tables"]) - {"inspect", "rank", "rank by", "change", "change by", "export"}:
        old, new = (pd.read_pickle(version.made / f"{name}.pickle") for version in (release, today))
        columns = [column for column in old if column not in SIMULATED.get(name, ())]
        pd.testing.assert_frame_equal(new[columns], old[columns], rtol=1e-3, atol=1e-5, obj=name)


def assert_within_noise(new, old):
    """Fits agree as far as a search converges, and what is simulated within the noise of both runs."""
    new, old = new.load(), old.load()
    exact = ["status", "market_cap", "liabilities", "leverage", "firms_covered", "firms_left_out"]
    xr.testing.assert_equal(new[exact], old[exact])
    fitted = ["beta", "correlation", "volatility", "mes", "garch_alpha", "garch_gamma", "garch_beta", "dcc_a"]
    xr.testing.assert_allclose(new[fitted], old[fitted], rtol=1e-3, atol=1e-4)
    noise = np.hypot(new.lrmes_se, old.lrmes_se)
    assert (abs(new.lrmes - old.lrmes) / noise).max() < 5
    assert (abs(new.srisk - old.srisk) / (noise * old.market_cap)).max() < 5
    for name in ("shortfall_q05", "shortfall_q95"):  # a quantile is several times as noisy as the mean
        assert (abs(new[name] - old[name]) / (noise * old.market_cap)).median() < 5
    assert (abs(new.crisis_probability / old.crisis_probability - 1) * np.sqrt(old.effective_paths)).max() < 7


def test_srisk_moves_only_within_its_noise(release, today):
    new, old = (xr.open_zarr(version.made / "results.zarr").load() for version in (today, release))
    assert_within_noise(new, old)
    assert new.lrmes_se.median() <= old.lrmes_se.median()


def test_the_released_job_files_mean_the_same(release):
    module = "settings.load" if release.source.name == "0.1.0" else "measures.job"
    code = f"import sys, sysrisk_dask.{module} as m; print(m.load_job(sys.argv[1], {{}}).model_dump_json())"
    for path in sorted((release.source / "jobs").glob("*.toml")):
        old = json.loads(release.python("-c", code, path).stdout)
        assert breaks(old, json.loads(load_job(path, {}).model_dump_json()), path.name) == []


def test_the_released_chart_values_still_render(release):
    yaml = pytest.importorskip("yaml")
    from tests.cluster.chart import CHART, render, templates

    defaults = yaml.safe_load((release.source / "helm/sysrisk/values.yaml").read_text())
    assert breaks(defaults, yaml.safe_load((CHART / "values.yaml").read_text())) == []
    for path in sorted((release.source / "deploy").glob("values-*.yaml")):
        values = defaults | yaml.safe_load(path.read_text()) | {"replace": True}
        arguments = templates(render(values))["job"].container["args"]
        assert arguments[:2] == ["run", "/etc/sysrisk/job/job.toml"] and "--replace" in arguments


@pytest.fixture
def stores(release, tmp_path):
    return [shutil.copytree(release.made / name, tmp_path / name) for name in ("panel.zarr", "results.zarr")]


def assert_holds(store, old):
    """Every released variable, to the last bit."""
    xr.testing.assert_equal(store[list(old.variables)].sel(date=old.date).load(), old.load())


def test_the_released_stores_open_whole(release, stores):
    for store in stores:
        assert_holds(sysrisk_dask.open_store(store), xr.open_zarr(store))
        assert "finished" in sysrisk_dask.inspect(store)["value"].tolist()
    for name in ("rank", "change", "export"):
        old = pd.read_pickle(release.made / f"{name}.pickle")
        pd.testing.assert_frame_equal(getattr(sysrisk_dask, name)(stores[1])[old.columns], old, check_exact=True)
    sysrisk_dask.write_report(stores[1], stores[1].with_name("report.html"))


def test_the_released_results_take_their_nightly_update(release, stores, logged):
    panel, results = stores
    before = xr.open_zarr(release.made / "results.zarr")
    updated = sysrisk_dask.run(panel, results, **DAILY)
    assert f"Computing {24 * (updated.sizes['date'] - before.sizes['date'])} cells" in logged()
    assert_holds(updated, before)
    fresh, added = sysrisk_dask.run(panel, **DAILY), {"date": slice(before.sizes["date"], None)}
    assert_same_results(updated.isel(added), fresh.isel(added))
    assert_holds(sysrisk_dask.open_store(results, vintage=1), before)


def revised(panel):
    new = sysrisk_dask.open_store(panel).load()
    traded, booked = (
        np.flatnonzero(new[name][-40:].notnull().any(new[name].dims[0])) for name in ("log_return", "liabilities")
    )
    new.log_return.values[-400:-300, traded[0]] += 0.001
    new.liabilities.values[:, booked[1]] *= 1.02
    return new.drop_isel(firm=[traded[2]])


@pytest.mark.parametrize("policy", ["recompute", "keep"])
def test_the_released_stores_take_revisions_and_become_vintage_1(release, stores, policy):
    (panel, results), new = stores, revised(stores[0])
    before = [xr.open_zarr(release.made / store.name) for store in stores]
    with pytest.raises(sysrisk_dask.InputError, match=r"(?s)the returns of .* the balance sheets of .*--on-revision"):
        sysrisk_dask.run(new, results, **DAILY)
    updated = sysrisk_dask.run(new, results, **DAILY, on_revision=policy)
    stored = sysrisk_dask.make_panel(new, panel, on_revision=policy)
    if policy == "keep":
        assert_holds(updated.sel(firm=before[1].firm.values.tolist()), before[1])
        assert_holds(stored, before[0])
        updated = sysrisk_dask.run(new, results, **DAILY, on_revision="recompute")
    assert_within_noise(sysrisk_dask.run(new, **DAILY), updated)
    for store, old in zip(stores, before, strict=True):
        assert_holds(sysrisk_dask.open_store(store, vintage=1), old)


DIE_AT_THE_SECOND_SHARE = """
import itertools, os, signal
from sysrisk_dask.cli.main import main
replace, count = os.replace, itertools.count()
def dying(source, target):
    if "/srisk_share/c" in target and next(count) == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = dying
main()
"""


@pytest.mark.parametrize("kind", ["first run", "update", "revised since"])
def test_a_run_that_the_release_began_is_resumed(release, stores, kind, logged):
    panel, results = stores
    if kind != "update":
        shutil.rmtree(results)
    arguments = ["run", panel, "--out", results, *flags(DAILY)]
    assert release.python("-c", DIE_AT_THE_SECOND_SHARE, *arguments, check=False).returncode == -signal.SIGKILL
    source = revised(panel) if kind == "revised since" else panel
    resumed = sysrisk_dask.run(source, results, **DAILY)
    computed = int(logged().partition("Computing ")[2].split()[0].replace(",", ""))
    lacking = resumed.srisk.size - (xr.open_zarr(release.made / "results.zarr").srisk.size if kind == "update" else 0)
    assert computed == lacking if kind == "revised since" else computed < lacking
    assert_within_noise(sysrisk_dask.run(source, **DAILY), resumed)


def test_a_released_store_gets_checksums_with_its_next_update(release, stores):
    panel, results = stores
    for store in stores:
        assert "no checksums" in sysrisk_dask.verify(store)["not_checked"].item()
    sysrisk_dask.run(panel, results, **DAILY)
    assert sysrisk_dask.verify(results)["not_checked"].astype(bool).tolist() == [True, False]
    # The update only added dates, so this chunk is the release's own.
    chunk = results / "lrmes/c/0/0"
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(RuntimeError):
        xr.open_zarr(results).lrmes.load()


def test_a_released_store_is_restored_and_goes_on(release, stores, logged):
    (panel, results), before = stores, xr.open_zarr(release.made / "results.zarr")
    sysrisk_dask.run(revised(panel), results, **DAILY, on_revision="recompute")
    assert_holds(sysrisk_dask.restore(results, vintage=1), before)
    updated = sysrisk_dask.run(panel, results, **DAILY)
    assert f"Computing {24 * (updated.sizes['date'] - before.sizes['date'])} cells" in logged().rpartition("Vintage")[2]
    assert_holds(updated, before)


OTHER_STORES = """
import pathlib, sys, sysrisk_dask
panel, folder = sys.argv[1], pathlib.Path(sys.argv[2])
for command, job in {jobs}.items():
    for ratio in (0.08, 0.1):
        getattr(sysrisk_dask, command)(
            panel, folder / command, **job, end="2024-12-20", capital_ratio=ratio, on_revision="recompute"
        )
"""


@pytest.mark.parametrize("release", ["0.2.0"], indirect=True)
def test_the_released_stores_of_each_measure_keep_their_vintages(release, stores, tmp_path):
    common = {"currency": "USD", "min_history": 250, "start": "2024-12-16", "every": "day"}
    factor = str(xr.open_zarr(stores[0]).dropna("firm", subset=["log_return"], thresh=700).firm.values[0])
    jobs = {"run": JOB | common, "mes": common, "crisk": common | {"factor": factor, "shock": -0.3}}
    release.python("-c", OTHER_STORES.format(jobs=jobs), stores[0], tmp_path)
    for command, job in jobs.items():
        out, write = tmp_path / command, getattr(sysrisk_dask, command)
        first, second = (sysrisk_dask.open_store(out, vintage=number).load() for number in (1, 2))
        assert len(sysrisk_dask.verify(out)) == 2 and not first.equals(second)
        assert_holds(write(stores[0], out, **job, capital_ratio=0.1), second)
        xr.testing.assert_equal(sysrisk_dask.restore(out, vintage=1).load(), first)
        assert_holds(write(stores[0], out, **job, capital_ratio=0.08), first)
