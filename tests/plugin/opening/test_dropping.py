"""What a drop leaves on screen, and what it says about files that do not open."""

import itertools

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from build_scene import add_scene
from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog
from napari.settings import get_settings
from napari.utils.notifications import Notification
from viewing import picture, write_scan
from window import controls, drop

import napari_scopeio as scopeio
from napari_scopeio._errors import cause_first
from napari_scopeio._plugin.opening.folder import open_files_in

PLANE = counts((6, 8))


@pytest.fixture
def files(tmp_path):
    (tmp_path / "broken.ims").write_bytes(b"no image")
    return {
        "good": write_obf(tmp_path / "good.msr", Stack(PLANE)),
        "empty": write_obf(tmp_path / "empty.msr"),
        "broken": tmp_path / "broken.ims",
    }


def test_the_first_visible_image_becomes_active(viewer, tmp_path):
    lifetime = write_obf(tmp_path / "a.msr", lifetime_stack(decays(np.ones((6, 8)))))
    objects = add_scene(write_ims(tmp_path / "b.ims", counts((5, 2, 4, 8, 12))))
    for path, name in ((lifetime, "Cy5 {0} sum"), (objects, "Channel 0 (b.ims)")):
        drop(viewer, path)
        assert list(viewer.layers.selection) == [viewer.layers[name]]
        assert controls(viewer).layer is viewer.layers[name]
        assert len(viewer.window._qt_viewer.layers.selectedIndexes()) == 1
    assert viewer.add_image(PLANE) is viewer.layers.selection.active


@pytest.mark.parametrize("order", list(itertools.permutations(["good", "empty", "broken"])))
def test_files_that_fail_do_not_stop_the_others(model, files, notifications, order):
    (layer,) = model.open([files[name] for name in order], plugin=None)
    (message,) = notifications
    assert layer.source.path == str(files["good"])
    assert all(text in message for text in ("empty.msr", "broken.ims", "holds no images"))
    assert str(files["good"].parent) not in message


def test_a_program_that_opens_nothing_gets_the_error(model, files):
    for paths in (files["empty"], [files["empty"]], [files["broken"], files["empty"]]):
        with pytest.raises(scopeio.ScopeioError, match="holds no images") as caught:
            model.open(paths, plugin="napari-scopeio")
    assert str(caught.value).startswith(str(files["empty"]))
    assert Notification.from_exception(caught.value).message.startswith(
        "the file is valid but holds no images (empty.msr); "
    )


def test_a_drop_says_the_cause_first(viewer, files, notifications):
    drop(viewer, files["empty"])
    drop(viewer, files["empty"], files["good"])
    assert len(viewer.layers) == 1
    assert [text[:49] for text in notifications] == [
        "the file is valid but holds no images (empty.msr)"
    ] * 2


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (r"C:\data\day 1\a.msr: it is cut off; copy it", "it is cut off (a.msr); copy it"),
        ("/data/run: 2/a.ome.tif: it is cut off", "it is cut off (a.ome.tif)"),
        ("https://host/b/a.ims: access is denied", "access is denied (a.ims)"),
        ("/data/day 1: there is no file", "there is no file (day 1)"),
        ("/d/a.ims: channel 'x: y', level 1: bad", "bad (a.ims, channel 'x: y', level 1)"),
        ("/d/<b>.ims: bad", "bad (<\u2060b>.ims)"),
        ("layer 'x': bad", "layer 'x': bad"),
    ],
)
def test_the_text_of_a_pop_up(text, shown):
    assert cause_first(text) == shown


@pytest.mark.parametrize(("first", "then"), [("plane", "stack"), ("movie", "stack")])
def test_a_stack_starts_in_its_middle_beside_other_files(model, tmp_path, first, then):
    model.open(write_scan(tmp_path, first), plugin=None)
    (layer,) = model.open(write_scan(tmp_path, then), plugin=None)
    assert picture(layer)[0, 0] == 3


@pytest.fixture
def two_series():
    red, blue = scopeio.Display(color=(1, 0, 0)), scopeio.Display(color=(0, 0, 1))
    return [
        scopeio.Image.from_array(PLANE, scale=(0.5, 0.5), name="A", display=red),
        scopeio.Image.from_array(PLANE, scale=(0.5, 0.5), name="B", display=blue),
        scopeio.Image.from_array(PLANE[:4], scale=(2, 2), name="overview"),
    ]


def looks(viewer):
    return [(x.name, x.colormap.name, x.scale[-1], str(x.units[-1])) for x in viewer.layers]


EXPECTED = [("A", "red", 0.5), ("B", "blue", 0.5), ("overview", "gray", 2)]
EXPECTED = [(*row, "micrometer") for row in EXPECTED]


def test_our_reader_is_offered_for_ome_tiff_alone(viewer, tmp_path, two_series, monkeypatch, qtbot):
    asked = []

    def choose(dialog):
        asked.append([button.text() for button in dialog.reader_btn_group.buttons()])
        return "ScopeIO", True

    monkeypatch.setattr(QtReaderDialog, "get_user_choices", choose)
    scopeio.write(tmp_path / "a.ome.tif", two_series)
    drop(viewer, tmp_path / "a.ome.tif")
    assert (asked, looks(viewer)) == ([["ScopeIO", "napari builtins"]], EXPECTED)
    remembered = {"*.ome.tif": "napari-scopeio"}
    qtbot.waitUntil(lambda: get_settings().plugins.extension2reader == remembered)
    (tmp_path / "a.ome.tif").rename(tmp_path / "plain.tif")
    drop(viewer, tmp_path / "plain.tif")
    assert (len(asked), viewer.layers[-1].source.reader_plugin) == (1, "napari")


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.ome.tiff"])
def test_open_a_folder_takes_ome_files(model, tmp_path, two_series, name):
    scopeio.write(tmp_path / name, two_series)
    for folder in filter(lambda path: path.is_dir(), (tmp_path / name, tmp_path)):
        model.layers.clear()
        open_files_in(model, folder)
        assert (looks(model), model.layers.selection.active.name) == (EXPECTED, "A")


def test_a_saved_sum_is_the_first_picture_again(model, tmp_path):
    model.open(write_obf(tmp_path / "a.msr", lifetime_stack(decays(np.ones((6, 8))))), plugin=None)
    model.layers.save(str(tmp_path / "b.ome.tif"))
    model.layers.clear()
    layers = model.open(tmp_path / "b.ome.tif", plugin="napari-scopeio")
    assert [layer.name for layer in layers if layer.visible] == ["Cy5 {0} sum"]
