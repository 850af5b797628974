"""Files of very many images, tags or planes: saving stays linear, and we read the result."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import print_row, seconds_text, timed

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
