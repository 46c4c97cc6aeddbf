"""An S3 server within the cluster, so that the trials need nothing but a KUBECONFIG and the image."""

import json
import os
import secrets
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import s3fs

from tests.cluster.chart import tool
from tests.cluster.s3 import S3, client_environment, make_bucket
from tests.kubernetes.cluster import Namespace

PORT = 8333
SERVER = f"""
until [ -e ready ]; do sleep 0.2; done
exec ./weed server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=64 \\
  -volume.max=50 -s3 -s3.ip.bind=0.0.0.0 -s3.port={PORT} -s3.port.iceberg=0 -s3.config=s3.json 2>weed.log
"""


@dataclass(frozen=True)
class Bucket:
    name: str
    keys: dict  # as the pods get them

    def url(self, namespace, name):
        return f"s3://{self.name}/{namespace.name}/{name}"

    def values(self, namespace, **other_keys):
        """The chart's, once the namespace has the Secret."""
        namespace.apply({"kind": "Secret", "metadata": {"name": "s3"}, "stringData": self.keys | other_keys})
        return {"envFromSecret": "s3"}


@contextmanager
def bucket():
    """This process reaches it through a port-forward, and its environment says so meanwhile."""
    key = secrets.token_hex(16)
    user = {"name": "trial", "credentials": [{"accessKey": "trial", "secretKey": key}], "actions": ["Admin"]}
    with Namespace() as namespace:
        namespace.serve("s3", SERVER, PORT)
        namespace.kubectl("exec", "-i", "s3", "--", "tee", "s3.json", input=json.dumps({"identities": [user]}))
        with tool("weed").open("rb") as program:
            copy = "cat >weed && chmod +x weed && touch ready"
            subprocess.run(
                ["kubectl", *namespace.flags, "exec", "-i", "s3", "--", "sh", "-c", copy], stdin=program, check=True
            )
        with namespace.forwarded("s3", PORT) as port:
            env = client_environment(port, "trial", key)
            make_bucket(
                S3(env, {}, "trials", port, 0),
                lambda: True,
                lambda: namespace.kubectl("exec", "s3", "--", "tail", "weed.log"),
            )
            with patch.dict(os.environ, env):
                s3fs.S3FileSystem.clear_instance_cache()
                yield Bucket("trials", env | {"AWS_ENDPOINT_URL": f"http://s3.{namespace.name}:{PORT}"})
