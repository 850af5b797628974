"""ImageJ's description. The right values are those that ImageJ's FileOpener gives."""

import numpy as np
import pytest
import tifffile
from build_tiff import planes, write_pages
from corpus import quietly

import napari_scopeio as scopeio


def read(tmp_path, description, pages=None, **options):
    pages = planes(4) if pages is None else pages
    return quietly(scopeio.read, write_pages(tmp_path / "a.tif", pages, description, **options))


def steps(image):
    return {a.name: (a.scale and pytest.approx(a.scale), a.unit) for a in image.axes}


@pytest.mark.parametrize(
    ("keys", "step"),
    [
        ("unit=micron", (1, "µm")),
        ("unit=nm", (1e-3, "µm")),
        ("unit=micron\nspacing=-2.5", (2.5, "µm")),
        ("unit = um\r\nspacing : 3\r\nzunit=mm", (3000, "µm")),
        ("unit=micron\nspacing=NaN", (1, "µm")),
        ("unit=pixel", (None, None)),
        ("unit=inch", (None, None)),
        ("spacing=2", (2, None)),
        ("", (None, None)),
    ],
)
@pytest.mark.parametrize("counts", ["images=4\nslices=4", "images=4", ""])
def test_the_step_of_z(tmp_path, keys, step, counts):
    file = read(tmp_path, f"ImageJ=1.54f\n{counts}\n{keys}")
    assert (steps(file.images[0])["Z"], file.notices) == (step, ())


@pytest.mark.parametrize(
    ("unit", "density", "tag", "step", "notice"),
    [
        ("unit=micron", 2, "none", 0.5, None),
        ("unit=micron", 2, "inch", 0.5, None),
        ("unit=um", 20_000, "centimeter", 0.5, None),
        ("unit=cm", 20_000, "centimeter", 0.5, None),
        ("", 20_000, "centimeter", 0.5, None),
        ("unit=micron", 2, "centimeter", 0.5, "like ImageJ"),
        ("unit=micron", 20_000, "centimeter", 0.5, "unlike ImageJ"),
        ("unit=inch", 300, "inch", None, None),
    ],
)
def test_the_unit_beside_the_resolution_tags(tmp_path, unit, density, tag, step, notice):
    file = read(tmp_path, f"ImageJ=1.5\n{unit}", resolution=(density,) * 2, resolutionunit=tag)
    assert steps(file.images[0])["X"] == (step, step and "µm")
    assert [f"; {notice}" in text for text in file.notices] == [True] * bool(notice)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "counts", ["slices=3", "slices=5", "channels=2\nframes=3", "frames=x\nslices=2"]
)
def test_counts_that_do_not_multiply_give_every_plane(tmp_path, counts, compression):
    file = read(tmp_path, f"ImageJ=1.54f\nimages=4\n{counts}", compression=compression)
    np.testing.assert_array_equal(file.images[0].data, planes(4))
    assert "there are 4 planes" in file.notices[0]


def test_one_plane_that_kept_the_description_of_its_stack(tmp_path):
    file = read(tmp_path, "ImageJ=1.49i\nimages=3500\nslices=3500", planes(1)[0])
    assert (file.images[0].shape, file.skipped) == ((6, 8), ())
    assert "there is 1 plane" in file.notices[0]


@pytest.mark.parametrize("order", ["czt", "ctz", "zct", "ztc", "tcz", "tzc"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_hyperstacks_agree_with_tifffile(tmp_path, order, compression):
    keys = f"ImageJ=1.5\nimages=24\nchannels=2\nslices=3\nframes=4\norder={order}"
    file = read(tmp_path, keys, planes(24), compression=compression)
    with tifffile.TiffFile(file.path) as tiff:
        expected = tiff.asarray().transpose([tiff.series[0].axes.index(x) for x in "CTZYX"])
    np.testing.assert_array_equal([image.data for image in file.images], expected)


@pytest.mark.parametrize("samples", [3, 4])
@pytest.mark.parametrize("slices", [1, 5])
def test_bio_formats_counts_samples_as_images(tmp_path, samples, slices):
    pages = planes(slices, shape=(6, 8 * samples)).reshape(slices, 6, 8, samples).astype("u1")
    keys = (
        f"ImageJ=\nhyperstack=true\nimages={samples * slices}\nchannels={samples}\nslices={slices}"
    )
    file = read(tmp_path, keys, pages, photometric="rgb")
    assert file.notices == ()
    np.testing.assert_array_equal(file.images[0].data, pages.squeeze())


def test_imagej2_lists_every_axis(tmp_path):
    keys = (
        "SCIFIO=0.43.3\naxes=X,Y,Z,Channel,Time,Spectra\nlengths=8,6,3,2,2,2\n"
        "scales=0.5,250,2,1,1.5,1\nunits=micrometer,nm,\\u00B5m,null,min,null\n"
        "images=24\nchannels=2\nslices=3\nframes=2\nunit=micrometer"
    )
    file = read(tmp_path, keys, planes(24), resolution=(2e4, 40), resolutionunit="centimeter")
    expected = {"Spectra": (None, None), "T": (90, "s"), "Z": (2, "µm")}
    assert steps(file.images[1]) == expected | {"Y": (0.25, "µm"), "X": (0.5, "µm")}
    np.testing.assert_array_equal(
        file.images[1].data, planes(24).reshape(2, 2, 2, 3, 6, 8)[:, :, 1]
    )
    assert file.notices == ()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("cf=0\nc0=-32768.0\nc1=1.0\nvunit=Gray Value", "-32768 + 1 × value"),
        ("cf=2\nc0=1\nc1=2\nc2=3\nc3=4\nvunit=nM", "a fitted curve of them, in 'nM'"),
        ("cf=21\nvunit=OD", "optical density"),
        ("slices=4\nfinterval=30", "frame interval of 30"),
        ("inverty=true", "counts it upwards"),
        ("cf=0\nc0=0\nc1=1\nvunit=counts", None),
        ("cf=20\nvunit=Gray Value\nfps=7\nloop=false", None),
    ],
)
def test_keys_that_change_the_meaning_are_named(tmp_path, keys, words):
    file = read(tmp_path, f"ImageJ=1.54f\nimages=4\n{keys}")
    assert [words in text for text in file.notices] == [True] * bool(words)
    np.testing.assert_array_equal(file.images[0].data, planes(4))


def test_the_unit_of_float_values(tmp_path):
    assert read(tmp_path, "ImageJ=1.5\nvunit=ns", planes(1).astype("f4")).images[0].unit == "ns"


def test_stacks_that_were_appended_are_not_lost(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as tiff:
        for pair in planes(6).reshape(3, 2, 6, 8):
            tiff.write(pair, description="ImageJ=1.5\nimages=2\nchannels=2", metadata=None)
    with pytest.warns(scopeio.ScopeioWarning, match="there are 6 planes"):
        np.testing.assert_array_equal(scopeio.imread(path), planes(6))
