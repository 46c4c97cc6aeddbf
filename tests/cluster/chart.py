"""Render the chart with a real Helm, and find the pods in what it gives."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

PROJECT = Path(__file__).resolve().parents[2]
CHART = PROJECT / "helm/sysrisk"


def tool(name):
    folder = os.environ.get("SYSRISK_CLUSTER_TOOLS")
    if not folder:
        pytest.skip(
            "needs Helm and an S3 server: run .ci/fetch-cluster-tools FOLDER, and set SYSRISK_CLUSTER_TOOLS=FOLDER"
        )
    return Path(folder).resolve() / name


def helm(version, *arguments, values):
    """With no kubeconfig, so that Helm knows of no cluster."""
    text = values if isinstance(values, str) else json.dumps(values, default=str)
    command = [tool(version), *arguments, "--values=-"]
    with TemporaryDirectory() as home:
        env = {"KUBECONFIG": os.devnull, "HOME": home}
        return subprocess.run(command, input=text, env=env, capture_output=True, text=True, timeout=60)


def render(values, *flags, version="helm4", release="banks", chart=CHART):
    import yaml  # of the [cluster-test] extra, which `tool` must not need in order to skip

    done = helm(version, "template", release, chart, "--namespace=risk", *flags, values=values)
    assert done.returncode == 0, done.stderr
    documents = [document for document in yaml.safe_load_all(done.stdout) if document]
    by_kind = {document["kind"]: document for document in documents}
    assert len(by_kind) == len(documents)
    return by_kind


def notes(values):
    """`helm template` leaves the notes out, so a copy of the chart renders them as a field."""
    import yaml

    with TemporaryDirectory() as folder:
        chart = shutil.copytree(CHART, Path(folder, "sysrisk"))
        (chart / "templates/NOTES.txt").rename(chart / "notes")
        (chart / "templates/notes.yaml").write_text('notes: {{ tpl (.Files.Get "notes") . | toJson }}')
        done = helm("helm4", "template", "banks", chart, "-n=risk", "-s=templates/notes.yaml", values=values)
    return yaml.safe_load(done.stdout)["notes"]


def job_spec(manifest):
    return (manifest["CronJob"]["spec"]["jobTemplate"] if "CronJob" in manifest else manifest["Job"])["spec"]


@dataclass(frozen=True)
class Template:
    """A pod as its controller would make it."""

    labels: dict
    spec: dict

    @property
    def container(self):
        (container,) = self.spec["containers"]
        return container


def templates(manifest):
    """By role: `job`, or the operator's `job-runner`, `scheduler` and `worker`."""
    if "DaskJob" not in manifest:
        template = job_spec(manifest)["template"]
        return {"job": Template(template["metadata"]["labels"], template["spec"])}
    metadata, spec = manifest["DaskJob"]["metadata"], manifest["DaskJob"]["spec"]
    parts = {"job-runner": spec["job"]} | {role: spec["cluster"]["spec"][role] for role in ("scheduler", "worker")}
    labels = metadata["labels"] | {"dask.org/cluster-name": metadata["name"]}
    return {role: Template(labels | {"dask.org/component": role}, part["spec"]) for role, part in parts.items()}
