"""What h5py reads and Imaris itself would not write."""

import ctypes

import h5py
import numpy as np
import pytest
from build_other import counts, set_texts, write_ims
from build_scene import add_scene, add_spots

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main

DATA = counts((2, 1, 4, 20, 30))
FIRST = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"


@pytest.mark.parametrize("size", [512, 8192])
@pytest.mark.parametrize("chunks", [None, (2, 8, 8)])
def test_a_user_block(tmp_path, size, chunks):
    h5py.File(path := tmp_path / "a.ims", "w", userblock_size=size).close()
    write_ims(path, DATA, chunks=chunks)
    with path.open("r+b") as file:
        file.write(b"II*\0 is how this block happens to start")
    np.testing.assert_array_equal(scopeio.imread(path), DATA[:, 0])
    assert main(["verify", str(path)]) == 0


@pytest.mark.skipif(
    not hasattr(ctypes, "RTLD_GLOBAL") or ctypes.RTLD_GLOBAL == 0,
    reason="calls HDF5 through h5py's module",
)
@pytest.mark.parametrize("chunks", [None, (2, 8, 8)])
def test_an_undefined_fill_value(tmp_path, chunks):
    with h5py.File(path := write_ims(tmp_path / "a.ims", DATA), "a") as file:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        identities = map(ctypes.c_int64, (properties.id, h5py.h5t.NATIVE_UINT16.id))
        ctypes.CDLL(h5py.h5p.__file__).H5Pset_fill_value(*identities, None)
        del file[FIRST]["Data"]
        data = file[FIRST].create_dataset(
            "Data", data=DATA[0, 0], chunks=chunks, dcpl=properties, fill_time="never"
        )
        assert data.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_UNDEFINED
    np.testing.assert_array_equal(scopeio.imread(path), DATA[:, 0])


@pytest.mark.parametrize(
    ("stated", "extents", "expected"),
    [
        (-20.9925, (-21000, -20985), -20992.5),
        (3.5, (0, 15), 3500),
        (-20992.5, (-21000, -20985), -20992.5),
    ],
)
def test_the_stage_of_andor_fusion(tmp_path, stated, extents, expected):
    path = write_ims(tmp_path / "a.ims", DATA, image={"ExtMin0": extents[0], "ExtMax0": extents[1]})
    with h5py.File(path, "a") as file:
        set_texts(file.create_group("DataSetInfo/CustomData"), XPosition=stated)
    for name in ("b.ims", "b.obf"):
        scopeio.write(tmp_path / name, scopeio.read(path).images)
        settings = scopeio.read(tmp_path / name).images[0].metadata["acquisition"]
        assert settings["stage_position_um"] == {"X": expected}


@pytest.fixture(params=[["DataSet"], ["DataSet", "DataSetInfo"]], ids=["info", "no info"])
def scene_files(request, tmp_path):
    paths = [write_ims(tmp_path / name, counts((3, 1, 4, 20, 30))) for name in ("a.ims", "b.ims")]
    for path in paths:
        add_scene(path)
    with h5py.File(paths[1], "a") as file:
        for name in request.param:
            del file[name]
    return paths


def test_a_scene_file_gives_its_objects(scene_files, tmp_path):
    whole, scene = map(scopeio.read, scene_files)
    assert ([x.name for x in scene.objects], scene.images) == ([x.name for x in whole.objects], ())
    np.testing.assert_array_equal(scene.objects[0].positions, whole.objects[0].positions)
    assert main(["convert", str(scene.path), str(tmp_path / "out"), "--to", "csv"]) == 0
    assert main(["info", str(scene.path)]) == main(["verify", str(scene.path)]) == 0


def test_the_layers_of_a_scene_file_lie_where_they_would_on_their_image(scene_files, model):
    _, *on_image = model.open(scene_files[0], plugin="napari-scopeio")
    extents = [layer.extent.world[:, 1:] for layer in on_image]
    model.layers.clear()
    alone = model.open(scene_files[1], plugin="napari-scopeio")
    assert [type(layer) for layer in alone] == [type(layer) for layer in on_image]
    np.testing.assert_allclose([layer.extent.world[:, 1:] for layer in alone], extents, atol=1e-4)


def test_a_flat_scene_shares_the_sliders_of_its_movie(tmp_path, model):
    with h5py.File(tmp_path / "scene.ims", "w") as file:
        add_spots(file, [[11, 21, -2], [12, 22, -2]], [0, 1], [(0, 1)])
    model.open(write_ims(tmp_path / "a.ims", DATA[:, :, :1]), plugin="napari-scopeio")
    assert len(model.open(tmp_path / "scene.ims", plugin="napari-scopeio")) == 2
    assert model.dims.axis_labels == ("T", "Y", "X")


def test_a_save_over_a_scene_file_keeps_it(scene_files, model, notifications):
    before = scene_files[1].read_bytes()
    model.open(write_ims(scene_files[0].with_name("bare.ims"), DATA), plugin="napari-scopeio")
    model.open(scene_files[1], plugin="napari-scopeio")
    model.layers.save(str(scene_files[1]), plugin="napari-scopeio")
    assert scene_files[1].with_name("b (original).ims").read_bytes() == before
