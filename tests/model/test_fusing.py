"""Tiles at their places: each pixel is that of the nearest tile, and nothing else is read."""

import pickle

import numpy as np
import pytest
from build_lightbox import Scan, grid, write_lightbox
from build_other import counts, write_ims
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning
from napari_scopeio._model import fusing

STEPS = (2.0, 0.5, 0.25)
TRIPLES = st.tuples(*[st.integers(-4, 6)] * 3), st.tuples(*[st.integers(1, 7)] * 3)


@given(st.lists(st.tuples(*TRIPLES), min_size=1, max_size=5), st.floats(-0.2, 0.2), st.data())
def test_each_pixel_is_from_the_nearest_tile(boxes, error, data):
    tiles = []
    for number, (corner, shape) in enumerate(boxes):
        values = 1000 * (number + 1) + np.arange(np.prod(shape), dtype="u2").reshape(shape)
        origin = np.add(corner, error * (number % 2)) * STEPS
        tiles.append(Image.from_array(values, scale=STEPS, origin=origin))
    low = np.min([corner for corner, _ in boxes], axis=0)
    expected = np.zeros(np.max([np.add(*box) for box in boxes], axis=0) - low, "u2")
    for place in np.ndindex(expected.shape):
        rivals = []
        for tile, (corner, shape) in zip(tiles, boxes, strict=True):
            inside = place + low - corner
            if (inside >= 0).all() and (inside < shape).all():
                offsets = ((inside - np.subtract(shape, 1) / 2) * STEPS)[1:]
                rivals.append(((offsets**2).sum(), np.asarray(tile)[tuple(inside)]))
        expected[place] = min(rivals, default=(0, 0))[1]
    fused = scopeio.fuse(tiles)
    assert [axis.origin for axis in fused.axes] == pytest.approx(low * STEPS)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fused)), expected)
    key = data.draw(basic_indices(expected.shape))
    np.testing.assert_array_equal(fused.data[key].compute(), expected[key])


def test_only_the_tiles_in_view_are_read(tmp_path, reads, monkeypatch):
    monkeypatch.setattr(fusing, "_LARGEST_PLAIN_SIDE", 256)
    scan = Scan("map", grid(8, 8, (22.5, 22.5)), (100, 100), channels=("DAPI",))
    stack = scopeio.read(write_lightbox(tmp_path / "a.obf", [scan]))[0]
    reads.clear()
    fused = scopeio.fuse(stack)
    assert ([level.shape for level in fused.levels], reads) == (
        [(730, 730), (365, 365), (182, 182)],
        [],
    )
    np.testing.assert_array_equal(fused[100:180, 10:80], np.asarray(stack[15])[10:90, 10:80])
    assert sum(size for _, size in reads) <= 2 * 100 * 100 * 4
    np.testing.assert_array_equal(fused.levels[2].compute(), np.asarray(fused)[2::4, 2::4])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Image.from_array(counts((8, 8))), "no calibrated Y and X"),
        (Image.from_array(counts((8, 8), "u1"), scale=(1, 1)), "its type differ"),
        (Image.from_array(counts((8, 8)), scale=(1, 1.2)), "its step along X"),
        (Image.from_array(counts((8, 8)), scale=(1, 1), origin=(0, 1e30)), "too far apart"),
    ],
)
def test_tiles_that_do_not_fit(other, cause):
    with pytest.raises(ScopeioError, match=cause):
        scopeio.fuse([Image.from_array(counts((8, 8)), scale=(1, 1)), other])


def test_an_ims_mosaic_and_a_folder_of_tiles(tmp_path):
    whole, path = counts((1, 2, 3, 36, 54)), tmp_path / "mosaic.ims"
    (tmp_path / "tiles").mkdir()
    for number, (y, x) in enumerate([(16, 24), (0, 0), (0, 24), (16, 0)]):
        place = {"ExtMin0": x, "ExtMax0": x + 30, "ExtMin1": y, "ExtMax1": y + 20}
        tile = whole[..., y : y + 20, x : x + 30]
        write_ims(path, tile, image=place, suffix=str(number or ""))
        write_ims(tmp_path / f"tiles/{number}.ims", tile, image=place)
    scopeio.convert(path, tmp_path / "a.ims", fuse=True)
    scopeio.convert(tmp_path / "tiles", tmp_path / "b.ims", join="series", fuse=True)
    for name in ("a.ims", "b.ims"):
        (fused,) = scopeio.read(tmp_path / name).acquisitions
        np.testing.assert_array_equal(fused, whole[0])
        assert [axis.origin for axis in fused[0].axes[1:]] == [0.5, 0.5]
    with pytest.warns(ScopeioWarning, match="no tiles to fuse"):
        scopeio.convert(tmp_path / "a.ims", tmp_path / "c.ims", fuse=True)
