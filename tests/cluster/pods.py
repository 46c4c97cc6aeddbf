"""Start a rendered pod as local processes, with its own command, environment and files.

Only what a cluster supplies is stood in for. Mount paths become folders, the pod's address is loopback,
container ports become free ports, and the names that the manifest's Services give resolve to loopback.
"""

import base64
import os
import re
import signal
import subprocess
import sysconfig
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numba
import psutil

from sysrisk_dask import kernels
from tests.cluster.chart import PROJECT, templates
from tests.cluster.s3 import LOOPBACK, free_ports

_WARM_KERNELS = numba.config.CACHE_DIR or Path(kernels.__file__).parent / "__pycache__"


def until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


@dataclass
class Pod:
    process: subprocess.Popen
    folder: Path

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def wait(self):
        return self.process.wait(240)

    def wait_for(self, text):
        until(lambda: text in self.log or self.process.poll() is not None, repr(text))
        assert text in self.log

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getpgid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def listeners(self):
        found = set()
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                found |= {link.laddr for link in process.net_connections() if link.status == psutil.CONN_LISTEN}
        return found

    def kill(self):
        """As when its node is lost."""
        if self.processes():
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Node:
    """Runs pods, and kills those that are left at the end."""

    def __init__(self, folder):
        self.folder, self.pods, self.secrets = folder, [], {}
        self.ports = dict(zip((8786, 8787), free_ports(2), strict=True))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for pod in self.pods:
            pod.kill()
            print(f"--- {pod.folder.name}\n{pod.log}")

    def claim(self, name):
        (folder := self.folder / f"claim-{name}").mkdir(exist_ok=True)
        return folder

    def start(self, manifest, role="job", index=0):
        template = templates(manifest)[role]
        container = template.container
        (folder := self.folder / f"pod-{len(self.pods)}-{role}-{index}").mkdir()
        volumes = {volume["name"]: volume for volume in template.spec["volumes"]}
        places = {}
        for mount in container["volumeMounts"]:
            claim = volumes[mount["name"]].get("persistentVolumeClaim")
            places[mount["mountPath"]] = self.claim(claim["claimName"]) if claim else folder / mount["name"]
            places[mount["mountPath"]].mkdir(exist_ok=True)

        def local(text):
            for host in _hosts(manifest, template):
                text = re.sub(rf"(^|(?<=//)){re.escape(host)}(?=$|:)", LOOPBACK, text)
            text = re.sub(r"\b878[67]\b", lambda port: str(self.ports[int(port[0])]), text)
            paths = rf'(?:^|(?<=[="]))({"|".join(places)})(?=$|[/"])'
            return re.sub(paths, lambda path: str(places[path[0]]), text)

        for mount in container["volumeMounts"]:
            for name, text in self._files(manifest, volumes[mount["name"]], local).items():
                (places[mount["mountPath"]] / name).write_text(text)

        env = self._environment(manifest, template, index)
        command = [local(_expand(word, env)) for word in container["command"] + container["args"]]
        env = {name: local(value) for name, value in env.items()}
        for source in container.get("envFrom", []):
            env = self.secrets[source["secretRef"]["name"]] | env
        # A name that nothing above resolved must not be looked up for real.
        hosts = re.findall(r"(?:tls|tcp)://([^:]+)", " ".join([*command, *env.values()]))
        assert {*hosts, env.get("SCHEDULER_HOST", LOOPBACK)} == {LOOPBACK}

        Path(env["NUMBA_CACHE_DIR"]).symlink_to(_WARM_KERNELS)
        env |= {"PATH": sysconfig.get_path("scripts"), "TMPDIR": str(places["/tmp"]), "PYTHONUNBUFFERED": "1"}
        env |= {"PYTHONPATH": str(PROJECT), "AWS_EC2_METADATA_DISABLED": "true"}
        # These say which processor BLAS takes this for, and another would differ in the last bit.
        env |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        with open(folder / "log", "wb") as log:
            process = subprocess.Popen(command, env=env, cwd=places["/tmp"], stdout=log, stderr=log, process_group=0)
        self.pods.append(Pod(process, folder))
        return self.pods[-1]

    def _files(self, manifest, volume, local):
        if "configMap" in volume:
            return {name: local(text) for name, text in manifest["ConfigMap"]["data"].items()}
        if "secret" in volume:
            return self.secrets.get(volume["secret"]["secretName"]) or certificates(manifest)
        return {}

    def _environment(self, manifest, template, index):
        resources = template.container["resources"]
        fields = {
            "status.podIP": LOOPBACK,
            "requests.cpu": int(resources["requests"]["cpu"]),
            "limits.memory": int(resources["limits"]["memory"].removesuffix("Gi")) * 2**30,
        }
        if "Job" in manifest:
            fields["metadata.labels['batch.kubernetes.io/job-name']"] = manifest["Job"]["metadata"]["name"]
        env = {}
        for variable in template.container["env"]:
            if source := variable.get("valueFrom"):
                field = (
                    source["fieldRef"]["fieldPath"] if "fieldRef" in source else source["resourceFieldRef"]["resource"]
                )
                env[variable["name"]] = str(fields[field])
            else:
                env[variable["name"]] = _expand(variable["value"], env)
        # What the Job controller or the operator adds.
        return env | ({"JOB_COMPLETION_INDEX": str(index)} if "Job" in manifest else {"DASK_WORKER_NAME": f"w{index}"})


def certificates(manifest):
    return {name: base64.b64decode(data).decode() for name, data in manifest["Secret"]["data"].items()}


def _expand(text, env):
    return re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], text)


def _hosts(manifest, template):
    if "DaskJob" in manifest:
        return [f"{manifest['DaskJob']['metadata']['name']}-scheduler"]
    if "Service" in manifest and template.spec["subdomain"] == manifest["Service"]["metadata"]["name"]:
        return [f"{manifest['Job']['metadata']['name']}-0.{template.spec['subdomain']}"]
    return []
