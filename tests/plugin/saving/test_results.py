"""Saving what was drawn over, split from or computed from our layers."""

import dask.array as da
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims
from napari.layers._layer_actions import _project, _split_stack
from napari.settings import get_settings
from viewing import SCANS, numbered, scan, write_scan

import napari_scopeio as scopeio

STAMPS = ["2020-11-23 09:48:27.000", "2020-11-23 09:48:29.000"]


@pytest.fixture
def save(model, tmp_path):
    def save(name="out.obf", **options):
        assert model.layers.save(str(tmp_path / name), **options) == [str(tmp_path / name)]
        return scopeio.read(tmp_path / name).images

    return save


def geometry(image):
    return [
        (a.name, a.size, a.scale, a.origin, a.unit) for a in (*image.axes, *image._dropped_axes)
    ]


@pytest.mark.parametrize("frames", [1, 2])
@pytest.mark.parametrize("order", ["above", "below", "alone"])
@pytest.mark.parametrize("copied", [(), ("units", "axis_labels")], ids=["bare", "labelled"])
def test_a_result_over_a_single_plane_is_its_channel(
    model, save, tmp_path, notifications, frames, order, copied
):
    path = write_ims(tmp_path / "in.ims", counts((frames, 1, 1, 8, 12)), stamps=STAMPS[:frames])
    (layer,) = model.open(path, plugin=None)
    place = {key: getattr(layer, key) for key in ("scale", "translate", *copied)}
    mask = model.add_labels(np.asarray(layer.data > 20).astype(int), **place)
    if order == "below":
        model.layers.reverse()
    saved = save("out.ims", selected=order == "alone")
    (original,) = scopeio.read(path).images
    assert len(saved) == (1 if order == "alone" else 2)
    for image in saved:
        assert (geometry(image), image.start_time) == (geometry(original), original.start_time)
    np.testing.assert_array_equal(saved[order == "above"].data, mask.data)
    assert notifications == []


def test_a_result_takes_no_axis_that_only_lines_layers_up(model, save, tmp_path):
    model.open(write_scan(tmp_path, "stack"), plugin=None)
    model.layers.selection.active = model.open(write_scan(tmp_path, "lifetime"), plugin=None)[0]
    model._new_labels()
    (saved,) = save(selected=True)
    assert (saved.axes[0].name, saved.axes[0].scale) == ("Cy5 LT", pytest.approx(8e-11))
    assert saved.shape == (20, 6, 8)


def test_layers_of_no_file_share_what_one_of_them_knows(model, save):
    model.add_image(numbered(3, 6, 8), scale=(2, 1, 1))
    model.add_image(numbered(3, 6, 8), scale=(2, 1, 1), units=("s", "um", "um"))
    model.add_image(numbered(3, 6, 8), scale=(2, 1, 1), axis_labels=("angle", "y", "x"))
    assert [image.axes[0].name for image in save()] == ["T", "T", "angle"]


def test_split_stack_keeps_units(model, save, tmp_path, notifications):
    model.open(write_scan(tmp_path, "4D"), plugin=None)
    _split_stack(model.layers)
    model.layers[2].scale = (3, 0.5, 0.5)
    first, _, rescaled = save()
    assert [(a.name, a.scale, a.unit) for a in first.axes] == [
        (name, pytest.approx(step), "µm") for name, step in zip("ZYX", (0.7, 0.5, 0.5), strict=True)
    ]
    assert [axis.unit for axis in rescaled.axes] == [None, "µm", "µm"]
    (message,) = notifications
    assert "'scan layer 2' has lost its units along 'Z'" in message


def test_a_sum_projection_is_saved_in_a_type_that_specpy_reads(model, save, tmp_path):
    (layer,) = model.open(write_scan(tmp_path, "stack"), plugin=None)
    _project(model.layers, mode="sum")
    (saved,) = save(selected=True)
    assert (saved.dtype, saved.axes[0].unit) == ("uint32", "µm")
    np.testing.assert_array_equal(saved.data, np.sum(layer.data, axis=0))


@pytest.mark.parametrize(
    ("last", "dtype", "stored"),
    [
        (1, "bool", "uint8"),
        (-5, "int64", "int32"),
        (2**31, "int64", "uint32"),
        (2**32, "int64", "int64"),
        (2**63, "uint64", "uint64"),
    ],
)
def test_wide_types_narrow_only_if_every_value_fits(
    model, save, monkeypatch, notifications, last, dtype, stored
):
    monkeypatch.setattr("napari_scopeio._saving.slabs.SLAB_BYTES", 64)
    data = counts((4, 6, 8), dtype)
    data[-1, -1, -1] = last
    model.add_image(data)
    model.add_image(numbered(6, 8))
    saved, following = save()
    assert (saved.dtype, following.shape) == (stored, (6, 8))
    np.testing.assert_array_equal(saved.data, data)
    assert ["Abberior's library refuses" in text for text in notifications] == [True] * (
        stored == dtype
    )


def test_write_keeps_a_wide_type_and_says_so(tmp_path):
    with pytest.warns(scopeio.ScopeioWarning, match="saved as int64, which Abberior"):
        scopeio.write(tmp_path / "a.obf", scopeio.Image.from_array(counts((4, 5), "i8")))
    assert scopeio.imread(tmp_path / "a.obf").dtype == "int64"


def test_typed_names_are_kept_and_no_name_is_given_twice(model, save, tmp_path):
    path = write_obf(tmp_path / "in.obf", scan("DAPI", **SCANS["plane"]))
    typed, second, third = (model.open(path, plugin=None)[0] for _ in range(3))
    typed.name = "DAPI [7]"
    assert (second.name, third.name) == ("DAPI [1]", "DAPI [2]")
    assert [image.name for image in save()] == ["DAPI [7]", "DAPI", "DAPI [2]"]
    model.add_image(numbered(6, 8), name="DAPI")
    assert [image.name for image in save()] == ["DAPI [7]", "DAPI [1]", "DAPI [2]", "DAPI"]


def test_a_layer_that_has_not_loaded_saves_no_limits(model, save, tmp_path, monkeypatch):
    monkeypatch.setattr(get_settings().experimental, "async_", True)
    data = counts((3, 6, 8), "f4")
    _, late = model.open(
        write_obf(tmp_path / "in.obf", Stack(data, "{0}"), Stack(data, "{1}")), plugin=None
    )
    late.visible = True
    model.add_image(da.from_array(data))
    model.add_image(da.from_array(data), contrast_limits=(0, 1))
    limits = [image.display.limits for image in save()]
    assert limits[0] == (data.min(), data.max())
    assert (0, 1) not in limits[1:3]
    assert limits[3] == (0, 1)
