"""Starts the `sysrisk` command in a process of its own."""

import atexit
import gc


def start() -> None:
    # Imports make many objects and no garbage. Searching them, on the way in and again at exit, only costs time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    from sysrisk_dask.cli.main import main

    main()


if __name__ == "__main__":
    start()
