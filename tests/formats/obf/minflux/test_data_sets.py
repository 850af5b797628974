"""MINFLUX data sets: both tables, both archives, and what damage does."""

import io
import json
import sys
import zipfile

import corpus
import numpy as np
import pytest
from build_minflux import (
    BLOSC,
    archive_bytes,
    archive_stack,
    flat_table,
    measurement,
    nested_table,
    store_files,
    table_stack,
)
from build_obf import Stack, write_obf
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio import _limits
from napari_scopeio._cli.main import main
from napari_scopeio._formats.obf.minflux import archive

TRUTH = measurement(30, depth=2e-7)
CASES = corpus.ROOT.parent / "cases/minflux"


@pytest.fixture
def read(tmp_path):
    return lambda *stacks: scopeio.read(write_obf(tmp_path / "a.msr", *stacks))


def check(item, truth=TRUTH):
    assert isinstance(item, scopeio.Localisations)
    np.testing.assert_array_equal(item.positions, truth["loc"][:, ::-1] * 1e6, strict=True)
    for name in truth.keys() - {"loc"}:
        np.testing.assert_array_equal(item.features[name], truth[name], err_msg=name)


@pytest.mark.parametrize("make", [nested_table, flat_table])
@pytest.mark.parametrize(("iterations", "cfr_at"), [(1, -1), (5, -1), (10, 6)])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("chunk_rows", [1, 7, 1000])
def test_tables(read, make, iterations, cfr_at, order, chunk_rows):
    table = make(TRUTH, iterations, cfr_at, order)
    if make is flat_table and iterations == 1:
        table = table[table["fnl"]]
    (item,) = read(table_stack(table, chunk_rows=chunk_rows)).objects
    check(item)
    assert (item.name, item.is_tracking) == ("run 1", False)
    assert item.features["ecc"].dtype.kind in "iu"


def test_a_centre_that_was_never_probed_has_no_values(read):
    table = nested_table(TRUTH)
    table["itr"]["cfr"], table["itr"]["efc"], table["itr"]["ecc"] = 0, -np.inf, -9
    (item,) = read(table_stack(table)).objects
    assert np.isnan([item.features["efc"], item.features["ecc"]]).all()


@pytest.mark.parametrize(
    "compressor",
    [
        None,
        BLOSC | {"cname": "zstd", "shuffle": 2},
        *({"id": n} for n in ("zlib", "gzip", "zstd", "lz4")),
    ],
    ids=str,
)
def test_codecs(read, compressor):
    check(*read(table_stack(flat_table(TRUTH), compressor=compressor)).objects)


@pytest.mark.parametrize("form", [{"version": 2}, {"first_record": 15}])
@pytest.mark.parametrize(
    "stored", [{}, {"compressed": True}, {"compressed": True, "flush_bytes": 500}]
)
def test_archives_in_any_order(read, monkeypatch, form, stored):
    monkeypatch.setattr(archive, "_WINDOW_BYTES", 1000)
    files = dict(reversed(store_files(nested_table(TRUTH)).items())) | {"../../x": b"no path"}
    check(*read(archive_stack(archive_bytes(files, **form), **stored)).objects)


def test_older_stacks_are_known_by_their_start(read):
    content = archive_bytes(store_files(flat_table(TRUTH)))
    row = Stack(np.frombuffer(content, "u1"), "", [""], description="earliest")
    file = read(archive_stack(content, tags={"minflux": '{"label": "untyped"}'}), row)
    assert [item.name for item in file.objects] == ["untyped", "earliest"]
    assert (file.images, file.skipped) == ((), ())


def test_nothing_is_read_until_the_objects_are_used(read, reads):
    file = read(table_stack(nested_table(measurement(300)), compressor=None))
    assert sum(count for _, count in reads) < file.path.stat().st_size / 4
    assert len(file.objects[0].positions) == 300


def test_an_absent_chunk_holds_no_localisation(read):
    files = store_files(nested_table(TRUTH), chunk_rows=20)
    del files["zarr/mfx/1"]
    (item,) = read(archive_stack(archive_bytes(files))).objects
    check(item, {name: np.delete(values, np.s_[10:20], 0) for name, values in TRUTH.items()})


@pytest.mark.parametrize(
    ("per_trace", "iterations", "expected"), [(50, 5, True), (5, 4, True), (10, 5, False)]
)
def test_tracking(read, per_trace, iterations, expected):
    (item,) = read(table_stack(nested_table(measurement(100, per_trace), iterations))).objects
    assert item.is_tracking == expected


def damaged(chunk=None, **changes):
    files = store_files(flat_table(TRUTH), **changes)
    if chunk:
        files["zarr/mfx/2"] = chunk(files["zarr/mfx/2"])
    return archive_bytes(files)


def described(**changes):
    files = store_files(flat_table(TRUTH))
    fields = json.loads(files["zarr/mfx/.zarray"]) | changes
    return archive_bytes(files | {"zarr/mfx/.zarray": json.dumps(fields).encode()})


DAMAGE = {
    "description of its table is damaged": lambda: damaged()[:400] + b"\xff" * 900,
    "version 9": lambda: archive_bytes({}, version=9),
    "other sizes": lambda: damaged(lambda chunk: chunk[:-5]),
    "chunk 2 of its table is damaged": lambda: damaged(
        lambda c: c[:-1] + b"?", compressor={"id": "zlib"}
    ),
    "unknown compression 'pickle'": lambda: described(compressor={"id": "pickle"}),
    "is not known": lambda: described(dtype=[["vld", "|O"]]),
    "neither of the known layouts": lambda: described(dtype=[["x", "<f8"]]),
    "proper field 'vld'": lambda: described(dtype=[["fnl", "|b1"]]),
    "rows of its table are over": lambda: described(dtype=[["x", "<f8", [60000, 60000]]]),
    "chunks of its table are over": lambda: described(chunks=[10**9]),
    "impossible sizes": lambda: described(shape=[-1]),
    "lacks chunks": lambda: described(shape=[10**9], fill_value="AQE="),
    "twice": lambda: damaged() + archive_bytes(store_files(flat_table(TRUTH)))[147:],
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_damaged_data_set_is_skipped_by_name(read, cause, capsys):
    good = table_stack(flat_table(TRUTH))
    file = read(Stack(counts((4, 5))), archive_stack(DAMAGE[cause](), "bad"), good)
    (part,) = file.skipped
    assert (part.name, part.is_damaged, len(file.images)) == ("bad", True, 1)
    assert cause in part.reason
    check(*file.objects)
    assert main(["verify", str(file.path)]) == 1
    assert "DAMAGED: 'bad'" in capsys.readouterr().out


def test_limits_and_the_missing_extra(read, monkeypatch):
    stack = table_stack(flat_table(TRUTH))
    monkeypatch.setattr(_limits, "LOCALISATIONS", 10)
    assert "over the limit" in read(stack).skipped[0].reason
    monkeypatch.setitem(sys.modules, "numcodecs", None)
    (part,) = read(stack).skipped
    assert ("extra 'minflux'" in part.reason, part.is_damaged) == (True, False)


def test_info_convert_and_write(read, tmp_path, capsys):
    stack = table_stack(nested_table(TRUTH))
    file = read(stack, Stack(counts((4, 5))))
    assert main(["info", str(file.path)]) == main(["verify", str(file.path)]) == 0
    assert "localisations 'run 1': 30 localisations, 8 traces" in capsys.readouterr().out
    assert (
        main(["convert", str(file.path), str(tmp_path / "shell.obf"), "--compression", "none"]) == 0
    )
    assert (
        stack.data.tobytes() in (tmp_path / "shell.obf").read_bytes(),
        capsys.readouterr().err,
    ) == (True, "")
    scopeio.write(tmp_path / "python.obf", [], objects=file.objects)
    check(*scopeio.read(tmp_path / "python.obf").objects)
    with pytest.warns(scopeio.ScopeioWarning, match="OME-TIFF cannot hold 'run 1'"):
        scopeio.write(tmp_path / "a.ome.tif", file.images, objects=file.objects)
    with pytest.raises(scopeio.ScopeioError, match="no images, only 'run 1'"):
        scopeio.imread(tmp_path / "python.obf")


@corpus.needed
@pytest.mark.parametrize("name", ["nested_blosc", "flat_blosc", "flat_zlib"])
def test_the_cases(name):
    expected = json.loads((CASES / "expected.json").read_text())[f"minflux_{name}.msr"]
    rows = expected["localisations"]
    truth = {
        key: np.array([row[key] for row in rows]) for key in ("tid", "tim", "cfr", "efo", "xyz")
    }
    truth["loc"] = truth.pop("xyz")
    (item,) = scopeio.read(CASES / f"minflux_{name}.msr").objects
    check(item, truth)
    assert (item.name, item.is_tracking) == (expected["label"], False)


@corpus.needed
def test_a_real_table_packed_and_unpacked_by_the_vendor(tmp_path):
    specpy = pytest.importorskip("specpy")
    with zipfile.ZipFile(CASES / "2D_ValidOnly.npy.zip") as packed:
        name = next(name for name in packed.namelist() if not name.startswith("__"))
        table = np.load(io.BytesIO(packed.read(name)))
    identity = "00000001-1111-2222-3333-444444444444"
    files = store_files(table, 10_000) | {
        "zarr/mfx/.zattrs": json.dumps({"did": identity}).encode()
    }
    (tmp_path / "in/zarr/mfx").mkdir(parents=True)
    for name, content in files.items():
        (tmp_path / "in" / name).write_bytes(content)
    vendor = specpy.File(str(tmp_path / "real.msr"), specpy.File.Write)
    vendor.pack(str(tmp_path / "in"), "real")
    del vendor
    (item,) = scopeio.read(tmp_path / "real.msr").objects
    last = table["itr"][:, -1]
    truth = {name: last[name] for name in ("loc", "efo", "dcr", "eco", "cfr")}
    check(item, truth | {"tid": table["tid"], "tim": table["tim"]})
    assert (len(item.positions), len(set(item.features["tid"])), item.is_tracking) == (
        12_580,
        1250,
        False,
    )

    assert main(["convert", str(tmp_path / "real.msr"), str(tmp_path / "ours.obf")]) == 0
    vendor = specpy.File(str(tmp_path / "ours.obf"), specpy.File.Read)
    (listed,) = vendor.minflux_datasets()
    vendor.unpack(identity, str(tmp_path / "out"))
    assert listed["label"] == "real"
    assert {name: (tmp_path / "out" / name).read_bytes() for name in files} == files
