"""Files as layers, in a viewer without a window."""

import copy

import dask.array as da
import numpy as np
import pytest
from build_obf import METRE, NO_UNIT, SECOND, Stack, write_obf
from build_other import arf_bytes, counts, noise, write_ims
from build_scene import add_scene
from napari.errors import ReaderPluginError

from napari_scopeio import ScopeioError

PLANE = counts((6, 7), "int16")
VOLUME = counts((3, 6, 7), "int16")


@pytest.fixture
def open_stacks(tmp_path, model):
    return lambda *stacks: model.open(write_obf(tmp_path / "a.MSR", *stacks), plugin=None)


def test_only_the_first_acquisition_starts_visible(open_stacks):
    layers = open_stacks(*(Stack(PLANE, name) for name in ("A {0}", "B {0}", "A {1}")))
    assert [(x.name, x.visible, x.colormap.name, x.blending) for x in layers] == [
        ("A {0}", True, "green", "additive"),
        ("B {0}", True, "magenta", "additive"),
        ("A {1}", False, "gray", "translucent"),
    ]
    assert isinstance(layers[0].data, da.Array)
    assert layers[0].contrast_limits == [PLANE.min(), PLANE.max()]
    layers[2].visible = True
    assert layers[2].contrast_limits == [PLANE.min(), PLANE.max()]


def test_limits_do_not_come_from_a_blank_first_plane(open_stacks):
    volume = counts((9, 800, 800))
    volume[0] = 0
    assert open_stacks(Stack(volume))[0].contrast_limits[1] == volume[4].max()


def test_limits_of_a_hidden_stack_do_not_come_from_beyond_it(open_stacks):
    _, higher = open_stacks(Stack(VOLUME, "{0}"), Stack(VOLUME, "{1}", offsets=[0, 0, 9e-6]))
    assert not higher.visible
    higher.visible = True
    assert higher.contrast_limits == [VOLUME[1].min(), VOLUME[1].max()]


def test_unlike_stacks_line_up_with_consistent_units(open_stacks, model, notifications):
    layers = open_stacks(
        Stack(VOLUME, "depth"),
        Stack(
            VOLUME,
            "time",
            labels=["X", "Y", "T"],
            units=[METRE, METRE, SECOND],
            lengths=[7e-7, 6e-7, 3],
        ),
        Stack(PLANE, "xz", labels=["X", "Z"]),
        Stack(PLANE, "xt", labels=["X", "T"], units=[METRE, SECOND], lengths=[7e-7, 6]),
        Stack(PLANE, "bare", labels=["", ""], units=[NO_UNIT] * 2, lengths=[7, 6]),
    )
    assert [("".join(x.axis_labels), x.data.shape) for x in layers] == [
        ("ZYX", (3, 6, 7)),
        ("TZYX", (3, 1, 6, 7)),
        ("ZX", (6, 7)),
        ("TX", (6, 7)),
        ("YX", (6, 7)),
    ]
    assert [str(unit) for unit in model.layers.extent.units] == ["second", *["micrometer"] * 3]
    assert model.dims.nsteps[:2] == (3, 3)
    (message,) = notifications
    assert "'bare' has no calibration" in message


def test_lifetime_slider_reaches_every_bin(open_stacks, model):
    data = noise((6, 7, 50))
    stack = Stack(
        data, labels=["LT", "X", "Y"], units=[SECOND, METRE, METRE], lengths=[4e-9, 7e-7, 6e-7]
    )
    layer, *_ = open_stacks(stack)
    layer.visible = True
    assert (model.dims.axis_labels, model.dims.nsteps[0]) == (("LT", "Y", "X"), 50)
    for step in range(50):
        model.dims.set_current_step(0, step)
        np.testing.assert_array_equal(layer._slice.image.raw, data[..., step])


def test_complex(open_stacks):
    data = noise((6, 7), "complex64")
    magnitude, phase = open_stacks(Stack(data, "z"))
    assert [(x.name, x.visible) for x in (magnitude, phase)] == [
        ("z magnitude", True),
        ("z phase", False),
    ]
    np.testing.assert_array_equal(magnitude.data, np.abs(data))
    np.testing.assert_array_equal(phase.data, np.angle(data))


def test_rgb_is_never_guessed_nor_made_clear(open_stacks):
    padded = noise((40, 40, 4), "uint8") * np.array([1, 1, 1, 0], "u1")
    shown, hidden = (
        Stack(padded, mark, sizes=[40, 40], type_code=0x800) for mark in ("{0}", "{1}")
    )
    *colour, grey = open_stacks(shown, hidden, Stack(padded))
    assert [(layer.rgb, layer.data.shape[-3:]) for layer in colour] == [(True, (40, 40, 3))] * 2
    assert not grey.rgb


@pytest.mark.parametrize("values", [[0, 0], [7, 7], [np.nan] * 2, [-1e300, 1e300], [1e-60, 2e-60]])
def test_awkward_values_still_give_limits(open_stacks, values):
    low, high = open_stacks(Stack(np.array([values] * 2, float)))[0].contrast_limits
    assert low < high


def test_one_notification_sums_up_what_is_skipped(open_stacks, notifications):
    open_stacks(Stack(PLANE), Stack(np.arange(5.0), "<b>decay</b>"), Stack(np.arange(6.0), "line"))
    (message,) = notifications
    assert "a curve of 5 points" in message
    assert "a curve of 6 points" in message
    assert "<b>" not in message


def test_a_damaged_stack_starts_hidden_beside_the_rest(open_stacks, notifications):
    bad, good = open_stacks(Stack(PLANE, "bad", compressed=True, stored=b"\xff" * 50), Stack(PLANE))
    assert (bad.visible, good.visible) == (False, True)
    assert "stack 'bad'" in notifications[0]


def test_an_enormous_plane_is_refused(open_stacks):
    with pytest.raises(ReaderPluginError, match="one plane takes"):
        open_stacks(Stack(PLANE, sizes=[10**6] * 2, stored=b""))


def test_metadata_survives_copying(open_stacks):
    (layer,) = open_stacks(Stack(PLANE, tags={"key": "value"}))
    data, state, kind = copy.deepcopy(layer.as_layer_data_tuple())
    twin = type(layer).create(data, state, kind)
    assert twin.metadata["scopeio"].item.metadata["tags"]["key"] == "value"
    np.testing.assert_array_equal(twin.data, PLANE)


def test_ims_without_a_range_takes_it_from_the_coarsest_level(tmp_path, model):
    data = counts((1, 1, 2, 8, 8))
    data[0, 0, 0, 1, 1] = 9999
    (layer,) = model.open(write_ims(tmp_path / "a.ims", data, levels=2), plugin=None)
    assert layer.multiscale
    assert layer.contrast_limits == [data[..., ::2, ::2].min(), data[..., ::2, ::2].max()]


def test_a_folder_of_arf_files_is_a_time_series(tmp_path, model):
    frames, paths = noise((4, 5, 6)), [tmp_path / f"{index}.arf" for index in range(4)]
    for path, frame in zip(paths, frames, strict=True):
        path.write_bytes(arf_bytes(frame[None], 16, version=1))
    assert len(model.open(paths, plugin=None)) == 4
    (layer,) = model.open(paths, stack=True, plugin=None)
    assert layer.axis_labels == ("T", "Y", "X")
    np.testing.assert_array_equal(layer.data, frames)
    paths[2].write_bytes(arf_bytes(frames[:1, :3], 16, version=1))
    with pytest.raises(ScopeioError, match=r"2\.arf: it cannot be stacked with 0\.arf"):
        model.open(paths, stack=True, plugin="napari-scopeio")


def test_stacked_images_pair_up_by_name(tmp_path, model, notifications):
    def stack(*names):
        contents = [("STED {0}", "Confocal {0}"), names]
        paths = [
            write_obf(tmp_path / f"{n}.obf", *(Stack(PLANE * 0 + len(name), name) for name in row))
            for n, row in enumerate(contents)
        ]
        layers = model.open(paths, stack=True, plugin="napari-scopeio")
        return [layer.data[:, 0, 0].compute().tolist() for layer in layers]

    assert (stack("Confocal {1}", "STED {1}"), notifications) == ([[8, 8], [12, 12]], [])
    assert stack("a", "bb") == [[8, 1], [12, 2]]
    assert "other names, and pair up by place" in notifications[0]
    with pytest.raises(ScopeioError, match="number of images is 1, not 2"):
        stack("a")


def test_stacking_names_the_objects_it_leaves_out(tmp_path, model, notifications):
    path = write_ims(tmp_path / "a.ims", counts((5, 1, 4, 8, 12)))
    add_scene(path)
    assert len(model.open([path, path], stack=True, plugin=None)) == 1
    assert "not shown as layers" in notifications[0]
    reasons = {part.reason for part in model.layers[0].metadata["scopeio"].file.skipped}
    assert "objects are not stacked; open the file by itself" in reasons


def test_stacked_ims_files_keep_levels_and_take_their_dates(tmp_path, model):
    data = noise((2, 1, 3, 8, 8))
    paths = [
        write_ims(
            tmp_path / f"{t}.ims", data[t : t + 1], levels=2, stamps=[f"2024-01-01 00:0{t}:00"]
        )
        for t in range(2)
    ]
    (layer,) = model.open(paths, stack=True, plugin=None)
    assert (layer.scale[0], str(layer.units[0])) == (60, "second")
    np.testing.assert_array_equal(layer.data[1], data[:, 0, :, ::2, ::2])


@pytest.mark.parametrize(("key", "count", "levels"), [("sted", 4, 1), ("volume", 2, 2)])
def test_samples(model, key, count, levels):
    layers = model.open_sample("napari-scopeio", key)
    assert [len(layer.level_shapes) for layer in layers] == [levels] * count
    assert all("synthetic" in layer.name.lower() for layer in layers)
    assert [layer.visible for layer in layers] == [True, True, False, False][:count]
