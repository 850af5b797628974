import itertools
import pickle
from datetime import datetime

import numpy as np
import pytest
import tifffile
from build_other import noise

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning
from napari_scopeio._cli.main import main
from napari_scopeio._model.views import axis_named

STACK = noise((5, 70, 90))
TCZYX = noise((2, 3, 5, 20, 30))


def steps(image):
    return {axis.name: axis.scale and pytest.approx(axis.scale) for axis in image.axes}


@pytest.mark.parametrize("metadata", [None, {}, {"ome": True}, {"imagej": True}], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"rowsperstrip": 16, "compression": "zlib"},
        {"rowsperstrip": 16, "compression": "zlib", "byteorder": ">"},
        {"compression": "zlib", "predictor": True},
        {"tile": (32, 48)},
        {"tile": (32, 48), "compression": "zlib"},
        {"compression": "lzw"},
        {"compression": "zstd"},
    ],
    ids=str,
)
def test_pixels_in_every_kind_of_storage(tmp_path, metadata, options, open_files):
    if options.get("compression") in ("lzw", "zstd"):
        pytest.importorskip("imagecodecs")
    kind = {"metadata": None} if metadata is None else {"metadata": {"axes": "ZYX"}} | metadata
    tifffile.imwrite(path := tmp_path / "a.TIF", STACK, **kind, **options)
    (image,) = scopeio.read(path).images
    assert steps(image) == {"Z": None, "Y": None, "X": None}
    data = pickle.loads(pickle.dumps(image.data))
    assert np.array_equal(data[1:4, 33:69:3, ::-2], STACK[1:4, 33:69:3, ::-2])
    assert np.array_equal(data + 0, STACK)
    assert np.array_equal(scopeio.imread(path), STACK)
    assert not open_files()


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int16", "uint32", "float16", "float64"])
def test_types(tmp_path, dtype):
    data = (STACK % 2).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", data, compression="zlib")
    result = scopeio.imread(tmp_path / "a.tif")
    assert result.dtype == dtype
    assert np.array_equal(result, data)


@pytest.mark.parametrize("order", [*map("".join, itertools.permutations("TCZ"))])
@pytest.mark.parametrize("ome", [False, True])
def test_axes_in_any_order(tmp_path, order, ome):
    stored = TCZYX.transpose(*map("TCZ".index, order), 3, 4)
    metadata = {"axes": f"{order}YX"}
    tifffile.imwrite(tmp_path / "a.tiff", stored, ome=ome, metadata=metadata, photometric=1)
    images = scopeio.read(tmp_path / "a.tiff").images
    assert [[axis.name for axis in image.axes] for image in images] == [list("TZYX")] * 3
    assert np.array_equal(np.stack([image.data for image in images], 1), TCZYX)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("ome", [False, True])
def test_rgb_stays_together_and_other_samples_are_channels(tmp_path, planar, ome):
    rgb = noise((20, 30, 3), "uint8")
    stored = rgb if planar == "contig" else rgb.transpose(2, 0, 1)
    options = {"planarconfig": planar, "ome": ome, "compression": "zlib"}
    tifffile.imwrite(tmp_path / "rgb.tif", stored, photometric="rgb", **options)
    assert np.array_equal(scopeio.imread(tmp_path / "rgb.tif"), rgb)
    tifffile.imwrite(tmp_path / "three.tif", stored, photometric="minisblack", **options)
    images = scopeio.read(tmp_path / "three.tif").images
    assert np.array_equal(np.stack([image.data for image in images], -1), rgb)


def test_unnamed_axes_are_guessed_with_a_notice(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", TCZYX[:, 0])
    with pytest.warns(ScopeioWarning, match="taken as T, Z"):
        assert np.array_equal(scopeio.imread(tmp_path / "a.tif"), TCZYX[:, 0])


@pytest.mark.parametrize(
    ("unit", "factor"), [("micron", 1), ("um", 1), (r"\u00B5m", 1), ("Microns", 1), ("nm", 1e-3)]
)
def test_an_imagej_hyperstack(tmp_path, unit, factor):
    ramp, none = np.arange(256, dtype="u1"), np.zeros(256, "u1")
    tables = [[ramp, none, none], [none, ramp, ramp], [ramp[::-1], ramp, none]]
    metadata = {"axes": "TZCYX", "unit": unit, "spacing": 3, "finterval": 2, "tunit": "min"}
    metadata |= {"xorigin": -8, "LUTs": list(map(np.array, tables)), "Ranges": (1, 2, 3, 4, 5, 6)}
    metadata |= {"Labels": ["DAPI", "GFP", "Cy5"] * 10}
    stored = TCZYX.swapaxes(1, 2)
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, resolution=(4, 2), metadata=metadata)
    dapi, gfp, cy5 = images = scopeio.read(tmp_path / "a.tif").images
    assert [image.name for image in images] == ["DAPI", "GFP", "Cy5"]
    assert steps(gfp) == {"T": 120, "Z": 3 * factor, "Y": 0.5 * factor, "X": 0.25 * factor}
    assert (gfp.axes[-1].origin, gfp.axes[-1].unit) == (pytest.approx(2 * factor), "µm")
    assert (dapi.display.color, gfp.display.color) == ((1, 0, 0), (0, 1, 1))
    assert (cy5.display.color_table[0], cy5.display.limits) == ((1, 0, 0), (5, 6))
    assert np.array_equal(cy5.data, TCZYX[:, 2])


def test_a_big_imagej_file_has_one_page_and_is_read_lazily(tmp_path, reads):
    stack = noise((40, 256, 256))
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, truncate=True, metadata={"axes": "ZYX"}
    )
    assert np.array_equal(scopeio.read(tmp_path / "a.tif").images[0].data[33], stack[33])
    assert sum(count for _, count in reads) < 2 * stack[0].nbytes


@pytest.mark.parametrize(
    ("density", "unit", "step"),
    [
        (72, "inch", None),
        (300, "inch", None),
        (28.346, "centimeter", None),
        (5, "none", None),
        (20_000, "centimeter", 0.5),
        (50_800, "inch", 0.5),
    ],
)
def test_resolution_tags_count_unless_they_are_for_print(tmp_path, density, unit, step):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], resolution=(density,) * 2, resolutionunit=unit)
    assert steps(scopeio.read(tmp_path / "a.tif").images[0]) == {"Y": step, "X": step}


def test_ome_metadata_levels_and_series_arrive_in_imaris(tmp_path):
    metadata = {"axes": "TCZYX", "AcquisitionDate": "2024-05-06T07:08:09"}
    metadata |= {"PhysicalSizeX": 300, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.4}
    metadata |= {"PhysicalSizeZ": 0.002, "PhysicalSizeZUnit": "mm"}
    metadata |= {"TimeIncrement": 250, "TimeIncrementUnit": "ms"}
    metadata["Channel"] = {
        "Name": ["DAPI", "β-actin", "Cy5"],
        "Color": [65535, 16711935, -16776961],
    }
    metadata["Plane"] = {"PositionX": [1.5] * 30, "PositionXUnit": ["mm"] * 30}
    with tifffile.TiffWriter(path := tmp_path / "a.OME.TIFF", ome=True) as tiff:
        tiff.write(TCZYX, metadata=metadata, subifds=1, tile=(16, 16))
        tiff.write(TCZYX[..., ::2, ::2], subfiletype=1)
        tiff.write(STACK[0], metadata={"Name": "overview"})
    *channels, overview = scopeio.read(path).images
    assert (overview.name, overview.shape) == ("overview", (70, 90))
    assert np.array_equal(channels[1].levels[1], TCZYX[:, 1, :, ::2, ::2])
    assert main(["convert", str(path), str(tmp_path / "out"), "--to", "ims"]) == 0
    for images in (channels, scopeio.read(tmp_path / "out/a_0.ims").images):
        assert [image.name for image in images] == ["DAPI", "β-actin", "Cy5"]
        assert [image.display.color for image in images] == [(0, 0, 1), (0, 1, 0), (1, 0, 0)]
        assert steps(images[2]) == {"T": 0.25, "Z": 2, "Y": 0.4, "X": 0.3}
        assert axis_named(images[2], "X").origin == pytest.approx(1500)
        assert images[2].start_time == datetime(2024, 5, 6, 7, 8, 9)
        assert np.array_equal(images[2].data, TCZYX[:, 2])


def ome_xml(data, uuid="urn:uuid:0", more=""):
    pixels = 'DimensionOrder="XYZCT" Type="uint16" SizeX="90" SizeY="70" SizeZ="5" SizeC="1"'
    image = f'<Image ID="Image:0"><Pixels {pixels} SizeT="1">{data}</Pixels></Image>'
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="{uuid}">{more}{image}</OME>'


def write_set(folder, companion=False):
    entry = '<TiffData FirstZ="{0}" IFD="0"><UUID FileName="{1}">urn:uuid:{0}</UUID></TiffData>'
    data = "".join(entry.format(z, f"z{z}.ome.tif") for z in range(5))
    (folder / "set.companion.ome").write_text(ome_xml(data, "urn:uuid:c"))
    for z, plane in enumerate(STACK):
        pointer = f'<OME UUID="urn:uuid:{z}"><BinaryOnly MetadataFile="set.companion.ome"/></OME>'
        text = pointer if companion else ome_xml(data, f"urn:uuid:{z}")
        tifffile.imwrite(folder / f"z{z}.ome.tif", plane, description=text, metadata=None)


@pytest.mark.parametrize("companion", [False, True])
def test_a_set_of_files_is_one_image_and_is_converted_once(tmp_path, companion):
    write_set(tmp_path, companion=companion)
    assert np.array_equal(scopeio.imread(tmp_path / "z3.ome.tif"), STACK)
    assert main(["convert", str(tmp_path), str(tmp_path / "out"), "--to", "ims"]) == 0
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["z0.ims"]
    assert main(["convert", f"{tmp_path}/z*.tif", f"{tmp_path}/a.ims", "--join", "Z"]) == 0
    assert np.array_equal(scopeio.imread(tmp_path / "a.ims"), STACK)
    (tmp_path / "z1.ome.tif").unlink()
    with pytest.warns(ScopeioWarning, match=r"z1.ome.tif.* read as zeros"):
        assert not scopeio.imread(tmp_path / "z3.ome.tif")[1].any()
    assert main(["convert", f"{tmp_path}/z3.ome.tif", f"{tmp_path}/b.ims"]) == 1


def test_planes_that_were_never_written_get_a_notice(tmp_path):
    text = ome_xml('<TiffData IFD="0" PlaneCount="2"/>')
    tifffile.imwrite(tmp_path / "a.tif", STACK[:2], description=text, metadata=None)
    with pytest.warns(ScopeioWarning, match=r"3 planes .* never written"):
        data = scopeio.imread(tmp_path / "a.tif")
    assert np.array_equal(data[:2], STACK[:2])
    assert not data[2:].any()


def test_a_plate_is_refused_by_name(tmp_path):
    text = ome_xml("<TiffData/>", more='<Plate ID="Plate:0"/><Image ID="Image:1"/>')
    tifffile.imwrite(tmp_path / "a.tif", STACK, description=text, metadata=None)
    with pytest.raises(ScopeioError, match=r"a.tif: .* a plate of 2 images"):
        scopeio.read(tmp_path / "a.tif")


@pytest.mark.parametrize("kind", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}], ids=str)
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kept", [0.001, 0.3, 0.7, 0.95])
def test_a_cut_off_file_is_never_read_in_silence(tmp_path, kind, compression, kept):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, compression=compression, **kind)
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * kept)])
    with pytest.raises((ScopeioError, ScopeioWarning), match=r"a\.tif"):
        [image.data.compute() for image in scopeio.read(path).images]
    assert main(["convert", str(path), str(tmp_path / "a.ims")]) == 1


def test_a_damaged_tile_is_an_error_only_where_it_lies(tmp_path, capsys):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, tile=(32, 32), compression="zlib")
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages[2].dataoffsets[0] + 100
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)
    data = scopeio.read(path).images[0].data
    assert np.array_equal(data[2, 32:], STACK[2, 32:])
    with pytest.raises(ScopeioError, match=r"a.tif: image 0, plane 2"):
        data[2].compute()
    assert main(["verify", str(path)]) == 1
    assert "plane 2" in capsys.readouterr().out


def test_a_changed_file_is_noticed_and_not_saved_over(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, compression="zlib")
    (image,) = scopeio.read(path).images
    with pytest.raises(ScopeioError, match="being read from this file"):
        scopeio.write(path, image)
    image.data[0].compute()
    tifffile.imwrite(path, STACK[1:], compression="zlib", photometric=1)
    with pytest.raises(ScopeioError, match="changed or replaced"):
        image.data[0].compute()


def test_the_palette_of_an_ome_tiff(tmp_path):
    palette = np.random.default_rng(0).integers(0, 256, (3, 256)).astype("u2") * 257
    pixels = np.arange(120, dtype="u1").reshape(10, 12)
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels, colormap=palette)
    (image,) = scopeio.read(tmp_path / "a.ome.tif").images
    np.testing.assert_allclose(image.display.color_table, palette.T / 65535)
    np.testing.assert_array_equal(image.data.compute(), pixels)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(("shape", "axes"), [((5, 10, 12), "ZYX"), ((5, 10, 12, 3), "ZYXS")])
def test_pages_that_a_loop_appended_are_a_stack(tmp_path, compression, shape, axes):
    stack = noise(shape).astype("u1")
    for plane in stack:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, compression=compression)
    (image,) = scopeio.read(tmp_path / "a.tif").images
    assert "".join(axis.name for axis in image.axes) == axes
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data)).compute(), stack)
