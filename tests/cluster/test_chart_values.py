"""What single values of the chart do to the pods."""

import shutil

import pytest
import yaml

from tests.cluster.chart import CHART, helm, notes, render, templates

JOB = {"job": {"source": "s3://bucket/panel.zarr", "out": "s3://bucket/results.zarr"}}
SHAPES = {
    "cluster": JOB,
    "one pod": JOB | {"workers": 0},
    "existing": JOB | {"mode": "existing", "existing": {"scheduler": "tcp://dask:8786"}},
    "operator": JOB | {"mode": "operator"},
}
every_shape = pytest.mark.parametrize("shape", SHAPES)
JOB_FILE = "/etc/sysrisk/job/job.toml"


def driver(values, **options):
    pods = templates(render(values, **options))
    return (pods.get("job") or pods["job-runner"]).container


def refusal(values, version="helm4"):
    done = helm(version, "template", "banks", CHART, values=values)
    assert done.returncode
    return done.stderr


@every_shape
def test_the_command_is_chosen(shape):
    default, mes = (driver(SHAPES[shape] | values)["args"] for values in ({}, {"command": "mes"}))
    assert default[:2] == ["run", JOB_FILE] and mes[:2] == ["mes", JOB_FILE]
    assert mes[2:] == [f"--out={SHAPES[shape]['job']['out']}", *default[2:]]


def test_a_command_that_cannot_run_is_refused():
    assert "command" in refusal(JOB | {"command": "rank"})
    assert "the demo runs, and not `mes`" in refusal({"command": "mes"})


def test_the_notes_rank_only_srisk():
    assert "sysrisk inspect s3://bucket/results.zarr" in notes(JOB | {"command": "mes"})


@pytest.mark.parametrize("version", ["helm3", "helm4"])
def test_values_that_the_first_chart_lacked_may_be_absent(version, tmp_path):
    """As under `helm upgrade --reuse-values`, which takes the defaults from the earlier chart."""
    chart, defaults = shutil.copytree(CHART, tmp_path / "sysrisk"), yaml.safe_load((CHART / "values.yaml").read_text())
    first = """image job replace mode workers existing operator schedule timeZone retries activeDeadlineSeconds env
        envFromSecret volume resources tls networkPolicy serviceAccountName nodeSelector tolerations affinity
        podLabels podAnnotations podSecurityContext"""
    (chart / "values.yaml").write_text(yaml.safe_dump({name: defaults[name] for name in first.split()}))
    for values in ({}, JOB):
        assert driver(values, version=version, chart=chart) == driver(values, version=version)


@every_shape
def test_strict_is_passed_on(shape):
    assert "--strict" not in driver(SHAPES[shape])["args"]
    assert "--strict" in driver(SHAPES[shape] | {"strict": True})["args"]


def test_strict_is_announced_and_is_not_for_the_demo():
    assert "is strict" in notes(JOB | {"strict": True}) and "is strict" not in notes(JOB)
    assert "takes no `strict`" in refusal({"strict": True})


@every_shape
def test_on_revision_is_passed_on(shape):
    assert "--on-revision" not in " ".join(driver(SHAPES[shape])["args"])
    assert "--on-revision=keep" in driver(SHAPES[shape] | {"onRevision": "keep"})["args"]


def test_on_revision_is_checked_and_advised_on_a_schedule():
    assert "onRevision" in refusal(JOB | {"onRevision": "ignore"})
    assert "takes no `onRevision`" in refusal({"onRevision": "keep"})
    assert "Set onRevision" in notes(JOB | {"schedule": "@daily"})
    nightly = (CHART.parents[1] / "deploy/values-global.yaml").read_text()
    assert "--on-revision=recompute" in driver(nightly)["args"] and "Set onRevision" not in notes(nightly)


def test_corrections_must_be_where_the_pods_can_read_them():
    assert "job.corrections" in refusal({"job": JOB["job"] | {"corrections": "fixes.csv"}})
    assert "set volume.claimName" in refusal({"job": JOB["job"] | {"corrections": "/data/fixes.csv"}})
    manifest = render({"job": JOB["job"] | {"corrections": "s3://bucket/fixes.csv"}})
    assert 'corrections = "s3://bucket/fixes.csv"' in manifest["ConfigMap"]["data"]["job.toml"]


def sized(cpu, memory):
    return {"resources": {"requests": {"cpu": cpu}, "limits": {"memory": memory}}}


@pytest.mark.parametrize("version", ["helm3", "helm4"])
def test_too_little_memory_for_the_cores_is_refused(version):
    for cpu, memory in [(4, "2Gi"), ("3100m", "2.5G"), (3.5, 2**31), ("4", "2559Mi"), (4, "2e9")]:
        assert "raise it to at least 2560Mi" in refusal(JOB | sized(cpu, memory), version)
    for cpu, memory in [(4, "2560Mi"), ("3000m", "2Gi"), (0.5, 10**9), (2, "1.5Gi"), (64, "1Ti")]:
        assert driver(JOB | sized(cpu, memory), version=version)["resources"]["limits"]["memory"] == str(memory)
    assert "unknown unit" in refusal(JOB | sized(1, "4GB"), version)


def test_pods_with_one_process_need_less_memory():
    assert driver(SHAPES["existing"] | sized(4, "512Mi")) and driver(SHAPES["operator"] | sized(4, "2Gi"))
    assert "at least 1024Mi" in refusal(SHAPES["operator"] | sized(4, "512Mi"))


@pytest.mark.parametrize(("shape", "kind"), [("cluster", "Job"), ("operator", "DaskJob")])
def test_changed_values_make_a_new_job_where_the_revision_is_always_1(shape, kind):
    changes = [{}, {"image": {"tag": "next"}}, {"job": JOB["job"] | {"seed": 1}}, {"workers": 3}, {}]
    *names, again = (render(SHAPES[shape] | change)[kind]["metadata"]["name"] for change in changes)
    assert len(set(names)) == len(names) and again == names[0]


@every_shape
def test_a_users_variable_takes_the_place_of_the_charts(shape):
    mine = {"HOME": "/tmp/home", "NUMBA_CACHE_DIR": "/data/kernels", "JOB_NAME": "nightly"}
    plain = templates(render(SHAPES[shape]))
    for role, pod in templates(render(SHAPES[shape] | {"env": mine})).items():
        env = {variable["name"]: variable.get("value") for variable in pod.container["env"]}
        assert len(env) == len(pod.container["env"]) and mine.items() <= env.items()
        assert set(env) == {variable["name"] for variable in plain[role].container["env"]} | {"JOB_NAME"}


def test_the_ids_can_be_left_to_openshift():
    ids = {"runAsUser": None, "runAsGroup": None, "fsGroup": None}
    context = templates(render(JOB | {"podSecurityContext": ids}))["job"].spec["securityContext"]
    assert context["runAsNonRoot"] and not set(ids) & set(context)


def test_a_tag_may_be_a_whole_number():
    for tag in (9, 20261224):
        assert driver({"image": {"tag": tag}})["image"] == f"sysrisk-dask:{tag}"


def test_pods_have_a_cpu_limit_and_ask_for_no_more_than_their_limits():
    assert driver(JOB | sized("1500m", "1280Mi"))["resources"] == {
        "requests": {"cpu": "1500m", "memory": "1280Mi"},
        "limits": {"cpu": "2", "memory": "1280Mi"},
    }
    assert driver(JOB | {"resources": {"limits": {"cpu": 4}}})["resources"]["limits"]["cpu"] == "4"
