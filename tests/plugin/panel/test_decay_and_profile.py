"""The Decay and Profile tabs, under a real mouse."""

import colorsys

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_minflux import flat_table, measurement, table_stack
from build_obf import METRE, Stack, write_obf
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QScrollArea
from window import canvas, canvas_place, choose, drag_on_canvas, drag_range, drop, exported, press

import napari_scopeio as scopeio

DATA = decays(np.repeat([1.0, 3, 0], 24).reshape(6, 12))


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-scopeio")[1]


@pytest.fixture
def decay(viewer, panel, tmp_path, qtbot):
    def decay(data=DATA, name="a.msr"):
        drop(viewer, write_obf(tmp_path / name, lifetime_stack(data)))
        panel.tabs.setCurrentWidget(panel.decay)
        qtbot.waitUntil(lambda: f"{data.sum():,} photons" in panel.decay.legend.value)
        return panel.decay

    return decay


def test_a_dragged_gate_belongs_to_its_stack(viewer, decay, qtbot):
    view = decay()
    _, total, arrival = viewer.layers
    arrival.visible, stack = True, view.stack
    drag_range(view.plot, 0, 2.4)
    gate = view.gate_start.value, view.gate_stop.value
    assert gate == pytest.approx((2.4, 0.08 * len(DATA)), abs=0.1)
    qtbot.waitUntil(lambda: f"sum {gate[0]:g} to" in total.name)
    np.testing.assert_array_equal(
        total.data, DATA[(np.arange(len(DATA)) + 0.5) * 0.08 >= gate[0]].sum(0)
    )
    np.testing.assert_array_equal(arrival.data, scopeio.mean_arrival_time(stack, gate_ns=gate))

    decay(DATA * 2, "b.msr")
    assert (view.gate_start.value, view.no_gate.isEnabled()) == (0, False)
    viewer.layers.selection.active = total
    assert view.gate_start.value == gate[0]
    press(view.no_gate)
    qtbot.waitUntil(lambda: total.name == "Cy5 {0} sum")
    np.testing.assert_array_equal(total.data, DATA.sum(0))


def test_each_region_has_its_curve(viewer, decay, qtbot, tmp_path, monkeypatch):
    view = decay()
    press(view.draw)
    for top in (-0.4, 1.6):
        viewer.layers[-1].add_rectangles([[top, -0.4], [top + 1.8, 5.4]])
    qtbot.waitUntil(lambda: len(view.plot.series) == 3)
    assert len({tuple(curve.color) for curve in view.plot.series}) == 3
    means = [float(line.split("mean ")[1][:4]) for line in view.legend.value.split("<br>")[1:]]
    arrival = np.asarray(viewer.layers[2].data)
    assert means == pytest.approx([arrival[:2, :6].mean(), arrival[2:4, :6].mean()], abs=0.011)
    rows = exported(view.export, tmp_path / "d.csv", monkeypatch)
    assert [float(row["Region 2"]) for row in rows] == DATA[:, 2:4, :6].sum((1, 2)).tolist()
    assert float(rows[1]["time_ns"]) == pytest.approx(0.12)
    assert len(decay(DATA * 2, "b.msr").plot.series) == 1


def test_hue_is_time_and_brightness_is_photons(viewer, decay, qtbot):
    data = DATA.copy()
    data[..., :6] *= 3
    view = decay(data)
    _, total, arrival = viewer.layers
    colormap = total.colormap.name
    view.tint.click()
    qtbot.waitUntil(lambda: arrival.contrast_limits[0] > 0)
    screen = canvas(viewer)
    places = [
        canvas_place(viewer, total.data_to_world(x)) for x in ((1, 2), (1, 9), (2, 2), (5, 2))
    ]
    short, dim, long, dark = (colorsys.rgb_to_hsv(*screen[place] / 255) for place in places)
    assert (short[0] > 0.5, dim[0] > 0.5, long[0] < 0.2, dark[2]) == (True, True, True, 0)
    assert dim[2] == pytest.approx(short[2] / 3, abs=0.05)
    assert view.color_bar.limits == tuple(arrival.contrast_limits)

    view.threshold.value = 1000
    qtbot.waitUntil(lambda: bool(np.isnan(np.asarray(arrival.data)[1, 9])))
    choose(view.binning, "3 × 3")
    qtbot.waitUntil(lambda: bool(np.isfinite(np.asarray(arrival.data)[1, 9])))
    view.tint.click()
    assert (arrival.visible, total.colormap.name) == (False, colormap)


def ridge(name, pixel_nm, width_nm, degrees):
    """A line of a known FWHM through the middle of 2 × 2 µm, on a background."""
    y, x = (np.indices((2000 // pixel_nm,) * 2) + 0.5) * pixel_nm - 1000
    across = x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees))
    data = 20 + 500 * 0.5 ** ((2 * across / width_nm) ** 2)
    return Stack(data.astype("f4"), name, lengths=[2e-6, 2e-6], units=[METRE, METRE])


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_a_dragged_line_measures_sted_and_confocal(
    viewer, panel, qtbot, tmp_path, monkeypatch, degrees
):
    stacks = ridge("STED {0}", 20, 60, degrees), ridge("confocal {1}", 50, 240, degrees)
    drop(viewer, write_obf(tmp_path / "a.msr", *stacks))
    viewer.layers[1].visible, viewer.layers[1].colormap = True, viewer.layers[0].colormap
    view, middle = panel.profile, viewer.layers[0].extent.world.mean(axis=0)
    panel.tabs.setCurrentWidget(view)
    press(view.draw)
    view.line_width.value = 200
    reach = 0.6 * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    drag_on_canvas(viewer, middle - reach, middle + reach)
    qtbot.waitUntil(lambda: bool(view.plot.series) and view.plot.series[0].x[-1] > 1180)
    widths = {name: peak.width for name, peak in view.peaks.items()}
    assert widths == pytest.approx({"STED {0}": 60, "confocal {1}": 240}, rel=0.02)
    assert len({curve.color for curve in view.plot.series}) == 2
    rows = exported(view.export, tmp_path / "p.csv", monkeypatch)
    assert float(rows[-1]["Distance [nm]"]) == pytest.approx(1200, rel=0.02)
    assert max(float(row["STED {0}"]) for row in rows) == pytest.approx(520, rel=0.02)

    QTest.qWait(600)  # or the next press would be a double click
    drag_on_canvas(viewer, middle + reach, middle + reach * 1.5, release=False)
    qtbot.waitUntil(lambda: bool(view.plot.series[0].x[-1] > 1450))


def test_only_one_stack_is_coloured_at_a_time(viewer, decay):
    decay().tint.click()
    decay(DATA * 2, "b.msr").tint.click()
    decay(DATA * 3, "c.msr").tint.click()
    decay(DATA * 4, "d.msr")
    assert [x.visible for x in viewer.layers if "arrival" in x.name] == [False, False, True, False]
    assert [x.blending == "multiplicative" for x in viewer.layers].count(True) == 1


def test_every_tab_fits_the_narrowest_dock(viewer, panel, decay, tmp_path):
    def overhang(tab):
        panel.tabs.setCurrentWidget(tab)
        QTest.qWait(50)
        area = tab.findChild(QScrollArea)
        return area.widget().width() - area.viewport().width()

    panel.native.setFixedWidth(panel.min_width)
    decay().tint.click()
    assert [overhang(panel.decay), overhang(panel.profile)] == [0, 0]
    drop(viewer, write_obf(tmp_path / "b.msr", table_stack(flat_table(measurement(40)))))
    assert overhang(panel.objects) == 0
