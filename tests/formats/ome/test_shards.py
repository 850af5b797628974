"""The layout of OME-Zarr stores, as zarr, ome-zarr-py and two validators find it."""

import dask.array as da
import numpy as np
import ome_types
import pytest
import yaozarrs
import zarr
from build_other import counts, noise

import napari_scopeio as scopeio
from napari_scopeio import Image
from napari_scopeio._formats import write_file
from napari_scopeio._formats.ome import zarr_levels as writer
from napari_scopeio._saving.job import Job


def levels_in(path):
    (multiscale,) = zarr.open_group(path, mode="r").attrs["ome"]["multiscales"]
    return [zarr.open_array(path / dataset["path"]) for dataset in multiscale["datasets"]]


def test_a_large_volume_is_few_files(tmp_path):
    data = da.ones((320, 1100, 1100), dtype="u1", chunks=(8, -1, -1))
    scopeio.write(tmp_path / "a.ome.zarr", Image.from_array(data, scale=(0.2, 0.2, 0.2)))
    levels = levels_in(tmp_path / "a.ome.zarr")
    assert [level.shape[2:] for level in levels] == [
        (320, 1100, 1100),
        (160, 550, 550),
        (80, 275, 275),
    ]
    assert (levels[0].chunks, levels[2][:].min()) == ((1, 1, 8, 256, 256), 1)
    assert sum(path.is_file() for path in tmp_path.rglob("*")) < 30


@pytest.mark.parametrize(
    ("z_step", "unit", "depths"),
    [(1, "um", [9, 4, 2]), (2.5, "um", [9, 9, 4]), (20, "um", [9, 9, 9]), (None, None, [9, 9, 9])],
)
def test_z_is_halved_when_the_voxels_call_for_it(tmp_path, z_step, unit, depths):
    data = counts((9, 6, 2100))
    image = Image.from_array(data, scale=(z_step, 1, 1), units=(unit, "um", "um"))
    scopeio.write(tmp_path / "a.ome.zarr", image)
    levels = levels_in(tmp_path / "a.ome.zarr")
    assert [level.shape[2] for level in levels] == depths
    factor = 9 // depths[1]
    blocks = data[: depths[1] * factor].reshape(depths[1], factor, 3, 2, 1050, 2)
    np.testing.assert_array_equal(levels[1][0, 0], np.ceil(blocks.mean(axis=(1, 3, 5))))
    dataset = zarr.open_group(tmp_path / "a.ome.zarr").attrs["ome"]["multiscales"][0]["datasets"][1]
    scale, shift = dataset["coordinateTransformations"]
    step = z_step or 1
    assert (scale["scale"][2], shift["translation"][2]) == (step * factor, step * (factor - 1) / 2)


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(writer, "_VOLUME_CHUNK", (1, 2, 8, 8))
    monkeypatch.setattr(writer, "_TILE_BYTES", 1024)
    monkeypatch.setattr(writer, "_SHARD_VOXELS", 2048)


@pytest.mark.parametrize("compression", ["shuffle-zstd", "zstd", "gzip", "none"])
@pytest.mark.parametrize("dtype", [">u2", "f4", "c8", "i8", "bool"])
def test_ragged_and_blank_shards(tmp_path, small_shards, compression, dtype):
    data = noise((3, 2, 7, 21, 35), dtype)
    data[1, :, 2:] = 0
    scopeio.write(tmp_path / "a.ome.zarr", Image.from_array(data, "TCZYX"), compression=compression)
    np.testing.assert_array_equal(levels_in(tmp_path / "a.ome.zarr")[0][:], data)


@pytest.mark.parametrize("compression", ["shuffle-zstd", "zstd", "gzip", "none"])
def test_coarse_levels_across_shards(tmp_path, small_shards, compression):
    data = noise((3, 11, 2101))
    data[:, :, 40:400] = 0
    scopeio.write(tmp_path / "a.ome.zarr", Image.from_array(data), compression=compression)
    _, *coarse = levels_in(tmp_path / "a.ome.zarr")
    assert len(coarse) == 2
    for level in coarse:
        height, width = level.shape[-2:]
        pairs = data[:, : 2 * height, : 2 * width].reshape(3, height, 2, width, 2)
        data = np.ceil(pairs.mean(axis=(2, 4)))
        np.testing.assert_array_equal(level[0, 0], data)


def test_workers_write_the_same_store(tmp_path, small_shards, cluster):
    image = Image.from_array(counts((5, 6, 1100)))
    scopeio.write(tmp_path / "here.ome.zarr", image)
    with cluster.get_client() as client:
        write_file(Job(tmp_path / "there.ome.zarr", cluster=client), [image])
    pairs = zip(
        *(levels_in(tmp_path / f"{name}.ome.zarr") for name in ("here", "there")), strict=True
    )
    assert [np.array_equal(here[:], there[:]) for here, there in pairs] == [True, True]


def test_several_images_in_the_layout_of_bioformats2raw(tmp_path):
    path, arrays = tmp_path / "a.ome.zarr", [counts((2, 7, 8)), noise((9, 6), "f4")]
    scopeio.write(path, [Image.from_array(data, name=f"n{data.ndim}") for data in arrays])
    yaozarrs.validate_zarr_store(str(path))
    ome = ome_types.from_xml(path / "OME/METADATA.ome.xml", validate=True)
    series = zarr.open_group(path / "OME").attrs["ome"]["series"]
    for name, image, data in zip(series, ome.images, arrays, strict=True):
        assert (image.name, image.pixels.size_x) == (f"n{data.ndim}", data.shape[-1])
        assert image.pixels.metadata_only is not None
        open_ome_zarr = pytest.importorskip("ome_zarr_models").open_ome_zarr
        io, reader = (pytest.importorskip(f"ome_zarr.{module}") for module in ("io", "reader"))
        assert type(open_ome_zarr(zarr.open_group(path / name, mode="r"))).__name__ == "Image"
        node = next(reader.Reader(io.parse_url(path / name))())
        np.testing.assert_array_equal(np.squeeze(node.data[0]), data)
