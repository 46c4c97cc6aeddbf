"""The chart's workers preload this, so that a good run leaves no traceback in their logs."""

import logging

from distributed import Worker
from distributed.core import Status


def dask_setup(worker: Worker) -> None:
    """A worker that has been told to close reports each connection that closes before it, as if it had failed."""

    def is_news(record: logging.LogRecord) -> bool:
        is_closing = worker.status in (Status.closing, Status.closing_gracefully, Status.closed)
        return not (is_closing and record.exc_info)

    for name in ("distributed.batched", "distributed.core", "distributed.nanny", "distributed.worker"):
        logging.getLogger(name).addFilter(is_news)
