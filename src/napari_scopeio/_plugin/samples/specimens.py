"""Made-up specimens for the samples, as photon counts."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ..._storage.arrays.source import Array


def _splat(points: Array, shape: Sequence[int]) -> Array:
    counts, _ = np.histogramdd(points, shape, [(0, length) for length in shape])
    return np.asarray(counts, np.float32)


def blur(density: Array, sigma: float) -> Array:
    rows, columns = np.fft.fftfreq(density.shape[0]), np.fft.rfftfreq(density.shape[1])
    transfer = np.exp(-2 * (np.pi * sigma) ** 2 * np.add.outer(rows**2, columns**2))
    return np.asarray(np.fft.irfft2(np.fft.rfft2(density) * transfer, density.shape).clip(0))


def photons(rng: Generator, density: Array, peak: float, background: float) -> Array:
    expected = density * (peak / np.percentile(density, 99.9)) + background
    return np.asarray(rng.poisson(expected), np.int16)


def filaments(rng: Generator, side: int) -> Array:
    """Microtubules that fan out from one corner, bending a little as they go."""
    paths = []
    for _ in range(46):
        bend = np.cumsum(rng.normal(0, 3e-5, 3 * side)) + rng.normal(0, 2e-4)
        heading = rng.uniform(-0.25, 1.8) + np.cumsum(bend)
        steps = np.stack([np.sin(heading), np.cos(heading)], axis=1) / 2
        paths.append(rng.normal(0.05 * side, 0.11 * side, 2) + np.cumsum(steps, axis=0))
    return _splat(np.concatenate(paths), (side, side))


def rings(rng: Generator, side: int) -> Array:
    """Coated pits of about 150 nm: rings in STED, blobs in confocal."""
    centres = rng.uniform(0, side, (170, 1, 2))
    angles = rng.uniform(0, 2 * np.pi, (170, 120))
    outline = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * rng.uniform(3, 6, (170, 1, 1))
    return _splat((centres + outline).reshape(-1, 2), (side, side))


def tissue(rng: Generator, shape: Sequence[int], z_step: float) -> tuple[Array, Array]:
    """Nuclei and membranes of packed cells in a dome. `z_step` is in pixels."""
    depth, side, _ = shape
    z, y, x = (np.arange(length, dtype=np.float32) for length in shape)
    z, y = z[:, None, None] * z_step, y[:, None]
    nearest, second = np.full((2, *shape), 1e6, np.float32)
    for row in range(-1, 8):
        for column in range(-1, 8):
            cy, cx = (np.array([row, column + row % 2 / 2]) + rng.normal(0.4, 0.16, 2)) * side / 7
            cz = depth * z_step * rng.normal(0.5, 0.08)
            near = tuple(slice(max(0, int(c) - 90), max(0, int(c) + 90)) for c in (cy, cx))
            squares = (y[near[0]] - cy) ** 2 * rng.uniform(0.8, 1.25) + (x[near[1]] - cx) ** 2
            distance = np.sqrt((z - cz) ** 2 + squares, dtype=np.float32)
            first, runner_up = nearest[:, near[0], near[1]], second[:, near[0], near[1]]
            np.minimum(runner_up, np.maximum(first, distance), out=runner_up)
            np.minimum(first, distance, out=first)
    radius = np.hypot(np.hypot(y - side / 2, x - side / 2) / side, (z / z.max() - 0.5) * 0.8)
    inside = ((0.48 - radius) * 50).clip(0, 1)
    grain = blur(rng.random((side, side)) ** 8, 1.6)
    nuclei = ((17 - nearest) / 2).clip(0, 1) * (0.3 + grain / grain.max()).astype(np.float32)
    membranes = np.exp(-(((second - nearest) / 2.2) ** 2))
    return nuclei * inside, membranes * inside
