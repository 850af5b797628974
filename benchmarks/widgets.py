"""The folder browser and the Objects tab, in a real window. They need a display, such as Xvfb."""

import shutil
import statistics
import time

import napari
import numpy as np
import photons
from many_parts import REAL_MSR
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from timing import US, print_race, print_row, seconds_text, timed

PLUGIN = "napari-scopeio"
STEPS = 20


def _wait(condition):
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the window did not get there")
        QTest.qWait(1)


def browsing(bench):
    """From the key until the layers have the next file. Both sides leave out drawing."""
    if not REAL_MSR.exists():
        return
    folder = bench.folder / "day"
    folder.mkdir(exist_ok=True)
    for number in range(STEPS + 1):
        shutil.copy(REAL_MSR, folder / f"cell {number}.msr")
    viewer = napari.Viewer()
    browser = viewer.window.add_plugin_dock_widget(PLUGIN, "Browse a folder")[1]
    browser.show_folder(folder)
    _wait(lambda: " rows" in browser.counts.text() and "still" not in browser.counts.text())

    def step(key, number):
        QTest.keyClick(browser.list, key)
        wanted = f"cell {number}.msr"
        _wait(lambda: {x.metadata["scopeio"].file.path.name for x in viewer.layers} == {wanted})

    def after_a_look(work):
        QTest.qWait(300)
        return timed(work)[0]

    step(Qt.Key.Key_Home, 0)
    ours = [after_a_look(lambda n=n: step(Qt.Key.Key_Down, n + 1)) for n in range(STEPS)]
    keys = ("scale", "translate", "units", "colormap", "contrast_limits", "blending")
    plain = [(np.asarray(x.data), {key: getattr(x, key) for key in keys}) for x in viewer.layers]

    def replace_layers():
        viewer.layers.clear()
        for data, look in plain:
            viewer.add_image(data, **look)

    theirs = [after_a_look(replace_layers) for _ in range(STEPS)]
    medians = {
        US: statistics.median(ours),
        "removing and adding NumPy layers": statistics.median(theirs),
    }
    print_race("A step of the browser, real 3-channel MSR", medians, 3)
    viewer.close()


def million_rows(bench):
    """A filter's time includes hiding the points in their layer, but not drawing them."""
    if not (path := bench.folder / "flat.msr").exists():
        photons.make_minflux(path, layout="flat")
    viewer = napari.Viewer()
    panel = viewer.window.add_plugin_dock_widget(PLUGIN)[1]
    points = viewer.open(path, plugin=PLUGIN)[0]
    QApplication.processEvents()
    view = panel.objects
    first, _ = timed(lambda: panel.tabs.setCurrentWidget(view))
    table, efo = view.table, view.objects.table.stored["efo"]
    column = table.rows.names.index("efo")

    def sort():
        table.titles.sectionClicked.emit(column)
        table.repaint()

    def keep_above(low):
        view.low.setText(str(low))
        view.low.editingFinished.emit()
        view._filter()

    sorts = [timed(sort)[0] for _ in range(bench.runs)]
    lows = np.percentile(efo, np.linspace(10, 50, bench.runs)).round()
    filters = [timed(lambda low=low: keep_above(low))[0] for low in lows]
    assert len(efo) == 10**6
    assert table.rows.rowCount() == points.shown.sum() == (efo >= lows[-1]).sum()
    print_row("Objects tab of a million rows, first shown", seconds_text(first), "", "", "")
    for work, times in (("sort", sorts), ("filter", filters)):
        print_row(f"… a {work}", seconds_text(statistics.median(times)), "", "", "< 1 s")
    viewer.close()
