import gc
import json
import threading
import weakref
from functools import partial

import corpus
import h5py
import numpy as np
import pytest
from build_minflux import flat_table, measurement, table_stack
from build_obf import METRE, SECOND, Stack, unit, write_obf
from build_other import counts, set_texts, write_ims
from build_scene import add_scene
from napari.layers._layer_actions import _project
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QTreeWidgetItemIterator
from window import click_row

from napari_scopeio._formats.obf import tags
from napari_scopeio._formats.obf.properties import to_xml

PLANE = counts((6, 8))
MARKUP = '<b>x</b><img src="a.png">'


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-scopeio")[1]


@pytest.fixture
def show(viewer, panel, qtbot):
    def show(path, index=0):
        layers = viewer.open(path, plugin="napari-scopeio")
        viewer.layers.selection.active = layers[index]
        qtbot.waitUntil(lambda: "Format" in summary(panel) and panel.tags.status.text() == "")
        return layers

    return show


def summary(panel):
    return " ".join(panel.summary.toPlainText().split())


def hovers(panel):
    block, found = panel.summary.document().begin(), set()
    while block.isValid():
        found |= {span.format.toolTip() for span in block.textFormats()}
        block = block.next()
    return " ".join(found)


def rows(panel):
    walker, found = QTreeWidgetItemIterator(panel.tags.tree), {}
    while item := walker.value():
        found[item.text(0)] = item
        walker += 1
    return found


def search(panel, qtbot, query):
    panel.tags.search.value = ""
    qtbot.waitUntil(lambda: panel.tags.status.text() == "")
    panel.tags.search.value = query
    qtbot.waitUntil(lambda: "match" in panel.tags.status.text())
    return rows(panel)


def click(panel, qtbot, row):
    panel.tabs.setCurrentWidget(panel.contents)
    click_row(panel.contents.list, row)


def cells(panel, row):
    return panel.contents.list.rows.rows[row].cells


def test_says_what_to_do(viewer, panel):
    assert "Drop an OBF" in panel.heading.value
    viewer.add_image(PLANE)
    assert "was not opened from" in panel.heading.value
    assert not panel.tabs.isVisible()


def test_is_in_the_metadata_menu(model):
    import npe2

    menus = npe2.PluginManager.instance()["napari-scopeio"].contributions.menus
    assert [item.command for item in menus["napari/layers/metadata"]] == [
        "napari-scopeio.metadata_panel",
        "napari-scopeio.copy_calibration",
    ]


def test_follows_the_active_layer_of_the_sample(viewer, panel, qtbot):
    sted, _, confocal, _ = viewer.open_sample("napari-scopeio", "sted")
    viewer.layers.selection.active = sted
    qtbot.waitUntil(lambda: "Laser 775 nm at 35 % (STED 775)" in summary(panel))
    for text in (
        "Pixel size 20 × 20 nm",
        "Dwell time 10 µs",
        "APD, 650–720 nm",
        "Dye STAR RED",
        "60 µm, 0.9 AU",
    ):
        assert text in summary(panel)
    viewer.layers.selection.active = confocal
    qtbot.waitUntil(lambda: "Laser 640 nm at 2.5 %" in summary(panel))
    assert "Laser 775" not in summary(panel)
    assert panel.native.minimumSizeHint().width() <= 350


@corpus.needed
def test_real_msr(panel, show, qtbot):
    show(corpus.ROOT / "real/dummy_3channel.msr")
    for text in (
        "Format OBF 2, stack version 6 Shape 750 × 750 (Y, X) Type int16",
        "Date 2020-03-05 18:42:56+01:00",
        "Objective 100X_NA1.4_oil_UPLSAPO100XO",
        "775 nm at 0 % (STED_775)",
        "Detector GFP, 500–550 nm",
        "STAR RED (set for the measurement)",
        "X 750 20 nm 15 µm -7.5 µm",
        "X: ExpControl X",
    ):
        assert text in summary(panel)
    assert len(rows(panel)) < 20
    assert search(panel, qtbot, "doc olympus objlens")["objlens"].text(1).endswith("UPLSAPO100XO")
    assert "Creator" in search(panel, qtbot, "abberior instruments")


@corpus.needed
def test_real_ims(panel, show, qtbot):
    show(corpus.ROOT / "real/PyramidalCell.ims")
    assert "Level 1 34 × 127 × 127 611.2 × 456.3 × 456.3 nm" in summary(panel)
    assert search(panel, qtbot, "RecordingDate")["RecordingDate"].text(1).startswith("2003-03-18")
    assert "surface: 6756 vertices" in cells(panel, 2)[1]


def test_axes_and_units(panel, show, tmp_path):
    stack = Stack(
        counts((2, 6, 8, 3)),
        labels=["Cy5 LT", "Scan X", "Scan Y", "Speed"],
        lengths=[240, 1.6e-7, 1.2e-7, 4],
        units=[unit(1e-12, s=1), METRE, METRE, unit(m=1, s=-1)],
        value_unit=unit(m=(1, 2)),
        positions={3: [1.0, 2.5]},
        column_labels={3: ["slow", "fast"]},
    )
    show(write_obf(tmp_path / "a.obf", stack))
    for text in (
        "Cy5 LT 3 80 ps 240 ps",
        "Speed positions 1 m/s, 2.5 m/s",
        "Speed labels slow, fast",
        "Value unit m^(1/2)",
    ):
        assert text in summary(panel)
    assert "m 0, kg 0, s 1" in hovers(panel)
    assert "Scale factor 1e-12" in hovers(panel)
    assert "Exponents m 1/2" in hovers(panel)


def test_ims_settings_and_time_stamps(panel, show, tmp_path, qtbot):
    channel = {"LSMExcitationWavelength": "561 nm nm", "LSMEmissionWavelength": ""}
    image = {"LensPower": 63, "NumericalAperture": "1,4"}
    show(write_ims(tmp_path / "a.ims", counts((6, 1, 2, 8, 8)), channels=[channel], image=image))
    assert "Objective 63× NA 1.4" in summary(panel)
    assert "Laser 561 nm" in summary(panel)
    assert search(panel, qtbot, "stamps 00:50")["5"].text(1) == "2024-05-06 07:00:50.000"


def test_tree_copy_and_export(panel, show, tmp_path, qtbot, monkeypatch):
    tree = {"laser": {"power": 12.5, "odd": np.nan}, "long": np.arange(2000, dtype="i4")}
    stack = Stack(PLANE, tags={"imspector": to_xml(tree), "json": '{"a": 1}', "bad": "<a><b></a>"})
    with pytest.warns(Warning, match="left as text"):
        show(write_obf(tmp_path / "a.obf", stack, tags={"ome_xml": '<OME Creator="me"/>'}))
    assert rows(panel)["bad"].text(1).startswith("⚠ not parsed")
    assert "laser" not in rows(panel)
    for key in ("imspector", "laser", "long", "1500 … 1999"):
        rows(panel)[key].setExpanded(True)
    assert rows(panel)["1999"].text(1) == "1999"
    assert "999" not in rows(panel)
    panel.tags.tree.setCurrentItem(rows(panel)["power"])
    panel.tags.copy_value.native.click()
    assert QApplication.clipboard().text() == "12.5"
    panel.tags.copy_path.native.click()
    assert QApplication.clipboard().text() == "Stack tags/imspector/laser/power"
    assert list(search(panel, qtbot, "12.5")) == ["Stack tags/imspector/laser", "power"]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "m.json"), ""))
    panel.tags.export.native.click()
    exported = json.loads((tmp_path / "m.json").read_text("utf-8"))
    assert exported["Stack tags"]["imspector"]["laser"] == {"power": 12.5, "odd": "NaN"}
    assert exported["File tags"] == {"ome_xml": {"OME": {"Creator": "me"}}}


def test_tags_are_parsed_once_and_off_the_gui_thread(show, tmp_path, monkeypatch):
    threads, parse = [], tags.parse_xml
    monkeypatch.setattr(
        tags, "parse_xml", lambda text: threads.append(threading.current_thread()) or parse(text)
    )
    show(write_obf(tmp_path / "a.obf", Stack(PLANE, tags={"imspector": to_xml({"a": 1.0})})))
    assert len(threads) == 1
    assert threads[0] is not threading.main_thread()


def test_contents(viewer, panel, show, tmp_path, qtbot):
    decay = Stack(
        np.array([8.0, 4, 2, 0]), "decay", ["LT"], [4e-9], units=[SECOND], value_unit=unit(s=-1)
    )
    first, second = show(write_obf(tmp_path / "a.obf", Stack(PLANE, "A"), Stack(PLANE, "B"), decay))
    view, plot = panel.contents.list, panel.contents.plot
    assert cells(panel, 0) == ("A", "Y=6, X=8, uint16", "shown")
    assert "a curve of 4 points" in cells(panel, 2)[1]
    panel.tabs.setCurrentWidget(panel.contents)
    icon = partial(view.rows.data, view.rows.index(0, 0), Qt.ItemDataRole.DecorationRole)
    qtbot.waitUntil(lambda: icon().toImage().pixelColor(20, 20).green() > 0 and bool(plot.series))
    assert plot.titles == (("LT", "ns"), ("value", "1/s"))
    np.testing.assert_allclose(plot.series[0][:2], [[0.5, 1.5, 2.5, 3.5], [8, 4, 2, 0]], 1e-6)

    click(panel, qtbot, 1)
    assert (second.visible, cells(panel, 1)[2]) == (False, "hidden")
    assert not plot.grab().isNull()
    second.visible = True
    assert cells(panel, 1)[2] == "shown"
    viewer.layers.remove(second)
    viewer.layers.selection.active = first
    qtbot.waitUntil(lambda: cells(panel, 1)[2] == "add")
    click(panel, qtbot, 1)
    assert [(x.name, x.colormap.name) for x in viewer.layers] == [("A", "green"), ("B", "magenta")]


def test_chosen_stacks_and_acquisitions_open_from_inspect(
    viewer, panel, tmp_path, qtbot, monkeypatch
):
    names = [f"{channel} {{{number}}}" for number in range(3) for channel in "AB"]
    path = write_obf(tmp_path / "a.msr", *(Stack(PLANE, name) for name in names))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    panel.inspect.native.click()
    assert (panel.tabs.currentWidget(), len(viewer.layers)) == (panel.contents, 0)
    assert cells(panel, 3)[0] == "Acquisition 2"
    click(panel, qtbot, 3)
    click(panel, qtbot, 2)
    assert [layer.name for layer in viewer.layers] == ["A {1}", "B {1}", "B {0}"]


def test_a_projection_does_not_stand_for_its_original(viewer, panel, show, tmp_path, qtbot):
    (layer,) = show(write_obf(tmp_path / "a.obf", Stack(counts((3, 6, 8)))))
    _project(viewer.layers)
    viewer.layers.remove(layer)
    qtbot.waitUntil(lambda: cells(panel, 0)[2] == "add")
    click(panel, qtbot, 0)
    assert [layer.ndim for layer in viewer.layers] == [2, 3]


@pytest.mark.parametrize("key", ["objlens", "oblens"])
def test_objective_and_stage(panel, show, tmp_path, key):
    offsets = {"coarse_x": 1.5e-4, "coarse_y": -2e-3, "coarse_z": 0.0}
    ranges = {name: {"off": 9.0, "g_off": value} for name, value in offsets.items()}
    tree = {
        "doc": {"IX83": {"light_path": {key: "60X oil"}}, "ExpControl": {"scan": {"range": ranges}}}
    }
    (layer,) = show(write_obf(tmp_path / "a.obf", Stack(PLANE, tags={"imspector": to_xml(tree)})))
    assert layer.metadata["scopeio"].item.metadata["acquisition"] == {
        "objective": "60X oil",
        "stage_position_um": {"X": 150, "Y": -2000, "Z": 0},
    }
    assert "Objective 60X oil Pixel size 100 × 100 nm (Y, X) Stage X 150 µm" in summary(panel)


def test_the_methods_paragraph(panel, show, tmp_path):
    def channel(name, laser, line_steps, is_gated):
        lasers = [
            {"id": each, "active": each == laser, "power": {"calibrated": 8.0, "units_used": "%"}}
            for each in ("Exc 561", "Exc 640", "STED 775")
        ]
        gating = {"active": is_gated, "delay": 7.5e-10, "width": 8e-9}
        steps = {"linestep_active": np.array(line_steps, "i4")}
        return {"name": name, "lasers": lasers, "gating": gating, "steps": steps}

    steps = {"active": True, "repetitions": 2, "step_active": np.array([True, True, False])}
    settings = {
        "line_steps": steps | {"step_duration": np.array([3, 1, 9], "i4")},
        "channels": [
            channel("RED", "Exc 640", [1, 0, 1], True),
            channel("=ORANGE", "Exc 561", [0, 1, 1], False),
        ],
    }
    tags = {"imspector": to_xml({"doc": {"ExpControl": {"measurement": settings}}})}
    show(write_obf(tmp_path / "a.msr", *(Stack(PLANE, n, tags=tags) for n in ("RED", "=ORANGE"))))
    assert "Time gate 0.75 to 8.75 ns (8 ns wide) Accumulation 6 ×" in summary(panel)
    panel.copy.native.click()
    assert QApplication.clipboard().text() == (
        "An image was recorded in 6 × 8 pixels of 100 × 100 nm (Y, X). The channels were “RED” "
        "(laser Exc 640 at 8 %; time gating 0.75 to 8.75 ns (8 ns wide); line accumulation 6) "
        "and “=ORANGE” (laser Exc 561 at 8 %; line accumulation 2)."
    )


def test_each_kind_of_layer_has_its_own_facts(viewer, panel, show, tmp_path, qtbot):
    placeholders = {"image": {"Lenspower": 1}, "channels": [{"Pinhole": 1}]}
    show(add_scene(write_ims(tmp_path / "a.ims", counts((5, 1, 4, 8, 12)), **placeholders)))
    assert "Acquisition Pixel size 2 µm × 500 nm × 250 nm (Z, Y, X) Axes" in summary(panel)
    table = table_stack(flat_table(measurement(40, depth=1e-7)))
    viewer.open(write_obf(tmp_path / "b.msr", table), plugin=None)
    facts = {
        "cells": "Spots 7 Diameter 1 µm Area [µm²] 3 Time points 5 Statistics 2 Lies on Channel 0",
        "cells tracks": "Kind tracks Tracks 1 Branches 4",
        "skin": "Kind surface Vertices 6 Triangles 2",
        "run 1": "MINFLUX data set Localisations 40 Traces 10 Kind 3D, probably imaging",
    }
    for layer, (name, text) in zip(viewer.layers[1:], facts.items(), strict=True):
        viewer.layers.selection.active = layer
        qtbot.waitUntil(lambda text=text: text in summary(panel))
        assert (panel.heading.value, "Shape" in summary(panel)) == (name, False)


def test_the_stage_of_an_ims(panel, show, tmp_path):
    path = write_ims(tmp_path / "a.ims", counts((1, 1, 2, 6, 8)))
    with h5py.File(path, "a") as file:
        custom = file.create_group("DataSetInfo/CustomData")
        set_texts(custom, XPosition="-12,5", YPosition="4", ZPosition="7")
    show(path)
    assert "Stage X -12500 µm, Y 4000 µm, Z 7 µm" in summary(panel)


def test_a_file_of_curves_can_be_inspected(panel, tmp_path, qtbot, monkeypatch):
    path = write_obf(tmp_path / "a.obf", Stack(np.arange(9000.0), "profile"))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    panel.inspect.native.click()
    qtbot.waitUntil(lambda: "Shape 9000" in summary(panel) and bool(panel.contents.plot.series))
    assert panel.contents.plot.series[0].y[[0, -1]].tolist() == [0, 8999]
    assert panel.inspect.native.isVisible()


def test_stacked_files_and_several_selected_layers(viewer, panel, tmp_path, qtbot):
    paths = [write_obf(tmp_path / name, Stack(PLANE), Stack(PLANE)) for name in ("a.obf", "b.obf")]
    viewer.open(paths, stack=True, plugin="napari-scopeio")
    qtbot.waitUntil(lambda: "Name a.obf Stacked with b.obf" in summary(panel))
    viewer.layers.select_all()
    assert panel.heading.value.startswith("Select one layer")


def test_text_is_never_markup(panel, show, tmp_path):
    stack = Stack(counts((2, 6, 8)), MARKUP, labels=["X", "Y", MARKUP], tags={MARKUP: f"={MARKUP}"})
    (layer,) = show(write_obf(tmp_path / "a.obf", stack))
    assert (panel.heading.value, panel.heading.native.textFormat()) == (
        MARKUP,
        Qt.TextFormat.PlainText,
    )
    assert MARKUP in summary(panel)
    assert "<img" not in panel.summary.toHtml() + rows(panel)[MARKUP].toolTip(1)
    assert "<b>" not in layer.name + layer.axis_labels[0]


@pytest.mark.parametrize("removed", ["layer", "dock"])
def test_lets_go(viewer, panel, show, tmp_path, qtbot, removed):
    path = write_obf(tmp_path / "a.obf", Stack(PLANE))
    file = weakref.ref(show(path)[0].metadata["scopeio"].file)
    if removed == "dock":
        viewer.window.remove_dock_widget(panel.native)
        viewer.open(path, plugin="napari-scopeio")
        assert (summary(panel), panel.contents.list.rows.rowCount()) == ("", 0)
    viewer.layers.clear()
    viewer.add_image(PLANE)  # napari itself remembers the last layer until there is another

    def is_freed():
        gc.collect()
        return file() is None

    qtbot.waitUntil(is_freed)
