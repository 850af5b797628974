"""What OME output says about the experiment, as ome-types and tifffile read it."""

import base64

import corpus
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Display, Image
from napari_scopeio._formats.obf.properties import to_xml

LASERS = {"Exc 561": 561e-9, "Exc 640": 640e-9, "STED 775": 775e-9}


@pytest.fixture(params=["a.ome.tif", "a.ome.zarr"])
def described(request, tmp_path):
    def described(*images):
        path = tmp_path / request.param
        corpus.quietly(scopeio.write, path, images)
        if path.is_dir():
            return ome_types.from_xml(path / "OME/METADATA.ome.xml", validate=True)
        return ome_types.from_tiff(path, validate=True)

    return described


def settings(objective="100X_NA1.4_oil_UPLSAPO100XO", active=("Exc 640", "STED 775")):
    channel = {
        "name": "STAR RED",
        "detsel": {"detector": "APD 2", "spectral_range": {"min": 650e-9, "max": 720e-9}},
        "lasers": [{"id": name, "active": name in active} for name in LASERS],
    }
    stage = {f"coarse_{name}": {"g_off": n * 1e-3} for n, name in enumerate("xyz")}
    document = {
        "ExpControl": {"measurement": {"channels": [channel]}, "scan": {"range": stage}},
        "Stand": {"light_path": {"objlens": objective}},
        "Pinhole": {"size_used": 6e-5},
        "easyCommander": {"meas_config": {"dye_steps": [{"dye": "STAR RED"}]}},
    }
    devices = [{"id": name, "name": name, "wavelength": metres} for name, metres in LASERS.items()]
    return to_xml(
        {"doc": document, "hwr": {"ExpControl": {"devices": {"lasers": {"lasers": devices}}}}}
    )


def stacks(tmp_path, **tags):
    pair = (Stack(counts((6, 8)), name, tags=tags) for name in ("STAR RED {0}", "other {0}"))
    return scopeio.read(write_obf(tmp_path / "in.msr", *pair, tags={"note": "<&>"})).images


def maps(ome):
    return [
        (m.k, m.value) for each in ome.structured_annotations.map_annotations for m in each.value.ms
    ]


def test_the_settings_of_imspector(described, tmp_path):
    ome = described(*stacks(tmp_path, imspector=settings()))
    (instrument,), (image,) = ome.instruments, ome.images
    (lens,) = instrument.objectives
    assert (lens.nominal_magnification, lens.lens_na, lens.immersion.value) == (100, 1.4, "Oil")
    assert (image.objective_settings.id, lens.model) == (lens.id, "100X_NA1.4_oil_UPLSAPO100XO")
    assert (image.stage_label.x, image.stage_label.y, image.stage_label.z) == (0, 1000, 2000)
    red, other = image.pixels.channels
    assert (red.fluor, red.excitation_wavelength, red.pinhole_size) == ("STAR RED", 640, 60)
    lasers = {laser.id: laser.wavelength for laser in instrument.lasers}
    assert (sorted(lasers.values()), lasers[red.light_source_settings.id]) == ([561, 640, 775], 640)
    assert (red.detector_settings.id, "APD 2") == (
        instrument.detectors[0].id,
        instrument.detectors[0].model,
    )
    band = red.light_path.emission_filters[0].ref.transmittance_range
    assert (band.cut_in, band.cut_out, red.emission_wavelength) == (650, 720, None)
    assert (other.fluor, other.excitation_wavelength, other.detector_settings) == (None, None, None)


def test_of_two_excitations_none_is_chosen(described, tmp_path):
    ome = described(*stacks(tmp_path, imspector=settings(active=tuple(LASERS))))
    assert ome.images[0].pixels.channels[0].excitation_wavelength is None


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("UPLSAPO 60x/1.2 Water", (60, 1.2, "Water")),
        ("20X_NA0.75_air", (20, 0.75, "Air")),
        ("Foil holder 3", (None, None, None)),
    ],
)
def test_objectives(described, tmp_path, name, facts):
    (lens,) = described(*stacks(tmp_path, imspector=settings(name))).instruments[0].objectives
    assert (
        lens.nominal_magnification,
        lens.lens_na,
        lens.immersion and lens.immersion.value,
    ) == facts


def test_tags_travel_whole_and_once(described, tmp_path):
    found = maps(described(*stacks(tmp_path, text="a\r\n</M> µ", odd=b"\0\xff\x01")))
    assert found.count(("text", "a\r\n</M> µ")) == found.count(("note", "<&>")) == 1
    assert base64.b64decode(dict(found)["odd (base64)"]) == b"\0\xff\x01"


def test_the_settings_of_an_ims(described, tmp_path):
    channel = {
        "LSMExcitationWavelength": "488 nm",
        "LSMEmissionWavelength": "520",
        "LSMPinhole": "1",
    }
    image = {"LensPower": "63", "NumericalAperture": "1.3"}
    stamps = ["2024-01-01 10:00:00.000", "2024-01-01 10:00:07.500"]
    path = write_ims(tmp_path / "in.ims", counts((2, 1, 1, 6, 8)), 1, image, [channel], stamps)
    ome = described(*scopeio.read(path).images)
    (lens,), pixels = ome.instruments[0].objectives, ome.images[0].pixels
    assert (lens.nominal_magnification, lens.lens_na, lens.model) == (63, 1.3, None)
    (channel,) = pixels.channels
    assert (channel.excitation_wavelength, channel.emission_wavelength, channel.pinhole_size) == (
        488,
        520,
        None,
    )
    assert ([plane.delta_t for plane in pixels.planes], ome.images[0].acquisition_date.hour) == (
        [0, 7.5],
        10,
    )
    assert ("Channel 0/LSMPinhole", "1") in maps(ome)


def test_nothing_is_said_of_a_bare_array(described):
    ome = described(Image.from_array(counts((6, 8))))
    assert (ome.instruments, len(ome.structured_annotations), ome.images[0].acquisition_date) == (
        [],
        0,
        None,
    )


@pytest.mark.parametrize(
    ("table", "color"),
    [
        ([(1, 1, 1), (0, 0, 0)], (255, 255, 255)),
        ([(0, 0, 0), (1, 0, 0)], (255, 0, 0)),
        ([(0, 0, 0), (0, 1, 0), (0, 0, 0.1)], (0, 255, 0)),
    ],
)
def test_a_reversed_table_is_not_black(described, table, color):
    ome = described(Image.from_array(counts((6, 8)), display=Display(color_table=table)))
    assert ome.images[0].pixels.channels[0].color.as_rgb_tuple() == color


@pytest.mark.parametrize("bins", [7, 25, 49, 250])
def test_tifffile_unfolds_further_axes(tmp_path, bins):
    data = counts((bins, 3, 2, 4, 2, 5, 6))
    names, units = ["LT", "detector", "angle", *"TZYX"], ["s", None, "rad", "s", "um", "um", "um"]
    image = Image.from_array(data, names, scale=(8e-11, None, 0.5, 9, 1, 1, 1), units=units)
    scopeio.write(tmp_path / "a.ome.tif", image)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        series, ome = tiff.series[0], ome_types.from_xml(tiff.ome_metadata, validate=True)
        assert series.axes == "QTHZAYX"
        np.testing.assert_array_equal(series.asarray(), data.transpose(1, 3, 0, 4, 2, 5, 6))
    times = [
        plane.delta_t for plane in ome.images[0].pixels.planes if plane.the_z == plane.the_c == 0
    ]
    assert times == np.repeat([0, 9, 18, 27], bins).tolist()


def test_zarr_folds_lifetime_into_time_and_says_so(tmp_path):
    data = counts((7, 2, 5, 6))
    image = Image.from_array(
        data, ["LT", *"TYX"], scale=(8e-11, 9, 1, 1), units=("s", "s", "um", "um")
    )
    with pytest.warns(scopeio.ScopeioWarning, match="two share one"):
        scopeio.write(tmp_path / "a.ome.zarr", image)
    stored = zarr.open_array(tmp_path / "a.ome.zarr/0")[:]
    np.testing.assert_array_equal(stored.reshape(2, 7, 5, 6), data.swapaxes(0, 1))
    xml = (tmp_path / "a.ome.zarr/OME/METADATA.ome.xml").read_text("utf-8")
    assert 'Type="lifetime" TypeDescription="LT" Unit="ns" Start="0.0" Step="0.08"' in xml
