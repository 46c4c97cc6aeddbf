"""The time from `helm install` until the run's first tasks are done, beside release 0.2.0's, on a live cluster.

docs/performance.md has the command. SYSRISK_RELEASED_IMAGE is 0.2.0's image, and both are on the node.
"""

import datetime
import os
import subprocess
import time
from pathlib import Path

import sysrisk_dask
from tests.benchmarks import measure
from tests.cluster.chart import CHART, PROJECT
from tests.kubernetes.cluster import Namespace, until
from tests.kubernetes.storage import bucket

TURNS = 3
# Release 0.2.0 sets no limit itself, and the trials' namespaces need one.
RESOURCES = {"requests": {"cpu": "100m", "memory": "256Mi"}, "limits": {"cpu": 1, "memory": "2Gi"}}


def seconds(s3, panel, **release):
    """The driver says "Computing" when the workers have checked the data, which is the first stage of any run."""
    with Namespace() as namespace:
        job = {"source": panel, "out": s3.url(namespace, "results.zarr"), "start": "2005-07-01", "every": "month"}
        values, start = s3.values(namespace) | {"job": job, "workers": 2, "resources": RESOURCES}, time.time()
        namespace.install(values, **release)
        (driver,) = until(
            lambda: [pod for pod in list(namespace.logs) if "The results" in namespace.log(pod)], "the end"
        )
        lines = namespace.kubectl("logs", "--timestamps", driver).splitlines()
        namespace.logs.clear()
    stamps = (next(line.split()[0] for line in lines if word in line) for word in ("Computing", "The results"))
    first, last = (datetime.datetime.fromisoformat(stamp).timestamp() - start for stamp in stamps)
    time.sleep(15)  # for its pods to go
    return {"first_task_s": first, "results_s": last}


def main():
    source = measure.scratch()
    archive = subprocess.check_output(["git", "archive", "489c9ac", "helm"], cwd=PROJECT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    releases = {
        "0.2.0": {"chart": source / "helm/sysrisk", "image": os.environ["SYSRISK_RELEASED_IMAGE"]},
        "today": {"chart": CHART},
    }
    with bucket() as s3:
        panel = f"s3://{s3.name}/us20.zarr"
        sysrisk_dask.make_panel(Path(os.environ["SYSRISK_REFERENCE_DATA"], "us20/Example_Large.xlsx"), panel)
        rows = [{"release": name} | seconds(s3, panel, **own) for _ in range(TURNS) for name, own in releases.items()]
    measure.report("us20 at month ends, on two worker pods", rows)


if __name__ == "__main__":
    main()
