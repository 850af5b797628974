"""A saved file invents nothing: no label, no NaN, and no setting."""

import corpus
import numpy as np
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Image

PYRAMIDS = ["a.ims", "a.ome.tif", "a.ome.zarr"]
SHAPE = (2050, 2050)
IDS = np.random.default_rng(0).choice(np.array([0, 10, 200], "u1"), SHAPE)


def coarser_levels(path):
    """From level 1 on, as channel, Y, X."""
    if path.suffix in (".ims", ".zarr"):
        channels = zip(*(image.levels for image in scopeio.read(path).images), strict=True)
        levels = [np.stack(level) for level in channels]
    else:
        with tifffile.TiffFile(path) as tiff:
            levels = [level.asarray() for level in tiff.series[0].levels]
    assert len(levels) > 1
    return [np.asarray(level).reshape(-1, *level.shape[-2:]) for level in levels[1:]]


@pytest.mark.parametrize("name", PYRAMIDS)
def test_coarse_labels_hold_only_ids_that_exist(tmp_path, model, name):
    model.add_image(IDS)
    model.add_labels(IDS)
    model.layers.save(str(tmp_path / "layers.obf"))
    corpus.quietly(scopeio.write, tmp_path / name, scopeio.read(tmp_path / "layers.obf").images)
    for picture, labels in coarser_levels(tmp_path / name):
        assert np.unique(labels).tolist() == [0, 10, 200]
        assert len(np.unique(picture)) > 3


def test_labels_stay_labels_on_their_way_through_ims(tmp_path):
    scopeio.write(tmp_path / "a.ims", Image.from_array(IDS, is_labels=True))
    corpus.quietly(scopeio.write, tmp_path / "a.ome.tif", scopeio.read(tmp_path / "a.ims").images)
    for level in coarser_levels(tmp_path / "a.ome.tif"):
        assert np.unique(level).tolist() == [0, 10, 200]


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("name", PYRAMIDS)
def test_nan_is_left_out_of_a_mean(tmp_path, name):
    data = counts(SHAPE, "f4")
    data[np.random.default_rng(1).random(SHAPE) < 0.3] = np.nan
    scopeio.write(tmp_path / name, Image.from_array(data))
    (level,) = coarser_levels(tmp_path / name)[0]
    np.testing.assert_allclose(level, np.nanmean(data.reshape(1025, 2, 1025, 2), (1, 3)), 1e-6)
    assert np.isnan(level).mean() < 0.01


def recorded(tmp_path, name, **settings):
    image = {"Name": name, "MicroscopeMode": "confocal", **settings}
    path = write_ims(tmp_path / f"{name}.ims", counts((1, 1, 2, 4, 5)), image=image)
    return scopeio.read(path).images[0]


def saved(path, images):
    scopeio.write(path, images)
    file = scopeio.read(path)
    return file, [image.metadata["acquisition"].get("objective") for image in file.images]


@pytest.mark.parametrize(("second", "objective"), [({"LensPower": 63}, "63×"), ({}, None)])
def test_a_setting_that_differs_stays_with_its_channel(tmp_path, second, objective):
    images = [recorded(tmp_path, "a", LensPower=20), recorded(tmp_path, "b", **second)]
    file, objectives = saved(tmp_path / "both.ims", images)
    shared = file.metadata["info"]["Image"]
    assert objectives == ["20×", objective]
    assert ("LensPower" in shared, shared["Name"] == "a") == (False, False)
    assert shared["MicroscopeMode"] == "confocal"
    assert saved(tmp_path / "back.ims", file.images[::-1])[1] == [objective, "20×"]


def test_an_obf_channel_does_not_get_the_objective_of_an_ims(tmp_path):
    first = recorded(tmp_path, "a", LensPower=20)
    place = {"lengths": [1.25e-6, 2e-6, 4e-6], "offsets": [10e-6, 20e-6, -3e-6]}
    path = write_obf(tmp_path / "b.obf", Stack(counts((2, 4, 5)), tags={"k": "v"}, **place))
    file, objectives = saved(tmp_path / "both.ims", [first, *scopeio.read(path).images])
    assert (objectives, file.metadata["info"]["OBF stack 1"]["k"]) == (["20×", None], "v")
    info = saved(tmp_path / "back.ims", file.images[::-1])[0].metadata["info"]
    assert [name for name in info if name.startswith("OBF")] == ["OBF stack 0"]


def test_a_mask_does_not_cost_an_image_its_settings(tmp_path):
    image = recorded(tmp_path, "a", LensPower=20)
    scale, origin = zip(*((axis.scale, axis.origin) for axis in image.axes), strict=True)
    mask = Image.from_array(image.data > 20, scale=scale, origin=origin)
    file, _ = saved(tmp_path / "both.ims", [mask, image])
    assert file.metadata["info"]["Image"]["LensPower"] == "20"
