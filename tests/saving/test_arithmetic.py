"""The quick ways to bin and to count, against plain NumPy."""

import itertools

import numpy as np
import pytest

from napari_scopeio._formats.ims.writing.histogram import _counts
from napari_scopeio._saving.binning import binned


@pytest.mark.parametrize("factors", list(itertools.product((1, 2), repeat=3)))
@pytest.mark.parametrize("top", [1, 8191, 8192, 16383, 16384, 32767, 32768, 65535])
def test_means_round_up_and_never_overflow(factors, top):
    data = np.random.default_rng(0).integers(0, top, (5, 7, 19), endpoint=True).astype("u2")
    data[:2, :2, :4] = top
    for view in (data, data[:, ::-1, 1:], data[..., ::2], data.transpose(2, 1, 0), data[..., :1]):
        shape = [length // factor for length, factor in zip(view.shape, factors, strict=True)]
        even = view[tuple(slice(n * factor) for n, factor in zip(shape, factors, strict=True))]
        blocks = even.reshape([n for pair in zip(shape, factors, strict=True) for n in pair])
        found = binned(view, factors)
        assert found.dtype == data.dtype
        np.testing.assert_array_equal(found, np.ceil(blocks.mean(axis=(1, 3, 5))))


@pytest.mark.parametrize("size", [5, 2**15, 2**17 + 3])
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("u1", 0, 255),
        ("u1", 9, 9),
        ("u2", 200, 455),
        ("u2", 200, 456),
        ("u2", 65300, 65535),
        ("u2", 0, 65535),
    ],
)
def test_counts(dtype, low, high, size):
    values = np.random.default_rng(0).integers(low, high, size, endpoint=True).astype(dtype)
    values[:2] = low, high
    np.testing.assert_array_equal(_counts(values, low, high), np.bincount(values))
