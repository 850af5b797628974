"""The widget "Browse a folder", in a real window."""

import os
from pathlib import Path

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_lightbox import Scan, grid, write_lightbox
from build_minflux import flat_table, measurement, table_stack
from build_obf import Stack, obf_bytes, write_obf
from build_other import counts, write_ims
from build_tracked import write_tracked
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from window import click_row, press

import napari_scopeio as scopeio
from napari_scopeio._batch.surveying import Picked, convert_picked

KEY = Qt.Key
PLANE = counts((6, 8))


def write_cell(path, value, names=("STAR RED STED {0}", "DAPI {0}"), **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_obf(path, *(Stack(PLANE + value, name, **options) for name in names))


@pytest.fixture
def day(tmp_path):
    (tmp_path / "day").mkdir()
    return tmp_path / "day"


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.browser = viewer.window.add_plugin_dock_widget("napari-scopeio", "Browse a folder")[1]

    def wait(self, condition):
        self.qtbot.waitUntil(condition, timeout=60_000)

    def browse(self, folder, count):
        self.browser.show_folder(folder)
        counts = self.browser.counts
        self.wait(lambda: counts.text().startswith(f"{count} row") and "still" not in counts.text())

    @property
    def cells(self):
        return [row.cells for row in self.browser.list.rows.rows]

    @property
    def files(self):
        return {x.metadata["scopeio"].file.path.name for x in self.viewer.layers if x.metadata}

    def key(self, key, *files):
        QTest.keyClick(self.browser.list, key)
        if files:
            self.wait(lambda: self.files == set(files))


@pytest.fixture
def user(viewer, qtbot):
    user = User(viewer, qtbot)
    yield user
    user.browser.hide()


def test_a_day_of_200_mixed_files_with_the_keyboard_alone(user, viewer, day):
    others = {
        40: ("ims", lambda path: write_ims(path, counts((1, 2, 3, 6, 8)))),
        41: ("ims", write_tracked),
        80: ("msr", lambda path: write_obf(path, lifetime_stack(decays(np.ones((6, 8)))))),
        120: ("msr", lambda path: write_obf(path, table_stack(flat_table(measurement(8))))),
        150: ("msr", lambda path: path.write_bytes(b"not a measurement")),
        151: ("obf", lambda path: path.write_bytes(b"")),
        170: ("arf", lambda path: scopeio.write(path, [scopeio.Image.from_array(PLANE)])),
    }
    names = [f"cell {n}.{others.get(n, ['msr'])[0]}" for n in range(200)]
    for n, name in enumerate(names):
        others[n][1](day / name) if n in others else write_cell(day / name, n)
    before = {path: path.stat().st_mtime_ns for path in day.iterdir()}
    user.browse(day, 200)
    assert [cells[0].split("\n")[0] for cells in user.cells] == names
    marks = [user.cells[n][5] for n in (0, 40, 41, 80, 120)]
    assert marks == ["STED", "", "objects", "lifetime", "MINFLUX"]
    user.key(KEY.Key_Home)
    for n, name in enumerate(names):
        if n in (150, 151):
            user.wait(lambda name=name: name in user.browser.status.text())
            assert (list(viewer.layers), user.cells[n][0].count("\n")) == ([], 1)
        else:
            user.wait(lambda name=name: user.files == {name})
        if n not in others:
            assert [np.asarray(x.data).tolist() for x in viewer.layers] == [
                (PLANE + n).tolist()
            ] * 2
        user.key(KEY.Key_Down)
    assert {path: path.stat().st_mtime_ns for path in day.iterdir()} == before


def test_a_reused_layer_carries_nothing_over(user, viewer, day, tmp_path):
    write_cell(day / "1.msr", 0, tags={"first": "a"}, lengths=[8e-6, 6e-6])
    write_cell(day / "2.msr", 500, ("A {0}", "B {0}"), tags={"second": "b"}, lengths=[4e-6, 3e-6])
    user.browse(day, 2)
    user.key(KEY.Key_Home, "1.msr")
    layers = list(viewer.layers)
    layers[0].gamma, layers[0].interpolation2d, layers[1].visible = 0.5, "cubic", False
    user.key(KEY.Key_Down, "2.msr")
    assert list(viewer.layers) == layers

    def saved(name):
        viewer.layers.save(str(tmp_path / name))
        keys = "name", "contrast_limits", "gamma", "visible", "blending", "interpolation2d"
        looks = [
            [getattr(x, key) for key in keys] + [*x.scale, x.colormap.name] for x in viewer.layers
        ]
        return looks, (tmp_path / name).read_bytes()

    reused = saved("reused.obf")
    viewer.layers.clear()
    viewer.open(day / "2.msr", plugin="napari-scopeio")
    assert reused == saved("fresh.obf")


def test_contrast_and_zoom_are_kept_by_channel_name(user, viewer, day):
    write_cell(day / "1.msr", 0)
    write_cell(day / "2.msr", 9, ("DAPI {3}", "STAR RED STED {3}"))
    user.browse(day, 2)
    user.key(KEY.Key_Home, "1.msr")
    dapi = viewer.layers["DAPI {0}"]
    dapi.contrast_limits, dapi.colormap = (3, 17), "cyan"
    viewer.scene.camera.zoom = zoom = 3 * viewer.scene.camera.zoom
    user.browser.hold.setChecked(True)
    user.key(KEY.Key_Down, "2.msr")
    dapi = viewer.layers["DAPI {3}"]
    assert (dapi.contrast_limits, dapi.colormap.name) == ([3, 17], "cyan")
    assert viewer.scene.camera.zoom == pytest.approx(zoom)


def test_kept_edited_and_foreign_layers_stay(user, viewer, day):
    for n in range(4):
        write_cell(day / f"{n}.msr", n, ["A"])
    own = viewer.add_image(PLANE)
    user.browse(day, 4)
    user.key(KEY.Key_Home)
    user.key(KEY.Key_Return)  # before the row is read
    user.key(KEY.Key_Down, "0.msr", "1.msr")
    viewer.layers[-1].data = viewer.layers[-1].data + 1
    user.key(KEY.Key_Down, "0.msr", "1.msr", "2.msr")
    click_row(user.browser.list, 3, column=1)
    user.wait(lambda: user.files == {"0.msr", "1.msr", "3.msr"})
    assert own in viewer.layers


def test_typing_filters_and_text_stays_text(user, day):
    write_cell(day / "a.msr", 0, ["<b>x</b>\nsecond"])
    write_cell(day / "sub" / "b.msr", 0, ["one {0}", "two {1}"])
    user.browse(day, 3)
    rows = user.browser.list.rows
    assert user.cells[0][0].count("\n") == 1
    assert "&lt;b&gt;x" in rows.data(rows.index(0, 0), Qt.ItemDataRole.ToolTipRole)
    user.key(KEY.Key_T)
    QTest.keyClicks(user.browser.filter, "wo")
    assert [cells[0].split("\n")[0] for cells in user.cells] == [os.path.join("sub", "b.msr")]
    user.key(KEY.Key_Escape)
    user.browser.list.titles.setSortIndicator(0, Qt.SortOrder.DescendingOrder)
    assert user.cells[2][0].startswith("a.msr")


def test_a_file_that_is_still_being_written_is_tried_again(user, day):
    write_cell(day / "1.msr", 0)
    user.browse(day, 1)
    whole = obf_bytes(Stack(PLANE, "late"))
    (day / "2.msr").write_bytes(whole[:20])
    user.wait(lambda: len(user.cells) == 2 and "\n" in user.cells[1][0])
    assert not user.browser.list.rows.rows[1].can_be_ticked
    user.key(KEY.Key_End)
    user.wait(lambda: "2.msr" in user.browser.status.text())
    (day / "2.msr").write_bytes(whole)
    user.wait(lambda: user.files == {"2.msr"})
    user.wait(lambda: user.cells[1][0] == "2.msr\nlate")


def test_ticked_rows_are_converted(user, day, tmp_path):
    write_cell(day / "a.msr", 1, ["one {0}", "two {1}"])
    write_cell(day / "b.msr", 2)
    write_cell(day / "sub" / "c.msr", 3, ["three"])
    user.browse(day, 4)
    for key in (KEY.Key_Home, KEY.Key_Down, KEY.Key_Space, KEY.Key_End, KEY.Key_Space):
        user.key(key)
    press(user.browser.convert)
    dialog = user.browser.dialog
    dialog.folder.setText(str(tmp_path / "out"))
    press(dialog.start)
    user.wait(lambda: not dialog.is_running)
    assert dialog.log.toPlainText().startswith("2 files written, 0 failed.")
    written = sorted((tmp_path / "out").rglob("*.tif"))
    assert [[x.name for x in scopeio.read(path)] for path in written] == [["two {1}"], ["three"]]
    assert (written[0].name, written[1].parent.name) == ("a acquisition 2.ome.tif", "sub")
    dialog.close()


def test_the_next_row_is_not_left_under_another_image(user, viewer, day):
    write_cell(day / "1.msr", 0)
    scopeio.write(day / "2.ome.tif", scopeio.read(day / "1.msr").images)
    user.browse(day, 2)
    user.key(KEY.Key_Home, "1.msr")
    own = viewer.add_image(PLANE)
    user.key(KEY.Key_Down, "2.ome.tif")
    assert viewer.layers[0] is own


def test_a_converted_tile_scan_is_the_picture_on_show(tmp_path):
    path = write_lightbox(tmp_path / "a.obf", [Scan("map", grid(2, 3, (9, 9)), (50, 50), 0.2)])
    (written,), _, _ = convert_picked(Picked(str(path), Path(), None), tmp_path / "out", "ome.tif")
    assert {image.shape for image in scopeio.read(written)} == {(95, 140)}


def test_going_back_to_a_kept_row_adds_no_copy(user, viewer, day):
    for n in range(3):
        write_cell(day / f"{n}.msr", n)
    user.browse(day, 3)
    user.key(KEY.Key_Down, "0.msr")
    user.key(KEY.Key_Return)
    first = list(viewer.layers)
    user.key(KEY.Key_Down, "0.msr", "1.msr")
    user.key(KEY.Key_Return)
    user.key(KEY.Key_Down, "0.msr", "1.msr", "2.msr")
    user.key(KEY.Key_Home, "0.msr", "1.msr")
    assert ([layer for layer in viewer.layers if layer.visible], len(viewer.layers)) == (first, 4)
    user.key(KEY.Key_Down)
    assert [layer.visible for layer in viewer.layers] == [False, False, True, True]
