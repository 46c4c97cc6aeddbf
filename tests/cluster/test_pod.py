import base64
import os
import subprocess
import sys

from tests.cluster.chart import render
from tests.cluster.s3 import LOOPBACK, free_ports


def test_a_worker_gives_up_on_a_driver_that_never_comes(tmp_path):
    """Under a quota, a worker that went on waiting would hold the place that pod 0 needs."""
    for name, content in render({"job": {"out": "s3://any/where"}})["Secret"]["data"].items():
        (tmp_path / name).write_bytes(base64.b64decode(content))
    files = {"CA_FILE": "ca.crt", "WORKER__CERT": "tls.crt", "WORKER__KEY": "tls.key"}
    env = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": str(tmp_path / name) for key, name in files.items()}
    env |= {"JOB_COMPLETION_INDEX": "1", "POD_IP": LOOPBACK, "POD_CORES": "1", "POD_MEMORY": str(2**31)}
    env |= {"SCHEDULER_HOST": LOOPBACK, "SCHEDULER_PORT": str(free_ports(1)[0]), "SCHEDULER_TIMEOUT": "1"}
    command = [sys.executable, "-m", "sysrisk_dask.cli.pod", "member"]
    done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "no scheduler has answered" in done.stderr and "Traceback" not in done.stderr
