"""The synthetic files of the manual's examples and pictures: python manual_files.py FOLDER"""

import shutil
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import tifffile
from build_lifetime import BINS, STEP_NS, lifetime_stack
from build_lightbox import STAGE, Scan, grid, write_lightbox
from build_minflux import flat_table, measurement, table_stack
from build_obf import METRE, Stack, write_obf
from build_octree import add_octrees, ball
from scipy import ndimage

import napari_scopeio as scopeio
from napari_scopeio._formats.obf.properties import to_xml
from napari_scopeio._plugin.samples import files as samples
from napari_scopeio._plugin.samples import specimens

FILAMENT_NS, RING_NS = 1.2, 3.2
MOLECULES, PRECISION_NM = 14 * 8, 3
NUCLEI, FOCI_PER_NUCLEUS = 20, 3


def lifetimes(path, rng, side=200):
    times = (np.arange(BINS) - 17.5) % BINS * STEP_NS
    expected = np.full((BINS, side, side), 0.002)
    for lifetime, structure in ((FILAMENT_NS, specimens.filaments), (RING_NS, specimens.rings)):
        density = specimens.blur(structure(rng, 2 * side), 1.2)[side:, side:]
        decay = np.exp(-times / lifetime)
        expected += np.multiply.outer(decay / decay.sum(), density * 600 / density.max())
    laser = {"sync_source": {"frequency": 1e9 / (BINS * STEP_NS)}}
    tags = {"imspector": to_xml({"doc": {"ExpControl": {"measurement": laser}}})}
    write_obf(path, lifetime_stack(rng.poisson(expected).astype("i2"), compressed=True, tags=tags))


def pores(path, rng, side=40, step=40e-9, per_trace=12):
    """Rings of eight molecules, which the confocal image shows as blobs."""
    grid = np.indices((4, 4)).reshape(2, -1).T
    centres = (rng.permutation(grid)[: MOLECULES // 8] + 0.9) * 330e-9
    centres += rng.uniform(-70e-9, 70e-9, centres.shape)
    angles = np.arange(8) * np.pi / 4 + rng.uniform(0, 1, (len(centres), 1))
    xy = (centres[:, None] + 54e-9 * np.stack([np.cos(angles), np.sin(angles)], -1)).reshape(-1, 2)
    truth = measurement(MOLECULES * per_trace, per_trace)
    truth["loc"][:, :2] = rng.normal(np.repeat(xy, per_trace, axis=0), PRECISION_NM * 1e-9)
    density, *_ = np.histogram2d(*xy.T[::-1], side, [(0, side * step)] * 2)
    counts = specimens.photons(rng, specimens.blur(density, 2.4), 120, 1)
    confocal = Stack(counts, "confocal {0}", ["X", "Y"], [side * step] * 2, [0, 0], [METRE] * 2)
    write_obf(path, confocal, table_stack(flat_table(truth), "pores", chunk_rows=2000))


def nuclei(path, rng, step=0.5, side=29):
    """Balls with their Imaris surfaces, and a second channel with foci inside them."""
    dna, foci = np.zeros((2, 33, 160, 200))
    surfaces = []
    for row, column in np.ndindex(4, NUCLEI // 4):
        corner = np.array([2, 40 * row, 40 * column]) + rng.integers(0, (1, 11, 11))
        field = ball(rng.uniform(9, 13), (side,) * 3)
        box = tuple(slice(at, at + side) for at in corner)
        dna[box] = (field + 0.5).clip(0, 1) * rng.uniform(60, 110)
        for turn in np.arange(FOCI_PER_NUCLEUS) * 2 * np.pi / FOCI_PER_NUCLEUS + rng.uniform(0, 6):
            at = np.round(side // 2 + 5 * np.array([0, np.sin(turn), np.cos(turn)]))
            squares = ((np.indices(field.shape).T - at) ** 2).sum(-1).T
            foci[box] += 400 * np.exp(-squares / 2)
        surfaces.append((field, (corner + 0.5) * step, 0))
    channels = [
        scopeio.Image.from_array(
            rng.poisson(density + 2).astype("u2"),
            scale=(step,) * 3,
            name=name,
            display=scopeio.Display(color=color, limits=(0, top)),
        )
        for density, name, color, top in [
            (dna, "DNA", (0.2, 0.5, 1), 140),
            (foci, "repair foci", (1, 1, 1), 300),
        ]
    ]
    scopeio.write(path, channels)
    with h5py.File(path, "a") as file:
        add_octrees(file, surfaces, step)


@dataclass
class CellScan(Scan):
    """Filaments and nuclei that lie still on the stage, whichever scan looks at them."""

    def stack(self, channel, **options):
        y, x = self.positions()
        fine = 0.02
        density = _specimen(channel == "DAPI")
        width = 0.04 if "STED" in channel else 0.11
        blurred = specimens.blur(density, width / fine)
        light = ndimage.map_coordinates(
            blurred, [(y - STAGE[1] + 6) / fine, (x - STAGE[2] + 6) / fine], order=1
        )
        photons = np.random.default_rng(0).poisson(0.3 + 40 * light / np.percentile(blurred, 99.8))
        return replace(super().stack(channel, **options), data=photons[:, None].astype("i2"))


@cache
def _specimen(is_nuclei):
    rng = np.random.default_rng(3)
    if not is_nuclei:
        return np.block([[specimens.filaments(rng, 800) for _ in range(2)] for _ in range(2)])
    rows, columns = np.indices((1600, 1600))
    centres = rng.uniform(100, 1500, (7, 2))
    return sum((np.hypot(rows - y, (columns - x) / 1.3) < 110) * 1.0 for y, x in centres)


def lightbox(path):
    both = ("STAR RED", "STAR RED STED")
    scans = [
        CellScan("Overview 1", grid(2, 3, (9, 9)), (50, 50), 0.2),
        CellScan("Overview 1/Image 1", [(2, 4)], (160, 240), 0.025, channels=both),
        CellScan("Overview 1/Image 2", [(8, 14)], (140, 320), 0.025, -25, channels=both),
    ]
    write_lightbox(path, scans, compressed=True)


def tiffs(folder, volume):
    steps = {"PhysicalSizeZ": 0.75, "PhysicalSizeY": 0.25, "PhysicalSizeX": 0.25}
    facts = {"axes": "CZYX", "Channel": {"Name": ["nuclei", "membranes"]}} | steps
    tifffile.imwrite(folder / "stack.ome.tif", volume, metadata=facts)
    tifffile.imwrite(folder / "movie.tif", volume[0], metadata=None)
    (folder / "planes").mkdir(exist_ok=True)
    for number, plane in enumerate(volume[0], 1):
        tifffile.imwrite(folder / "planes" / f"z{number}.tif", plane, metadata=None)


def make_files(folder):
    folder.mkdir(parents=True, exist_ok=True)
    sted, tissue = (
        samples._sample_folder() / write() for write in (samples._write_sted, samples._write_volume)
    )
    for name in ("cells.msr", "experiments/day 1/cell 1.msr", "experiments/day 2/cell 1.msr"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(sted, folder / name)
    shutil.copy(tissue, folder / "brain.ims")
    for make, name in ((lifetimes, "flim.msr"), (pores, "minflux.msr"), (nuclei, "nuclei.ims")):
        make(folder / name, np.random.default_rng(1))
    lightbox(folder / "session.obf")
    crops = [image.data[10:22, 160:288, 160:288].compute() for image in scopeio.read(tissue).images]
    tiffs(folder, np.stack(crops))
    return folder


if __name__ == "__main__":
    make_files(Path(sys.argv[1]))
