"""Tables of objects, densities, profiles, and gated and binned arrival times."""

import numpy as np
import pytest
from build_lifetime import decays, lifetime_stack
from build_obf import Stack, write_obf

import napari_scopeio as scopeio
from napari_scopeio._formats.obf.properties import to_xml
from napari_scopeio._model.localisations import density, trace_columns
from napari_scopeio._model.object_table import ObjectTable
from napari_scopeio._model.profiles import Line, highest_peak, values_along


def test_rows_without_a_value_come_last_and_pass_no_filter():
    table = ObjectTable({"a": np.array([2, np.nan, 5, 1]), "b": np.array([10, "", 9, 100], object)})
    assert [table.order("a", x).tolist() for x in (False, True)] == [[3, 0, 2, 1], [2, 0, 3, 1]]
    assert table.order("b", False).tolist() == [2, 0, 3, 1]
    assert table.within({"a": (2, np.inf), "Label": (0, 2)}).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    "values", [[1, 1, 1], [0, 1000, 7], [0.5, 0.5], [np.nan, 2.0], [True, False]]
)
def test_a_histogram_counts_every_value(values):
    assert (
        ObjectTable({"a": np.array(values)}).histogram("a").counts.sum()
        == np.isfinite(values).sum()
    )


def test_the_length_and_spread_of_traces():
    positions = np.array([(0.1, 0, 0), (0.2, 5, 5), (0.1, 0.006, 0.008)])
    columns = trace_columns(positions, np.array([9, 4, 9]))
    np.testing.assert_allclose([*columns.values()], [[100, 200, 100], [2, 1, 2], [5, 0, 5]])


def test_density_is_a_histogram_at_every_level():
    positions = np.random.default_rng(0).normal(-3, 1, (5000, 3))
    image = density("a", positions, 2)
    edges = [axis.origin + (np.arange(axis.size + 1) - 0.5) * 0.002 for axis in image.axes]
    expected = np.histogram2d(*positions.T[1:], edges)[0]
    np.testing.assert_array_equal(image[2000:900:-3, 5::2], expected[2000:900:-3, 5::2])
    assert (np.asarray(image).sum(), image.levels[1].max()) == (5000, expected.max())


@pytest.mark.parametrize("degrees", [0, 17, 45, 90, 160])
@pytest.mark.parametrize("width", [3, 12])
def test_the_width_of_a_gaussian(degrees, width):
    y, x = np.indices((200, 200)) - 99.7
    plane = 30 + 100 * 0.5 ** (4 * (x**2 + y**2) / width**2)
    way = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    line = Line(99.7 - 40 * way, 99.7 + 40 * way, 3 * way[::-1] * (1, -1))
    values = values_along(lambda *place: plane[place], plane.shape, line, 321)
    assert highest_peak(np.linspace(0, 80, 321), values).width == pytest.approx(width, rel=0.02)


def test_a_diagonal_reads_only_what_lies_under_it():
    sizes = []

    def read(rows, columns):
        sizes.append((rows.stop - rows.start) * (columns.stop - columns.start))
        return np.ones((rows.stop - rows.start, columns.stop - columns.start))

    line = Line(np.array([-10.0, -10]), np.array([9999.0, 9999]), np.zeros(2))
    values = values_along(read, (10_000, 10_000), line, 5000)
    assert (np.isnan(values[0]), values[-1], sum(sizes) < 0.02 * 10**8) == (
        True,
        pytest.approx(1),
        True,
    )


@pytest.mark.parametrize("values", [[1, 1, 1, 1], [0, 1, 2, 3], [np.nan] * 4, [0, 5, 4, 4]])
def test_a_slope_has_no_width(values):
    assert highest_peak(np.arange(4.0), np.array(values, float)) is None


def test_binning_pools_photons_and_a_gate_keeps_the_rise(tmp_path):
    data = decays(np.linspace(1, 3, 30).reshape(5, 6))
    (stack,) = scopeio.read(write_obf(tmp_path / "a.msr", lifetime_stack(data)))
    plain, binned = (scopeio.mean_arrival_time(stack, binning=side) for side in (1, 3))
    assert np.asarray(binned)[2, 2] == pytest.approx(np.asarray(plain)[1:4, 1:4].mean(), rel=1e-5)
    assert np.asarray(binned)[0, 0] == pytest.approx(np.asarray(plain)[:2, :2].mean(), rel=1e-5)
    one_bin = scopeio.mean_arrival_time(stack, 1, gate_ns=(2.4, 2.48))
    assert np.nanmean(one_bin) == pytest.approx((30.5 - 18) * 0.08, abs=0.02)
    with pytest.raises(scopeio.ScopeioError, match="binning must be 1, 3, 5"):
        scopeio.mean_arrival_time(stack, binning=2)


def test_the_stored_laser_rate(tmp_path):
    tree = {"doc": {"ExpControl": {"measurement": {"sync_source": {"frequency": 4e7}}}}}
    stack = Stack(np.ones((2, 2), "u2"), tags={"imspector": to_xml(tree)})
    (image,) = scopeio.read(write_obf(tmp_path / "a.msr", stack))
    assert image.metadata["acquisition"]["laser_rate_hz"] == 4e7


@pytest.mark.parametrize(("height", "may_be_noise"), [(0, True), (80, False)])
def test_noise_is_told_from_a_peak(height, may_be_noise):
    x = np.arange(80.0)
    values = np.random.default_rng(0).poisson(20 + height * 0.5 ** (((x - 40) / 3) ** 2))
    assert highest_peak(x, values.astype(float)).may_be_noise == may_be_noise
