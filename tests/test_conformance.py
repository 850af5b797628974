"""What the arrays of every format and layout must do."""

import copy
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import arf_bytes, dbl_bytes, noise, write_bytes, write_ims
from hypothesis import HealthCheck, given, settings
from hypothesis.extra.numpy import basic_indices

import napari_scopeio as scopeio
from napari_scopeio._formats.ims.hdf import chunks
from napari_scopeio._storage.cache import CACHE

DATA = noise((3, 9, 37, 70))
FRAMES = DATA[0]
TCZYX = DATA[:, np.newaxis]


def shuffled_axes(path):
    labels = ["X", "Z", "Y", "T"]
    return write_obf(path, Stack(DATA.transpose(0, 2, 1, 3), labels=labels, compressed=True))


BUILDERS = {
    "raw.obf": (DATA, lambda p: write_obf(p, Stack(DATA))),
    "zlib.obf": (DATA, lambda p: write_obf(p, Stack(DATA, compressed=True))),
    "flush.obf": (DATA, lambda p: write_obf(p, Stack(DATA, compressed=True, flush_bytes=3001))),
    "chunks.obf": (DATA, lambda p: write_obf(p, Stack(DATA, chunk_bytes=999))),
    "all.obf": (
        DATA,
        lambda p: write_obf(p, Stack(DATA, compressed=True, flush_bytes=5180, chunk_bytes=777)),
    ),
    "xzyt.obf": (DATA, shuffled_axes),
    "gzip.ims": (DATA, lambda p: write_ims(p, TCZYX, shuffle=True)),
    "raw.ims": (DATA, lambda p: write_ims(p, TCZYX.astype(">u2"), compression=None)),
    "unchunked.ims": (DATA, lambda p: write_ims(p, TCZYX, chunks=None)),
    "lzf.ims": (DATA, lambda p: write_ims(p, TCZYX, compression="lzf", fletcher32=True)),
    "unlisted.ims": (DATA, lambda p: write_ims(p, TCZYX)),
    "big.arf": (FRAMES, lambda p: write_bytes(p, arf_bytes(FRAMES, 16, order=">"))),
    "float.dbl": (DATA.astype("f4"), lambda p: write_bytes(p, dbl_bytes(DATA.astype("f4")))),
}


@pytest.fixture(params=BUILDERS)
def case(request, tmp_path, monkeypatch):
    if request.param == "unlisted.ims":  # as for a volume of very many chunks
        monkeypatch.setattr(chunks, "_LARGEST_LISTED_GRID", 0)
    expected, build = BUILDERS[request.param]
    path = build(tmp_path / f"Größe 顕微鏡 {request.param}")
    return path, scopeio.read(path).images[0].data, expected


def test_slices_equal_numpy(case):
    _, array, expected = case
    assert isinstance(array, da.Array)

    @settings(max_examples=40, suppress_health_check=list(HealthCheck))
    @given(basic_indices(expected.shape, allow_newaxis=True))
    def check(index):
        np.testing.assert_array_equal(array[index].compute(), expected[index], strict=True)
        if expected[index].ndim:
            np.testing.assert_array_equal(array[index][::-2].compute(), expected[index][::-2])

    check()


def test_the_rest_of_dask_works(case):
    _, array, expected = case
    np.testing.assert_array_equal(array.compute(scheduler="threads"), expected)
    np.testing.assert_array_equal(array[..., [5, 1]], expected[..., [5, 1]])
    np.testing.assert_array_equal(array[1:, ::2].max(axis=-1), expected[1:, ::2].max(axis=-1))
    with pytest.raises(IndexError):
        array[99]


def test_assignment_changes_only_that_array(case):
    _, array, expected = case
    edited = array.copy()
    edited[0] = 7
    assert (np.asarray(edited[0]) == 7).all()
    np.asarray(array[1])[:] = 0
    np.testing.assert_array_equal(array, expected)


def test_pickles(case):
    path, array, expected = case
    for twin in (pickle.loads(pickle.dumps(array)), copy.deepcopy(array)):
        np.testing.assert_array_equal(twin[1], expected[1])
    file = pickle.loads(pickle.dumps(scopeio.read(path)))
    np.testing.assert_array_equal(file.images[0].data, expected)


def test_threads(case, monkeypatch):
    _, array, expected = case
    monkeypatch.setattr(CACHE, "capacity", 40_000)  # so that blocks are evicted meanwhile
    indices = [(n % len(expected), ..., slice(n, n + 30)) for n in range(24)]
    with ThreadPoolExecutor(8) as threads:
        for index, result in zip(
            indices, threads.map(lambda i: np.asarray(array[i]), indices), strict=True
        ):
            np.testing.assert_array_equal(result, expected[index])
    assert CACHE.nbytes <= 40_000


def test_no_handle_stays_open(case, open_files):
    path, array, expected = case
    np.testing.assert_array_equal(scopeio.imread(path), expected)
    array[0].compute()
    assert open_files() == []


@pytest.mark.parametrize("change", ["replaced", "shortened", "removed"])
def test_a_changed_file_is_an_error_even_when_cached(case, change):
    path, array, _ = case
    array[0].compute()
    content, modified = path.read_bytes(), path.stat().st_mtime_ns
    if change == "removed":
        path.unlink()
    else:
        path.write_bytes(content[::-1] if change == "replaced" else content[:-50])
        os.utime(path, ns=(modified + 10**9,) * 2)
    with pytest.raises(scopeio.ScopeioError, match=r"Größe.*after it was opened"):
        array[0].compute()


def test_content_decides_the_format(case):
    path, _, expected = case
    np.testing.assert_array_equal(scopeio.imread(path.rename(path.with_name("x.MSR"))), expected)


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links and POSIX permissions")
def test_symlink_into_a_read_only_folder(case, tmp_path_factory):
    path, _, expected = case
    link = tmp_path_factory.mktemp("links") / "link"
    link.symlink_to(path)
    path.chmod(0o444)
    path.parent.chmod(0o555)
    try:
        np.testing.assert_array_equal(scopeio.imread(link), expected)
    finally:
        path.parent.chmod(0o755)
    assert list(path.parent.iterdir()) == [path]
