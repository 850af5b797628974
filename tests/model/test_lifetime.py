"""Sums, arrival times and decays, against simulations and NumPy."""

import pickle

import numpy as np
import pytest
from build_lifetime import BINS, STEP_NS, decays, lifetime_stack
from build_obf import write_obf
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError
from napari_scopeio._model.lifetime import sources
from napari_scopeio._storage.cache import CACHE

LIFETIMES = np.repeat([0.5, 1, 2, 3, 0], 60).reshape(5, 60)


def stack_of(data, names="YX", step=STEP_NS):
    units = ["ns", *[None] * len(names)]
    return Image.from_array(data, ["LT", *names], scale=[step, *[None] * len(names)], units=units)


@pytest.mark.parametrize("rise", [0, 1, 18, 77.4, 125, 240, 249])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_arrival_times_are_near_the_lifetimes(rise, jitter):
    data = decays(LIFETIMES, rise, jitter_ns=jitter)
    data[np.arange(60) * 4, 4, np.arange(60)] += 1  # dark counts
    times = np.asarray(scopeio.mean_arrival_time(stack_of(data)).data)
    np.testing.assert_allclose(times[:4].mean(axis=1), [0.5, 1, 2, 3], atol=0.12)
    assert np.isnan(times[4]).all()


@pytest.mark.parametrize("lifetime", [0.5, 3])
def test_one_dye_alone_and_a_reversed_axis(lifetime):
    data = decays(np.full((3, 3), lifetime), 100)
    for image in (stack_of(data), stack_of(data[::-1], step=-STEP_NS)):
        assert np.mean(scopeio.mean_arrival_time(image).data) == pytest.approx(lifetime, abs=0.15)


@pytest.mark.parametrize(
    ("dtype", "bins", "summed"),
    [("i2", 250, "i4"), ("u1", 9, "u4"), ("u2", 70_000, "u8"), ("u4", 2, "u8"), ("bool", 9, "u4")],
)
def test_the_sum_cannot_overflow(dtype, bins, summed):
    most = 1 if dtype == "bool" else np.iinfo(dtype).max
    total = scopeio.lifetime_sum(stack_of(np.full((bins, 2, 2), most, dtype), step=1e-3))
    assert (total.dtype, int(total.data[1, 1])) == (summed, most * bins)


def test_further_axes_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_PIECE_BYTES", 1000)
    data = counts((16, 2, 3, 5, 6), "i2")
    path = write_obf(tmp_path / "a.msr", lifetime_stack(data, others=("Detector", "Z")))
    (stack,) = scopeio.read(path).images
    in_memory = stack_of(data, ["Detector", *"ZYX"])
    mask = counts((5, 6)) > 22
    for image in (stack, in_memory):
        total = scopeio.lifetime_sum(image)
        assert [axis.name for axis in total.axes] == ["Detector", "Z", "Y", "X"]
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(total.data)).max(axis=1), data.sum(0).max(1)
        )
        np.testing.assert_array_equal(total.data[1, 2, 1::2, ::-1], data.sum(0)[1, 2, 1::2, ::-1])
        np.testing.assert_array_equal(scopeio.decay(image)[1], data.sum((1, 2, 3, 4)))
        np.testing.assert_array_equal(scopeio.decay(image, mask)[1], data[..., mask].sum((1, 2, 3)))
    first, second = (scopeio.mean_arrival_time(image).data for image in (stack, in_memory))
    np.testing.assert_allclose(first, second, rtol=1e-4)


def test_a_plane_takes_one_read_of_its_own_bins(tmp_path, reads):
    data = counts((BINS, 8, 40, 40), "i2")
    path = write_obf(tmp_path / "a.msr", lifetime_stack(data, others=("Z",)))
    total = scopeio.lifetime_sum(scopeio.read(path).images[0]).data
    reads.clear()
    for _ in range(3):
        np.testing.assert_array_equal(total[5], data[:, 5].sum(0))
    assert sum(count for _, count in reads) < 1.01 * data[:, 5].nbytes
    assert CACHE.nbytes < data[:, 5].nbytes / 10
    path.write_bytes(b"changed")
    with pytest.raises(ScopeioError, match="changed"):
        total[5].compute()


def test_gates_and_saving(tmp_path):
    data = decays(LIFETIMES)
    (stack,) = scopeio.read(write_obf(tmp_path / "a.msr", lifetime_stack(data))).images
    assert scopeio.decay(stack)[0][:2] == pytest.approx([0.04, 0.12])
    pictures = [scopeio.lifetime_sum(stack, (2.4, 8)), scopeio.mean_arrival_time(stack)]
    scopeio.write(tmp_path / "b.obf", pictures)
    gated, times = scopeio.read(tmp_path / "b.obf").images
    np.testing.assert_array_equal(gated.data, data[30:100].sum(0))
    np.testing.assert_array_equal(times.data, pictures[1].data)
    assert (gated.name, times.unit, times.axes) == ("Cy5 {0} sum 2.4 to 8 ns", "ns", stack.axes[1:])


def test_refusals():
    stack = stack_of(counts((9, 4, 5)))
    with pytest.raises(ScopeioError, match="no bin lies in the gate"):
        scopeio.lifetime_sum(stack, (50, 60))
    with pytest.raises(ScopeioError, match="a mask of 5 × 4 does not fit"):
        scopeio.decay(stack, np.ones((5, 4)))
    with pytest.raises(ScopeioError, match="lifetime axis"):
        scopeio.lifetime_sum(Image.from_array(counts((9, 4, 5))))
    with pytest.raises(ScopeioError, match="no length in time"):
        scopeio.mean_arrival_time(Image.from_array(counts((9, 4, 5)), ["LT", "Y", "X"]))
