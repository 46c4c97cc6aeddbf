"""The commands that make a panel."""

import itertools
import os
from pathlib import Path
from typing import Annotated, Any

import typer

import sysrisk_dask
from sysrisk_dask.cli.options import Form, Format, Replace, Source, flags_from
from sysrisk_dask.errors import InputError
from sysrisk_dask.notes import announce, log, warn_unused
from sysrisk_dask.settings.job import CheckSettings, DataSettings, StoreSettings
from sysrisk_dask.settings.synth import SynthSettings

_PanelOut = Annotated[str, typer.Option(metavar="PANEL.zarr", help="The panel store to write.")]


@flags_from(data=(DataSettings, "market"), checks=CheckSettings, store=StoreSettings)
def ingest(
    source: Source,
    out: Annotated[str | None, typer.Option(metavar="PANEL.zarr", help="The panel store to write.")] = None,
    replace: Replace = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="Only list what each file is taken for, and draft a job file. With --strict, a refusal exits 2.",
        ),
    ] = False,
    form: Format = Form.table,
    **flags: Any,
) -> None:
    """Read and check your files, and store them as a panel."""
    if dry_run:
        _dry_run(source, out, replace, form, flags)
    elif out is None:
        raise InputError("give --out PANEL.zarr, or --dry-run to see how the files would be read")
    else:
        if form != Form.table:
            warn_unused(["--format"], "without --dry-run")
        _written(sysrisk_dask.make_panel(source, out, replace=replace, **flags), "firms", out)


def _dry_run(source: str, out: str | None, replace: bool, form: Form, flags: dict[str, Any]) -> None:
    """With `out`, the files are also held against that store."""
    from sysrisk_dask.engine.inputs import with_corrections
    from sysrisk_dask.engine.panel_update import next_panel
    from sysrisk_dask.ingest import survey_of
    from sysrisk_dask.measures.job import load_job
    from sysrisk_dask.report.terminal import show
    from sysrisk_dask.store.draft import check_writable
    from sysrisk_dask.store.folder import Folder
    from sysrisk_dask.store.version import store_kind

    job = load_job(source, flags, "ingest")
    if not job.source or store_kind(job.source):
        raise InputError(f"{job.source} is a store already; give the files that it was made from")

    def check(panel: Any) -> None:
        version = check_writable(Folder.at(out), "panel") if out else None
        next_panel(with_corrections(panel, job), version if version and version.is_finished else None, job, replace)

    survey = survey_of(job.source, job.input, job.market, check)
    announce(survey.notes)
    show(survey.table, form)
    if job.source == source:  # else it is a job file already
        _save_draft(survey.job.encode(errors="replace"))
    # Only the flag counts. A job file's `strict` never changed the exit code of a dry run.
    if survey.refusal and flags.get("strict"):
        raise survey.refusal


def _save_draft(content: bytes) -> None:
    """In the current folder, under the first name that is free or holds this very draft."""
    for number in itertools.count(1):
        path = Path("job.toml" if number == 1 else f"job-{number}.toml")
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            if not (path.is_file() and os.access(path, os.R_OK) and path.read_bytes() == content):
                continue
        except OSError as error:
            log.warning("No job file was drafted, since this folder cannot be written to: %s", error.strerror)
            return
        log.info("Drafted %s. Edit it, then run: sysrisk ingest %s --out panel.zarr", path, path)
        return


@flags_from(universe=SynthSettings)
def synth(out: _PanelOut, replace: Replace = False, **flags: Any) -> None:
    """Write a panel of made-up firms, of any size."""
    _written(sysrisk_dask.synth(out, replace=replace, **flags), "made-up firms", out)


def _written(panel: Any, what: str, out: str) -> None:
    first, last = (f"{day:%Y-%m-%d}" for day in panel.indexes["date"][[0, -1]])
    log.info("Wrote %s: %s %s, from %s to %s", out, f"{panel.sizes['firm']:,}", what, first, last)
