import re
import subprocess
import sys
from dataclasses import replace

import corpus
import h5py
import hdf5plugin  # noqa: F401  (gives h5py the LZ4 filter)
import numpy as np
import pytest
from build_other import counts, noise, set_texts, write_ims
from imaris_ims_file_reader.ims import ims

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioError, ScopeioWarning
from napari_scopeio._formats.ims.writing import pyramid
from napari_scopeio._formats.ims.writing.histogram import Histogram

COMPRESSIONS = {
    "gzip": [1],
    "shuffle-gzip": [2, 1],
    "lz4": [32004],
    "shuffle-lz4": [2, 32004],
    "none": [],
}


def text(node, name):
    return (node.attrs[name] if name in node.attrs else node[name][()]).tobytes().decode()


def channel_group(file, level=0, time=0, channel=0):
    return file[f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"]


def cropped(group):
    return group["Data"][tuple(slice(int(text(group, f"ImageSize{name}"))) for name in "ZYX")]


def mean_rounded_up(data, shape):
    factors = [1 + (a != b) for a, b in zip(data.shape, shape, strict=True)]
    even = data[tuple(slice(n * f) for n, f in zip(shape, factors, strict=True))]
    split = [n for pair in zip(shape, factors, strict=True) for n in pair]
    return np.ceil(even.reshape(split).mean(axis=(1, 3, 5)))


@pytest.fixture
def _small_pyramids(monkeypatch):
    """Many levels, tiles and chunks from little data."""
    for name, value in [("_COARSEST_VOXELS", 500), ("_CHUNK_BYTES", 512), ("SLAB_BYTES", 2048)]:
        monkeypatch.setattr(pyramid, name, value)
    monkeypatch.setattr(pyramid, "_COARSE_TILE_BYTES", 512)


def test_tables_of_the_description():
    first = [(7643, 5246, 1552), (3821, 2623, 776), (1910, 1311, 388), (955, 655, 194)]
    first += [(477, 327, 97), (238, 163, 48)]
    widths = [34664, 17332, 8666, 4333, 2166, 1083, 541, 270]
    heights = [22043, 11021, 5510, 2755, 1377, 688, 344, 172]
    for table in (first, [(x, y, 23) for x, y in zip(widths, heights, strict=True)]):
        assert pyramid.level_shapes(table[0][::-1]) == [row[::-1] for row in table]
    assert [len(pyramid.level_shapes((1, 2048, width))) for width in (2047, 2048)] == [1, 2]


@corpus.each("levels", "ims/")
def test_chunks_are_the_vendors(name):
    expected = corpus.EXPECTED[name]
    for level in expected["levels"]:
        chunks = pyramid.chunk_shape(level["shape_tczyx"][2:], np.dtype(expected["dtype"]).itemsize)
        assert np.prod(chunks) == np.prod(level["chunks_zyx"])
        # One coarse level gets another of the vendor's shapes.
        is_exception = level["shape_tczyx"][2:] == [33, 129, 150]
        assert (list(chunks) != level["chunks_zyx"]) == is_exception


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_peers_read_every_level(tmp_path, compression):
    data = counts((17, 501, 503), mean=3)
    image = Image.from_array(data, scale=(2, 0.5, 0.25))
    scopeio.write(tmp_path / "a.ims", image, compression=compression)
    levels = [data, mean_rounded_up(data, (17, 250, 251))]
    with h5py.File(tmp_path / "a.ims") as file:
        assert len(file["DataSet"]) == 2
        for level, expected in enumerate(levels):
            group = channel_group(file, level)
            np.testing.assert_array_equal(cropped(group), expected)
            dataset, properties = group["Data"], group["Data"].id.get_create_plist()
            filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
            assert filters == COMPRESSIONS[compression]
            assert not np.any(np.mod(dataset.shape, dataset.chunks))
            assert dataset[()].sum() == expected.sum()  # the padding is zero
    peer = ims(str(tmp_path / "a.ims"))
    assert peer.resolution == (2, 0.5, 0.25)
    for level, expected in enumerate(levels):
        np.testing.assert_array_equal(peer[level, 0, 0, :, :, :], expected)
    peer.close()


def test_lz4_needs_no_plugin(tmp_path):
    program = (
        "import sys, numpy as np, napari_scopeio as s;"
        "a = np.arange(600, dtype='u2').reshape(20, 30);"
        "s.write(sys.argv[1], s.Image.from_array(a), compression='shuffle-lz4');"
        "assert (s.imread(sys.argv[1]) == a).all() and 'hdf5plugin' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.ims"], check=True)
    with h5py.File(tmp_path / "a.ims") as file:
        assert cropped(channel_group(file)).ravel().tolist() == list(range(600))


@pytest.mark.usefixtures("_small_pyramids")
@pytest.mark.parametrize(
    "shape", [(33, 65, 129), (1, 257, 513), (3, 129, 130), (65, 1, 67), (300, 3, 2)]
)
def test_pyramid_and_histograms_over_many_tiles(tmp_path, shape):
    expected = noise(shape)
    scopeio.write(tmp_path / "a.ims", Image.from_array(expected))
    with h5py.File(tmp_path / "a.ims") as file:
        shapes = pyramid.level_shapes(shape)
        assert len(file["DataSet"]) == len(shapes) > 1
        for level, size in enumerate(shapes):
            expected, group = mean_rounded_up(expected, size), channel_group(file, level)
            np.testing.assert_array_equal(cropped(group), expected)
            assert group["Histogram"][()].sum() == group["Histogram1024"][()].sum() == expected.size


@corpus.each("levels", "ims/")
def test_structure_is_the_vendors(name, tmp_path):
    scopeio.write(tmp_path / "a.ims", corpus.read(name).images)
    with h5py.File(corpus.ROOT / name) as vendor, h5py.File(tmp_path / "a.ims") as ours:
        assert structure(ours) == structure(vendor)
        if (group := channel_group(ours))["Data"].dtype.kind == "u":
            for key in set(group) - {"Data"}:
                np.testing.assert_array_equal(group[key], channel_group(vendor)[key])
            for key in group.attrs:
                assert text(group, key) == text(channel_group(vendor), key)
    assert (tmp_path / "a.ims").read_bytes()[8] <= 2  # the superblock of HDF5 1.8


def structure(file):
    """Every path with its HDF5 type. Levels differ on purpose, as does the colour table's form."""

    def kind(identifier):
        hdf5_type = identifier.get_type()
        padding = hdf5_type.get_strpad() if hdf5_type.get_class() == h5py.h5t.STRING else None
        return identifier.dtype.str, padding, len(identifier.shape)

    found = {}

    def note(path, node):
        path = re.sub(r"ResolutionLevel \d+", "ResolutionLevel", path)
        found[path] = kind(node.id) if isinstance(node, h5py.Dataset) else "group"
        for name in node.attrs:
            found[f"{path}{'/' if name == 'ColorTable' else '@'}{name}"] = kind(
                node.attrs.get_id(name)
            )

    note("", file)
    file.visititems(note)
    return found


@pytest.mark.parametrize("dtype", ["float32", "uint32"])
def test_wide_histograms(dtype):
    rng, histogram = np.random.default_rng(0), Histogram(np.dtype(dtype))
    parts = [rng.uniform(low, high, 9999).astype(dtype) for low, high in [(5, 6), (0, 3e6), (7, 7)]]
    for part in parts:
        histogram.add(part)
    values, bins = np.concatenate(parts), histogram.bins()[""]
    assert (bins.low, bins.high) == (values.min(), values.max())
    reference, _ = np.histogram(values, 256, (bins.low, bins.high))
    assert np.abs(np.cumsum(bins.counts.astype(int)) - np.cumsum(reference)).max() <= 5


@pytest.mark.parametrize(
    ("values", "dtype", "stored", "notice"),
    [
        ([0, 32767], "int16", "uint16", None),
        ([0, 1], "bool", "uint8", None),
        ([0, 2**32 - 1], "int64", "uint32", None),
        ([0.5, 2**24 + 1], "float64", "float32", "rounded"),
        ([0, 2**24 + 1], "float64", "uint32", None),
        ([-1, 5], "int16", "float32", "every value is kept"),
        ([np.nan, np.inf], "float16", "float32", "every value is kept"),
        ([0, 2**63 - 1], "int64", "float32", "rounded"),
        ([np.nan, -3e38], "float32", "float32", None),
    ],
)
def test_types(tmp_path, recwarn, values, dtype, stored, notice):
    data = np.array([values, values], dtype)
    scopeio.write(tmp_path / "a.ims", Image.from_array(data))
    np.testing.assert_array_equal(
        scopeio.imread(tmp_path / "a.ims"), data.astype(stored), strict=True
    )
    assert [notice in str(warning.message) for warning in recwarn] == [True] * bool(notice)


def test_channels_times_and_looks(tmp_path):
    stamps = ["2023-12-31 23:59:59.250", "2024-01-01 00:00:00.000", "2024-01-01 00:00:07.125"]
    source = write_ims(
        tmp_path / "in.ims", counts((3, 2, 2, 30, 20)), stamps=stamps, channels=[{"Gain": 7}]
    )
    with h5py.File(source, "a") as file:
        set_texts(file["DataSetInfo"].create_group("a%sb"), short="µ", long="x" * 1500)
    first, second = scopeio.read(source).images
    displays = [
        Display((1.0, 0.5, 0.0), None, (1e-5, 30), 0.5, 0.25),
        Display(None, ((0, 0, 1), (1, 1, 0))),
    ]
    scopeio.write(
        tmp_path / "a.ims",
        [replace(i, display=d) for i, d in zip((first, second), displays, strict=True)],
    )
    with h5py.File(tmp_path / "a.ims") as file:
        info = file["DataSetInfo"]
        assert [text(info["TimeInfo"], f"TimePoint{n}") for n in (1, 2, 3)] == stamps
        keys = ("Color", "ColorRange", "GammaCorrection", "ColorOpacity", "Gain")
        texts = ["1.000 0.500 0.000", "0.00001 30.000", "2.000", "0.250", "7"]
        assert [text(info["Channel 0"], key) for key in keys] == texts
        assert text(info["Channel 1"], "ColorTable") == "0.000 0.000 1.000 1.000 1.000 0.000 "
        assert (text(info["a%sb"], "short"), info["a%sb/long"].shape) == ("µ", (1500,))
        picture = file["Thumbnail/Data"][()]
    assert picture.shape == (256, 4 * 85)  # 15 µm by 5 µm
    assert picture[:, 0::4].std() > 0


def test_rgb_becomes_three_channels(tmp_path):
    data = noise((5, 6, 3), "uint8")
    scopeio.write(tmp_path / "a.ims", Image.from_array(data, "YXS"))
    images = scopeio.read(tmp_path / "a.ims").images
    assert [image.display.color for image in images] == [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    np.testing.assert_array_equal(np.stack([image.data for image in images], -1), data)
    assert {axis.unit for axis in images[0].axes} == {None}


def test_what_ims_cannot_hold_is_named(tmp_path):
    data = counts((3, 4, 5))
    decay = Image.from_array(data, ["LT", "Y", "X"], scale=(8e-11, -2, 1), units=("s", "um", "um"))
    with pytest.warns(
        ScopeioWarning, match="saved as time.*reversed.*2 separate.*nanoseconds"
    ) as caught:
        scopeio.write(tmp_path / "a.ims", [decay, Image.from_array(data[0])])
    assert len(caught) == 1
    first, second = scopeio.read(tmp_path / "a.ims").images
    np.testing.assert_array_equal(first.data, data[:, ::-1])
    np.testing.assert_array_equal(second.data, data[0])
    assert (first.axes[1].scale, first.axes[1].origin) == (2, -6)


@pytest.mark.parametrize(
    "array", [np.zeros((2, 2), complex), np.zeros((2,) * 5)], ids=["complex", "5D"]
)
def test_refusals_name_a_format_that_can(tmp_path, array):
    with pytest.raises(ScopeioError, match="OBF can"):
        scopeio.write(tmp_path / "a.ims", Image.from_array(array))


@pytest.mark.parametrize("step", [1e-9, 5e-9, 25e-9])
def test_whole_nanosecond_steps_are_kept_whatever_the_origin(tmp_path, step):
    image = Image.from_array(counts((9, 4, 5)), "TYX", scale=(step, 1, 1), origin=(step / 2, 0, 0))
    scopeio.write(tmp_path / "a.ims", image)
    assert scopeio.read(tmp_path / "a.ims").images[0].axes[0].scale == pytest.approx(
        step, rel=1e-6, abs=0
    )
