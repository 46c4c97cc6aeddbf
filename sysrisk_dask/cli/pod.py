"""What the Helm chart's pods run. Not a public command: its arguments and environment change with the chart.

python -m sysrisk_dask.cli.pod member ARGUMENTS    a pod of the Indexed Job
python -m sysrisk_dask.cli.pod retry N ARGUMENTS   the runner of a DaskJob, which nothing else would retry
"""

import os
import signal
import socket
import ssl
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sysrisk_dask.kernels import shipped

_GRACE_SECONDS = 12  # twice this fits in the 30 s that Kubernetes gives a pod to end
_PAUSE_SECONDS, _RETRY_SECONDS = 0.5, 10
_GREET_SECONDS, _GREET_EVERY_SECONDS = 10, 30
# The cluster's DNS remembers for 30 s that a name did not exist. Pod 0 starts with the workers, and gets its own then.
_NAMING_SECONDS = 2.5
_FAREWELL_SECONDS = 10
_MAKE_ROOM_SECONDS = 60
_BAD_INPUT, _MADE_ROOM = 2, 75  # the chart's podFailurePolicy knows these
_FINISHED = b"the run has finished"
_DASHBOARD = "sysrisk_dask.engine.dashboard"
_TLS = "DASK_DISTRIBUTED__COMM__TLS__"


def drive(arguments: list[str]) -> int:
    """Run `sysrisk` on a scheduler that lives as long as it does."""
    host, port = os.environ["POD_IP"], int(os.environ["SCHEDULER_PORT"])
    # The dashboard has no login. A port-forward reaches loopback, and no other pod does.
    dashboard = f"127.0.0.1:{os.environ['DASHBOARD_PORT']}"
    os.environ.setdefault("DASK_DISTRIBUTED__DASHBOARD__LINK", "http://localhost:{port}/status")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")  # or the scheduler buries the progress lines
    options = [f"--host=tls://{host}:{port}", f"--dashboard-address={dashboard}", f"--preload={_DASHBOARD}"]
    with _started("-m", "dask", "scheduler", *options):
        code = _run("-m", "sysrisk_dask", *arguments, f"--scheduler=tls://{host}:{port}")
    if code == 0:
        with suppress(OSError):
            _dismiss(host, port, int(os.environ["WORKER_PODS"]))
    return code


def _dismiss(host: str, port: int, workers: int) -> None:
    """Tell the workers to succeed too. The Job would end them anyway, but would then count them as incomplete."""
    context, told = _context(ssl.Purpose.CLIENT_AUTH), set[str]()
    deadline = time.monotonic() + _FAREWELL_SECONDS
    with socket.create_server((host, port)) as server:
        server.settimeout(_PAUSE_SECONDS)
        while len(told) < workers and time.monotonic() < deadline:
            with suppress(OSError):
                plain, (address, _) = server.accept()
                plain.settimeout(2)
                with plain, context.wrap_socket(plain, server_side=True) as link:
                    link.sendall(_FINISHED)
                    if link.recv(len(_FINISHED)) == _FINISHED:
                        told.add(address)
    # The Job counts only the pods that have ended by the time that this one does.
    time.sleep(2 if told else 0)


def work() -> int:
    """Serve each driver in turn, until one has finished the run, or none has answered for too long.

    A worker that loses its scheduler exits with 0, which a Job would take for done, so it is started again.
    """
    cores, timeout = int(os.environ["POD_CORES"]), float(os.environ["SCHEDULER_TIMEOUT"])
    host, port = os.environ["SCHEDULER_HOST"], int(os.environ["SCHEDULER_PORT"])
    worker = [
        *("-m", "dask", "worker", f"tls://{host}:{port}"),
        *(f"--host={os.environ['POD_IP']}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"),
        *(f"--nworkers={cores}", "--nthreads=1", f"--memory-limit={int(os.environ['POD_MEMORY']) // cores}"),
        *("--death-timeout=60", "--preload=sysrisk_dask.engine.worker_log"),
    ]
    if not shipped.target():  # once for the pod, or each of its workers would compile them
        _run("-c", "from sysrisk_dask.model.warmup import compile_kernels; compile_kernels()")
    time.sleep(_NAMING_SECONDS)
    print(f"Waiting for the driver at {host}", file=sys.stderr)
    answered, process = time.monotonic(), None
    with ExitStack() as stack:
        while True:
            try:
                if _has_finished(host, port):
                    print("The run has finished", file=sys.stderr)
                    return 0
            except OSError as error:
                silence = time.monotonic() - answered
                if process and silence > min(_MAKE_ROOM_SECONDS, timeout / 4):
                    return _make_room(silence)
                if silence > timeout:
                    return _give_up(f"{host}:{port}", timeout, error)
                time.sleep(_PAUSE_SECONDS)
                continue
            if process is None or process.poll() is not None:
                stack.close()
                process = stack.enter_context(_started(*worker))
            with suppress(subprocess.TimeoutExpired):
                process.wait(min(timeout / 4, _GREET_EVERY_SECONDS))
                time.sleep(_PAUSE_SECONDS)
            answered = time.monotonic()


def _make_room(silence: float) -> int:
    """On a full cluster, a worker that was pending may have taken the place of a lost pod 0. This is no failure."""
    print(f"The driver has been gone for {silence:.0f} s. This pod ends, in case it needs the room", file=sys.stderr)
    return _MADE_ROOM


def _give_up(address: str, timeout: float, error: OSError) -> int:
    print(
        f"error: no scheduler has answered at {address} for {timeout:g} s ({error}). Look at the Job's pod 0: "
        "it may be held back by a quota, be waiting for a node, or be stuck in Terminating on a lost one. "
        "If it is only slow to start, raise job.worker_timeout",
        file=sys.stderr,
    )
    return 1


def _has_finished(host: str, port: int) -> bool:
    """False if the scheduler answers, and an error if nothing does. Dask would cost each pod 100 MB to import."""
    context = _context(ssl.Purpose.SERVER_AUTH)
    with socket.create_connection((host, port), _GREET_SECONDS) as plain, context.wrap_socket(plain) as link:
        if not (answer := link.recv(4096)):
            raise ConnectionError("it closed the connection")
        if answer == _FINISHED:
            link.sendall(_FINISHED)
        return answer == _FINISHED


def _context(purpose: ssl.Purpose) -> ssl.SSLContext:
    context = ssl.create_default_context(purpose, cafile=os.environ[f"{_TLS}CA_FILE"])
    context.check_hostname = False  # as in Dask: the authority vouches for the release, and not for an address
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.load_cert_chain(os.environ[f"{_TLS}WORKER__CERT"], os.environ[f"{_TLS}WORKER__KEY"])
    return context


def retry(retries: int, arguments: list[str]) -> int:
    for attempt in range(retries + 1):
        time.sleep(min(attempt * _RETRY_SECONDS, 60))
        if (code := _run("-m", "sysrisk_dask", *arguments)) in (0, _BAD_INPUT):
            break
    return code


def _run(*arguments: str) -> int:
    with _started(*arguments) as process:
        code = process.wait()
    if code == -signal.SIGKILL:
        print("error: the run was killed, most likely for lack of memory; raise limits.memory", file=sys.stderr)
    return code if code >= 0 else 128 - code  # a shell's code for a signal


@contextmanager
def _started(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen([sys.executable, *arguments])
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()


def main(role: str, *arguments: str) -> int:
    # Unwinding passes the signal on. The code is not 0, so that the Job replaces the pod.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if role == "retry":
        return retry(int(arguments[0]), list(arguments[1:]))
    return drive(list(arguments)) if os.environ["JOB_COMPLETION_INDEX"] == "0" else work()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
