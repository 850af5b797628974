"""Saving after an edit: over an open file, and after cutting an unevenly spaced axis."""

import copy
import os
import pickle

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio

DATA = counts((1, 3, 2, 8, 12))
SECONDS = [0, 1, 2, 3, 4, 5, 65, 125, 185, 245, 305, 365]


@pytest.fixture(params=["cells.ims", "cells.OBF"])
def raw_file(request, tmp_path):
    if request.param == "cells.ims":
        return write_ims(tmp_path / request.param, DATA, levels=2)
    stacks = (Stack(volume, compressed=True) for volume in DATA[0])
    return write_obf(tmp_path / request.param, *stacks)


def finest(layer):
    return layer.data[0] if layer.multiscale else layer.data


def test_open_layers_keep_the_file_that_a_mask_replaces(model, raw_file, notifications):
    content, layers = raw_file.read_bytes(), model.open(raw_file, plugin=None)
    twin = copy.deepcopy(finest(layers[0]))
    model.add_labels((DATA[0, 0] > 20).astype("u1"))
    assert model.layers.save(str(raw_file), selected=True) == [str(raw_file)]
    kept = raw_file.with_stem("cells (original)")
    assert (kept.read_bytes(), kept.name in notifications[-1]) == (content, True)
    np.testing.assert_array_equal(scopeio.imread(raw_file), DATA[0, 0] > 20)
    for layer, expected in zip(layers, DATA[0], strict=True):
        np.testing.assert_array_equal(finest(layer), expected)
    np.testing.assert_array_equal(twin, DATA[0, 0])
    assert kept.name.encode() in pickle.dumps(twin)

    model.layers.save(str(raw_file), selected=True)
    assert sorted(os.listdir(raw_file.parent)) == [kept.name, raw_file.name]


def test_a_result_that_reads_the_file_keeps_it_under_a_free_name(model, raw_file):
    taken = raw_file.with_stem("cells (original)")
    taken.write_bytes(b"precious")
    result = model.add_image(scopeio.read(raw_file).images[1].data + 1)
    model.add_image(DATA[0, 0])
    model.layers.save(str(raw_file), selected=True)
    assert (taken.read_bytes(), raw_file.with_stem("cells (original 2)").exists()) == (
        b"precious",
        True,
    )
    np.testing.assert_array_equal(result.data, DATA[0, 1] + 1)


def test_a_lazy_filtered_copy_can_take_the_name_of_its_source(model, raw_file):
    layers = model.open(raw_file, plugin=None)
    result = model.add_image(finest(layers[1]) * 2)
    model.layers.save(str(raw_file), selected=True)
    np.testing.assert_array_equal(scopeio.imread(raw_file), DATA[0, 1] * 2)
    np.testing.assert_array_equal(result.data, DATA[0, 1] * 2)
    np.testing.assert_array_equal(
        scopeio.imread(raw_file.with_stem("cells (original)")), DATA[0, 0]
    )


def test_a_file_whose_layers_were_closed_is_just_replaced(model, raw_file):
    closed = model.open(raw_file, plugin=None)
    model.layers.clear()
    model.add_image(np.asarray(finest(closed[0])))
    model.layers.save(str(raw_file))
    assert os.listdir(raw_file.parent) == [raw_file.name]


def test_a_failed_save_moves_nothing(model, raw_file):
    content, layers = raw_file.read_bytes(), model.open(raw_file, plugin=None)
    model.add_image(np.zeros((2,) * 16))
    with pytest.raises(scopeio.ScopeioError):
        model.layers.save(str(raw_file), selected=True)
    assert (os.listdir(raw_file.parent), raw_file.read_bytes()) == ([raw_file.name], content)
    np.testing.assert_array_equal(finest(layers[0]), DATA[0, 0])


@pytest.fixture(params=["ims", "obf"])
def uneven(request, tmp_path, model, notifications):
    """A layer whose first axis has the positions SECONDS, in seconds or in µm."""
    data = counts((len(SECONDS), 4, 5))
    if request.param == "ims":
        stamps = [f"2024-01-01 00:{at // 60:02}:{at % 60:02}" for at in SECONDS]
        path = write_ims(tmp_path / "in.ims", data[:, None, None], stamps=stamps)
    else:
        tables = {"positions": {2: np.array(SECONDS) * 1e-6}, "column_labels": {2: "abcdefghijkl"}}
        path = write_obf(tmp_path / "in.obf", Stack(data, **tables))
    (layer,) = model.open(path, plugin=None)
    assert "unevenly spaced, but napari shows its mean step of 33.18" in notifications.pop()
    return layer


def saved_axis(model, path):
    model.layers.save(str(path), selected=True)
    return scopeio.read(path).images[0].axes[0]


@pytest.mark.parametrize(
    "cut", [np.s_[:], np.s_[:6], np.s_[4:9], np.s_[1::3], np.s_[::-1]], ids=str
)
@pytest.mark.parametrize("how", ["in place", "adjusted", "new layer"])
def test_a_slice_keeps_its_true_positions(model, uneven, tmp_path, notifications, cut, how):
    picks, original = range(len(SECONDS))[cut], uneven.metadata["scopeio"].item.axes[0]
    if how == "new layer":
        keys = ("scale", "translate", "units", "axis_labels")
        model.add_image(uneven.data[cut, 1:], **{key: getattr(uneven, key) for key in keys})
    else:
        uneven.data = uneven.data[cut, 1:]
    if how == "adjusted":
        uneven.translate = uneven.translate + np.array([picks[0] * uneven.scale[0], 0, 0])
        uneven.scale = uneven.scale * [picks.step, 1, 1]
    axis = saved_axis(model, tmp_path / "out.obf")
    assert axis.positions == pytest.approx(SECONDS[cut])
    assert axis.labels == (original.labels and original.labels[cut])
    assert notifications == []


def test_the_first_frames_go_to_ims_a_second_apart(model, tmp_path):
    stamps = [f"2024-01-01 00:{at // 60:02}:{at % 60:02}" for at in SECONDS]
    path = write_ims(tmp_path / "in.ims", counts((12, 1, 2, 4, 5)), stamps=stamps)
    (layer,) = model.open(path, plugin=None)
    layer.data = layer.data[:6]
    assert saved_axis(model, tmp_path / "out.ims").scale == 1


@pytest.mark.parametrize("edit", ["computed", "rescaled"])
def test_positions_that_cannot_be_known_are_named(model, uneven, tmp_path, notifications, edit):
    if edit == "computed":
        uneven.data = np.asarray(uneven.data[:6])
    else:
        uneven.scale = uneven.scale * 2
    assert saved_axis(model, tmp_path / "out.obf").positions is None
    assert "true positions are unknown" in notifications[0]


@pytest.mark.parametrize("count", [6, 12])
def test_a_result_that_copies_the_mean_step(model, uneven, tmp_path, notifications, count):
    keys = ("scale", "translate", "units", "axis_labels")
    model.add_image(np.asarray(uneven.data[:count]), **{key: getattr(uneven, key) for key in keys})
    positions = saved_axis(model, tmp_path / "out.obf").positions
    assert positions == (pytest.approx(SECONDS) if count == 12 else None)
    assert len(notifications) == (count == 6)


def test_a_stack_of_files_says_whose_settings_it_saves(model, tmp_path, notifications):
    paths = [
        write_obf(tmp_path / f"{n}.obf", Stack(DATA[0, n], tags={"k": str(n)})) for n in (0, 1)
    ]
    model.open(paths, stack=True, plugin="napari-scopeio")
    model.layers.save(str(tmp_path / "out.obf"))
    assert "those of the first file only" in notifications[-1]
    assert scopeio.read(tmp_path / "out.obf").images[0].metadata["tags"]["k"] == "0"


def test_a_layer_in_px_is_saved_uncalibrated(model, tmp_path):
    model.add_image(DATA[0, 0], units="px")
    assert saved_axis(model, tmp_path / "out.obf") == scopeio.Axis("Z", 2)
