"""The chart on a live cluster. Every namespace is `restricted`, and has a quota on CPU and a LimitRange."""

import re
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from distributed.dashboard.scheduler import applications

import sysrisk_dask
from sysrisk_dask.store.folder import Folder
from tests.cluster.chart import render, templates
from tests.cluster.s3 import LOOPBACK
from tests.kubernetes.cluster import DRIVER, SMALL, until

WORKERS = "batch.kubernetes.io/job-completion-index notin (0),batch.kubernetes.io/job-completion-index"
QUARTERS = {"start": "2024-01-01", "every": "quarter", "paths": 500, "currency": "USD"}
ENDLESS = {"start": "2022-06-01", "every": "day", "paths": 15_000, "currency": "USD"}


@pytest.fixture
def made_up(namespace, s3, tmp_path):
    """The values of a job on a made-up panel, of which `tmp_path` has a copy."""
    job = {"source": s3.url(namespace, "panel.zarr"), "out": s3.url(namespace, "results.zarr")}
    sysrisk_dask.synth(tmp_path / "panel.zarr", firms=24, years=5, markets=2, factor=True)
    upload(tmp_path / "panel.zarr", job["source"])
    return s3.values(namespace) | {"job": job}


def upload(path, url):
    local = Folder.at(path)
    Folder.at(url).put({key: local.get(key) for key in local.files()})


def with_job(values, **keys):
    return values | {"job": values["job"] | keys}


def assert_same(url, local):
    """Totals may be added up in another order."""
    results = sysrisk_dask.open_store(url).load(scheduler="threads")
    xr.testing.assert_allclose(results, local.load(scheduler="threads"), rtol=1e-12, atol=1e-14)
    assert results.fingerprint == local.fingerprint


def assert_looks_good(namespace):
    for word in ("Traceback", "ERROR", "Compiling"):
        assert word not in namespace.log()


def last_run(url):
    table = sysrisk_dask.inspect(url)
    return "\n".join(table[table["item"].str.contains("last run|its ")]["value"])


def computing_driver(namespace, but=None):
    def find():
        return [pod for pod in list(namespace.logs) if pod != but and "Computing" in namespace.log(pod)]

    return until(find, "a driver that computes")[0]


def test_the_world_equals_a_local_run_though_a_worker_and_the_driver_are_evicted(
    namespace, s3, reference_data, tmp_path
):
    job = {"start": "2015-01-01", "every": "month", "market": "ACWI", "currency": "USD"}
    job |= {"capital_ratios": {"region": {"Europe": 0.055}}}
    panel, out = s3.url(namespace, "panel.zarr"), s3.url(namespace, "results.zarr")
    sysrisk_dask.make_panel(reference_data / "world/job.toml", tmp_path / "panel.zarr")
    upload(tmp_path / "panel.zarr", panel)
    namespace.install(s3.values(namespace) | {"job": job | {"source": panel, "out": out}, "workers": 2})

    first = computing_driver(namespace)
    namespace.evict(namespace.running(WORKERS)[0])
    until(lambda: len((Folder.at(out) / "_run/done").files()) > 6, "some parts")
    namespace.evict(first)
    assert namespace.wait().returncode == 0
    assert "The run stops" in namespace.log(first) and "The results are in" not in namespace.log(first)
    assert "more are in the store already" in namespace.log(computing_driver(namespace, but=first))
    assert "succeeded" in last_run(out) and not namespace.get("job")[0]["status"].get("failed")

    local = sysrisk_dask.run(tmp_path / "panel.zarr", **job)
    assert local.sizes["firm"] == 605 and local.sizes["date"] == 113 and local.settings["method"] == "simulation"
    assert_same(out, local)
    assert not sysrisk_dask.verify(out)["not_checked"].any()


def test_the_cronjob_fires_twice_and_the_second_run_computes_only_the_new_day(namespace, s3, tmp_path):
    whole = sysrisk_dask.synth(tmp_path / "panel.zarr", firms=12, years=4, markets=1).load()
    panel, out = s3.url(namespace, "panel.zarr"), s3.url(namespace, "results.zarr")
    job = {"start": "2024-12-20", "every": "day", "paths": 500}
    sysrisk_dask.make_panel(whole.isel(date=slice(-1)), panel)
    values = {"job": job | {"source": panel, "out": out}, "workers": 1, "schedule": "* * * * *"}
    namespace.install(s3.values(namespace) | values, helm="helm3")

    def suspend(is_suspended):
        """A slow machine would otherwise see a third run between the two."""
        namespace.kubectl("patch", "cronjob/sysrisk-trial", "-p", f'{{"spec": {{"suspend": {is_suspended}}}}}')

    until(lambda: namespace.get("job"), "the first firing")
    suspend("true")
    first = namespace.wait()
    sysrisk_dask.make_panel(whole, panel)
    suspend("false")
    until(lambda: len(namespace.get("job")) == 2, "the second firing")
    suspend("true")
    second = namespace.wait()

    local = sysrisk_dask.run(tmp_path / "panel.zarr", **job)
    earlier = 12 * (local.sizes["date"] - 1)
    assert first.returncode == 0 and f"Computing {earlier} cells, each a firm on a date\n" in first.stdout
    assert second.returncode == 0 and f"Computing 12 cells, each a firm on a date; {earlier} more" in second.stdout
    assert_same(out, local)
    assert_looks_good(namespace)


def needs_the_operator(namespace):
    if "daskjobs" not in namespace.kubectl("api-resources", "-o", "name"):
        pytest.skip("needs the Dask operator in the cluster")


def test_the_operator_adds_workers_under_load(namespace, made_up, tmp_path):
    needs_the_operator(namespace)
    job = {"start": "2023-01-01", "every": "day", "currency": "USD"}
    namespace.install(with_job(made_up, **job) | {"mode": "operator", "workers": 1, "operator": {"maxWorkers": 2}})
    waited = namespace.wait()
    assert waited.returncode == 0 and "The cluster's threads have gone from 1 to 2" in waited.stdout
    assert_same(made_up["job"]["out"], sysrisk_dask.run(tmp_path / "panel.zarr", **job))
    until(lambda: not namespace.running(""), "the operator to end the cluster")
    assert_looks_good(namespace)


def test_a_good_run_on_a_volume_looks_good(namespace):
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    namespace.apply({"kind": "PersistentVolumeClaim", "spec": claim})
    namespace.install({"job": {"out": "/data/demo"}, "volume": {"claimName": "own"}}, helm="helm3")
    waited = namespace.wait()
    assert waited.returncode == 0 and "made-up firms" in waited.stdout
    assert re.search(r"Complete +3/3", namespace.kubectl("get", "job"))
    assert_looks_good(namespace)
    (driver,) = namespace.get("pods", DRIVER)
    assert driver["status"]["containerStatuses"][0]["state"]["terminated"]["message"].startswith("succeeded")


@pytest.mark.parametrize(
    ("command", "own"),
    [
        ("run", {}),
        ("mes", {"every": "quarter", "start": "2024-01-01"}),
        ("crisk", {"factor": "Made-up Factor", "shock": -0.3}),
    ],
)
def test_each_measure_runs_in_one_pod_of_the_least_memory(namespace, made_up, tmp_path, command, own):
    values = with_job(made_up, currency="USD", **({command: own} if own else {}))
    namespace.install(values | {"command": command, "workers": 0, "resources": SMALL | {"limits": {"memory": "640Mi"}}})
    assert namespace.wait().returncode == 0 and len(namespace.logs) == 1
    local = getattr(sysrisk_dask, command)(tmp_path / "panel.zarr", tmp_path / "local.zarr", currency="USD", **own)
    assert_same(made_up["job"]["out"], local)
    assert_looks_good(namespace)


def test_a_run_on_an_existing_cluster_over_tls(namespace, made_up, tmp_path):
    manifest = render({"job": {"out": "s3://any/where"}})
    namespace.apply({"kind": "Secret", "metadata": {"name": "tls"}, "data": manifest["Secret"]["data"]})
    env = [own for own in templates(manifest)["job"].container["env"] if own["name"].startswith("DASK_")]
    namespace.serve(
        "dask",
        "dask scheduler --protocol=tls --dashboard-address=127.0.0.1:0 & exec dask worker tls://dask:8786 --nthreads=1",
        8786,
        env=env,
        envFrom=[{"secretRef": {"name": "s3"}}],
        volumes=[{"name": "tls", "secret": {"secretName": "tls"}}],
        volumeMounts=[{"name": "tls", "mountPath": "/etc/sysrisk/tls"}],
    )
    existing = {"mode": "existing", "existing": {"scheduler": "tls://dask:8786"}, "tls": {"existingSecret": "tls"}}
    namespace.install(with_job(made_up, **QUARTERS) | existing)
    assert namespace.wait().returncode == 0
    assert_same(made_up["job"]["out"], sysrisk_dask.run(tmp_path / "panel.zarr", **QUARTERS))


@pytest.mark.parametrize("mode", ["cluster", "operator"])
def test_bad_settings_fail_at_once_and_the_reason_outlives_the_pods(namespace, made_up, mode):
    if mode == "operator":
        needs_the_operator(namespace)
    namespace.install(with_job(made_up, horizn=22) | {"mode": mode, "workers": 1})
    waited = namespace.wait()
    assert waited.returncode == 1 and "exit code 2: failed: " in waited.stdout
    assert namespace.log().count("did you mean 'horizon'") == 1
    namespace.kubectl("delete", "pods", "--all", "--wait=false")
    assert re.search(r"(?s)failed\n.*did you mean 'horizon'", last_run(made_up["job"]["out"]))


def test_a_wrong_secret_is_not_tried_again(namespace, s3, made_up):
    namespace.install(made_up | s3.values(namespace, AWS_SECRET_ACCESS_KEY="wrong") | {"workers": 0})
    waited = namespace.wait()
    assert waited.returncode == 1 and "Renew the credentials" in waited.stdout and len(namespace.logs) == 1


def test_what_keeps_a_pod_from_starting_is_shown(namespace):
    cases = {
        "secret": ({"envFromSecret": "absent"}, 'secret "absent" not found'),
        "claim": ({"volume": {"claimName": "absent"}}, 'persistentvolumeclaim "absent" not found'),
        "quota": ({"resources": {"requests": {"cpu": 9}, "limits": {"memory": "8Gi"}}}, "exceeded quota"),
    }
    for release, (values, _) in cases.items():
        namespace.install(values, release=release)
    with ThreadPoolExecutor() as pool:
        waits = pool.map(lambda release: namespace.wait(release, patience=15), cases)
    for waited, (_, cause) in zip(waits, cases.values(), strict=True):
        assert waited.returncode == 1 and cause in waited.stdout and "no running driver" in waited.stdout


def test_an_evicted_driver_gets_its_place_back_from_a_worker_that_was_pending(namespace, made_up):
    (node, *others) = namespace.get("nodes")
    if others:
        pytest.skip("needs a cluster of one node, to fill it")
    memory = f"{int(node['status']['allocatable']['memory'].removesuffix('Ki')) * 4 // 10}Ki"
    resources = {"requests": {"cpu": "100m", "memory": memory}, "limits": {"memory": memory}}
    namespace.install(with_job(made_up, **ENDLESS, worker_timeout=60) | {"resources": resources, "retries": 0})
    first = computing_driver(namespace)
    assert len(namespace.running(WORKERS)) == 1
    namespace.evict(first)
    until(lambda: len(namespace.running(WORKERS)) == 2, "the pending worker to take the place")
    computing_driver(namespace, but=first)
    assert "in case it needs the room" in namespace.log()


GREET = """
import socket, ssl, sys
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # so that only the scheduler can refuse
if sys.argv[2] == "own":
    context.load_cert_chain("/etc/sysrisk/tls/tls.crt", "/etc/sysrisk/tls/tls.key")
try:
    print(bool(context.wrap_socket(socket.create_connection((sys.argv[1], 8786), 60)).recv(1)))
except (ssl.SSLError, ConnectionError):
    print(False)
"""


def test_every_page_of_the_dashboard_opens_and_only_the_releases_certificate_is_taken(namespace, made_up):
    notes = namespace.install(with_job(made_up, **ENDLESS) | {"workers": 1, "retries": 0})
    driver = computing_driver(namespace)
    until(lambda: "cells (" in namespace.log(driver), "progress")
    finds_it = re.search(r"port-forward \$\(kubectl -n \S+ (.*?)\)", notes.replace("\\\n", ""))[1]
    assert namespace.kubectl(*finds_it.split()).strip() == f"pod/{driver}"

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with namespace.forwarded(driver, 8787) as port:

        def page(path):
            return opener.open(f"http://{LOOPBACK}:{port}{path}", timeout=120).read().decode()

        time.sleep(2)
        assert {"/status", "/groups", "/graph"} <= applications.keys()
        for path in (*applications, "/info/main/workers.html", "/info/main/logs.html"):
            page(path)
    assert_looks_good(namespace)

    (pod,) = namespace.get("pods", DRIVER)
    for certificate, is_greeted in (("own", "True"), ("none", "False")):
        command = ["python", "-c", GREET, pod["status"]["podIP"], certificate]
        assert namespace.kubectl("exec", driver, "--", *command).strip() == is_greeted

    # With no retries, a deleted worker fails the Job, and Kubernetes deletes the driver with its log.
    namespace.kubectl("delete", "pod", *namespace.running(WORKERS), "--wait=false")
    assert namespace.wait().returncode == 1
    until(lambda: not namespace.get("pods"), "the pods to go")
    assert re.search(r"(?s)stopped\nKubernetes ended its pod.*Computing", last_run(made_up["job"]["out"]))


def test_a_run_that_passes_its_deadline_says_so(namespace, made_up):
    namespace.install(with_job(made_up, **ENDLESS) | {"workers": 0, "activeDeadlineSeconds": 25})
    waited = namespace.wait()
    assert waited.returncode == 1 and "active longer than specified deadline" in waited.stdout
    assert "stopped\nKubernetes ended its pod" in last_run(made_up["job"]["out"])
