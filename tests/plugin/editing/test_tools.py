"""Load into memory and Copy calibration, without their widgets."""

import numpy as np
import pytest
from build_other import counts, write_ims
from viewing import write_scan

import napari_scopeio as scopeio
from napari_scopeio._plugin.editing.calibration import copy_calibration
from napari_scopeio._plugin.editing.loading import levels_of, load, loaded_layer
from napari_scopeio._saving import slabs

DATA = counts((3, 1, 4, 8, 12))


@pytest.fixture
def layer(model, tmp_path):
    return model.open(write_ims(tmp_path / "a.ims", DATA, levels=2), plugin=None)[0]


@pytest.mark.parametrize("level", [0, 1])
def test_a_loaded_level_lies_on_the_original(model, layer, tmp_path, level):
    steps = []
    data = load(levels_of(layer)[level], lambda *both: steps.append(both), lambda: False)
    loaded = model.add_layer(loaded_layer(layer, level, data))
    np.testing.assert_array_equal(data, DATA[:, 0, :, :: level + 1, :: level + 1])
    assert (type(loaded.data), steps[-1]) == (np.ndarray, (data.size, data.size))
    np.testing.assert_allclose(loaded._extent_augmented.world, layer._extent_augmented.world)
    model.layers.save(str(tmp_path / "out.obf"), selected=True)
    axis = scopeio.read(tmp_path / "out.obf").images[0].axes[-1]
    assert (axis.scale, axis.unit) == (pytest.approx(0.25 * (level + 1)), "µm")


def test_loading_stops_when_it_is_cancelled(layer, monkeypatch):
    monkeypatch.setattr(slabs, "SLAB_BYTES", 64)
    steps = []
    assert load(levels_of(layer)[0], lambda *both: steps.append(both), lambda: bool(steps)) is None
    assert len(steps) == 1


@pytest.mark.parametrize(
    ("shape", "labels", "scale", "remark"),
    [
        ((3, 4, 8, 12), "TZYX", (2, 0.5, 0.25), ""),
        ((3, 8, 12), "TYX", (0.5, 0.25), ""),
        ((4, 4, 6), "ZYX", (2, 1, 0.5), "level 1"),
        ((5, 5), "YX", (0.5, 0.25), "taken for a crop"),
    ],
)
def test_calibration_goes_to_the_axes_of_the_same_size(model, layer, shape, labels, scale, remark):
    result = model.add_labels(np.zeros(shape, int))
    assert remark in copy_calibration(layer, result)
    assert ("".join(result.axis_labels), str(result.units[-1])) == (labels, "micrometer")
    np.testing.assert_allclose(result.scale[-len(scale) :], scale)
    assert result.translate[-1] - result.scale[-1] / 2 == pytest.approx(10)


def test_points_and_layers_with_too_many_axes(model, tmp_path):
    layer, *_ = model.open(write_scan(tmp_path, "lifetime"), plugin=None)
    points = model.add_points([[1, 2, 3]])
    copy_calibration(layer, points)
    assert model.layers.extent.units == layer.units
    with pytest.raises(scopeio.ScopeioError, match="has more axes"):
        copy_calibration(layer, model.add_image(DATA[:, 0]))
