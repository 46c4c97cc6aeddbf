"""The `sysrisk` command: its subcommands, messages and exit codes."""

import io
import logging
import signal
import sys
import traceback
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sysrisk_dask.cli import backtest, crisk, demo, distress, ingest, insurance, mes, regress, results, run, stores
from sysrisk_dask.cli.outcome import OutcomeKeeper
from sysrisk_dask.errors import InputError, RefusedError, RunError
from sysrisk_dask.notes import log, printable
from sysrisk_dask.runtime import MAY_SPAWN
from sysrisk_dask.version import __version__

_STOPPED_IN_A_POD = (
    "Kubernetes ended its pod: it was evicted or deleted, or the Job was replaced, passed activeDeadlineSeconds or "
    "failed with a worker"
)


class _PlainSwitches:
    """Typer's help would show <bool> beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        params: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_PlainSwitches, TyperCommand):
    pass


class _Group(_PlainSwitches, TyperGroup):
    pass


app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_COMMANDS = {
    "Data": (demo.demo, ingest.ingest, ingest.synth, results.inspect, stores.verify, stores.restore),
    "SRISK": (run.run, results.rank, results.change, results.compare, results.export, results.report),
    "Related measures": (
        crisk.crisk,
        mes.mes,
        regress.regress,
        backtest.backtest,
        insurance.insurance,
        distress.distress,
    ),
}
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=_Command, rich_help_panel=_heading)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sysrisk-dask {__version__}")
        raise typer.Exit


@app.callback()
def _sysrisk(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """How much capital would each financial firm lack in a market crash? Start with `sysrisk demo`."""


class _ToStderr(logging.Handler):
    """Looks up stderr for each message, since the progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print("\n".join(map(printable, record.getMessage().split("\n"))), file=sys.stderr, flush=True)


def main() -> None:
    """Exit with 0 on success, 2 for bad input or settings, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        # Windows writes redirected output in a code page, which has no Δ and few of the world's names.
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(errors="backslashreplace")
    log.handlers, log.propagate = [_ToStderr()], False
    log.setLevel(logging.INFO)
    MAY_SPAWN.set(True)
    # Kubernetes ends a pod with SIGTERM. Unwinding releases the store's lock for the next run.
    signal.signal(signal.SIGTERM, _stop)
    keeper = OutcomeKeeper.in_a_pod()
    state, reason, code = "failed", "", 1
    try:
        if keeper:
            keeper.start()
        app(prog_name="sysrisk")
    except _Stopped:
        state, reason = "stopped", _STOPPED_IN_A_POD if keeper else "it got SIGTERM"
        log.error("The run stops, since %s. The same command resumes it", reason)
    except SystemExit as exit:
        code = exit.code if isinstance(exit.code, int) else int(exit.code is not None)
        state, reason = ("failed", f"exit code {code}") if code else ("succeeded", "")
    except (InputError, RunError, OSError) as error:
        reason = str(error)
        log.error("error: %s", reason)
        # A Job retries every code but 2, and refused credentials would only be refused again.
        is_final = isinstance(error, InputError) or (keeper and isinstance(error, RefusedError))
        code = 2 if is_final else 1
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        log.error("%s", traceback.format_exc().rstrip())
    if keeper:
        keeper.end(state, reason)
    sys.exit(code)


class _Stopped(SystemExit):
    pass


def _stop(*_: object) -> None:
    raise _Stopped(1)
