"""Long series, whose frames are described by comparing them with the first."""

import h5py
import numpy as np
import pytest
from build_other import add_channel, counts, set_texts

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning

LAYOUTS = {"oldest": None, "1.8": ("v108", "v108"), "latest": "latest"}
LEVEL = "DataSet/ResolutionLevel 0"
CHUNKS = (1, 8, 8)
FRAMES = counts((100, 1, 8, 16))


def write_movie(path, frames, libver, numbers=None):
    with h5py.File(path, "w", libver=libver) as file:
        set_texts(file, ImarisDataSet="ImarisDataSet", ImarisVersion="5.5.0")
        numbers = numbers or range(len(frames))
        for time, frame in zip(numbers, frames, strict=True):
            add_channel(file, channel_at(time), frame, CHUNKS, compression="gzip")
        clock = {t: f"{t // 3600:02}:{t // 60 % 60:02}:{t % 60:02}" for t in numbers}
        stamps = {f"TimePoint{t + 1}": f"2024-05-06 {text}.000" for t, text in clock.items()}
        set_texts(file.create_group("DataSetInfo/TimeInfo"), **stamps)
    return path


def channel_at(time):
    return f"{LEVEL}/TimePoint {time}/Channel 0"


@pytest.fixture(params=LAYOUTS)
def libver(request):
    return LAYOUTS[request.param]


@pytest.fixture
def path(tmp_path, libver):
    return write_movie(tmp_path / "a.ims", FRAMES, libver)


def replace_frame(path, time, frame, chunks=CHUNKS, **options):
    with h5py.File(path, "a") as file:
        del file[channel_at(time)]
        add_channel(file, channel_at(time), frame, chunks, **options)


@pytest.mark.parametrize("layout", ["oldest", "1.8"])
def test_the_first_picture_costs_no_more_for_a_long_movie(tmp_path, model, reads, layout):
    calls = []
    for length in (10, 10_000):
        frames = counts((length, 1, 8, 8))
        path = write_movie(tmp_path / f"{length}.ims", frames, LAYOUTS[layout])
        model.layers.clear()
        reads.clear()
        (layer,) = model.open(path, plugin="napari-scopeio")
        calls.append(len(reads))
        assert (layer.data.shape, layer.scale[0]) == ((length, 8, 8), 1)
        np.testing.assert_array_equal(layer._slice.image.raw, frames[model.dims.current_step[0], 0])
    assert calls[1] < 1.5 * calls[0]


def test_whole_in_part_and_played_both_ways(path):
    np.testing.assert_array_equal(scopeio.imread(path), FRAMES[:, 0])
    np.testing.assert_array_equal(
        scopeio.read(path).images[0].data[90:3:-7, 2:, 5:11], FRAMES[90:3:-7, 0, 2:, 5:11]
    )
    for times in (range(100), range(99, -1, -1)):
        data = scopeio.read(path).images[0].data
        np.testing.assert_array_equal([data[t, :].compute() for t in times], FRAMES[times, 0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "gzip", "shuffle": True},
        {"compression": "lzf"},
        {"compression": "gzip", "fletcher32": True},
        {"compression": "gzip", "chunks": (1, 4, 16)},
        {"chunks": None},
    ],
)
@pytest.mark.parametrize("dtype", ["<u2", ">u2"])
def test_a_frame_that_is_stored_in_another_way(path, options, dtype):
    replace_frame(path, 50, FRAMES[50].astype(dtype), **options)
    np.testing.assert_array_equal(scopeio.imread(path), FRAMES[:, 0])


@pytest.mark.parametrize("odd", [FRAMES[50, :, :7], FRAMES[50].astype("i2")], ids=["size", "type"])
def test_a_frame_of_another_size_or_type_is_an_error(path, odd):
    replace_frame(path, 50, odd, compression="gzip")
    with pytest.raises(ScopeioError, match="time point 50: its size or type differs"):
        scopeio.imread(path)
    np.testing.assert_array_equal(scopeio.read(path).images[0].data[:50], FRAMES[:50, 0])


def test_unwritten_chunks_have_their_own_fill_value(path):
    expected = FRAMES[:, 0].copy()
    for time, fill in ((40, 0), (50, 7)):
        half = FRAMES[time, :, :, :8]
        replace_frame(path, time, half, size=(1, 8, 16), compression="gzip", fillvalue=fill or None)
        expected[time, :, 8:] = fill
    np.testing.assert_array_equal(scopeio.imread(path), expected)


def test_a_damaged_frame_is_named(path):
    with h5py.File(path) as file:
        offset = file[channel_at(61)]["Data"].id.get_chunk_info(1).byte_offset
    with path.open("r+b") as raw:
        raw.seek(offset + 9)
        raw.write(b"damage")
    with pytest.raises(ScopeioError, match=r"time point 61: the chunk at .*X 8–15 is damaged"):
        scopeio.imread(path)


@pytest.mark.parametrize("depth", ["", "/Channel 0", "/Channel 0/Data"])
def test_links_among_the_frames(path, tmp_path, depth):
    (tmp_path / "inner").mkdir()
    path = path.rename(tmp_path / "inner/a.ims")
    write_movie(path.with_name("b.h5"), FRAMES[:1], None)
    write_movie(tmp_path / "outside.h5", FRAMES[:1], None)

    def link(time, target):
        with h5py.File(path, "a") as file:
            del file[f"{LEVEL}/TimePoint {time}{depth}"]
            file[f"{LEVEL}/TimePoint {time}{depth}"] = target

    link(40, h5py.SoftLink(f"/{LEVEL}/TimePoint 3{depth}"))
    link(50, h5py.ExternalLink("b.h5", f"/{LEVEL}/TimePoint 0{depth}"))
    order = [{40: 3, 50: 0}.get(time, time) for time in range(100)]
    np.testing.assert_array_equal(scopeio.imread(path), FRAMES[order, 0])
    link(60, h5py.ExternalLink(str(tmp_path / "outside.h5"), f"/{LEVEL}/TimePoint 0{depth}"))
    with pytest.raises(ScopeioError, match="time point 60"):
        scopeio.imread(path)


@pytest.mark.parametrize("deleted", [[50], [70, 71, 98], [0]])
def test_deleted_time_points_read_as_zeros(path, deleted):
    with h5py.File(path, "a") as file:
        for time in deleted:
            del file[f"{LEVEL}/TimePoint {time}"]
    expected = FRAMES[:, 0].copy()
    expected[deleted] = 0
    with pytest.warns(ScopeioWarning, match=f"read as zeros .* time point {deleted[0]}"):
        np.testing.assert_array_equal(scopeio.imread(path), expected)


def test_time_points_deleted_from_the_end_are_gone(path):
    with h5py.File(path, "a") as file:
        for time in range(90, 100):
            del file[f"{LEVEL}/TimePoint {time}"]
    np.testing.assert_array_equal(scopeio.imread(path), FRAMES[:90, 0])


@pytest.mark.parametrize("beyond", [[102], [105], [105, 106, 140]])
def test_no_time_point_after_a_gap_is_lost(tmp_path, libver, beyond):
    numbers = [*range(20), *range(20 + len(beyond), 100), *beyond]
    path = write_movie(tmp_path / "a.ims", FRAMES, libver, numbers)
    with pytest.warns(ScopeioWarning, match="read as zeros"):
        np.testing.assert_array_equal(scopeio.imread(path)[numbers], FRAMES[:, 0])
