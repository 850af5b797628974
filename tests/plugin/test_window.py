"""A real window: dropping files, looking at what is drawn, and File > Save."""

import os

import corpus
import numpy as np
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import arf_bytes, counts, dbl_bytes, write_ims
from build_scene import add_scene
from window import drop, save_through_dialog

import napari_scopeio as scopeio

# Plane n is bright in quadrant n, so a picture tells which plane it is.
QUADRANTS = np.kron(np.eye(4).reshape(4, 2, 2), np.full((32, 32), 200)).astype("u2")
LOOK = [{"Color": "1 0 0", "ColorRange": "0 200"}]
BUILDERS = {
    "a.obf": lambda p: write_obf(p, Stack(QUADRANTS, compressed=True, flush_bytes=4096)),
    "a.MSR": lambda p: write_obf(p, Stack(QUADRANTS)),
    "a.ims": lambda p: write_ims(p, QUADRANTS[None, None], levels=2, channels=LOOK),
    "a.arf": lambda p: p.write_bytes(arf_bytes(QUADRANTS, 12)),
    "a.dbl": lambda p: p.write_bytes(dbl_bytes(QUADRANTS.astype("f4"), (16, 16, 4, 1))),
}


def quadrant_colors(viewer):
    picture = viewer.screenshot(flash=False)
    row, column = np.array(picture.shape[:2]) // 2
    return np.array([picture[row + y, column + x, :3] for y in (-40, 40) for x in (-40, 40)])


@pytest.mark.parametrize("name", BUILDERS)
def test_drop_slide_and_turn_to_3d(viewer, tmp_path, name):
    BUILDERS[name](tmp_path / name)
    drop(viewer, tmp_path / name)
    color = np.array([255, 0, 0] if name == "a.ims" else [255] * 3)
    (slider,) = [w.slider for w in viewer.window._qt_viewer.dims.slider_widgets if w.isVisible()]
    for plane in range(4):
        slider.setValue(plane)
        np.testing.assert_allclose(
            quadrant_colors(viewer), np.outer(np.eye(4)[plane], color), atol=3
        )
    viewer.dims.ndisplay = 3
    np.testing.assert_allclose(quadrant_colors(viewer), [color] * 4, atol=70)


def test_drop_several_and_one_with_objects(viewer, tmp_path):
    BUILDERS["a.obf"](tmp_path / "a.obf")
    add_scene(write_ims(tmp_path / "b.ims", counts((5, 1, 4, 8, 12))))
    drop(viewer, tmp_path / "a.obf", tmp_path / "b.ims")
    kinds = [type(layer).__name__ for layer in viewer.layers]
    assert kinds == ["Image", "Image", "Points", "Tracks", "Surface"]
    viewer.layers[0].visible = False
    viewer.dims.ndisplay = 3
    viewer.dims.set_current_step(0, 1)
    red, green = viewer.screenshot(flash=False).astype(int)[..., :2].T
    assert (green - red > 100).any()


@corpus.needed
@pytest.mark.parametrize(
    "name", ["data_analysis_example.msr", "PyramidalCell.ims", "leftover_channel_info.ims"]
)
def test_real_files_are_drawn_in_colour(viewer, name):
    drop(viewer, corpus.ROOT / "real" / name)
    picture = viewer.screenshot(flash=False)[..., :3]
    assert (np.ptp(picture, axis=-1) > 30).mean() > 0.001
    assert str(viewer.layers.extent.units[-1]) == "micrometer"


@pytest.mark.parametrize("extension", [".ims", ".obf", ".dbl", ".arf"])
@pytest.mark.parametrize("typed", ["out", "out.png", "out{}"])
def test_file_save(viewer, tmp_path, monkeypatch, extension, typed):
    viewer.add_image(QUADRANTS)
    save_through_dialog(viewer, monkeypatch, tmp_path / typed.format(extension), extension)
    (saved,) = tmp_path.iterdir()
    assert saved.name == typed.format("") + extension
    assert scopeio.read(saved).format == extension[1:].upper()
    np.testing.assert_array_equal(scopeio.imread(saved), QUADRANTS)


@pytest.mark.parametrize(
    ("typed", "extension", "saved"),
    [("x.tif", ".ims", "x.tif"), ("x.TIFF", ".ome.zarr", "x.TIFF"), ("x", ".ome.tif", "x.ome.tif")],
)
def test_a_tiff_name_gives_a_tiff(viewer, tmp_path, monkeypatch, typed, extension, saved):
    viewer.add_image(QUADRANTS)
    save_through_dialog(viewer, monkeypatch, tmp_path / typed, extension)
    assert os.listdir(tmp_path) == [saved]
    with tifffile.TiffFile(tmp_path / saved) as tiff:
        assert tiff.is_ome
        np.testing.assert_array_equal(tiff.asarray(), QUADRANTS)


def test_an_added_extension_never_replaces_a_file_unasked(viewer, tmp_path, monkeypatch):
    viewer.add_image(QUADRANTS)
    (tmp_path / "out.obf").write_bytes(b"precious")
    with pytest.raises(scopeio.ScopeioError, match="did not ask"):
        save_through_dialog(viewer, monkeypatch, tmp_path / "out", ".obf")
    assert (tmp_path / "out.obf").read_bytes() == b"precious"
