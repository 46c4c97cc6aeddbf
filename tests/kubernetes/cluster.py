"""A live Kubernetes cluster, through kubectl and Helm. Every call names the context that was given for the trials."""

import json
import os
import secrets
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.cluster.chart import CHART, PROJECT, tool
from tests.cluster.s3 import LOOPBACK, free_ports

# What a careful administrator sets. The default is below what a pod of the chart asks for by default.
POLICIES = [
    {"kind": "ResourceQuota", "spec": {"hard": {"requests.cpu": "8", "limits.cpu": "8"}}},
    {"kind": "LimitRange", "spec": {"limits": [{"type": "Container", "default": {"cpu": "50m", "memory": "64Mi"}}]}},
]
LOCKED_DOWN = {
    "runAsNonRoot": True,
    "runAsUser": 10001,
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "seccompProfile": {"type": "RuntimeDefault"},
}
SMALL = {"requests": {"cpu": "100m", "memory": "256Mi"}, "limits": {"memory": "2Gi"}}
DRIVER = "batch.kubernetes.io/job-completion-index=0"


def setting(name):
    if not os.environ.get("SYSRISK_KUBE_CONTEXT"):
        pytest.skip("needs a cluster for these trials: run .ci/check-kubernetes, or see docs/cluster.md")
    return os.environ[name]


def until(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return found


class Namespace:
    """One of the trial's own, under PodSecurity `restricted`, a quota and a LimitRange. It keeps every pod's log."""

    def __init__(self):
        self.name, self.logs = f"sysrisk-trial-{secrets.token_hex(3)}", {}
        self.flags = [f"--context={setting('SYSRISK_KUBE_CONTEXT')}", f"--namespace={self.name}"]
        self._processes = []

    def __enter__(self):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.apply({"kind": "Namespace", "metadata": {"name": self.name, "labels": labels}}, *POLICIES)
        until(lambda: self.get("resourcequota")[0]["status"] and self.get("serviceaccount"), "the namespace")
        phases = 'jsonpath={.metadata.name} {.status.phase}{"\\n"}'
        self._each_line(self._follow, "get", "pods", "--watch", "-o", phases)
        return self

    def __exit__(self, *_):
        print(self.kubectl("get", "pods", "-o", "wide"), self.kubectl("get", "events", "--field-selector=type=Warning"))
        for pod, lines in self.logs.items():
            print(f"--- {pod}\n{''.join(lines[-60:])}")
        # A Job that outlives its pods never lets go of them, and the namespace would stay.
        self.kubectl("delete", "cronjobs,jobs", "--all", "--wait=false")
        self.kubectl("delete", "namespace", self.name, "--wait=false")
        for process in self._processes:
            process.kill()
            process.wait()

    def _each_line(self, handle, *arguments):
        command = ["kubectl", *self.flags, *arguments]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self._processes.append(process)
        threading.Thread(target=lambda: [handle(line) for line in process.stdout], daemon=True).start()

    def _follow(self, line):
        pod, phase = line.split()
        if phase != "Pending" and pod not in self.logs:
            self._each_line(self.logs.setdefault(pod, []).append, "logs", "--follow", pod)

    def log(self, pod=None):
        """One pod's, or all."""
        return "".join("".join(lines) for name, lines in list(self.logs.items()) if pod in (None, name))

    def kubectl(self, *arguments, **options):
        command = ["kubectl", *self.flags, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def apply(self, *objects):
        for own in objects:
            self.kubectl("apply", "-f", "-", input=json.dumps({"apiVersion": "v1", "metadata": {"name": "own"}} | own))

    def get(self, kind, labels=""):
        """The oldest first."""
        listed = self.kubectl("get", kind, "-l", labels, "--sort-by=.metadata.creationTimestamp", "-o", "json")
        return json.loads(listed)["items"]

    def running(self, labels):
        pods = [pod for pod in self.get("pods", labels) if "deletionTimestamp" not in pod["metadata"]]
        return [pod["metadata"]["name"] for pod in pods if pod["status"]["phase"] == "Running"]

    def evict(self, pod):
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"/api/v1/namespaces/{self.name}/pods/{pod}/eviction"
        self.kubectl("create", "--raw", path, "-f", "-", input=json.dumps(eviction))

    def serve(self, name, script, port, **container):
        """A pod of the image that runs a shell script, and a Service of the same name."""
        metadata = {"name": name, "labels": {"serves": name}}
        volumes = container.pop("volumes", [])
        container |= {"name": name, "image": setting("SYSRISK_IMAGE"), "imagePullPolicy": "IfNotPresent"}
        container |= {"command": ["sh", "-c", script], "securityContext": LOCKED_DOWN}
        container["resources"] = SMALL | {"limits": {"cpu": "2", "memory": "2Gi"}}
        spec = {"containers": [container], "volumes": volumes}
        spec |= {"enableServiceLinks": False, "terminationGracePeriodSeconds": 0}
        service = {"selector": metadata["labels"], "ports": [{"port": port}]}
        self.apply({"kind": "Service", "metadata": metadata, "spec": service})
        self.apply({"kind": "Pod", "metadata": metadata, "spec": spec})
        until(lambda: self.running(f"serves={name}"), f"the pod {name}")

    @contextmanager
    def forwarded(self, pod, port):
        """A port on loopback. kubectl ends when one connection breaks, so it is started again."""
        (local,), is_over = free_ports(1), threading.Event()
        command = ["kubectl", *self.flags, "port-forward", f"--address={LOOPBACK}", pod, f"{local}:{port}"]

        def keep_up():
            while not is_over.is_set():
                process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                while process.poll() is None and not is_over.wait(0.2):
                    pass
                process.kill()
                process.wait()

        with ExitStack() as stack:
            (thread := threading.Thread(target=keep_up)).start()
            stack.callback(thread.join)
            stack.callback(is_over.set)
            yield local

    def install(self, values, helm="helm4", release="trial", chart=CHART, image=None):
        """Gives the notes."""
        repository, _, tag = (image or setting("SYSRISK_IMAGE")).rpartition(":")
        values = {"image": {"repository": repository, "tag": tag}, "resources": SMALL} | values
        flags = [flag.replace("--context", "--kube-context") for flag in self.flags]
        command = [tool(helm), "upgrade", "--install", release, chart, *flags, "--values=-"]
        done = subprocess.run(command, input=json.dumps(values), capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def wait(self, release="trial", patience=300):
        """The documented command."""
        command = [PROJECT / "deploy/wait", release, *self.flags]
        env = os.environ | {"PATIENCE": str(patience)}
        done = subprocess.run(
            command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=900
        )
        print(f"deploy/wait exited with {done.returncode}:\n{done.stdout[-3000:]}")
        return done
