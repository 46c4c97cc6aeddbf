"""Damaged files are never read as figures, `verify` finds each, and the advice leads to a whole store."""

import random
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sysrisk_dask
from sysrisk_dask import InputError, RunError
from sysrisk_dask.store.draft import Draft
from sysrisk_dask.store.folder import Folder
from sysrisk_dask.store.version import Version
from tests.commands import sysrisk
from tests.engine.vendor import NIGHTLY, Vendor
from tests.panels import assert_same_results

pytestmark = pytest.mark.usefixtures("client")

JOB = NIGHTLY | {"on_revision": "recompute"}
DAMAGE = {
    "a flipped bit": lambda data: (
        data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 4]) + data[len(data) // 2 + 1 :]
    ),
    "cut": lambda data: data[:-5],
    "empty": lambda data: b"",
}


def second_night():
    return Vendor().next_night(("dividend", "Alder"))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A panel and its results, each with two vintages."""
    folder = tmp_path_factory.mktemp("whole")
    for data in (Vendor().deliver(), second_night()):
        sysrisk_dask.make_panel(data, folder / "panel.zarr", on_revision="recompute")
        sysrisk_dask.run(folder / "panel.zarr", folder / "results.zarr", **JOB)
    return folder


@pytest.fixture
def stores(whole, tmp_path):
    return [shutil.copytree(whole / name, tmp_path / name) for name in ("panel.zarr", "results.zarr")]


def chunk(store, name):
    layout = Version.at(Folder.at(store)).layouts[name]
    return layout.key(next(layout.corners()))


def spoil(store, key, how="a flipped bit"):
    data = (store / key).read_bytes()
    (store / key).unlink()  # or its hard link would change too
    (store / key).write_bytes(DAMAGE[how](data))


def test_no_flipped_bit_is_read_as_another_figure_by_plain_xarray(stores):
    out, draw, refused = stores[1], random.Random(0), 0
    path, plain = out / chunk(out, "srisk"), xr.open_zarr(out, chunks=None, create_default_indexes=False)
    sound, figures = path.read_bytes(), xr.open_zarr(out).srisk.values
    for bit in draw.sample(range(8 * len(sound)), 200):
        flipped = bytearray(sound)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        try:
            read = plain.srisk[:, :].values
        except (RuntimeError, ValueError, MemoryError):
            refused += 1
        else:
            np.testing.assert_array_equal(read, figures)
    assert refused > 190


@pytest.mark.parametrize("how", DAMAGE)
def test_every_reader_names_the_chunk_and_the_way_out(stores, how):
    panel, out = stores
    spoil(out, key := chunk(out, "srisk"), how)
    for read in (sysrisk_dask.rank, sysrisk_dask.export, sysrisk_dask.compare, sysrisk_dask.verify):
        with pytest.raises(InputError, match=f"(?s)damaged.*{key}.*--replace"):
            read(out)
    with pytest.raises(InputError, match=f"damaged.*{key}.*--replace"):
        sysrisk_dask.run(Vendor(night=2).deliver(), out, **JOB)
    spoil(panel, key := chunk(panel, "log_return"), how)
    for read in (sysrisk_dask.inspect, lambda panel: sysrisk_dask.run(panel, **JOB)):
        with pytest.raises(InputError, match=f"damaged.*{key}.*--replace"):
            read(panel)


@pytest.mark.parametrize("kind", [0, 1], ids=["panel", "results"])
def test_verify_finds_damage_in_every_file_that_is_in_use(stores, kind):
    store = stores[kind]
    assert sysrisk_dask.verify(store)[["vintage", "not_checked"]].values.tolist() == [[1, ""], [2, ""]]
    version = Version.at(Folder.at(store))
    chunks = [layout.key(corner) for layout in version.layouts.values() for corner in layout.corners()]
    others = [key for key in version.folder.files() if key.startswith("_")]
    assert any("_vintages" in key for key in others)
    for key in (*chunks[::6], *others, "date/zarr.json"):
        sound = (store / key).read_bytes()
        spoil(store, key, "cut")
        with pytest.raises(InputError, match=key):
            sysrisk_dask.verify(store)
        (store / key).write_bytes(sound)
    (store / "zarr.json").write_text((store / "zarr.json").read_text().replace('"money_unit": "', '"money_unit": "x'))
    with pytest.raises(InputError, match=r"2: zarr\.json"):
        sysrisk_dask.verify(store)


def test_a_whole_chunk_from_a_writer_without_the_lock_is_found(stores):
    out = stores[1]
    layout = Version.at(folder := Folder.at(out)).layouts["srisk"]
    replace(layout, manifest=None).write(folder, (0, 0), layout.read(folder, (0, 0)) + 1)
    for read in (sysrisk_dask.verify, sysrisk_dask.rank, lambda out: sysrisk_dask.run(Vendor(2).deliver(), out, **JOB)):
        with pytest.raises(InputError, match=layout.key((0, 0))):
            read(out)
    done = sysrisk("verify", out)
    assert done.returncode == 2 and layout.key((0, 0)) in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(("kind", "name"), [(0, "log_return"), (0, "firm"), (1, "lrmes"), (1, "date"), (1, "status")])
def test_replace_mends_a_store_and_its_vintages(whole, stores, kind, name):
    store = stores[kind]
    spoil(store, chunk(store, name))
    if kind == 0:
        sysrisk_dask.make_panel(second_night(), store, replace=True)
    else:
        sysrisk_dask.run(stores[0], store, **JOB, replace=True)
    assert not sysrisk_dask.verify(store)["not_checked"].any()
    for vintage, like in ((1, 1), (2, 2), (3, 2)):
        mended = sysrisk_dask.open_store(store, vintage=vintage).load()
        xr.testing.assert_equal(mended, sysrisk_dask.open_store(whole / store.name, vintage=like).load())


def test_results_whose_dates_are_damaged_are_not_replaced_by_fewer(stores):
    spoil(stores[1], chunk(stores[1], "date"))
    with pytest.raises(InputError, match=r"has 5 dates.*Ask for all of them"):
        sysrisk_dask.run(*stores, **JOB | {"start": None, "every": None}, replace=True)


def test_damage_that_other_input_replaces_is_never_read_from_a_vintage(whole, stores, logged):
    panel = stores[0]
    spoil(panel, chunk(panel, "log_return"))
    sysrisk_dask.make_panel(Vendor().next_night(("dividend", "Birch")), panel, replace=True)
    assert "lack log_return" in sysrisk_dask.verify(panel)["not_checked"][1] and "is not undone" in logged()
    first = sysrisk_dask.open_store(panel, vintage=1)
    xr.testing.assert_equal(first.market_cap, sysrisk_dask.open_store(whole / panel.name, vintage=1).market_cap)
    with pytest.raises(InputError, match="has lost log_return of vintage 2"):
        first.log_return.load()


def test_a_damaged_vintage_can_be_given_up(stores):
    panel, out = stores
    spoil(out, "_vintages/1/small")
    with pytest.raises(InputError, match=r"_vintages/1/small.*--keep-vintages"):
        sysrisk_dask.rank(out, vintage=1)
    sysrisk_dask.run(panel, out, **JOB, keep_vintages=1)
    assert sysrisk_dask.verify(out)["vintage"].tolist() == [2]


def test_a_part_that_was_damaged_between_two_tries_is_computed_again(whole, tmp_path, monkeypatch):
    def dying(*_):
        raise RunError("killed")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="killed"):
        patch.setattr(Draft, "publish", dying)
        sysrisk_dask.run(whole / "panel.zarr", out := tmp_path / "results.zarr", **JOB)
    spoil(out, "garch_beta/c/0/0")
    assert_same_results(sysrisk_dask.run(whole / "panel.zarr", out, **JOB), xr.open_zarr(whole / "results.zarr"))


@pytest.mark.parametrize("kind", [0, 1], ids=["panel", "results"])
def test_restore_publishes_a_vintage_again_and_the_next_night_goes_on_from_it(whole, stores, kind, logged):
    store = stores[kind]
    first, second = (sysrisk_dask.open_store(whole / store.name, vintage=number).load() for number in (1, 2))
    restored = sysrisk_dask.restore(store, vintage=1)
    assert restored.vintage == 3 and "vintage 1 was restored" in sysrisk_dask.inspect(store)["value"].str.cat()
    xr.testing.assert_equal(xr.open_zarr(store).load(), first)
    # Without the dividend, the next night revises nothing, so the default policy takes it.
    data = Vendor().next_night()
    if kind == 0:
        updated = sysrisk_dask.make_panel(data, store)
        np.testing.assert_array_equal(updated.log_return, sysrisk_dask.make_panel(data).log_return)
    else:
        updated = sysrisk_dask.run(data, store, **NIGHTLY)
        assert "Computing 5 cells" in logged()
        assert_same_results(updated, sysrisk_dask.run(data, **NIGHTLY))
    for number, expected in enumerate([first, second, first], 1):
        xr.testing.assert_equal(sysrisk_dask.open_store(store, vintage=number).load(), expected)
    assert len(sysrisk_dask.verify(store)) == 4


def test_a_panels_vintage_is_a_source(whole):
    from_vintage = sysrisk_dask.run(f"{whole}/panel.zarr@1", **NIGHTLY)
    assert_same_results(from_vintage, sysrisk_dask.open_store(whole / "results.zarr", vintage=1))
    with pytest.raises(InputError, match="has no vintage 3"):
        sysrisk_dask.mes(f"{whole}/panel.zarr@3")


def test_without_the_right_to_delete_staged_panels_do_not_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "delete", lambda *_: None)
    vendor, out = Vendor(), tmp_path / "results.zarr"
    for _ in range(3):
        sysrisk_dask.run(vendor.next_night(), out, **NIGHTLY)
    assert len(list((out / "_run").rglob("log_return"))) == 1
    assert len(list((out / "_run/panel/log_return").rglob("*0"))) == 2  # the folder c/0, and its one chunk
