"""Random sequences of nights, good and bad. The store is right after each, or is unchanged after a clear refusal."""

import itertools
import shutil
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import sysrisk_dask
from sysrisk_dask import InputError, RunError
from sysrisk_dask.store.folder import Folder
from tests.engine.vendor import DAYS, FIRMS, FIRST_NIGHT, REVISIONS, Vendor, last_days, saved

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("client")]

SHARDS, SEQUENCES, STEPS = 4, 50, 4
JOB = {"method": "closed-form", "min_history": 250, "currency": "USD", "start": DAYS[FIRST_NIGHT - 1], "every": "day"}
HALTS = ("halted", "unquoted", "failed")
SETTINGS = [{"capital_ratio": 0.1}, {"threshold": -0.3}, {"window": 260}, {"currency": "EUR"}, {"unit": "thousands"}]
CHANGES = st.lists(st.tuples(st.sampled_from([*REVISIONS, *HALTS]), st.sampled_from(FIRMS)), max_size=2)
DAYS_LATER = st.sampled_from([1, 1, 2, 6, 9])


@contextmanager
def killed_at(write, store):
    """A kill is a write that fails, with every write after it."""
    count, put = itertools.count(), Folder.put

    def dying(folder, files, *more, **options):
        if folder.url == str(store) and "_run/lock" not in files and next(count) >= write:
            raise RunError("killed")
        put(folder, files, *more, **options)

    with patch.object(Folder, "put", dying):
        yield


def read(store):
    return xr.open_zarr(store, chunks=None).load()


def by_firm(results):
    return results.sortby("firm")


class Nights(RuleBasedStateMachine):
    seen, first_nights = Counter(), None

    @initialize(has_panel=st.booleans(), is_long=st.booleans(), strict=st.booleans())
    def first_night(self, has_panel, is_long, strict):
        self.has_panel, self.is_long, self.strict = has_panel, is_long, strict
        self.vendor, self.settings = Vendor(), {"unit": "millions"}
        self.owes_whole_download = False  # whether the panel's earlier dates differ from the vendor's
        self.folder = first = self.first_nights / f"{has_panel}-{is_long}"
        if not first.exists():
            first.mkdir()
            self._run(saved(self.vendor.deliver(), first / "files", is_long))
        self.folder = shutil.copytree(first, Path(tempfile.mkdtemp(dir=self.first_nights)) / "night")
        self.vintages = {1: read(self.results)}
        self.seen["sequences"] += 1

    @property
    def results(self):
        return self.folder / "results.zarr"

    @property
    def panel(self):
        return self.folder / "panel.zarr"

    def _job(self):
        own = dict(self.settings)
        return {"input": {"money_unit": own.pop("unit")}, "market": "SPX"}, JOB | own

    def _run(self, files):
        reading, job = self._job()
        nightly = {"on_revision": "recompute", "strict": self.strict}
        if self.has_panel:
            sysrisk_dask.make_panel(files, self.panel, **reading, **nightly)
        sysrisk_dask.run(self.panel if self.has_panel else files, self.results, **reading, **job, **nightly)

    def _deliver(self, days, changes):
        halts = [(name, firm) for name, firm in changes if name in HALTS]
        for name, firm in halts:
            getattr(self.vendor, name)(firm)
        self.vendor.night += days - 1
        self.owes_whole_download |= len(halts) < len(changes)
        return self.vendor.next_night(*(change for change in changes if change not in halts))

    def _night(self, kind, files, may_refuse, may_be=None):
        """`may_be` gives other files that the store may rightly rest on, if there are such."""
        before = read(self.results)
        try:
            self._run(files)
        except (InputError, RunError) as error:
            words = str(error)
            assert may_refuse or (self.strict and "--strict" in words), words
            assert words == "killed" or any(name in words for name in (".csv", ".zarr", "--strict")), words
            after = read(self.results)
            if after.vintage == before.vintage:
                xr.testing.assert_identical(after, before)
                self.seen[kind, "refused"] += 1
                return False
            assert words == "killed"  # just after it published
        self.vintages[(after := read(self.results)).vintage] = after
        try:
            self._assert_rests_on(saved(self.vendor.deliver(), self.folder / "intended", self.is_long), after)
        except AssertionError:
            if may_be is None:
                raise
            may_be(before, after)
            self.seen[kind, "cannot be told"] += 1
            return False
        self.seen[kind, "right"] += 1
        return True

    def _assert_rests_on(self, files, results):
        reading, job = self._job()
        scratch = sysrisk_dask.run(files, **reading, **job)
        assert results.money_unit == scratch.money_unit and results.settings == scratch.settings
        xr.testing.assert_allclose(by_firm(results), by_firm(scratch), rtol=1e-9)

    @rule(days=DAYS_LATER, changes=CHANGES)
    def whole_download(self, days, changes):
        files = saved(self._deliver(days, changes), self.folder / "files", self.is_long)
        self.owes_whole_download = not self._night("whole", files, may_refuse=False)

    @precondition(lambda self: not self.owes_whole_download)
    @rule(
        days=DAYS_LATER,
        halts=st.lists(st.tuples(st.sampled_from(HALTS), st.sampled_from(FIRMS)), max_size=2),
        overlap=st.sampled_from([0, 1, 3, 15]),
    )
    def short_download(self, days, halts, overlap):
        files = saved(last_days(self._deliver(days, halts), days + overlap), self.folder / "files", self.is_long)
        # Results have no history of their own to join it to.
        self.owes_whole_download = not self._night("short", files, may_refuse=not self.has_panel)

    @rule(
        days=DAYS_LATER,
        table=st.sampled_from(["prices", "market_cap", "liabilities", "fx"]),
        place=st.randoms(use_true_random=True),
    )
    def cut_file(self, days, table, place):
        files = saved(self._deliver(days, []), self.folder / "files", self.is_long)
        path = files / ("prices.csv" if table == "market_cap" and self.is_long else f"{table}.csv")
        text = path.read_bytes()
        # Half of the cuts fall among the last rows, where they are hardest to tell.
        kept = text[: place.randrange(place.choice([0, max(0, len(text) - 300)]), len(text))]
        path.write_bytes(kept)

        def untold(before, after):
            """docs/updates.md lists these."""
            is_between_cells = kept.endswith((b"\n", b",")) or text[len(kept)] in b",\n"
            assert is_between_cells or table == "liabilities", kept[-80:]
            self._assert_rests_on(files, after)
            assert after.aggregate_srisk.sel(date=before.date).notnull().all()

        self.owes_whole_download = not self._night("cut", files, may_refuse=True, may_be=untold)

    @rule(change=st.sampled_from(SETTINGS))
    def changed_setting(self, change):
        self.settings |= change
        files = saved(self.vendor.deliver(), self.folder / "files", self.is_long)
        self.owes_whole_download = not self._night("setting", files, may_refuse=False)

    @rule(days=DAYS_LATER, changes=CHANGES, write=st.integers(0, 16), of_panel=st.booleans())
    def killed(self, days, changes, write, of_panel):
        files = saved(self._deliver(days, changes), self.folder / "files", self.is_long)
        with killed_at(write, self.panel if of_panel and self.has_panel else self.results):
            self.owes_whole_download = not self._night("kill", files, may_refuse=True)

    @rule(choice=st.integers(0, 9))
    def restored(self, choice):
        number = sorted(self.vintages)[choice % len(self.vintages)]
        sysrisk_dask.restore(self.results, vintage=number)
        self.vintages[(after := read(self.results)).vintage] = after
        xr.testing.assert_equal(after, self.vintages[number])
        if self.has_panel:
            sysrisk_dask.restore(self.panel, vintage=1 + choice % read(self.panel).vintage)
        self.owes_whole_download = True
        self.seen["restore", "right"] += 1

    def teardown(self):
        if hasattr(self, "vintages"):
            number = min(self.vintages)
            xr.testing.assert_equal(sysrisk_dask.open_store(self.results, vintage=number).load(), self.vintages[number])
            shutil.rmtree(self.folder)


@pytest.mark.parametrize("shard", range(SHARDS))
def test_random_sequences_of_nights(shard, tmp_path):
    machine = seed(shard)(type("Shard", (Nights,), {"seen": Counter(), "first_nights": tmp_path}))
    limits = settings(
        max_examples=SEQUENCES,
        stateful_step_count=STEPS,
        derandomize=False,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(machine, settings=limits)
    print(sorted(machine.seen.items(), key=str))
    assert machine.seen["sequences"] >= SEQUENCES
    for outcome in [("cut", "refused"), ("kill", "refused"), ("short", "right"), ("setting", "right")]:
        assert machine.seen[outcome], outcome
