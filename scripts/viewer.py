"""napari with the panel docked and the scale bar on. `scripts/run` starts this."""

import argparse
import sys
import time

import napari
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_scopeio import ScopeioError

PLUGIN = "napari-scopeio"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/run", description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--screenshot", metavar="PNG", help="save the window and quit")
    parser.add_argument("--sample", choices=["sted", "volume"], default="sted")
    parser.add_argument("--3d", dest="is_3d", action="store_true")
    options = parser.parse_args()

    viewer = napari.Viewer(ndisplay=3 if options.is_3d else 2)
    status = 0
    for path in options.files:
        try:
            viewer.open(path, plugin=PLUGIN)
        except (ScopeioError, OSError) as error:
            print(error, file=sys.stderr)
            status = 1
    if not options.files:
        viewer.open_sample(PLUGIN, options.sample)
    dock_panel(viewer)

    if options.screenshot:
        photograph(viewer, options.screenshot)
        print(options.screenshot)
    else:
        napari.run()
    return status


def dock_panel(viewer):
    viewer.canvas.overlays.scale_bar.visible = True
    dock, panel = viewer.window.add_plugin_dock_widget(PLUGIN)
    dock.parent().resizeDocks([dock], [350], Qt.Orientation.Horizontal)
    return panel


def photograph(viewer, path):
    """Save a picture of the window, and close it."""
    viewer.window.resize(1400, 860)
    let_qt_work(1.0)
    viewer.reset_view()
    let_qt_work(1.0)
    viewer.screenshot(str(path), canvas_only=False, flash=False)
    viewer.close()


def let_qt_work(seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        QApplication.processEvents()
        time.sleep(0.01)


if __name__ == "__main__":
    sys.exit(main())
