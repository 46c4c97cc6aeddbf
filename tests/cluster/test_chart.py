"""The chart under Helm 3 and Helm 4: the schemas, and what the API server or a pod would find wrong beyond them."""

import base64
import json
import re
import tomllib
from functools import cache

import pytest
import yaml

from sysrisk_dask.measures.job import load_job
from sysrisk_dask.version import __version__
from tests.cluster.chart import CHART, PROJECT, helm, job_spec, notes, render, templates, tool

jsonschema, kubernetes_validate = map(pytest.importorskip, ("jsonschema", "kubernetes_validate"))

HELMS = ("helm3", "helm4")
JOB = {"job": {"source": "s3://bucket/panel.zarr", "out": "s3://bucket/results.zarr"}}
OPTIONS = JOB | {
    "image": {"repository": "registry.example/risk/sysrisk", "tag": "7", "pullSecrets": ["pull"]},
    "replace": True,
    "env": {"AWS_ENDPOINT_URL": "https://s3.example", "A_NUMBER": 10_000_000, "A_FLAG": True},
    "envFromSecret": "keys",
    "volume": {"claimName": "shared", "mountPath": "/mnt/risk"},
    "resources": {"requests": {"cpu": "3500m"}, "limits": {"memory": "8Gi"}},
    "serviceAccountName": "analyst",
    "nodeSelector": {"pool": "batch"},
    "tolerations": [{"key": "spot", "operator": "Exists", "effect": "NoSchedule"}],
    "affinity": {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "zone"}]}},
    "podLabels": {"team": "stability", "app.kubernetes.io/name": "must-not-win"},
    "podAnnotations": {"note": "true"},
}
EXISTING = {"mode": "existing", "existing": {"scheduler": "tls://dask:8786"}, "tls": {"existingSecret": "mine"}}
CLUSTER = {"NetworkPolicy", "Service", "Secret", "ConfigMap"}
OPERATOR = {"NetworkPolicy", "Secret", "ConfigMap", "DaskJob", "DaskAutoscaler"}
# The values of each mode, and the kinds that it renders.
MODES = {
    "no values": ({}, {"NetworkPolicy", "Job"}),
    "demo": ({"job": {"out": "s3://bucket/demo", "worker_timeout": 900}}, CLUSTER - {"ConfigMap"} | {"Job"}),
    "cluster": (JOB, CLUSTER | {"Job"}),
    "cluster, every option": (OPTIONS | {"activeDeadlineSeconds": 2_000_000}, CLUSTER | {"Job"}),
    "one pod": (JOB | {"workers": 0, "networkPolicy": {"enabled": False}}, {"ConfigMap", "Job"}),
    "own certificates": (JOB | {"tls": {"existingSecret": "mine"}}, CLUSTER - {"Secret"} | {"Job"}),
    "existing": (JOB | EXISTING, {"NetworkPolicy", "ConfigMap", "Job"}),
    "existing, scheduled": (
        JOB | {"mode": "existing", "existing": {"scheduler": "tcp://dask:8786"}, "schedule": "@daily"},
        {"NetworkPolicy", "ConfigMap", "CronJob"},
    ),
    "operator": (JOB | {"mode": "operator"}, OPERATOR),
    "operator, every option": (OPTIONS | {"mode": "operator", "workers": 0}, OPERATOR),
    "small example": (yaml.safe_load((PROJECT / "deploy/values-small.yaml").read_text()), CLUSTER | {"Job"}),
    "global example": (yaml.safe_load((PROJECT / "deploy/values-global.yaml").read_text()), CLUSTER | {"CronJob"}),
}
every_helm = pytest.mark.parametrize("version", HELMS)
every_mode = pytest.mark.parametrize("mode", MODES)


@cache
def rendered(mode, version="helm4"):
    return render(MODES[mode][0], version=version)


@cache
def validate_once(document, kubernetes):
    kubernetes_validate.validate(json.loads(document), kubernetes, strict=True)


@cache
def operator_schema(kind):
    definition = yaml.load((tool("crds") / f"{kind.lower()}.yaml").read_text(), yaml.CSafeLoader)
    (version,) = definition["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    return f"{definition['spec']['group']}/{version['name']}", jsonschema.Draft4Validator(schema)


def closed(schema):
    """The API server drops a field that a CRD does not declare. Here it is an error."""
    if "items" in schema:
        return schema | {"items": closed(schema["items"])}
    if "properties" in schema:
        properties = {name: closed(field) for name, field in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    return schema


def selects(selector, template):
    return bool(selector) and selector.items() <= template.labels.items()


def is_label(name):
    return bool(re.fullmatch(r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?", name))


@every_helm
@every_mode
def test_lints_and_passes_the_schemas(mode, version):
    linted = helm(version, "lint", "--strict", CHART, values=MODES[mode][0])
    assert linted.returncode == 0, linted.stdout + linted.stderr
    manifest = rendered(mode, version)
    assert set(manifest) == MODES[mode][1]
    for kind, document in manifest.items():
        if kind.startswith("Dask"):
            api_version, validator = operator_schema(kind)
            assert document["apiVersion"] == api_version
            validator.validate(document["spec"])
        else:
            validate_once(json.dumps(document), "1.31" if version == "helm3" else "1.37")


@every_mode
def test_both_helms_render_the_same_but_for_the_certificates(mode):
    three, four = (rendered(mode, version) | {"Secret": None} for version in HELMS)
    assert three == four


@every_mode
def test_selectors_match_labels_and_ports_exist(mode):
    manifest = rendered(mode)
    pods = templates(manifest)
    if policy := manifest.get("NetworkPolicy", {}).get("spec"):
        assert policy["policyTypes"] == ["Ingress"]
        assert policy["ingress"][0] == {"from": [{"podSelector": policy["podSelector"]}]}
        assert len(policy["ingress"]) == 1 + ("DaskJob" in manifest)
        assert policy["podSelector"]["matchLabels"]["app.kubernetes.io/instance"] == "banks"
        assert all(selects(policy["podSelector"]["matchLabels"], pod) for pod in pods.values())

    if "DaskJob" in manifest:
        service, role = manifest["DaskJob"]["spec"]["cluster"]["spec"]["scheduler"]["service"], "scheduler"
        ports = {port["name"]: port["port"] for port in service["ports"]}
        assert set(ports) == {"tcp-comm", "http-dashboard"}
        assert policy["ingress"][1]["ports"] == [{"protocol": "TCP", "port": ports["http-dashboard"]}]
        assert manifest["DaskAutoscaler"]["spec"]["cluster"] == manifest["DaskJob"]["metadata"]["name"]
    elif "Service" in manifest:
        service, role = manifest["Service"]["spec"], "job"
        assert (service["clusterIP"], pods[role].spec["subdomain"]) == ("None", manifest["Service"]["metadata"]["name"])
    else:
        return
    assert [name for name, pod in pods.items() if selects(service["selector"], pod)] == [role]
    exposed = {port["name"]: port["containerPort"] for port in pods[role].container["ports"]}
    assert {port["targetPort"]: port["port"] for port in service["ports"]} == exposed


@every_mode
def test_what_a_pod_refers_to_exists(mode):
    manifest = rendered(mode)
    for role, pod in templates(manifest).items():
        volumes = {volume["name"]: volume for volume in pod.spec["volumes"]}
        mounts = {mount["name"]: mount["mountPath"] for mount in pod.container["volumeMounts"]}
        assert set(mounts) == set(volumes)
        files = set()
        for name, volume in volumes.items():
            if "configMap" in volume:
                assert volume["configMap"]["name"] == manifest["ConfigMap"]["metadata"]["name"]
                files |= {f"{mounts[name]}/{key}" for key in manifest["ConfigMap"]["data"]}
            elif "secret" in volume:
                mine = {"metadata": {"name": "mine"}, "data": ["ca.crt", "tls.crt", "tls.key"]}
                secret = manifest.get("Secret", mine)
                assert volume["secret"]["secretName"] == secret["metadata"]["name"]
                files |= {f"{mounts[name]}/{key}" for key in secret["data"]}

        defined = {"DASK_WORKER_NAME"} if role == "worker" else set()  # by the operator
        texts = [variable.get("value", "") for variable in pod.container["env"]]
        for variable, text in zip(pod.container["env"], texts, strict=True):
            assert variable["name"] not in defined
            assert set(re.findall(r"\$\((\w+)\)", text)) <= defined  # Kubernetes expands only earlier ones
            defined.add(variable["name"])
        assert set(re.findall(r"\$\((\w+)\)", " ".join(pod.container["args"]))) <= defined
        assert {text for text in texts + pod.container["args"] if text.startswith("/etc/")} <= files


@every_mode
def test_pods_are_locked_down(mode):
    manifest = rendered(mode)
    for pod in templates(manifest).values():
        outer, inner = pod.spec["securityContext"], pod.container["securityContext"]
        assert outer["runAsNonRoot"] and outer["seccompProfile"] == {"type": "RuntimeDefault"}
        assert f"USER {outer['runAsUser']}:{outer['runAsGroup']}\n" in (PROJECT / "deploy/Dockerfile").read_text()
        assert inner["readOnlyRootFilesystem"] and inner["allowPrivilegeEscalation"] is False
        assert inner["capabilities"] == {"drop": ["ALL"]}
        assert pod.spec["automountServiceAccountToken"] is False
        if "Service" in manifest or "DaskJob" in manifest:
            assert {"name": "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "value": "True"} in pod.container["env"]
    if secret := manifest.get("Secret"):
        assert b"PRIVATE KEY" in base64.b64decode(secret["data"]["tls.key"])
        rest = json.dumps(manifest | {"Secret": None})
        assert secret["data"]["tls.key"] not in rest and "PRIVATE KEY" not in rest


@pytest.mark.parametrize(("mode", "pods"), [("no values", 1), ("cluster", 3), ("existing", 1), ("global example", 33)])
def test_the_driver_decides_the_outcome(mode, pods):
    spec = job_spec(rendered(mode))
    assert (spec["completionMode"], spec["completions"], spec["parallelism"]) == ("Indexed", pods, pods)
    assert spec["successPolicy"] == {"rules": [{"succeededIndexes": "0"}]}
    assert (spec["backoffLimitPerIndex"], spec["maxFailedIndexes"]) == (6, 0)
    assert spec["template"]["spec"]["restartPolicy"] == "Never"
    preempted, bad_input, made_room = spec["podFailurePolicy"]["rules"]
    assert preempted == {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]}
    container = templates(rendered(mode))["job"].container["name"]
    codes = {"containerName": container, "operator": "In", "values": [2]}
    assert bad_input == {"action": "FailJob", "onExitCodes": codes}
    assert made_room == {"action": "Ignore", "onExitCodes": codes | {"values": [75]}}


@pytest.mark.parametrize("mode", ["cluster, every option", "operator, every option"])
def test_options_reach_every_pod(mode):
    for role, pod in templates(rendered(mode)).items():
        for key in ("serviceAccountName", "nodeSelector", "tolerations", "affinity"):
            assert pod.spec[key] == OPTIONS[key]
        assert pod.spec["imagePullSecrets"] == [{"name": "pull"}]
        assert {"name": "data", "persistentVolumeClaim": {"claimName": "shared"}} in pod.spec["volumes"]
        assert pod.labels["team"] == "stability"
        container = pod.container
        assert container["image"] == "registry.example/risk/sysrisk:7"
        assert container["resources"]["requests"]["cpu"] == "3500m"
        assert container["envFrom"] == [{"secretRef": {"name": "keys"}}]
        env = {variable["name"]: variable.get("value") for variable in container["env"]}
        assert (env["A_NUMBER"], env["A_FLAG"]) == ("10000000", "true")
        assert ("--replace" in container["args"]) == role.startswith("job")


@pytest.mark.parametrize("release", ["7", "q3.banks", "a" * 28 + "-" + "b" * 24])
def test_names_fit(release):
    def names(values):
        manifest = render(JOB | values, release=release)
        return {kind: document["metadata"]["name"] for kind, document in manifest.items()}

    found = names({}) | names({"schedule": "@daily"}) | names({"mode": "operator"})
    assert all(map(is_label, found.values()))
    revision, minute, index = "9999", "-29999999", "-9999"
    assert is_label(found["Job"] + revision + index) and is_label(found["CronJob"] + minute + index)
    assert len(found["CronJob"]) <= 52 and len(found["DaskJob"] + revision) <= 53


def test_shortened_names_stay_apart():
    releases = ("a" * 52 + "x", "a" * 52 + "y", "a.b", "a-b")
    assert len({render({}, release=release)["Job"]["metadata"]["name"] for release in releases}) == len(releases)


@every_helm
def test_job_values_become_the_same_job_file(version, tmp_path):
    values = r"""
    job:
      source: s3://bucket/tables
      out: s3://bucket/results.zarr
      dates: [2008-08-29, "2020-03-16"]
      seed: 123456789012
      paths: 4000
      threshold: -0.4
      window: null
      return_cap: none
      market: "S&P <500> \"é\" \\ \n#"
      closes_early: {BRK.B: false, "7203": true}
      capital_ratios: {country: {"NO": 0.055}, firm: {}}
      input: {missing: ["-999"]}
    """
    text = render(values, "--set=job.horizon=22,job.capital_ratio=0.1", version=version)["ConfigMap"]["data"][
        "job.toml"
    ]
    expected = yaml.safe_load(values)["job"] | {"horizon": 22, "capital_ratio": "0.1"}
    del expected["window"]
    # As JSON, 4000 and 4000.0 differ.
    assert json.dumps(tomllib.loads(text), sort_keys=True) == json.dumps(expected, sort_keys=True, default=str)
    (tmp_path / "job.toml").write_text(text, encoding="utf-8")
    job = load_job(tmp_path / "job.toml", {})
    assert (job.capital_ratio, job.return_cap, job.capital_ratios.country) == (0.1, None, {"NO": 0.055})


@pytest.mark.parametrize("mode", ["small example", "global example"])
def test_the_examples_are_valid_jobs(mode, tmp_path):
    (tmp_path / "job.toml").write_text(rendered(mode)["ConfigMap"]["data"]["job.toml"])
    assert load_job(tmp_path / "job.toml", {}).out == MODES[mode][0]["job"]["out"]


def job(**keys):
    return {"job": JOB["job"] | keys}


@every_helm
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"worker": 3}, "worker"),
        ({"workers": -1}, "workers"),
        ({"mode": "cron"}, "mode"),
        ({"schedule": "every day"}, "schedule"),
        ({"resources": {"limits": {"memory": None}}}, "memory"),
        ({"job": {"source": "s3://bucket/panel.zarr"}}, "set job.out"),
        ({"mode": "operator"}, "set job.out"),
        ({"job": {"out": "s3://bucket/demo", "horizon": 22}}, "takes no job.horizon"),
        (job(out="/data/results.zarr"), "set volume.claimName"),
        (job(out="file:///tmp/results.zarr"), "set volume.claimName"),
        (job(out="/database/results.zarr") | {"volume": {"claimName": "shared"}}, "a path under /data"),
        (job(fx="rates.csv"), "job.fx"),
        (job(workers=4), "use `workers`"),
        (job(source="sftp://me:made-up@host.example/tables"), "holds a password"),
        (job(seed=2**60 + 1), "put it in quotes"),
        ("job: {source: 's3://a/b', out: 's3://a/c', capital_ratios: {country: {NO: 0.1}}}", "put it in quotes"),
        ({"env": {"AWS_SECRET_ACCESS_KEY": "made-up"}}, "envFromSecret"),
        (JOB | {"mode": "existing"}, "existing.scheduler"),
        (JOB | {"existing": {"scheduler": "tcp://dask:8786"}}, "mode=existing"),
        (JOB | EXISTING | {"tls": {}}, "tls.existingSecret"),
        (JOB | {"mode": "operator", "schedule": "@daily"}, "no schedule"),
        (JOB | {"mode": "operator", "workers": 9}, "maxWorkers"),
    ],
)
def test_bad_values_are_refused(values, message, version):
    done = helm(version, "template", "banks", CHART, values=values)
    assert done.returncode and message in done.stderr and "made-up" not in done.stderr


@every_mode
def test_notes_name_what_was_made(mode):
    text, manifest = notes(MODES[mode][0]), rendered(mode)
    phrases = {
        "Job": "submitted as {}.",
        "CronJob": "-$(date +%s) --from=cronjob/{}\n",
        "DaskJob": "service/{}-scheduler",
    }
    (kind,) = set(phrases) & set(manifest)
    assert phrases[kind].format(manifest[kind]["metadata"]["name"]) in text
    assert "deploy/wait banks -n risk" in text
    assert ("sysrisk rank" in text) == (mode != "no values")


def test_the_chart_asks_for_this_release():
    assert templates(rendered("no values"))["job"].container["image"] == f"sysrisk-dask:{__version__}"
