"""Acquisitions at one place: each looks as it does alone, and one click goes to the next."""

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_obf import Stack, write_obf
from build_other import counts
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from viewing import write_mosaic
from window import canvas, click_row, drop, press

import napari_scopeio as scopeio


def stacks(*names, shape=(12, 12), seed=0):
    return [Stack(counts(shape, seed=seed + n), name) for n, name in enumerate(names)]


def show_only(viewer, *indices):
    for index, layer in enumerate(viewer.layers):
        layer.visible = index in indices
    return canvas(viewer)


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


@pytest.fixture
def contents(viewer):
    panel = viewer.window.add_plugin_dock_widget("napari-scopeio")[1]
    panel.tabs.setCurrentWidget(panel.contents)
    return panel.contents


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_a_dropped_file_looks_as_it_does_alone(viewer, tmp_path, ndisplay):
    for seed, name in enumerate("ab"):
        channels = stacks("A", "B", shape=(3, 12, 12), seed=5 * seed)
        drop(viewer, write_obf(tmp_path / f"{name}.msr", *channels))
    viewer.dims.ndisplay = ndisplay
    together = canvas(viewer)
    np.testing.assert_array_equal(together, show_only(viewer, 2, 3))
    assert (together[..., :2].min(axis=-1) > 50).any()  # its green and magenta add up
    np.testing.assert_array_equal(show_only(viewer, 0, 1, 3), show_only(viewer, 3))


def test_channels_that_lie_between_those_of_another_acquisition(viewer, tmp_path, qtbot):
    drop(viewer, write_obf(tmp_path / "a.msr", *stacks("A {0}", "A {1}", "B {0}", "B {1}")))
    alone = show_only(viewer, 1, 3)
    for layer in viewer.layers:
        layer.visible = True
    qtbot.waitUntil(lambda: shown(viewer) == ["A {0}", "B {0}", "A {1}", "B {1}"])
    np.testing.assert_array_equal(canvas(viewer), alone)


def test_covering_follows_the_order_and_is_not_saved(model, tmp_path):
    path = write_obf(tmp_path / "a.msr", *stacks("A {0}", "B {0}", "A {1}", "B {1}"))
    first, _, third, fourth = model.open(path, plugin=None)
    third.visible = fourth.visible = True
    assert [x.blending == "additive" for x in model.layers] == [True, True, False, True]
    model.layers.move_multiple([0, 1], 4)
    assert (third.blending, first.blending) == ("additive", "translucent_no_depth")
    model.layers.save(str(tmp_path / "b.obf"))
    tags = [image.metadata["tags"] for image in scopeio.read(tmp_path / "b.obf").images]
    assert [tag["napari_scopeio"]["blending"] for tag in tags] == ["additive"] * 4


def test_a_blending_that_the_user_chose_stays(model, tmp_path):
    path = write_obf(tmp_path / "a.msr", *stacks("A {0}", "A {1}", "B {1}"))
    _, second, _ = model.open(path, plugin=None)
    second.visible = True
    second.blending = "additive"
    second.visible = False
    second.visible = True
    assert second.blending == "additive"


def test_one_click_or_key_goes_to_the_next_acquisition(viewer, contents, tmp_path, qtbot):
    drop(viewer, write_obf(tmp_path / "a.msr", *stacks("A {0}", "B {0}", "A {1}", "B {1}")))
    drop(viewer, write_obf(tmp_path / "b.msr", lifetime_stack(decays(np.ones((12, 12))))))
    viewer.layers["B {0}"].visible = False
    qtbot.waitUntil(contents.next.isVisible)
    press(contents.next)
    assert shown(viewer) == ["A {0}"]
    press(contents.next)
    assert (shown(viewer), viewer.layers.selection.active.name) == (["A {1}", "B {1}"], "A {1}")
    QTest.keyClick(contents.list, Qt.Key.Key_Right)
    assert shown(viewer) == ["Cy5 {0} sum (b.msr)"]
    QTest.keyClick(contents.list, Qt.Key.Key_Left)
    press(contents.previous)
    assert shown(viewer) == ["A {0}"]


def test_a_click_on_an_acquisition_replaces_the_one_at_its_place(viewer, contents, tmp_path):
    def click(row):
        click_row(contents.list, row)

    drop(viewer, write_obf(tmp_path / "a.msr", *stacks("A {0}", "B {0}", "A {1}", "B {1}")))
    click(3)
    assert shown(viewer) == ["A {1}", "B {1}"]
    click(0)
    assert shown(viewer) == ["A {0}", "B {0}"]
    viewer.layers.clear()
    drop(viewer, write_mosaic(tmp_path / "a.ims", [(0, 0, 0), (0, 0, 13.5)], channels=1))
    click(0)
    click(0)
    assert len(shown(viewer)) == 2


def test_linked_channels_still_cover(model, tmp_path):
    path = write_obf(tmp_path / "a.msr", *stacks("A {0}", "B {0}", "A {1}", "B {1}"))
    _, _, third, fourth = model.open(path, plugin=None)
    model.layers.link_layers([third, fourth])
    third.visible = True
    assert [x.blending == "additive" for x in model.layers] == [True, True, False, True]
    third.gamma = 0.5
    assert (fourth.visible, fourth.gamma) == (True, 0.5)
