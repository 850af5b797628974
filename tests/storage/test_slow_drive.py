"""On a drive where each call waits, the calls are few, and several are under way at once."""

import io
import os
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import counts, noise, write_ims
from hypothesis import given
from hypothesis import strategies as st

import napari_scopeio as scopeio
from napari_scopeio._saving import output
from napari_scopeio._storage.streams import drive, local, pace

VOLUME = counts((16, 512, 512))
MOVIE = counts((300, 1, 1, 64, 64))


@pytest.fixture(params=[True, False], ids=["pread", "seek"])
def requests(request, monkeypatch):
    """Makes every drive slow, and lists the stretches that are read."""
    log, read = [], drive.Descriptors.read

    def logged(self, start, stop, *rest):
        log.append((start, stop))
        return read(self, start, stop, *rest)

    monkeypatch.setattr(pace.Pace, "is_slow", True)
    monkeypatch.setattr(local, "_POSITIONED_READS", request.param and local._POSITIONED_READS)
    monkeypatch.setattr(drive.Descriptors, "read", logged)
    return log


def tiff(path):
    tifffile.imwrite(path, VOLUME.reshape(-1, 128, 128), compression="zlib")
    return path


def ims(path, data=VOLUME[None, None], **options):
    return write_ims(path, data, **{"chunks": (4, 64, 64), "compression": "gzip"} | options)


@pytest.mark.parametrize(
    ("name", "make", "expected", "most"),
    [
        ("chunks.ims", ims, VOLUME, 16),
        ("raw.ims", lambda path: ims(path, compression=None), VOLUME, 16),
        ("movie.ims", lambda path: ims(path, MOVIE, chunks=(1, 64, 64)), MOVIE, 60),
        (
            "blocks.obf",
            lambda path: write_obf(path, Stack(VOLUME, compressed=True, flush_bytes=2**15)),
            VOLUME,
            6,
        ),
        ("stream.obf", lambda path: write_obf(path, Stack(VOLUME, compressed=True)), VOLUME, 6),
        ("pages.tif", tiff, VOLUME, 12),
    ],
)
def test_a_whole_read_takes_few_requests(
    requests, tmp_path, open_files, name, make, expected, most
):
    path = make(tmp_path / name)
    np.testing.assert_array_equal(scopeio.imread(path).ravel(), expected.ravel())
    assert 0 < len(requests) <= most
    assert sum(stop - start for start, stop in requests) < 2 * path.stat().st_size
    assert open_files() == []


def test_the_headers_of_a_small_file_take_a_request_for_each_stack(requests, tmp_path):
    tags = {f"tag {number}": "x" * 2000 for number in range(40)}
    stacks = [Stack(noise((256, 256)), tags=tags) for _ in range(3)]
    assert len(scopeio.read(write_obf(tmp_path / "a.msr", *stacks)).images) == 3
    assert len(requests) <= 3


def test_a_plane_reads_only_its_chunks(requests, tmp_path):
    path = ims(tmp_path / "a.ims")
    np.testing.assert_array_equal(scopeio.read(path).images[0].data[5], VOLUME[5])
    assert sum(stop - start for start, stop in requests) < path.stat().st_size / 2


def test_requests_overlap_whatever_the_cores(requests, tmp_path, monkeypatch):
    data = noise((16, 1024, 1024))
    image = scopeio.read(write_obf(tmp_path / "a.obf", Stack(data))).images[0]
    together, read = threading.Barrier(8, timeout=30), drive.Descriptors.read

    def waiting(self, start, stop, *rest):
        if len(requests) == 0:
            together.wait()
        return read(self, start, stop, *rest)

    requests.clear()
    monkeypatch.setattr(drive.Descriptors, "read", waiting)
    np.testing.assert_array_equal(image.data.compute(), data)
    assert not together.broken


@pytest.mark.parametrize("is_cached", [False, True])
def test_a_changed_file_is_still_noticed(requests, tmp_path, is_cached):
    path = ims(tmp_path / "a.ims")
    data = scopeio.read(path).images[0].data
    if is_cached:
        data[0].compute()
    os.replace(ims(tmp_path / "b.ims", VOLUME[None, None] + 1), path)
    with pytest.raises(scopeio.ScopeioError, match="changed or replaced"):
        data[0].compute()


def test_a_drive_that_waits_is_found_out(tmp_path, monkeypatch):
    class Waiting(io.FileIO):
        def readinto(self, buffer):
            time.sleep(0.005)
            return super().readinto(buffer)

    path = ims(tmp_path / "a.ims")
    monkeypatch.setattr(pace, "_WAIT_SECONDS", 0.002)
    monkeypatch.setattr(local, "io", SimpleNamespace(FileIO=Waiting))
    monkeypatch.setattr(local, "_POSITIONED_READS", False)
    file = local.LocalFile.of(path)
    with file.open() as handle:
        assert [handle.read(at, 2) for at in (0, 2, 4)] == [b"\x89H", b"DF", b"\r\n"]
    assert file.is_slow


def test_one_delay_does_not_make_a_drive_slow(monkeypatch):
    monkeypatch.setattr(pace, "_WAIT_SECONDS", 0.00025)
    judged = pace.Pace()
    for seconds, count, is_slow in [
        (0.01, 100, False),
        (0.0001, 100, False),
        (0.01, 10**8, False),  # a long read takes long on any drive
        (0.01, 100, False),
        (0.01, 100, True),
        (0.0001, 100, False),
    ]:
        judged.note_read(seconds, count)
        assert judged.is_slow == is_slow


@pytest.mark.parametrize("extension", ["ims", "obf", "ome.tif", "dbl", "arf"])
@pytest.mark.parametrize(("data", "axes"), [(VOLUME, "ZYX"), (MOVIE[:, 0, 0], "TYX")])
@pytest.mark.filterwarnings("ignore::napari_scopeio.ScopeioWarning")
def test_a_save_takes_few_writes(tmp_path, monkeypatch, extension, data, axes):
    sizes = []

    class Counting(io.FileIO):
        def write(self, data):
            sizes.append(super().write(data))
            return sizes[-1]

    monkeypatch.setattr(output, "io", SimpleNamespace(FileIO=Counting))
    scopeio.write(path := tmp_path / f"a.{extension}", scopeio.Image.from_array(data, axes))
    assert sum(sizes) >= path.stat().st_size - 2**12
    assert len(sizes) <= 8
    np.testing.assert_array_equal(scopeio.imread(path), data)


STEPS = st.one_of(
    st.tuples(st.just("write"), st.integers(0, 400), st.binary(min_size=1, max_size=40)),
    st.tuples(st.just("append"), st.just(0), st.binary(min_size=1, max_size=40)),
    st.tuples(st.just("read"), st.integers(0, 400), st.integers(0, 100)),
    st.tuples(st.just("truncate"), st.integers(0, 400), st.none()),
)


@given(st.lists(STEPS, max_size=40))
def test_gathered_writes_give_the_same_file(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("writes")

    def run(file):
        results = []
        for kind, offset, argument in steps:
            results.append(file.seek(offset, io.SEEK_END if kind == "append" else io.SEEK_SET))
            results.append(getattr(file, kind.replace("append", "write"))(argument))
        return results

    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"WRITE_BYTES": 64, "_LARGE_ENOUGH": 32, "_WIDEST_GAP": 16}.items():
            patch.setattr(output, name, value)
        with output.OutputFile(folder / "ours") as ours, io.FileIO(folder / "plain", "x+") as plain:
            assert run(ours) == run(plain)
    assert (folder / "ours").read_bytes() == (folder / "plain").read_bytes()
