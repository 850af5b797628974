"""Every corpus file against values that came from specpy, ImarisWriter or h5py."""

from datetime import datetime

import corpus
import numpy as np
import pytest

import napari_scopeio as scopeio


def images_by_stack(file):
    parts = [*file.images, *(part.curve or part._archive for part in file.skipped)]
    return sorted(parts, key=lambda image: image.metadata.get("stack_index", 0))


@corpus.each("stacks")
def test_stacks(name):
    file, expected = corpus.read(name), corpus.EXPECTED[name]
    if isinstance(description := file.metadata.get("description", ""), str):
        assert description == expected["description"]
    for image, stack in zip(images_by_stack(file), expected["stacks"], strict=True):
        assert image.dtype == stack["dtype"]
        assert corpus.sha256(corpus.in_file_order(image, image.data.compute())) == stack["sha256"]
        stored = image.metadata["axes"][-len(stack["shape"]) :]
        assert [row["size"] for row in stored] == stack["shape"]
        assert [row["label"] for row in stored] == stack["labels"]
        assert [row["length"] / row["size"] for row in stored] == pytest.approx(
            stack["pixel_sizes"]
        )
        if file.format == "OBF":
            assert image.name == (stack["name"] or f"Stack {image.metadata['stack_index']}")
            assert [row["offset"] for row in stored] == stack["offsets"]
            filled = [key for key, value in image.metadata["tags"].items() if value]
            assert sorted(filled) == sorted(stack["tag_keys"])


@corpus.each("stacks")
def test_stacks_in_a_viewer(name, model):
    file = corpus.read(name)
    if not file.images:
        with pytest.raises(scopeio.ScopeioError, match="holds no images"):
            model.open(corpus.ROOT / name, plugin="napari-scopeio")
        return
    layers = iter(model.open(corpus.ROOT / name, plugin="napari-scopeio"))
    for image in file.images:
        layer, data = next(layers), np.asarray(image.data)
        if data.dtype.kind == "c":
            np.testing.assert_array_equal(next(layers).data, np.angle(data))
            data = np.abs(data)
        np.testing.assert_array_equal(np.squeeze(layer.data), data)
        for axis in image.axes:
            index = layer.axis_labels.index(axis.name)
            factor = 1e-9 if str(layer.units[index]) == "nanosecond" else 1
            assert layer.scale[index] * factor == pytest.approx(axis.scale or 1)
            assert layer.translate[index] * factor == pytest.approx(
                axis.origin if axis.scale else 0
            )
    assert all(layer.name.endswith((" sum", " mean arrival time")) for layer in layers)


def check_levels(expected, channels):
    assert {len(levels) for levels in channels} == {len(expected["levels"])}
    for index, level in enumerate(expected["levels"]):
        times, count, *size = level["shape_tczyx"]
        assert len(channels) == count
        arrays = [np.asarray(levels[index]) for levels in channels]
        assert arrays[0].squeeze().shape == tuple(n for n in (times, *size) if n > 1)
        assert arrays[0].dtype == np.dtype(expected["dtype"]).newbyteorder("=")
        joined = np.stack([array.reshape(times, *size) for array in arrays], axis=1)
        assert corpus.sha256(joined) == level["sha256"]


def check_geometry(expected, names, scales, origins):
    factor = {"mm": 1e3, "nm": 1e-3}.get(expected["unit"], 1)
    sizes = expected["levels"][0]["shape_tczyx"][2:]
    for name, size, low, high in zip(
        "ZYX", sizes, expected["ext_min_zyx"], expected["ext_max_zyx"], strict=True
    ):
        if size > 1:
            step = (high - low) / size * factor
            assert scales[names.index(name)] == pytest.approx(step, rel=1e-5)
            assert origins[names.index(name)] == pytest.approx(low * factor + step / 2, rel=1e-5)


@corpus.each("levels")
def test_levels(name):
    file, expected = corpus.read(name), corpus.EXPECTED[name]
    check_levels(expected, [image.levels for image in file.images])
    axes = file.images[0].axes
    check_geometry(expected, *zip(*((a.name, a.scale, a.origin) for a in axes), strict=True))
    assert axes[-1].unit == ("µm" if expected["unit"] else None)


@corpus.each("levels")
def test_levels_in_a_viewer(name, model):
    layers = model.open(corpus.ROOT / name, plugin="napari-scopeio")
    layers = [layer for layer in layers if type(layer).__name__ == "Image"]
    expected, first = corpus.EXPECTED[name], layers[0]
    check_levels(expected, [list(x.data) if x.multiscale else [x.data] for x in layers])
    check_geometry(expected, first.axis_labels, first.scale, first.translate)
    for layer, channel in zip(layers, expected.get("channels", []), strict=False):
        assert layer.contrast_limits == pytest.approx(channel["color_range"], rel=1e-5)
        assert (1 / layer.gamma, layer.opacity) == pytest.approx(
            (channel["gamma"], channel["opacity"])
        )
        colors = channel["color_table"] or [[0, 0, 0], channel["color"]]
        shown = layer.colormap.map(np.linspace(0, 1, len(colors)))[:, :3]
        np.testing.assert_allclose(shown, colors, atol=1e-3)


@corpus.each("times")
def test_names_and_times(name):
    file, expected = corpus.read(name), corpus.EXPECTED[name]
    names = [channel["name"] for channel in expected["channels"]]
    assert [image.name for image in file.images] == [
        f"Channel {index}" if text in ("", "(name not specified)") else text
        for index, text in enumerate(names)
    ]
    image, times = file.images[0], [datetime.fromisoformat(text) for text in expected["times"]]
    if len(times) > 1:
        assert image.start_time == times[0]
        assert image.axes[0].positions == tuple((t - times[0]).total_seconds() for t in times)


@corpus.needed
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("real/linked_missing/image-binned-8bit-crop.ims", "C00--T00000.h5"),
        ("real/no_dataset.ims", "metadata but no image"),
    ],
)
def test_files_without_pixels(name, cause, model):
    with pytest.raises(scopeio.ScopeioError, match=cause):
        model.open(corpus.ROOT / name, plugin="napari-scopeio")


@corpus.needed
def test_units():
    scaled, dimensionless, zeroed, odd = corpus.read("obf/crafted_units.obf").images
    assert [(a.name, a.unit) for a in scaled.axes] == [("T", "s"), ("Y", "µm"), ("X", "µm")]
    assert [a.scale for a in scaled.axes] == pytest.approx([0.01, 0.1, 2.0])
    assert scaled.unit == "1/s"
    assert [a.unit for a in dimensionless.axes] == [None, "µm", "µm"]
    assert [a.scale for a in zeroed.axes] == pytest.approx([0.3, 0.2, 0.1])
    assert [a.scale for a in odd.axes] == [None, pytest.approx(-0.2), pytest.approx(0.1)]


@corpus.needed
@pytest.mark.parametrize(
    ("name", "step"), [("dummy_3channel", 0.02), ("data_analysis_example", 0.16)]
)
def test_real_pixel_sizes(name, step):
    for image in corpus.read(f"real/{name}.msr").images:
        assert [(a.name, a.scale, a.unit) for a in image.axes] == [
            (axis, pytest.approx(step), "µm") for axis in "YX"
        ]


@corpus.each("levels", "real/")
def test_real_ims_to_obf(name, tmp_path):
    check_conversion(corpus.read(name), tmp_path / "out.obf")


@corpus.needed
@pytest.mark.parametrize("name", ["data_analysis_example", "dummy_1channel", "dummy_3channel"])
def test_real_msr_to_ims(name, tmp_path):
    check_conversion(corpus.read(f"real/{name}.msr"), tmp_path / "out.ims")


def check_conversion(file, target):
    scopeio.write(target, file.images)
    for before, after in zip(file.images, scopeio.read(target).images, strict=True):
        np.testing.assert_array_equal(after.data, before.data)
        assert after.name == before.name
        for old, new in zip(before.axes, after.axes, strict=True):
            assert (new.name, new.unit) == (old.name, old.unit)
            assert (new.scale, new.origin) == pytest.approx((old.scale, old.origin), rel=1e-9)
