"""Files of very many images, tags or planes: saving stays linear, and we read the result."""

import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import US, print_cost, print_row, race, seconds_text, timed
from viewers import new_viewer

import napari_scopeio as scopeio

REAL_MSR = Path(__file__).resolve().parents[2] / "shared/corpus/real/dummy_3channel.msr"


def _photons(*shape):
    return np.random.default_rng(0).poisson(20, shape).astype("u2")


def _save(work, path, images):
    with warnings.catch_warnings():
        warnings.simplefilter("error", scopeio.ScopeioWarning)
        seconds, _ = timed(partial(scopeio.write, path, images))
        again, file = timed(partial(scopeio.read, path))
    assert [image.shape for image in file.images] == [image.shape for image in images]
    size = f"{path.stat().st_size / 1e6:.2f} MB"
    print_row(work, seconds_text(seconds), size, f"opens in {seconds_text(again)}", "")
    return file.images


def many_parts(bench):
    tiff, obf, ims = (bench.folder / f"parts.{each}" for each in ("ome.tif", "obf", "ims"))
    tile = partial(scopeio.Image.from_array, _photons(64, 64), scale=(0.1, 0.1))
    for count in (500, 1000, 2000):
        tiles = [tile(origin=np.multiply(divmod(n, 50), 6.0), name=f"{n}") for n in range(count)]
        _save(f"{count} tiles to OME-TIFF", tiff, tiles)
    for count in (50, 200):
        scopeio.write(ims, [tile(name=f"{n}") for n in range(count)])
        _save(f"{count} channels from IMS to OBF", obf, scopeio.read(ims).images)
    movie = scopeio.Image.from_array(_photons(900, 300, 8, 8), scale=(1, 0.3, 0.1, 0.1))
    _save("270,000 planes to OME-TIFF", tiff, [movie])
    if REAL_MSR.exists():
        images = scopeio.read(REAL_MSR).images
        for round_ in (1, 2, 3):
            scopeio.write(ims, images)
            images = _save(
                f"A real MSR through IMS to OBF, round {round_}", obf, scopeio.read(ims).images
            )
        stacks = [_with_own_tag(scopeio.read(REAL_MSR).images[0], n) for n in range(100)]
        _save("100 stacks with Imspector's tags to OME-TIFF", tiff, stacks)


def _with_own_tag(image, number):
    image.metadata["tags"].raw["imspector"] += b" " * number
    return replace(image, name=f"{number}")


def lightbox(bench):
    """Beside napari adding NumPy layers of the same pixels, places and visibility."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/helpers"))
    from build_lightbox import Scan, grid, write_lightbox

    both = ("STAR RED", "STAR RED STED", "STAR ORANGE", "STAR ORANGE STED")
    scans = [Scan("map", grid(3, 3, (115, 115)), (512, 512), channels=both)]
    scans += [
        Scan(f"map/{n}", [(50 * (n // 5), 50 * (n % 5))], (512, 512), 0.03, 10 * n, channels=both)
        for n in range(19)
    ]
    path = write_lightbox(bench.folder / "lightbox.obf", scans, compressed=True)

    def ours():
        return timed(partial(new_viewer().open, path, plugin="napari-scopeio"))

    keys = ("scale", "translate", "rotate", "units", "visible", "colormap", "contrast_limits")
    plain = [(np.asarray(x.data), {key: getattr(x, key) for key in keys}) for x in ours()[1]]

    def as_numpy():
        viewer = new_viewer()
        return timed(lambda: [viewer.add_image(data, **look) for data, look in plain])

    medians = race({US: ours, "NumPy": as_numpy}, bench.runs, lambda layers: len(layers) == 80)
    work = "Lightbox session of 80 stacks, `viewer.open`"
    print_cost(work, medians[US], "NumPy layers", medians["NumPy"], 1.5)
