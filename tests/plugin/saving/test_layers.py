"""Layers into files and back."""

import dask.array as da
import numpy as np
import pytest
from build_obf import METRE, NO_UNIT, SECOND, Stack, write_obf
from build_other import counts, noise, write_ims

import napari_scopeio as scopeio

VOLUME = counts((3, 6, 8))


@pytest.fixture
def save(model, tmp_path):
    def save(name="out.obf"):
        assert model.layers.save(str(tmp_path / name)) == [str(tmp_path / name)]
        return scopeio.read(tmp_path / name)

    return save


def reopen(model, file):
    model.layers.clear()
    return model.open(file.path, plugin=None)


@pytest.mark.parametrize("name", ["out.obf", "out.ims"])
@pytest.mark.parametrize("colormap", ["magenta", "viridis", "#ff8000", "gray_r"])
def test_a_layer_comes_back_as_it_was(model, save, name, colormap, notifications):
    look = {"contrast_limits": [2, 33], "gamma": 0.8, "opacity": 0.5, "name": "µ <1"}
    before = model.add_image(
        da.from_array(VOLUME, 2),
        scale=(300, 20, 20),
        translate=(0, 1e3, -50),
        units="nm",
        colormap=colormap,
        **look,
    )
    (after,) = reopen(model, save(name))
    np.testing.assert_array_equal(after.data, VOLUME)
    assert {key: getattr(after, key) for key in look} == look
    np.testing.assert_allclose(
        [after.scale, after.translate], [(0.3, 0.02, 0.02), (0, 1, -0.05)], atol=1e-12
    )
    assert (after.axis_labels, str(after.units[0])) == (("Z", "Y", "X"), "micrometer")
    steps = np.linspace(0, 1, 50)
    np.testing.assert_allclose(after.colormap.map(steps), before.colormap.map(steps), atol=0.005)
    assert notifications == []


def test_obf_keeps_labels_names_and_visibility(model, save):
    model.add_image(VOLUME, colormap="viridis", blending="minimum", visible=False)
    model.add_labels(VOLUME.astype("i4"))
    image, labels = reopen(model, save())
    assert (image.colormap.name, image.blending, image.visible) == ("viridis", "minimum", False)
    assert str(image.units[0]) == "pixel"
    labels.paint((0, 0, 0), 99)
    assert (labels.data[0, 0, 0], labels.data[1].tolist()) == (99, VOLUME[1].tolist())


def test_labels_alone_go_to_ims(model, save):
    model.add_labels(VOLUME.astype("i8"))
    np.testing.assert_array_equal(save("out.ims").images[0].data, VOLUME)


@pytest.mark.parametrize(
    ("labels", "units", "names"),
    [
        (None, None, ["T", "Z", "Y", "X"]),
        (["time", "z", "y", "x"], None, ["T", "Z", "Y", "X"]),
        (["c", "t", "row", "column"], None, ["C", "T", "Y", "X"]),
        (["angle", "depth", "y", "x"], ["deg", "um", "um", "um"], ["angle", "Z", "Y", "X"]),
        (None, ["pixel", "ms", "um", "um"], ["Z", "T", "Y", "X"]),
        (["X", "Y", "Z", "T"], None, ["X", "Y", "Z", "T"]),
    ],
)
def test_axis_names(model, save, labels, units, names):
    data = noise((2, 3, 4, 5))
    model.add_image(data, axis_labels=labels, units=units)
    (image,) = save().images
    np.testing.assert_array_equal(
        image.data, data.transpose([names.index(a.name) for a in image.axes])
    )


def test_multiscale_saves_level_0_and_rgb_its_samples(model, save):
    picture = noise((40, 40, 3), "uint8")
    model.add_image([picture, picture[::2, ::2]], multiscale=True, rgb=True)
    (layer,) = reopen(model, save())
    assert layer.rgb
    np.testing.assert_array_equal(layer.data, picture)


def test_all_losses_come_in_one_notification(model, save, notifications):
    model.add_image(VOLUME / 3, rotate=30, name="turned")
    model.add_image(VOLUME[0], affine=[[2, 0, 5], [0, 3, 0], [0, 0, 1]])
    stretched = save("out.ims").images[1]
    assert [(axis.scale, axis.origin) for axis in stretched.axes] == [(2, 5), (3, 0)]
    (message,) = notifications
    assert "'turned' is saved without its rotation" in message
    assert "values are rounded" in message


def test_msr_through_the_viewer_is_unchanged(model, save, tmp_path):
    stacks = [
        Stack(
            noise((1, 4, 5, 6)),
            "<b>",
            ["Cy5 LT", "X", "Y", "None"],
            [6e-9, 5e-7, 4e-7, 1],
            units=[SECOND, METRE, METRE, NO_UNIT],
        ),
        Stack(VOLUME, "<b>", tags={"imspector": b"\xff"}, positions={2: [0, 1e-6, 5e-6]}),
        Stack(noise((6, 8), "complex64"), "", ["", ""], [8, 6], units=[NO_UNIT] * 2),
        Stack(np.zeros((6, 8, 4), "u1"), "rgb", sizes=[8, 6], type_code=0x800),
    ]
    source = scopeio.read(write_obf(tmp_path / "in.msr", *stacks))
    model.open(source.path, plugin=None)
    del model.layers[-2:]  # the pictures of the lifetime stack
    for before, after in zip(source.images, save().images, strict=True):
        np.testing.assert_array_equal(after.data, before.data)
        assert after.metadata["axes"] == before.metadata["axes"]
        assert [axis.positions for axis in after.axes] == [axis.positions for axis in before.axes]
        assert after.metadata["stored"]["name"] == before.metadata["stored"]["name"]
        assert after.metadata["tags"].raw.items() >= before.metadata["tags"].raw.items()


@pytest.mark.parametrize("edit", [{"scale": (5, 5)}, {"name": "angle"}])
def test_an_edited_phase_layer_is_saved_by_itself(model, save, tmp_path, edit):
    data = noise((6, 8), "complex64")
    _, phase = model.open(write_obf(tmp_path / "in.obf", Stack(data)), plugin=None)
    for key, value in edit.items():
        setattr(phase, key, value)
    _, saved = save().images
    assert (saved.name, saved.axes[0].scale) == (phase.name, pytest.approx(phase.scale[0]))
    np.testing.assert_array_equal(saved.data, np.angle(data))


def test_hidden_labels_come_back_ready_to_paint(model, save):
    model.add_labels(VOLUME, visible=False)
    (layer,) = reopen(model, save())
    assert (type(layer.data), layer.visible) == (np.ndarray, False)


def test_a_layer_that_was_never_shown_saves_no_limits(model, save, tmp_path):
    model.open(
        write_obf(tmp_path / "in.obf", Stack(VOLUME, "{0}"), Stack(VOLUME, "{1}")), plugin=None
    )
    assert [image.display.limits for image in save().images] == [(VOLUME.min(), VOLUME.max()), None]


def test_edits_are_saved(model, save, tmp_path):
    (layer,) = model.open(
        write_obf(tmp_path / "in.obf", Stack(VOLUME, tags={"k": "v"})), plugin=None
    )
    layer.data, layer.scale, layer.name = layer.data[:, :4] + 1, (5, 0.1, 0.1), "edited"
    (image,) = save().images
    np.testing.assert_array_equal(image.data, VOLUME[:, :4] + 1)
    assert (image.name, image.axes[0].scale, image.metadata["tags"]["k"]) == (
        "edited",
        pytest.approx(5),
        "v",
    )


def test_ims_through_the_viewer_keeps_its_stamps(model, save, tmp_path):
    stamps = [f"2024-01-01 00:00:0{second}.500" for second in (0, 1, 7)]
    model.open(
        write_ims(tmp_path / "in.ims", noise((3, 2, 1, 8, 8)), levels=2, stamps=stamps), plugin=None
    )
    info = save("out.ims").metadata["info"]
    assert [info["TimeInfo"][f"TimePoint{n}"] for n in (1, 2, 3)] == stamps
    assert (info["Image"]["ExtMin2"], info["Image"]["ExtMax2"]) == ("-3.000", "-1.000")
