"""OME output, read back by tifffile, ome-types, ngff-zarr and yaozarrs."""

import corpus
import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr
from build_other import counts, noise, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioError

REAL = [
    f"real/{name}"
    for name in (
        *("data_analysis_example.msr", "dummy_1channel.msr", "dummy_3channel.msr"),
        *("Minimal_IMS_File.ims", "PyramidalCell.ims", "SwimmingAlgae.ims"),
        *("leftover_channel_info.ims", "linked/image-binned-8bit-crop.ims"),
        "linked_big_endian/image-header.ims",
    )
]


def as_tczyx(images):
    sizes = {axis.name: axis.size for axis in images[0].axes}
    shape = [sizes.get(name, 1) for name in "TZYX"]
    return np.stack([np.asarray(image.data).reshape(shape) for image in images], axis=1)


def check_tiff(path, images):
    with tifffile.TiffFile(path) as tiff:
        assert (tiff.is_bigtiff, tiff.is_ome, tiff.pages[0].is_tiled) == (True, True, True)
        data, xml = tiff.series[0].asarray(), tiff.ome_metadata
    np.testing.assert_array_equal(data, as_tczyx(images).swapaxes(0, 1).squeeze(), strict=True)
    pixels = ome_types.from_xml(xml, validate=True).images[0].pixels
    assert [channel.name for channel in pixels.channels] == [image.name for image in images]
    for axis in (axis for axis in images[0].axes if axis.unit):
        name = axis.name.lower()
        if name == "t":
            assert sorted({plane.delta_t for plane in pixels.planes}) == list(axis.positions)
        else:
            assert getattr(pixels, f"physical_size_{name}_quantity").m_as("um") == axis.scale
            assert getattr(pixels.planes[0], f"position_{name}_quantity").m_as("um") == axis.origin
    return pixels


def check_zarr(path, images):
    yaozarrs.validate_zarr_store(str(path))
    multiscales = ngff_zarr.from_ngff_zarr(str(path))
    finest = multiscales.images[0]
    np.testing.assert_array_equal(np.asarray(finest.data), as_tczyx(images), strict=True)
    assert [c.label for c in multiscales.metadata.omero.channels] == [i.name for i in images]
    for axis in images[0].axes:
        name = axis.name.lower()
        assert (finest.scale[name], finest.translation[name]) == (axis.scale or 1, axis.origin or 0)
        assert finest.axes_units.get(name) == {"µm": "micrometer", "s": "second"}.get(axis.unit)
    return multiscales


@corpus.needed
@pytest.mark.parametrize(("extension", "check"), [("tif", check_tiff), ("zarr", check_zarr)])
@pytest.mark.parametrize("name", REAL)
def test_real_files(name, extension, check, tmp_path):
    images = corpus.read(name).images
    corpus.quietly(scopeio.write, tmp_path / f"a.ome.{extension}", images)
    check(tmp_path / f"a.ome.{extension}", images)


@pytest.fixture
def series(tmp_path):
    channels = [{"Name": '<a & "b">', "Color": "1 0.5 0"}, {"Name": "µ &amp;", "ColorRange": "2 9"}]
    stamps = [f"2024-01-01 00:00:0{second}" for second in (0, 1, 5)]
    return scopeio.read(
        write_ims(tmp_path / "a.ims", noise((3, 2, 4, 9, 17)), channels=channels, stamps=stamps)
    ).images


@pytest.mark.parametrize("compression", ["zlib", "none"])
def test_tiff(tmp_path, series, compression):
    scopeio.write(tmp_path / "a.ome.tiff", series, compression=compression)
    assert check_tiff(tmp_path / "a.ome.tiff", series).channels[0].color.as_rgb_tuple() == (
        255,
        128,
        0,
    )


@pytest.mark.parametrize("compression", ["shuffle-zstd", "zstd", "gzip", "none"])
def test_zarr(tmp_path, series, compression):
    scopeio.write(tmp_path / "a.ome.zarr", series, compression=compression)
    first, second = check_zarr(tmp_path / "a.ome.zarr", series).metadata.omero.channels
    assert (first.color, second.window.start, second.window.end) == ("FF8000", 2, 9)
    assert zarr.open_group(tmp_path / "a.ome.zarr").attrs["napari-scopeio"]["time_points_s"] == [
        0,
        1,
        5,
    ]


def test_pyramids(tmp_path):
    data = counts((2, 1027, 2051))
    levels = [data]
    for height, width in [(513, 1025), (256, 512)]:
        pairs = levels[-1][:, : 2 * height, : 2 * width].reshape(2, height, 2, width, 2)
        levels.append(np.ceil(pairs.mean(axis=(2, 4))))
    image = Image.from_array(data, scale=(1, 2, 2), origin=(0, 1, 1))
    scopeio.write(tmp_path / "a.ome.tif", image)
    scopeio.write(tmp_path / "a.ome.zarr", image)
    from_zarr = check_zarr(tmp_path / "a.ome.zarr", [image]).images
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        for expected, page, level in zip(levels, tiff.series[0].levels, from_zarr, strict=True):
            np.testing.assert_array_equal(page.asarray(), expected)
            np.testing.assert_array_equal(level.data[0, 0], expected)
    assert (from_zarr[2].scale["x"], from_zarr[2].translation["x"]) == (8, 4)


def test_unlike_images_become_series(tmp_path):
    arrays = [counts((1100, 6)), noise((2, 7, 8), "float32"), noise((7, 8), "complex64")]
    images = [Image.from_array(data, name="a\x01", display=Display()) for data in arrays]
    scopeio.write(tmp_path / "a.ome.tif", images)
    scopeio.write(tmp_path / "a.ome.zarr", images)
    assert len(ome_types.from_tiff(tmp_path / "a.ome.tif", validate=True).images) == 3
    yaozarrs.validate_zarr_store(str(tmp_path / "a.ome.zarr"))
    for index, data in enumerate(arrays):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.ome.tif", series=index), data)
        check_zarr(tmp_path / "a.ome.zarr" / str(index), [images[index]])


def test_only_a_zarr_folder_is_replaced(tmp_path):
    target = tmp_path / "a.ome.zarr"
    for seed in (1, 2):
        image = Image.from_array(counts((4, 5), seed=seed))
        scopeio.write(target, image)
        check_zarr(target, [image])
    assert list(tmp_path.iterdir()) == [target]
    with pytest.raises(ScopeioError, match="being read"):
        scopeio.write(target, Image.from_array(zarr.open_array(target / "0"), "TCZYX"))
    (target / "zarr.json").unlink()
    with pytest.raises(ScopeioError, match="not a Zarr folder"):
        scopeio.write(target, image)
