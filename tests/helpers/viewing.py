"""Looking at a viewer as its user would, and small files to look at."""

import numpy as np
from build_obf import METRE, SECOND, Stack, write_obf
from build_other import counts, write_ims


def numbered(*shape):
    """Pixels in which each plane holds its own number, from 1."""
    planes = np.arange(1, np.prod(shape[:-2]) + 1, dtype="u2").reshape(*shape[:-2], 1, 1)
    return np.ascontiguousarray(np.broadcast_to(planes, shape))


def scan(name="scan", offsets=None, **axes):
    """A stack from `axis=(size, step)`, slowest first. T and LT are in seconds, others in µm."""
    sizes = [size for size, _ in axes.values()]
    is_time = [label.endswith("T") for label in axes][::-1]
    lengths = [size * step for size, step in axes.values()][::-1]
    return Stack(
        numbered(*sizes),
        name,
        labels=list(axes)[::-1],
        lengths=[n if time else n * 1e-6 for n, time in zip(lengths, is_time, strict=True)],
        offsets=offsets or [0.0] * len(axes),
        units=[SECOND if time else METRE for time in is_time],
    )


PICTURE = {"Y": (6, 0.5), "X": (8, 0.5)}
SCANS = {
    "plane": PICTURE,
    "stack": {"Z": (5, 0.2)} | PICTURE,
    "movie": {"T": (4, 30)} | PICTURE,
    "fast movie": {"T": (6, 2e-5)} | PICTURE,
    "4D": {"T": (3, 2), "Z": (4, 0.7)} | PICTURE,
    "lifetime": {"Cy5 LT": (20, 8e-11)} | PICTURE,
    "line scan": {"T": (40, 0.002), "X": (8, 0.5)},
    "XZ movie": {"T": (3, 1), "Z": (7, 0.1), "X": (8, 0.5)},
}


def write_scan(folder, kind):
    return write_obf(folder / f"{kind}.msr", scan(**SCANS[kind]))


def write_placed(path, corner, shape=(4, 20, 30), steps=(2, 0.5, 0.5), data=None, **options):
    """An IMS image whose first voxel has its outer corner at this Z, Y and X."""
    extents = {}
    for index, low, size, step in zip((2, 1, 0), corner, shape, steps, strict=True):
        extents |= {f"ExtMin{index}": low, f"ExtMax{index}": low + size * step}
    data = numbered(*shape)[None, None] if data is None else data
    return write_ims(path, data, image=extents, **options)


def write_mosaic(path, corners, channels=2):
    for index, corner in enumerate(corners):
        looks = [
            {"Color": f"1 {index / 9} {c}", "ColorRange": f"{index} {50 + index}"} for c in (0, 1)
        ]
        data = counts((1, channels, 4, 20, 30), seed=index)
        write_placed(path, corner, data=data, channels=looks[:channels], suffix=str(index or ""))
    return path


def picture(layer):
    """What the layer shows now, or None if the sliders stand outside it."""
    return None if layer._slice.empty else layer._slice.image.raw


def planes_seen(viewer, layer, label):
    """The first pixel of each picture that the layer shows while its slider runs through."""
    axis = (
        viewer.dims.ndim
        - layer.ndim
        + max(
            index
            for index, (own, size) in enumerate(
                zip(layer.axis_labels[:-2], layer.data.shape, strict=False)
            )
            if own == label and size > 1
        )
    )
    seen = set()
    for step in range(viewer.dims.nsteps[axis]):
        viewer.dims.set_current_step(axis, step)
        seen.add(None if picture(layer) is None else int(picture(layer)[0, 0]))
    return seen - {None}


def is_on_screen(viewer, layer):
    low, high = layer._extent_augmented.world[:, -2:]
    reach = np.array(viewer.canvas.size) / viewer.scene.camera.zoom / 2
    centre = np.array(viewer.scene.camera.center[-2:])
    is_in_frame = (low < centre + reach).all() and (high > centre - reach).all()
    return layer.visible and is_in_frame and picture(layer) is not None
