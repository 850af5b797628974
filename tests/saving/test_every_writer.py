"""What every writer must do."""

import os
import subprocess
import sys

import corpus
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from build_obf import Stack, write_obf
from build_other import counts, noise, write_ims
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioError, ScopeioWarning
from napari_scopeio._formats.ims.writing import pyramid
from napari_scopeio._saving import drafts, slabs

OURS = ["obf", "ims", "dbl", "arf"]
FILES = [*OURS, "ome.tif"]
DATA = counts((300, 400))
TYPES = {
    "obf": ["?", "u1", "i1", ">u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8", "c16"],
    "ims": ["?", "u1", "u2", ">u2", "i2", "u4", "f4"],
    "dbl": ["u1", "i2", "i4", "f4", ">f8"],
    "arf": ["?", "u1", ">u2", "u4"],
}
COMPRESSIONS = {
    "obf": ["zlib", "none"],
    "ims": ["gzip", "shuffle-gzip", "lz4", "shuffle-lz4", "none"],
}


@pytest.fixture
def _small_slabs(monkeypatch):
    for module in (slabs, pyramid):
        monkeypatch.setattr(module, "SLAB_BYTES", 30_001)
        monkeypatch.setattr(module, "LARGEST_SLAB_BYTES", 60_000)
    monkeypatch.setattr(pyramid, "_CHUNK_BYTES", 2**13)


@pytest.mark.parametrize("extension", OURS)
def test_write_then_read(extension, tmp_path_factory):
    @settings(max_examples=60)
    @given(
        st.lists(st.integers(1, 19), min_size=2, max_size=3 if extension == "arf" else 4),
        st.sampled_from(TYPES[extension]),
        st.sampled_from(COMPRESSIONS.get(extension, [None])),
        st.floats(1e-3, 1e3),
    )
    def check(shape, dtype, compression, step):
        data, path = noise(shape, dtype), tmp_path_factory.mktemp("x") / f"a.{extension}"
        image = Image.from_array(data, scale=[step] * len(shape), origin=[7 * step] * len(shape))
        corpus.quietly(scopeio.write, path, image, compression=compression)
        (back,) = scopeio.read(path).images
        np.testing.assert_array_equal(np.squeeze(back.data), data.squeeze())
        for axis in back.axes if extension in ("obf", "ims") else ():
            assert (axis.scale, axis.origin) == pytest.approx((step, 7 * step), rel=1e-6)

    check()


@pytest.mark.usefixtures("_small_slabs")
@pytest.mark.parametrize("extension", OURS)
@pytest.mark.parametrize("kind", ["dask", "zarr", "xarray", "strided", "list"])
def test_any_source(tmp_path, extension, kind):
    data = counts((3, 150, 220))
    source = {
        "dask": lambda: da.from_array(data, (2, 70, 90)) + 0,
        "zarr": lambda: zarr.array(data, chunks=(2, 64, 64)),
        "xarray": lambda: Image.from_array(data).to_xarray(),
        "strided": lambda: np.asfortranarray(data),
        "list": data.tolist,
    }[kind]()
    steps = []
    path = tmp_path / f"a.{extension}"
    corpus.quietly(
        scopeio.write, path, Image.from_array(source), progress=lambda *s: steps.append(s)
    )
    np.testing.assert_array_equal(scopeio.imread(path), data)
    assert len(steps) > 3
    assert (steps[0], steps[-1], steps) == ((0, data.size), (data.size, data.size), sorted(steps))


class Watched:
    """Zeros of any size that note how much is asked for at once."""

    dtype = np.dtype("u2")

    def __init__(self, shape):
        self.shape, self.requests = shape, []

    def __getitem__(self, key):
        data = np.broadcast_to(np.uint16(0), self.shape)[key]
        self.requests.append(data.nbytes)
        return data


@pytest.mark.usefixtures("_small_slabs")
def test_chunks_too_deep_for_a_slab_are_read_in_the_longest_runs(tmp_path):
    source = Watched((4, 150, 200))
    source.chunks = (4, 50, 50)
    scopeio.write(tmp_path / "a.obf", Image.from_array(source))
    assert source.requests == [60_000] * 4


@pytest.mark.parametrize("extension", [*FILES, "ome.zarr"])
def test_huge_planes_are_streamed(tmp_path, extension):
    source = Watched((60_000, 60_000))

    def stop_early(done, total):
        if len(source.requests) >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scopeio.write(tmp_path / f"a.{extension}", Image.from_array(source), progress=stop_early)
    assert max(source.requests) <= 64 * 2**20
    assert list(tmp_path.iterdir()) == []


@pytest.fixture(params=FILES)
def old_file(request, tmp_path):
    path = tmp_path / f"old.{request.param}"
    path.write_bytes(b"precious")
    return path


def assert_untouched(path):
    assert [(file, file.read_bytes()) for file in path.parent.iterdir()] == [(path, b"precious")]


@pytest.mark.usefixtures("_small_slabs")
def test_failure_midway(old_file, open_files):
    def fail_late(block, block_id):
        if block_id[0] == 2:
            raise RuntimeError("the source broke")
        return block

    source = da.from_array(DATA, (100, 400)).map_blocks(fail_late, meta=DATA[:0])
    with pytest.raises(RuntimeError, match="the source broke"):
        scopeio.write(old_file, Image.from_array(source))
    assert_untouched(old_file)
    assert open_files() == []


@pytest.mark.usefixtures("_small_slabs")
def test_cancel(old_file):
    def cancel(done, total):
        if done > total / 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        scopeio.write(old_file, Image.from_array(DATA), progress=cancel)
    assert_untouched(old_file)


def run(program, path):
    start = "import os, sys, numpy as np, napari_scopeio as s; path = sys.argv[1]\n"
    start += (
        "image = s.Image.from_array(np.random.default_rng(0).integers(0, 9999, (900, 900), 'u2'))\n"
    )
    return subprocess.run(
        [sys.executable, "-c", start + program, path], capture_output=True, text=True
    )


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX resource limits")
@pytest.mark.parametrize("room", [100, 300_000])
def test_full_disk(old_file, room):
    result = run(
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))\n"
        "try: s.write(path, image)\n"
        "except s.ScopeioError as error: print(error)",
        old_file,
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == f"{old_file}: not saved: File too large\n"
    assert_untouched(old_file)


def test_killed_process(old_file):
    result = run(
        "s.write(path, image, progress=lambda done, total: done and os._exit(9))", old_file
    )
    assert (result.returncode, old_file.read_bytes()) == (9, b"precious")
    assert len(list(old_file.parent.iterdir())) == 2
    scopeio.write(old_file, Image.from_array(DATA))
    assert list(old_file.parent.iterdir()) == [old_file]


@pytest.mark.parametrize("extension", OURS)
@pytest.mark.parametrize("route", ["same", "sliced", "computed", "memmap"])
def test_the_source_is_never_overwritten(tmp_path, extension, route):
    path = tmp_path / f"a.{extension}"
    scopeio.write(path, Image.from_array(DATA))
    content, image = path.read_bytes(), scopeio.read(path).images[0]
    derived = {
        "same": lambda: image,
        "sliced": lambda: Image.from_array(image.data[::2]),
        "computed": lambda: Image.from_array((image.data + 1).T),
        "memmap": lambda: Image.from_array(np.memmap(path, "u1", "r", shape=(9, 9))[1:]),
    }[route]()
    os.link(path, alias := tmp_path / f"alias.{extension}")
    for target in (path, alias):
        with pytest.raises(ScopeioError, match="is being read from this file"):
            scopeio.write(target, derived)
    assert path.read_bytes() == content


def test_an_open_h5py_source_is_never_overwritten(tmp_path):
    scopeio.write(tmp_path / "a.ims", Image.from_array(DATA))
    with h5py.File(tmp_path / "a.ims") as file, pytest.raises(ScopeioError, match="being read"):
        scopeio.write(tmp_path / "a.ims", Image.from_array(da.from_array(file["Thumbnail/Data"])))


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links and POSIX permissions")
def test_replacing_keeps_links_and_permissions(old_file):
    old_file.chmod(0o640)
    link = old_file.with_name(f"link {old_file.name}")
    link.symlink_to(old_file)
    scopeio.write(link, Image.from_array(DATA))
    assert link.is_symlink()
    assert (old_file.stat().st_mode & 0o777, old_file.stat().st_size > 999) == (0o640, True)


@pytest.mark.parametrize(
    ("name", "array", "options", "cause"),
    [
        ("a.png", DATA, {}, "must end in one of"),
        ("a.msr", DATA, {}, "only Imspector can write MSR"),
        ("no/a.obf", DATA, {}, "folder does not exist"),
        ("a.obf", DATA, {"compression": "lz4"}, "choose from zlib, none"),
        ("a.obf", DATA[:0], {}, "no pixels"),
        ("a.ims", np.array([["a"]]), {}, "not numbers"),
        ("a.ims", np.array([[1e300, 1.0]]), {}, "too large for IMS's float32"),
    ],
)
def test_bad_requests(tmp_path, name, array, options, cause):
    with pytest.raises(ScopeioError, match=cause):
        scopeio.write(tmp_path / name, Image.from_array(array), **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("extension", [*FILES, "ome.zarr"])
def test_long_doubles_are_refused_where_they_are_longer(tmp_path, extension):
    if np.dtype(np.longdouble).itemsize == 8:
        pytest.skip("long double is float64 here")
    with pytest.raises(ScopeioError, match="no format holds the float"):
        scopeio.write(tmp_path / f"a.{extension}", Image.from_array(DATA.astype(np.longdouble)))


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")
def test_a_link_to_itself(tmp_path):
    (tmp_path / "a.obf").symlink_to("a.obf")
    with pytest.raises(ScopeioError, match="leads back to itself"):
        scopeio.write(tmp_path / "a.obf", Image.from_array(DATA))


def test_a_replacement_never_has_the_old_time(old_file):
    old = old_file.stat().st_mtime_ns
    with drafts.replacing(old_file) as draft:
        draft.write_bytes(b"replaced")
        os.utime(draft, ns=(old, old))  # as on a drive with a coarse clock
    assert old_file.stat().st_mtime_ns > old


@pytest.mark.parametrize(
    ("name", "options", "loss"),
    [
        ("a.dbl", {"scale": (None, 0.5)}, "'Y' reads as 1 µm a pixel"),
        ("a.dbl", {"scale": (1, 1)}, "read as uncalibrated"),
        ("a.ome.tif", {"scale": (2, 2), "units": (None, None)}, "step and position of Y"),
        ("a.ome.tif", {"display": Display(color_table=[(0, 0, 1), (1, 0, 0)])}, "colour table"),
        ("a.ome.zarr", {"display": Display(color_table=[(0, 0, 1), (1, 0, 0)])}, "colour table"),
    ],
)
def test_losses_are_named(tmp_path, name, options, loss):
    with pytest.warns(ScopeioWarning, match=loss):
        scopeio.write(tmp_path / name, Image.from_array(DATA, **options))


@pytest.mark.parametrize("extension", FILES)
def test_unmeasured_pixels_are_named(tmp_path, extension):
    file = corpus.quietly(
        scopeio.read, write_obf(tmp_path / "a.msr", Stack(DATA, samples_written=9))
    )
    with pytest.warns(ScopeioWarning, match="never measured are saved as 0"):
        scopeio.write(tmp_path / f"b.{extension}", file.images)


@pytest.mark.parametrize(("day", "seconds"), [(1, (0, 3, 4)), (2, (0, 1, 4))])
def test_channels_that_lose_their_own_times_are_named(tmp_path, day, seconds):
    def series(name, day, seconds):
        stamps = [f"2024-01-0{day} 00:00:0{second}" for second in seconds]
        data, channels = counts((3, 1, 2, 4, 5)), [{"Name": name}]
        return scopeio.read(
            write_ims(tmp_path / name, data, stamps=stamps, channels=channels)
        ).images

    images = [*series("first", 1, (0, 1, 4)), *series("second", day, seconds)]
    with pytest.warns(ScopeioWarning, match="'second' is saved as a channel, with the times of"):
        scopeio.write(tmp_path / "both.ims", images)
