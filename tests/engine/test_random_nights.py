"""Random sequences of nights, good and bad. The store is right after each, or is unchanged after a clear refusal."""

import itertools
import random
import shutil
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, note, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import sysrisk_dask
from sysrisk_dask import InputError, RunError
from sysrisk_dask.store.folder import Folder
from tests.engine.vendor import DAYS, FIRMS, FIRST_NIGHT, REVISIONS, Vendor, last_days, saved

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("client")]

SHARDS, SEQUENCES, STEPS = 4, 50, 4  # the first step is the first night
JOB = {"method": "closed-form", "min_history": 250, "currency": "USD", "start": DAYS[FIRST_NIGHT - 1], "every": "day"}
HALTS = ("halted", "unquoted", "failed")
SETTINGS = [{"capital_ratio": 0.1}, {"threshold": -0.3}, {"window": 260}, {"currency": "EUR"}, {"unit": "thousands"}]
NIGHTS = {"whole_download": 2, "short_download": 4, "cut_file": 3, "changed_setting": 1, "killed": 2, "restored": 1.5}
# Hypothesis favours small and repeated examples, which would leave most kinds of night unplayed. So it draws a seed
# for each night, and the night is drawn evenly from all the seeds so far.
SEEDS = st.integers(0, 2**32)
FROM_SCRATCH = {}  # many sequences pass through the same files and settings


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
    shard, seen, first_nights = 0, Counter(), None

    @initialize(number=SEEDS)
    def first_night(self, number):
        # Hypothesis plays about 40% more sequences than it counts as examples, and each takes seconds.
        self.is_spare = self.seen["sequences"] == SEQUENCES
        if self.is_spare:
            return
        self.seeds = [self.shard, number]
        chance = random.Random(str(self.seeds))
        has_panel, is_long = chance.random() < 0.65, chance.random() < 0.4
        self.has_panel, self.is_long, self.strict = has_panel, is_long, chance.random() < 0.3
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

    @rule(number=SEEDS)
    def night(self, number):
        if self.is_spare:
            return
        self.seeds.append(number)
        chance = random.Random(str(self.seeds))
        (kind,) = chance.choices(list(NIGHTS), list(NIGHTS.values()))
        if kind == "short_download" and self.owes_whole_download:
            kind = "whole_download"
        note(kind)
        self.owes_whole_download = not getattr(self, kind)(chance) or self.vendor.rate_is_late

    def _deliver(self, chance, kinds=()):
        """The vendor's data some days later, and how many."""
        days = chance.choice([1, 1, 2, 6, 11])
        changes = [(chance.choice(kinds), chance.choice(FIRMS)) for _ in range(chance.randrange(3) if kinds else 0)]
        note(f"{days} days later: {changes}")
        for name, firm in changes:
            if name in HALTS:
                getattr(self.vendor, name)(firm)
        self.vendor.night += days - 1
        return self.vendor.next_night(*(change for change in changes if change[0] not in HALTS)), days

    def _saved(self, data):
        return saved(data, self.folder / "files", self.is_long)

    def _night(self, kind, files, may_refuse, may_be=None):
        """Whether the store now rests on the vendor's data. `may_be` judges a store that took other data."""
        before = read(self.results)
        try:
            self._run(files)
        except (InputError, RunError) as error:
            words = str(error)
            assert may_refuse or (self.strict and "--strict" in words), words
            assert words == "killed" or any(name in words for name in (".csv", ".zarr", "--strict", "SPX")), words
            after = read(self.results)
            if after.vintage == before.vintage:
                xr.testing.assert_identical(after, before)
                self.seen[kind, "refused"] += 1
                return False
            assert words == "killed"  # just after it published
        after = read(self.results)
        self.vintages[after.vintage] = after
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
        key = repr((reading, job)), *(path.read_bytes() for path in sorted(files.iterdir()))
        if key not in FROM_SCRATCH:
            FROM_SCRATCH[key] = sysrisk_dask.run(files, **reading, **job)
        scratch = FROM_SCRATCH[key]
        assert results.money_unit == scratch.money_unit and results.settings == scratch.settings
        xr.testing.assert_allclose(by_firm(results), by_firm(scratch), rtol=1e-9)

    def whole_download(self, chance):
        data, _ = self._deliver(chance, (*REVISIONS, *HALTS))
        return self._night("whole", self._saved(data), may_refuse=False)

    def short_download(self, chance):
        data, days = self._deliver(chance, HALTS)
        files = self._saved(last_days(data, days + chance.choice([0, 1, 3, 15])))
        # Results have no history of their own to join it to.
        return self._night("short", files, may_refuse=not self.has_panel)

    def cut_file(self, chance):
        files = self._saved(self._deliver(chance)[0])
        table = chance.choice(["prices", "prices", "market_cap", "market_cap", "liabilities", "fx"])
        path = files / ("prices.csv" if table == "market_cap" and self.is_long else f"{table}.csv")
        text = path.read_bytes()
        # Half of the cuts fall among the last rows, where they are hardest to tell.
        kept = text[: chance.randrange(chance.choice([0, max(0, len(text) - 300)]), len(text))]
        path.write_bytes(kept)

        def untold(before, after):
            """docs/updates.md lists these."""
            is_between_cells = kept.endswith((b"\n", b",")) or text[len(kept)] in b",\n"
            assert is_between_cells or table == "liabilities", kept[-80:]
            self._assert_rests_on(files, after)
            assert after.aggregate_srisk.sel(date=before.date).notnull().all()

        note(f"{path.name} ends in {kept[-80:]}")
        return self._night("cut", files, may_refuse=True, may_be=untold)

    def changed_setting(self, chance):
        self.settings |= chance.choice(SETTINGS)
        return self._night("setting", self._saved(self.vendor.deliver()), may_refuse=False)

    def killed(self, chance):
        data, _ = self._deliver(chance, (*REVISIONS, *HALTS))
        with killed_at(chance.randrange(17), chance.choice([self.panel, self.results, self.results])):
            return self._night("kill", self._saved(data), may_refuse=True)

    def restored(self, chance):
        number = chance.choice(list(self.vintages))
        sysrisk_dask.restore(self.results, vintage=number)
        after = read(self.results)
        self.vintages[after.vintage] = after
        xr.testing.assert_equal(after, self.vintages[number])
        if self.has_panel:
            sysrisk_dask.restore(self.panel, vintage=chance.randint(1, read(self.panel).vintage))
        self.seen["restore", "right"] += 1
        return False

    def teardown(self):
        if hasattr(self, "vintages"):
            number = min(self.vintages)
            xr.testing.assert_equal(sysrisk_dask.open_store(self.results, vintage=number).load(), self.vintages[number])
            shutil.rmtree(self.folder)


@pytest.mark.parametrize("shard", range(SHARDS))
def test_random_sequences_of_nights(shard, tmp_path):
    machine = seed(shard)(type("Shard", (Nights,), {"shard": shard, "seen": Counter(), "first_nights": tmp_path}))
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
