"""Make the manual's pictures, each in a real window, from its synthetic files.

Arguments name the pictures to make; without any, all are made.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
from napari.layers import Labels
from qtpy.QtCore import Qt
from viewer import PLUGIN, dock_panel, let_qt_work, photograph

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests/helpers"))
from manual_files import make_files  # noqa: E402
from window import choose  # noqa: E402


def sted(viewer, panel):
    viewer.open("cells.msr", plugin=PLUGIN)


def lightbox(viewer, panel):
    viewer.open("session.obf", plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.contents)


def volume(viewer, panel):
    viewer.open("brain.ims", plugin=PLUGIN)
    viewer.dims.ndisplay = 3
    for layer in viewer.layers:
        layer.rendering, layer.attenuation = "attenuated_mip", 0.3


def lifetime(viewer, panel):
    viewer.open("flim.msr", plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.decay)
    panel.decay.tint.click()
    panel.decay.binning.setCurrentIndex(1)
    panel.decay.gate_start.value = 1.8
    panel.decay.draw.click()
    for corners in ([(20, 20), (70, 90)], [(110, 100), (180, 170)]):
        viewer.layers[-1].add_ellipses([np.array([np.mean(corners, 0), np.ptp(corners, 0) / 2])])


def profile(viewer, panel):
    sted, other, confocal, _ = viewer.open("cells.msr", plugin=PLUGIN)
    other.visible, confocal.visible, confocal.colormap = False, True, "magenta"
    viewer.layers.move(2, 0)
    sted.blending = "additive"
    panel.tabs.setCurrentWidget(panel.profile)
    panel.profile.draw.click()
    panel.profile.line_width.value = 200
    viewer.layers[-1].add_lines([[(378, 344), (436, 340)]])


def minflux(viewer, panel):
    _, viewer.layers.selection.active = viewer.open("minflux.msr", plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.objects)
    let_qt_work(0.5)
    choose(panel.objects.color_by, "Trace spread")
    panel.objects.plot.range_item.setRegion((20_000, 80_000))


def browse(viewer, panel):
    viewer.window.remove_dock_widget(panel.native)
    day = Path("Tuesday")
    day.mkdir()
    for number, name in enumerate(("cells.msr", "flim.msr", "minflux.msr", "nuclei.ims"), 8):
        shutil.copy(name, day / f"cell {number}{Path(name).suffix}")
    shutil.copy("session.obf", day)
    (day / "cell 12.msr").write_bytes(Path("cells.msr").read_bytes()[:20])
    dock, browser = viewer.window.add_plugin_dock_widget(PLUGIN, "Browse a folder")
    browser.show_folder(day)
    browser.folder.setText(str(day))
    let_qt_work(4)
    dock.parent().resizeDocks([dock], [660], Qt.Orientation.Horizontal)
    browser.list.selectRow(0)


def objects(viewer, panel):
    """The file that the how-to saves."""
    page = (ROOT / "docs/how-to/imaris-objects.md").read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    viewer.open("with foci.ims", plugin=PLUGIN)
    viewer.layers.selection.active = next(x for x in viewer.layers if isinstance(x, Labels))
    panel.tabs.setCurrentWidget(panel.objects)
    let_qt_work(0.5)
    choose(panel.objects.color_by, "Volume")
    panel.objects.table.titles.sectionClicked.emit(2)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(make_files(Path(scratch)))
        every = (sted, lightbox, volume, lifetime, profile, minflux, objects, browse)
        for arrange in (
            each for each in every if each.__name__ in sys.argv[1:] or not sys.argv[1:]
        ):
            viewer = napari.Viewer()
            arrange(viewer, dock_panel(viewer))
            path = ROOT / "docs/pictures" / f"{arrange.__name__}.png"
            photograph(viewer, path)
            print(path)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
