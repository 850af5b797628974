"""What Bio-Formats, and so Fiji, makes of our files."""

import corpus
import judge
import numpy as np
import pytest
from build_obf import METRE, SECOND, Stack, write_obf
from build_other import counts, noise

import napari_scopeio as scopeio
from napari_scopeio import Image

pytestmark = pytest.mark.skipif(not judge.IS_THERE, reason="needs a JDK and Bio-Formats")

SIZES = {"T": 3, "C": 2, "Z": 5, "Y": 37, "X": 45}
STEPS = {"T": 2.5, "Z": 0.7, "Y": 0.11, "X": 0.09}
AXES = ["YX", "ZYX", "TYX", "CYX", "TZYX", "TCYX", "CZYX", "ZTYX", "TCZYX"]
TYPES = {
    "obf": ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"],
    "ims": ["u1", "u2", "u4", "f4"],
    "ome.tif": ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"],
}
COMPRESSIONS = {
    "obf": ["zlib", "none"],
    "ims": ["gzip", "shuffle-gzip", "none"],
    "ome.tif": ["zlib", "none"],
}


@pytest.fixture(scope="module")
def bioformats():
    running = judge.Judge()
    with running.process:
        yield running


@pytest.fixture
def saved(bioformats, tmp_path):
    def saved(extension, *images, **options):
        corpus.quietly(scopeio.write, tmp_path / f"a.{extension}", images, **options)
        return bioformats.read(tmp_path / f"a.{extension}")

    return saved


def as_tczyx(data, axes):
    missing = [name for name in "TCZYX" if name not in axes]
    full = data.reshape((1,) * len(missing) + data.shape)
    return full.transpose([[*missing, *axes].index(name) for name in "TCZYX"])


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize(("extension", "dtype"), [(e, t) for e in TYPES for t in TYPES[e]])
def test_grid(saved, extension, dtype, axes):
    data = counts([SIZES[name] for name in axes], dtype)
    image = Image.from_array(data, axes, scale=[STEPS.get(name) for name in axes])
    # Bio-Formats takes no time step from an IMS, the vendor's included.
    steps = {n: STEPS[n] for n in axes if n != "C" and (extension, n) != ("ims", "T")}
    for compression in COMPRESSIONS[extension]:
        (series,) = saved(extension, image, compression=compression)
        series.check(as_tczyx(data, axes), **steps)


def test_obf_with_a_field_of_centimetres(saved):
    data = counts((3, 40, 50))
    (series,) = saved("obf", Image.from_array(data, scale=(9000, 300, 500)))
    series.check(data[None, None], Z=9000, Y=300, X=500)


@pytest.mark.parametrize(
    "shape",
    [
        (8, 256, 256),
        (40, 64, 64),
        (9, 300, 300),
        (60, 9, 11),
        (6, 1024, 700),
        (5, 509, 521),
        (5000, 4, 4),
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_jumps_between_the_planes_of_a_compressed_obf(saved, tmp_path, shape, dtype):
    data = counts(shape, dtype, mean=0.2)
    (series,) = saved("obf", Image.from_array(data))
    series.check(data[None, None])
    (image,) = scopeio.read(tmp_path / "a.obf").images
    np.testing.assert_array_equal(image.data, data)
    assert (image.metadata["compression"] == "zlib") == (shape != (5000, 4, 4))


@pytest.mark.parametrize("shape", [(2, 3), (64, 64), (5, 700, 700)])
def test_a_stack_that_does_not_shrink(saved, tmp_path, shape):
    arrays = [noise(shape, "u1"), counts((3, 64, 64))]
    for series, data in zip(saved("obf", *map(Image.from_array, arrays)), arrays, strict=True):
        series.check(as_tczyx(data, "ZYX"[-data.ndim :]))
    images = scopeio.read(tmp_path / "a.obf").images
    assert [image.metadata["compression"] for image in images] == ["none", "zlib"]


@pytest.mark.parametrize("count", [2, 3, 4, 12])
def test_the_first_of_several_images_in_an_ims(saved, count):
    arrays = [counts((2 + n, 20 + n, 30 - n)) for n in range(count)]
    images = [Image.from_array(data, scale=(1 + n, 0.5, 0.1 + n)) for n, data in enumerate(arrays)]
    saved("ims", *images)[0].check(arrays[0][None, None], Z=1, Y=0.5, X=0.1)


@pytest.mark.parametrize("extension", ["ims", "ome.tif"])
def test_pyramids(saved, extension):
    data = counts((4, 1100, 1200), mean=0.2)
    (series,) = saved(extension, Image.from_array(data, scale=(2, 0.5, 0.5)))
    series.check(data[None, None], Z=2, X=0.5)
    assert series.facts["levels"] == 2


def test_arf(bioformats, saved, tmp_path):
    data = counts((3, 20, 30))
    saved("arf", Image.from_array(data[0]))[0].check(data[None, None, :1])
    with pytest.warns(scopeio.ScopeioWarning, match="two bytes earlier.*OME-TIFF"):
        scopeio.write(tmp_path / "series.arf", Image.from_array(data, "TYX"))
    shifted = np.roll(data, 1)
    assert bioformats.read(tmp_path / "series.arf")[0].wrong_planes(shifted[:, None, None]) == [
        (0, 0, 0)
    ]


@pytest.mark.parametrize("extension", ["obf", "ome.tif"])
def test_lifetime_is_a_modulo_axis(saved, extension):
    data = counts((25, 3, 20, 30))
    units = ("s", "um", "um", "um")
    image = Image.from_array(data, ["LT", *"ZYX"], scale=(8e-11, 1, 0.1, 0.1), units=units)
    (series,) = saved(extension, image)
    series.check(data[:, None], Z=1, X=0.1)
    assert series.root.find(".//{*}ModuloAlongT").get("Type") == "lifetime"
    if extension == "ome.tif":
        assert (series.facts["modulo_types"][2], series.facts["modulo_lengths"]) == (
            "lifetime",
            [1, 1, 25],
        )


def test_a_lifetime_stack_of_becker_and_hickl(saved, tmp_path):
    data = counts((6, 7, 16))
    stack = Stack(
        data, labels=["SPCM-Channels", "ExpControl X", "ExpControl Y"], units=[SECOND, METRE, METRE]
    )
    (series,) = saved("obf", *scopeio.read(write_obf(tmp_path / "in.msr", stack)).images)
    series.check(np.moveaxis(data, -1, 0)[None, None], X=0.1)


def test_an_edited_obf_does_not_keep_a_stale_description(saved, tmp_path):
    data = counts((3, 20, 30))
    scopeio.write(tmp_path / "first.obf", [Image.from_array(data, axes) for axes in ("ZYX", "TYX")])
    (series,) = saved("obf", scopeio.read(tmp_path / "first.obf").images[1])
    series.check(data[:, None, None])


@pytest.mark.parametrize(
    ("extension", "data", "options"),
    [
        ("ims", counts((20, 30)), {"compression": "lz4"}),
        ("obf", counts((20, 30), "i8"), {}),
        ("obf", counts((20, 30), "c8"), {}),
        ("ome.tif", counts((20, 30), "c8"), {}),
    ],
)
def test_the_limits_that_the_manual_states(saved, extension, data, options):
    with pytest.raises((judge.RefusedError, AssertionError)):
        saved(extension, Image.from_array(data), **options)[0].check(as_tczyx(data, "YX"))


@corpus.needed
@pytest.mark.parametrize("extension", TYPES)
@pytest.mark.parametrize("name", ["dummy_3channel.msr", "PyramidalCell.ims", "SwimmingAlgae.ims"])
def test_real_files(saved, name, extension):
    images = corpus.read(f"real/{name}").images
    axes = [axis.name for axis in images[0].axes]
    arrays = [as_tczyx(np.asarray(image.data), axes) for image in images]
    expected = arrays if extension == "obf" else [np.concatenate(arrays, axis=1)]
    for series, data in zip(saved(extension, *images)[: len(expected)], expected, strict=True):
        series.check(data, X=images[0].axes[-1].scale)
