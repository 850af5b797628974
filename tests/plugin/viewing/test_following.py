"""What the sliders, the camera and the levels do once a file is open."""

import gc
import weakref

import numpy as np
import pytest
from build_obf import write_obf
from build_other import write_ims
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers import Layer
from viewing import PICTURE, is_on_screen, picture, planes_seen, scan, write_mosaic, write_placed

from napari_scopeio._plugin.opening.reader import read_layers
from napari_scopeio._plugin.viewing import volume_levels


def view(viewer):
    return viewer.dims.point[-3:], viewer.scene.camera.center, viewer.scene.camera.zoom


@settings(max_examples=30)
@given(st.integers(2, 300), st.integers(-999, 999).filter(bool), st.floats(-5000, 5000))
def test_the_slider_has_a_step_for_each_plane(tmp_path_factory, count, nanometres, origin):
    stack = scan(Z=(count, nanometres / 1000), Y=(2, 1), X=(2, 1), offsets=[0, 0, origin * 1e-6])
    path = write_obf(tmp_path_factory.mktemp("planes") / "a.obf", stack)
    # Without a viewer to mend the range, the layer's own numbers have to be right.
    (low, high), step = (
        values[..., 0] for values in Layer.create(*read_layers(path)[0]).extent[1:3]
    )
    assert int((high - low) / step) + 1 == count


@pytest.mark.parametrize(("shift", "step"), [(0.1, 0.2), (0.17, 0.2), (1.04, 0.3), (0, 0.07)])
def test_two_stacks_on_one_slider_show_every_plane(model, tmp_path, shift, step):
    layers = []
    for name, low, own_step in (("a.ims", 0, 0.2), ("b.ims", shift, step)):
        path = write_placed(tmp_path / name, (low, 0, 0), (21, 4, 4), (own_step, 1, 1))
        layers += model.open(path, plugin=None)
    assert [planes_seen(model, layer, "Z") for layer in layers] == [set(range(1, 22))] * 2


@pytest.mark.parametrize("ndisplay", [2, 3])
@pytest.mark.parametrize("corner", [(3500, 6000, 570), (40, 0, 0), (0, -900, 0)])
def test_a_file_from_elsewhere_is_shown_in_its_true_place(model, tmp_path, corner, ndisplay):
    model.open(write_placed(tmp_path / "near.ims", (0, 0, 0)), plugin=None)
    model.dims.ndisplay = ndisplay
    (far,) = model.open(write_placed(tmp_path / "far.ims", corner), plugin=None)
    assert is_on_screen(model, far)
    np.testing.assert_allclose(far.translate, np.add(corner, (1, 0.25, 0.25)))
    depth = corner[0] + 4 if ndisplay == 3 else 0
    assert model.scene.camera.center[0] == pytest.approx(depth, abs=30)


def test_a_file_in_view_moves_nothing(model, tmp_path):
    model.open(write_placed(tmp_path / "a.ims", (0, 0, 0)), plugin=None)
    model.dims.set_current_step(0, 3)
    model.scene.camera.zoom *= 7
    before = view(model)
    model.open(write_placed(tmp_path / "b.ims", (2, 1, 1)), plugin=None)
    assert view(model) == before


def test_a_speck_is_not_in_view(model, tmp_path):
    model.open(write_placed(tmp_path / "a.ims", (0, 0, 0), steps=(2, 50, 50)), plugin=None)
    model.open(write_placed(tmp_path / "b.ims", (0, 9, 9), steps=(2, 0.02, 0.02)), plugin=None)
    assert model.scene.camera.zoom > 500


def test_only_the_viewer_that_opens_is_moved_and_it_can_be_collected(model, tmp_path):
    other = ViewerModel()
    other.open(write_placed(tmp_path / "a.ims", (0, 0, 0)), plugin=None)
    before = view(other)
    (layer,) = model.open(write_placed(tmp_path / "b.ims", (900, 900, 900)), plugin=None)
    assert (view(other), layer.name) == (before, "Channel 0")
    other = weakref.ref(other)
    gc.collect()
    assert other() is None


def test_tiles_are_all_shown_with_one_look(model, tmp_path):
    beside = [(0, y, x) for y in (0, 9) for x in (0, 13.5, 27)]
    path = write_mosaic(tmp_path / "a.ims", [*beside, (0, 1, 1), (0, 500, 500)])
    layers = model.open(path, plugin=None)
    assert [is_on_screen(model, layer) for layer in layers] == [True] * 12 + [False] * 4
    looks = [(x.colormap.name, *x.contrast_limits) for x in layers[:12]]
    assert looks == [("red", 0, 55), ("magenta", 0, 55)] * 6


def test_a_hidden_stack_beside_another_file_has_limits_of_its_own(model, tmp_path):
    stacks = [scan(f"{{{n}}}", Z=(3, 1), **PICTURE) for n in (0, 1)]
    _, hidden = model.open(write_obf(tmp_path / "a.msr", *stacks), plugin=None)
    model.open(write_placed(tmp_path / "far.ims", (900, 0, 0)), plugin=None)
    hidden.visible = True
    model.dims.set_current_step(0, 2)
    assert hidden.contrast_limits[1] >= 2


@pytest.fixture
def pyramid(model, tmp_path):
    """Two channels whose levels take 2, 1/2 and 1/8 MiB each."""
    data = np.ones((1, 2, 4, 512, 512), "u2")
    return model.open(write_ims(tmp_path / "a.ims", data, levels=3, chunks=None), plugin=None)


@pytest.mark.parametrize(
    ("budget", "side", "level"), [(4, 512, 0), (3, 512, 1), (0, 512, 2), (4, 300, 1)]
)
def test_3d_shows_the_finest_level_that_fits(model, pyramid, monkeypatch, budget, side, level):
    monkeypatch.setenv("SCOPEIO_VOLUME_MB", str(budget))
    monkeypatch.setattr(volume_levels, "_USUAL_TEXTURE_SIDE", side)
    model.dims.ndisplay = 3
    assert [picture(layer).shape[-1] for layer in pyramid] == [512 >> level] * 2
    model.dims.ndisplay = 2
    assert [layer.locked_data_level for layer in pyramid] == [None, None]


def test_hidden_layers_leave_their_share_of_the_budget(model, pyramid, monkeypatch):
    monkeypatch.setenv("SCOPEIO_VOLUME_MB", "3")
    model.dims.ndisplay = 3
    pyramid[1].visible = False
    assert pyramid[0].data_level == 0


def test_a_level_that_the_user_chose_stays(model, pyramid):
    pyramid[0].locked_data_level = 2
    model.dims.ndisplay = 3
    pyramid[1].locked_data_level = 1
    for ndisplay in (2, 3):
        model.dims.ndisplay = ndisplay
        assert [layer.locked_data_level for layer in pyramid] == [2, 1]


def test_a_file_that_is_opened_in_3d_is_sharp(model, pyramid):
    model.dims.ndisplay = 3
    layers = model.open(pyramid[0].source.path, plugin=None)
    assert picture(layers[0]).shape == (4, 512, 512)
