import subprocess
import sys
from datetime import timedelta
from importlib.metadata import requires

import corpus
import numpy as np
import pytest
from build_other import noise, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioWarning
from napari_scopeio._metadata import Metadata

bioio = pytest.importorskip("bioio")
checks = pytest.importorskip("bioio_base.test_utilities")
DATA = noise((3, 2, 8, 32, 48))


@pytest.fixture(params=["BioImage", "Reader"])
def container(request):
    from napari_scopeio._bridges.bioio import Reader

    return Reader if request.param == "Reader" else bioio.BioImage


@pytest.fixture
def pyramid(tmp_path):
    ends = {f"ExtMin{n}": 0 for n in range(3)} | {"ExtMax0": 12, "ExtMax1": 16, "ExtMax2": 16}
    stamps = [f"2024-05-06 07:00:{2 * time:02}.000" for time in range(3)]
    names = [{"Name": "DAPI"}, {"Name": "GFP"}]
    write_ims(tmp_path / "a.IMS", DATA, 2, ends | {"Unit": "um"}, names, stamps)
    return tmp_path / "a.IMS"


@pytest.mark.parametrize("level", [0, 1])
def test_a_pyramid_passes_the_checks_of_bioio_base(pyramid, container, level):
    shape = scopeio.read(pyramid).images[0].levels[level].shape
    image = checks.run_image_file_checks(
        container,
        pyramid,
        set_scene="Image:0",
        expected_scenes=("Image:0",),
        expected_current_scene="Image:0",
        expected_shape=(3, 2, *shape[1:]),
        expected_dtype=DATA.dtype,
        expected_dims_order="TCZYX",
        expected_channel_names=["DAPI", "GFP"],
        expected_physical_pixel_sizes=(16 / shape[1], 16 / shape[2], 12 / shape[3]),
        expected_metadata_type=Metadata,
        set_resolution_level=level,
        expected_current_resolution_level=level,
        expected_resolution_levels=(0, 1),
    )
    assert image.time_interval == timedelta(seconds=2)
    assert np.array_equal(image.data[:, 1], scopeio.imread(pyramid, 1, level))


def test_images_that_are_not_one_array_are_scenes(tmp_path, container):
    arrays = [DATA[0, 0], DATA[0, 1], DATA[1, 1, 0].astype("f4")]
    scopeio.write(tmp_path / "a.obf", [Image.from_array(a, name=str(a.sum())) for a in arrays])
    image = checks.run_multi_scene_image_read_checks(
        container, tmp_path / "a.obf", 0, (1, 2, 8, 32, 48), DATA.dtype, 1, (1, 1, 1, 32, 48), "f4"
    )
    assert image.physical_pixel_sizes == (None, None, None)
    assert image.time_interval is None


def test_a_plane_is_read_without_the_rest(tmp_path, reads):
    write_ims(tmp_path / "a.ims", data := noise((2, 2, 16, 256, 256)), chunks=(1, 256, 256))
    image = bioio.BioImage(tmp_path / "a.ims")
    assert np.array_equal(image.get_image_data("YX", T=1, C=1, Z=5), data[1, 1, 5])
    assert np.array_equal(image.get_image_data("ZX", Z=[1, 3], Y=2), data[0, 0, [1, 3], 2])
    assert sum(count for _, count in reads) < data.nbytes / 8


def test_a_lifetime_axis_is_not_lost(tmp_path):
    units = ["ns", "µm", "µm"]
    stack = Image.from_array(DATA[0, 0], ["LT", "Y", "X"], scale=[1, 1, 1], units=units)
    scopeio.write(tmp_path / "a.obf", stack)
    with pytest.warns(ScopeioWarning, match="no axis for 'LT', so T holds it"):
        assert np.array_equal(bioio.BioImage(tmp_path / "a.obf").data[:, 0, 0], DATA[0, 0])


def test_a_url(pyramid, server):
    assert np.array_equal(bioio.BioImage(server.url("a.IMS")).dask_data, DATA)


def test_another_vendors_msr_is_left_to_other_readers(tmp_path, container):
    from bioio_base.exceptions import UnsupportedFileFormatError

    (tmp_path / "a.msr").write_bytes(b"\0\0CDataStack" * 9)
    with pytest.raises(UnsupportedFileFormatError):
        container(tmp_path / "a.msr")


def test_a_real_measurement():
    path = corpus.ROOT / "real/dummy_3channel.msr"
    if not path.exists():
        pytest.skip(corpus.ABSENT)
    image, own = bioio.BioImage(path), scopeio.read(path).images
    assert image.channel_names == [each.name for each in own]
    assert pytest.approx(0.02) == image.physical_pixel_sizes.X
    assert np.array_equal(image.data.squeeze(), [each.data for each in own])


def test_bioio_base_is_listed_once_or_bioio_would_open_no_file_at_all():
    assert sum(line.startswith("bioio-base") for line in requires("napari-scopeio")) == 1


def test_importing_us_loads_none_of_the_optional_libraries():
    code = "import sys, napari_scopeio; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"bioio", "bioio_base", "xarray", "fsspec", "aiohttp", "tifffile", "zarr"}


def test_the_home_folder_and_the_units(pyramid, container, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(pyramid.parent))
    units = [each.unit and str(each.unit) for each in container("~/a.IMS").dimension_properties]
    assert units == ["second", None, "micrometer", "micrometer", "micrometer"]
