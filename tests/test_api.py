import json
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Display, Image, ScopeioError

PROJECT = Path(__file__).parents[1]


def test_import_and_command_line_load_no_gui_and_no_dask(tmp_path):
    path = write_ims(tmp_path / "a.ims", counts((1, 1, 2, 4, 4)))
    program = (
        "import sys, json; from napari_scopeio._cli.main import main;"
        f"main(['info', {str(path)!r}]); print(json.dumps(list(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    loaded = set(json.loads(output.stdout.splitlines()[-1]))
    assert "h5py" in loaded
    assert not loaded & {"napari", "qtpy", "PyQt6", "dask", "pint"}


def test_errors():
    assert not issubclass(ScopeioError, ValueError)
    with pytest.raises(FileNotFoundError, match=r"absent\.obf"):
        scopeio.read("absent.obf")
    with pytest.raises(ScopeioError, match="a folder"):
        scopeio.read(PROJECT)
    with pytest.raises(TypeError, match="from_array"):
        scopeio.write("a.obf", np.zeros((2, 2)))


def test_imread_chooses_image_and_level(tmp_path):
    data = counts((1, 2, 3, 8, 8))
    path = write_ims(tmp_path / "a.ims", data, levels=2, channels=[{"Name": "a"}, {"Name": "b"}])
    np.testing.assert_array_equal(scopeio.imread(path, image=1, level=1), data[0, 1, :, ::2, ::2])
    np.testing.assert_array_equal(scopeio.imread(path, "b"), data[0, 1])
    with pytest.raises(ScopeioError, match="no image 2; it has 0 'a'; 1 'b'"):
        scopeio.imread(path, 2)
    with pytest.raises(ScopeioError, match="no level 2"):
        scopeio.imread(path, level=2)


def test_to_xarray(tmp_path):
    stack = Stack(counts((3, 4, 5)), positions={2: [0, 1e-6, 5e-6]}, column_labels={2: list("abc")})
    labelled = scopeio.read(write_obf(tmp_path / "a.obf", stack)).images[0].to_xarray()
    assert isinstance(labelled.data, da.Array)
    assert labelled.dims == ("Z", "Y", "X")
    assert labelled.Z.values == pytest.approx([0, 1, 5])
    assert labelled.X.values == pytest.approx([0.05, 0.15, 0.25, 0.35, 0.45])
    assert (labelled.X.units, list(labelled.Z_label)) == ("µm", list("abc"))
    np.testing.assert_array_equal(labelled.sel(Z=5), stack.data[2])


def test_from_array():
    data = counts((2, 3, 4))
    image = Image.from_array(data, "tyx", scale=(5, 20, 20), units=("ms", "nm", "nm"))
    assert [(a.name, a.unit) for a in image.axes] == [("T", "s"), ("Y", "µm"), ("X", "µm")]
    assert [a.scale for a in image.axes] == pytest.approx([0.005, 0.02, 0.02])
    assert [(a.name, a.unit) for a in Image.from_array(data).axes] == [(n, None) for n in "ZYX"]
    image.data.compute()[:] = 0
    assert data.any()


def test_units_without_steps():
    data = counts((3, 4))
    axes = Image.from_array(data, units=("nm", None)).axes
    assert [(a.scale, a.unit) for a in axes] == [(pytest.approx(1e-3), "µm"), (None, None)]
    axes = Image.from_array(data, scale=(None, 2), units=("µm", "µm")).axes
    assert [(a.scale, a.unit) for a in axes] == [(None, None), (2, "µm")]


@pytest.mark.parametrize("unit", ["px", "pixels", "Pixel", "css_pixel"])
def test_pixels_are_no_length(unit):
    axes = Image.from_array(counts((3, 4)), scale=(2, 2), units=(unit, unit)).axes
    assert [(axis.scale, axis.unit) for axis in axes] == [(2, None)] * 2


def test_an_array_of_unknown_shape():
    data = da.ones((3, 4))
    with pytest.raises(ScopeioError, match="compute_chunk_sizes"):
        Image.from_array(data[data[:, 0] > 0])


@pytest.mark.parametrize("extension", ["obf", "ims", "ome.tif", "ome.zarr"])
@pytest.mark.parametrize("high", [np.uint16(9), np.float32(9), np.nan, 2])
def test_a_display_takes_numpy_values(tmp_path, extension, high):
    display = Display(color=np.array([1, 0.5, 0, 1], "f4"), limits=(np.uint16(2), high))
    assert display == Display(color=(1, 0.5, 0), limits=(2, 9) if high == 9 else None)
    scopeio.write(tmp_path / f"a.{extension}", Image.from_array(counts((3, 4)), display=display))


@pytest.mark.parametrize(
    "options",
    [
        *({"color": color} for color in ("red", (255, 0, 0), (1, 1))),
        *({"gamma": 0}, {"opacity": 2}, {"limits": (5, 1)}, {"color_table": [(1, 1, 1)]}),
    ],
)
def test_display_refusals(options):
    with pytest.raises(ScopeioError, match="Display"):
        Display(**options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "YX"}, "3 different axis names"),
        ({"axes": "YYX"}, "3 different axis names"),
        ({"axes": "SYX"}, "last axis"),
        ({"scale": (1, 1)}, "an entry for each"),
        ({"scale": (0, 1, 1)}, "no scale 0"),
        ({"origin": (np.nan, 1, 1)}, "finite"),
        ({"units": ("frame", "m", "m")}, "not a physical unit"),
    ],
)
def test_from_array_refusals(options, cause):
    with pytest.raises(ScopeioError, match=cause):
        Image.from_array(counts((2, 3, 4)), **options)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msr", b"\x01\0\xff\xff\0\0\n\0CDataStack" + bytes(99), "LaVision.*Bio-Formats"),
        ("a.msr", b"\7\0\0\0;\2\xff\xff\1\0\t\0CProperty" + bytes(99), "LaVision(?!.*Fiji)"),
        ("a.msr", b"spc\1" + bytes(99), "LaVision(?!.*Fiji)"),
        ("a.ims", b"\x00\x4c\xa1\x0c" + bytes(99), r"Imaris 2\.7.*File Converter"),
        ("a.ims", b"II*\0" + bytes(99), "Imaris 3 TIFF.*File Converter"),
        ("a.arf", b"\x01\0\x02\0" + bytes(99), "WebEx.*Player"),
        ("a.dbl", b"version https://git-lfs.github.com/spec/v1\n" + bytes(99), "git lfs pull"),
        ("a.obf", b"", "empty"),
        ("a.obf", b"hello", "not an OBF"),
    ],
)
def test_lookalikes(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ScopeioError, match=f"{name}: .*{cause}"):
        scopeio.read(tmp_path / name)
