"""Make the manual's pictures, each in a real window, from its synthetic files.

Arguments name the pictures to make; without any, all are made.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import napari
from viewer import PLUGIN, dock_panel, photograph

ROOT = Path(__file__).resolve().parents[1]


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
    _, photons, arrival = viewer.open("flim.msr", plugin=PLUGIN)
    photons.visible, arrival.visible = False, True
    viewer.layers.selection.active = arrival
    panel.tabs.setCurrentWidget(panel.decay)


def minflux(viewer, panel):
    viewer.open("minflux.msr", plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.contents)


def objects(viewer, panel):
    """The file that the how-to saves."""
    page = (ROOT / "docs/how-to/imaris-objects.md").read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    viewer.open("with foci.ims", plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.contents)


def main():
    sys.path.append(str(ROOT / "tests/helpers"))
    from manual_files import make_files

    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(make_files(Path(scratch)))
        every = (sted, lightbox, volume, lifetime, minflux, objects)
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
