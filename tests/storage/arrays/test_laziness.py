"""What is read from the disk, counted in bytes."""

import pickle

import h5py
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import arf_bytes, counts, dbl_bytes, noise, write_bytes, write_ims

import napari_scopeio as scopeio
from napari_scopeio._storage.cache import CACHE

# Noise does not compress, so stored bytes are pixel bytes. Too large to be sampled whole.
DATA = noise((40, 512, 512))
PLANE = DATA[0].nbytes
LOOK = [{"ColorRange": "0 9"}]


# For each file, how many planes one block holds and how many are read ahead.
FILES = {
    "raw.obf": (1, 0, lambda p: write_obf(p, Stack(DATA))),
    "flush.obf": (
        1,
        1,
        lambda p: write_obf(p, Stack(DATA, compressed=True, flush_bytes=PLANE // 4)),
    ),
    "gzip.ims": (
        4,
        4,
        lambda p: write_ims(p, DATA[None, None], channels=LOOK, chunks=(4, 128, 128)),
    ),
    "raw.ims": (
        1,
        0,
        lambda p: write_ims(p, DATA[None, None], chunks=(4, 128, 128), compression=None),
    ),
    "a.arf": (1, 0, lambda p: write_bytes(p, arf_bytes(DATA, 16))),
    "a.dbl": (1, 0, lambda p: write_bytes(p, dbl_bytes(DATA.view("f4")))),
}


@pytest.fixture(scope="module", params=FILES)
def case(request, tmp_path_factory):
    depth, ahead, build = FILES[request.param]
    return build(tmp_path_factory.mktemp("lazy") / request.param), depth, ahead


def total(reads):
    count = sum(size for _, size in reads)
    reads.clear()
    return count


def test_read_touches_no_pixels(case, reads):
    path = case[0]
    scopeio.read(path).images[0].data[3, ::2]
    content, pixels = path.read_bytes(), DATA.tobytes()
    assert sum(size for _, size in reads) < 20_000
    assert not any(
        content[at + size - 16 : at + size] in pixels for at, size in reads if size >= 16
    )


@pytest.mark.usefixtures("inline_read_ahead")
def test_a_slider_step_reads_its_blocks_and_little_more(case, reads, model):
    path, depth, ahead = case
    (layer,) = model.open(path, plugin="napari-scopeio")
    assert total(reads) < (2 * depth + ahead + 4.2) * PLANE  # napari rereads raw planes
    CACHE.clear()
    model.dims.set_current_step(0, 29)
    assert depth * PLANE <= total(reads) < (depth + ahead + 0.2) * PLANE
    for step in range(28, 12, -1):
        model.dims.set_current_step(0, step)
        assert layer._slice.image.raw.tobytes() == DATA[step].tobytes()
    assert total(reads) < (16 + ahead + 0.5) * PLANE


@pytest.mark.usefixtures("inline_read_ahead")
@pytest.mark.parametrize(("steps", "ready"), [((9, 10), 12), ((10, 9), 7)])
def test_read_ahead_follows_the_direction(tmp_path, reads, steps, ready):
    data = scopeio.read(FILES["gzip.ims"][2](tmp_path / "a.ims")).images[0].data
    for step in steps:
        data[step].compute()
    reads.clear()
    np.testing.assert_array_equal(data[ready].source.read_all(), DATA[ready])
    assert reads == []


def test_a_stream_without_flush_points_resumes(tmp_path, reads):
    data = scopeio.read(write_obf(tmp_path / "a.obf", Stack(DATA, compressed=True))).images[0].data
    np.testing.assert_array_equal(data[39], DATA[39])
    CACHE.clear()
    reads.clear()
    np.testing.assert_array_equal(data[31].source.read_all(), DATA[31])
    assert total(reads) <= 3 * PLANE


def test_raw_xz_slice_reads_only_its_rows(tmp_path, reads):
    data = scopeio.read(write_obf(tmp_path / "a.obf", Stack(DATA))).images[0].data
    reads.clear()
    np.testing.assert_array_equal(data[:, 7], DATA[:, 7])
    assert total(reads) == DATA[:, 7].nbytes


def test_whole_reads_and_saves_leave_the_cache_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(CACHE, "capacity", 64 * 2**20)
    path = FILES["gzip.ims"][2](tmp_path / "a.ims")
    scopeio.imread(path)
    scopeio.write(tmp_path / "b.obf", scopeio.read(path).images)
    assert CACHE.nbytes < PLANE


def test_zoomed_in_only_the_tiles_in_view_are_read(tmp_path, reads, make_napari_viewer, model):
    plane = noise((1, 1, 1, 4096, 4096), "uint8")
    options = {"channels": LOOK, "chunks": (1, 256, 256), "compression_opts": 0}
    path = write_ims(tmp_path / "a.ims", plane, levels=5, **options)
    viewer = make_napari_viewer(show=True)
    (layer,) = viewer.open(path, plugin="napari-scopeio")
    viewer.screenshot()
    CACHE.clear()
    reads.clear()
    viewer.scene.camera.zoom = 20
    viewer.screenshot()
    assert layer.data_level == 0
    assert 0 < total(reads) < plane.nbytes / 8


def test_a_terabyte_opens_without_listing_its_chunks(tmp_path, reads):
    corner = noise((1, 1, 2, 9, 9))
    path = write_ims(tmp_path / "a.ims", corner, size=(640, 22043, 34664), chunks=(32, 128, 128))
    data = scopeio.read(path).images[0].data
    assert data.nbytes > 0.97e12
    np.testing.assert_array_equal(data[1, :9, :9], corner[0, 0, 1])
    assert not np.asarray(data[639, -200:, -200:]).any()
    with h5py.File(path) as file:
        assert file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"].id.get_num_chunks() == 1
    assert total(reads) < 100_000


@pytest.mark.parametrize("compressed", [False, True])
def test_a_loop_over_planes_reads_them_in_few_calls(tmp_path, reads, compressed):
    volume = counts((2, 300, 16, 16))
    path = write_obf(tmp_path / "a.obf", Stack(volume, compressed=compressed, flush_bytes=2**16))
    data = scopeio.read(path).images[0].data
    reads.clear()
    planes = [np.asarray(plane) for plane in data[0]] + [data[1, z].compute() for z in range(300)]
    np.testing.assert_array_equal(planes, volume.reshape(-1, 16, 16))
    assert len(reads) < 20
    assert sum(count for _, count in reads) <= volume.nbytes


@pytest.mark.parametrize("cache_mib", [1, 512])
def test_a_loop_over_large_planes_decodes_no_chunk_again(tmp_path, reads, monkeypatch, cache_mib):
    monkeypatch.setattr(CACHE, "capacity", cache_mib * 2**20)
    volume = noise((16, 1024, 1024))
    path = write_ims(tmp_path / "a.ims", volume[None, None], chunks=(4, 256, 256))
    data = scopeio.read(path).images[0].data
    for z in range(4):  # a loop shows itself only after its first planes
        np.testing.assert_array_equal(np.asarray(data[z]), volume[z])
    reads.clear()
    np.testing.assert_array_equal([np.asarray(data[z]) for z in range(4, 16)], volume[4:])
    assert total(reads) < 1.02 * volume[4:].nbytes


def test_planes_of_a_loop_are_ordinary_arrays(tmp_path):
    volume = counts((12, 4, 5))
    planes = list(scopeio.read(write_obf(tmp_path / "a.obf", Stack(volume))).images[0].data)
    for plane in planes[:6]:
        plane.compute()[...] = 0
    planes[6][0] = 7
    volume[6, 0] = 7
    for index in (6, 7, 5, 5, 11):
        np.testing.assert_array_equal(planes[index], volume[index])
        assert pickle.loads(pickle.dumps(planes[index])).sum().compute() == volume[index].sum()
