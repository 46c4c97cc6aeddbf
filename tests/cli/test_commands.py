import io
import json
import logging
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sysrisk_dask
from sysrisk_dask.cli.main import main
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.runtime import MAY_SPAWN
from tests.commands import flags
from tests.panels import QUICK, small_panel


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `sysrisk` in this process, in an empty folder. Returns its exit code, stdout and stderr."""
    log, handler = logging.getLogger("sysrisk"), signal.getsignal(signal.SIGTERM)
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sysrisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    yield run
    signal.signal(signal.SIGTERM, handler)
    MAY_SPAWN.set(False)


@pytest.fixture
def folder(tmp_path):
    panel, folder = small_panel(firms=3), tmp_path / "data"
    folder.mkdir()
    panel.log_return.to_pandas().assign(M=panel.market_return.values).to_csv(folder / "log_returns.csv")
    panel.market_cap.to_pandas().to_csv(folder / "market_cap.csv")
    panel.liabilities.to_pandas().rename_axis("date").to_csv(folder / "liabilities.csv")
    return folder


def test_from_files_to_a_ranking(command, folder):
    assert command("ingest", folder, "--out", "panel.zarr")[0] == 0
    code, printed, log = command(
        "run", "panel.zarr", "--out", "r.zarr", "--performance-report", "dask.html", *flags(QUICK)
    )
    assert (code, printed) == (0, "") and "Dask dashboard: http://127.0.0.1:" in log
    assert "3 of 3 cells (100%)" in log and "simulate-firms" in Path("dask.html").read_text()

    expected = sysrisk_dask.rank(sysrisk_dask.run(small_panel(firms=3), **QUICK))
    as_csv = pd.read_csv(io.StringIO(command("rank", "r.zarr", "--format", "csv")[1]))
    as_json = pd.DataFrame(json.loads(command("rank", "r.zarr", "--format", "json")[1]))
    for table in (as_csv, as_json):
        assert table.firm.tolist() == expected.firm.tolist()
        assert table.capital_shortfall.tolist() == pytest.approx(expected.capital_shortfall.tolist(), rel=1e-4)
    assert "SRISK on 2012-04-20" in command("rank", "r.zarr")[1]
    assert "3 (all figures are present)" in command("inspect", "r.zarr")[1]
    assert command("export", "r.zarr", "--out", "all.csv")[0] == 0 and len(pd.read_csv("all.csv")) == 3


def test_flags_override_a_job_file_whose_paths_count_from_its_folder(command, folder):
    (folder / "job.toml").write_text('out = "../r.zarr"\nstart = 2012-01-01\nseed = 3\nreturn_cap = "none"')
    assert command("run", folder / "job.toml", "--dates", "2012-02-01", *flags(QUICK))[0] == 0
    facts = sysrisk_dask.inspect("r.zarr").set_index("item").value
    assert facts["dates"].startswith("1, from 2012-02-01")
    assert facts[["setting: seed", "setting: return_cap", "setting: horizon"]].tolist() == ["3", "null", "22"]


def test_a_dry_run_writes_nothing(command, folder):
    code, printed, _ = command(
        "run", folder, "--out", "r.zarr", "--start", "2012-01-01", "--dry-run", "--format", "json"
    )
    (size,) = json.loads(printed)
    assert (code, size["cells"], size["tasks"]) == (0, 9, 11) and not Path("r.zarr").exists()
    assert size["core_hours"] > 0 and size["memory_per_worker_gb"] > 0


def test_a_dry_run_for_a_cluster_does_not_share_out_this_machines_memory(command, folder):
    code, printed, _ = command(
        "run", folder, "--start", "2011-01-01", "--dry-run", "--workers", "1000", "--format", "json"
    )
    assert code == 0 and json.loads(printed)[0]["dates_per_task"] == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run data --out r.zarr --threshold 0.4", "threshold = '0.4' should be less than 0"),
        ("run data --out r.zarr --capital-ratio 8", "0.08 is 8%"),
        ("run data --out r.zarr --dates 29.08.2008", "write it as 2008-08-29"),
        ("run data --out r.zarr --dates 1999-01-01", "outside the data"),
        ("run data --out r.zarr --dates 2011-01-01 --every week", "not both"),
        ("run data --out r.zarr --start 2012-01-01 --end 2011-01-01", "is after end"),
        ("run data --out r.zarr --horizon nan", "horizon = 'nan'"),
        ("run data --out r.zarr --market FTSE", "FTSE"),
        ("run data --out data", "left alone"),
        ("run data", "--out RESULTS.zarr"),
        ("run typo.toml --out r.zarr", "typo.toml: unknown setting 'horizn' (did you mean 'horizon'?)"),
        ("run broken.toml --out r.zarr", "broken.toml: not valid TOML"),
        ("run broken.xlsx --out r.zarr", "broken.xlsx"),
        ("run nowhere --out r.zarr", "nowhere"),
        ("rank r.zarr", "r.zarr does not exist"),
        ("inspect data", "no store"),
        ("synth --firms 0 --out r.zarr", "firms = '0'"),
    ],
)
def test_a_mistake_exits_with_2_and_names_its_cause(command, folder, arguments, message):
    Path("typo.toml").write_text("horizn = 22")
    Path("broken.toml").write_text("horizon 22")
    Path("broken.xlsx").write_bytes(b"PK\x03\x04 cut short")
    code, printed, log = command(*arguments.split())
    assert (code, printed) == (2, "") and message in log and not Path("r.zarr").exists()


@pytest.mark.parametrize("job", sorted((Path(__file__).parents[2] / "jobs").glob("*.toml")), ids=lambda path: path.name)
def test_the_job_files_are_valid(job):
    assert load_job(job, {}).source


def test_help_imports_nothing_heavy():
    script = "import sys, sysrisk_dask.cli.main; print({'numpy', 'pandas', 'dask', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("name", [(), ("run",), ("report",), ("mes",)])
def test_a_switch_shows_no_type_in_the_help(command, name):
    code, printed, _ = command(*name, "--help")
    assert code == 0 and "--help" in printed and "bool" not in printed.lower()


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(sysrisk_dask, name).__doc__ for name in sysrisk_dask.__all__)


def test_a_job_file_that_is_nested_too_deeply_is_refused(command, tmp_path):
    (tmp_path / "deep.toml").write_text("dates = " + "[" * 5000 + "]" * 5000)
    code, _, said = command("run", tmp_path / "deep.toml", "--out", "r.zarr")
    assert code == 2 and "nested too deeply" in said


def test_a_table_given_as_a_keyword_keeps_the_flags_beside_it():
    job = load_job("data", {"distress": {"calibrate": False, "tail": 0.2}, "tail": 0.1}, "distress")
    assert (job.distress.calibrate, job.distress.tail) == (False, 0.1)
