"""A place for results that the caller wants in memory."""

from tempfile import TemporaryDirectory

from sysrisk_dask.errors import InputError
from sysrisk_dask.settings.job import ClusterSettings


def scratch_store(job: ClusterSettings) -> TemporaryDirectory[str]:
    if job.scheduler:
        raise InputError("a run on a cluster needs `out`, in a place that the workers can write to")
    return TemporaryDirectory(prefix="sysrisk-")
