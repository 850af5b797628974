from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from build_other import noise

import napari_scopeio as scopeio
from napari_scopeio import Image
from napari_scopeio._cli.main import main

STACK = noise((12, 20, 30))


@pytest.fixture(autouse=True)
def _in_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planes():
    names = [f"z{index}.tif" for index in range(len(STACK))]
    for name, plane in zip(names, STACK, strict=True):
        tifffile.imwrite(name, plane)
    return sorted(names)  # as a shell lists them: z1, z10, z11, z2


def described(path):
    image = scopeio.read(path).images[0]
    return {axis.name: axis.scale and pytest.approx(axis.scale) for axis in image.axes}


@pytest.mark.parametrize("target", ["a.ims", "a.obf", "a.ome.tif"])
def test_planes_join_in_natural_order_and_get_a_voxel_size(target):
    assert (
        main(["convert", *planes(), target, "--join", "z", "--voxel-size", "2um,250nm,0.5um"]) == 0
    )
    assert np.array_equal(scopeio.imread(target), STACK)
    assert described(target) == {"Z": 2, "Y": 0.25, "X": 0.5}


def test_a_folder_joins_along_time():
    planes()
    assert main(["convert", ".", "a.ims", "--join", "T", "--time-step", "5min"]) == 0
    assert np.array_equal(scopeio.imread("a.ims"), STACK)
    assert described("a.ims")["T"] == 300


def test_files_join_as_channels_with_their_names_and_distinct_colours():
    for name, stack in (("gfp", STACK), ("dapi", STACK // 2)):
        tifffile.imwrite(f"{name}.tif", stack)
    assert main(["convert", "*.tif", "a.ims", "--join", "C"]) == 0
    dapi, gfp = scopeio.read("a.ims").images
    assert (dapi.name, gfp.name) == ("dapi", "gfp")
    assert dapi.display.color != gfp.display.color
    assert np.array_equal(gfp.data, STACK)


def test_stacks_of_any_depth_join_end_to_end_with_their_channels():
    both = np.stack([STACK, STACK // 2], 1)
    for name, part in (("1.tif", both[:5]), ("2.tif", both[5:6]), ("3.tif", both[6:])):
        metadata = {"axes": "ZCYX", "spacing": 3, "unit": "um"}
        tifffile.imwrite(name, part, imagej=True, metadata=metadata)
    assert main(["convert", "*.tif", "a.ims", "--join", "Z"]) == 0
    assert np.array_equal(scopeio.imread("a.ims", 1), STACK // 2)
    assert described("a.ims")["Z"] == 3


def test_the_dates_of_the_files_become_the_times():
    for index, seconds in enumerate((0, 10, 25)):
        start = datetime(2024, 5, 6) + timedelta(seconds=seconds)
        scopeio.write(f"{index}.ims", replace(Image.from_array(STACK + index), start_time=start))
    assert main(["convert", "?.ims", "all.ims", "--join", "T"]) == 0
    (image,) = scopeio.read("all.ims").images
    assert image.axes[0].positions == (0, 10, 25)
    assert np.array_equal(image.data[2], STACK + 2)


def test_a_size_that_the_source_has_is_kept(capsys):
    tifffile.imwrite(
        "a.tif", STACK, imagej=True, resolution=(4, 4), metadata={"axes": "ZYX", "unit": "um"}
    )
    assert main(["convert", "a.tif", "a.ims", "--voxel-size", "2,1,1"]) == 0
    assert described("a.ims") == {"Z": 2, "Y": 0.25, "X": 0.25}
    assert "its own step along X, 250 nm, is kept" in capsys.readouterr().err


@pytest.mark.parametrize("odd", [STACK[0, 1:], STACK[0].astype("u1"), None])
def test_a_series_with_an_odd_or_broken_file_is_not_joined(tmp_path, capsys, odd):
    names = planes()
    if odd is None:
        (tmp_path / "z7.tif").write_bytes(b"junk")
    else:
        tifffile.imwrite("z7.tif", odd)
    assert main(["convert", *names, "a.ims", "--join", "Z"]) == 1
    assert "z7.tif" in capsys.readouterr().err
    assert not (tmp_path / "a.ims").exists()


@pytest.mark.parametrize(
    "words",
    [
        "a.ims --voxel-size 1",
        "a.ims --voxel-size 0,1",
        "a.ims --voxel-size 1s,1um",
        "a.ims --voxel-size 2,250,250nm",
        "out/ --to ims --join Z",
        "a.ims --time-step 3um",
        "s3://bucket/a.ims",
    ],
)
def test_wrong_arguments(words):
    with pytest.raises(SystemExit, match="2"):
        main(["convert", "a.tif", *words.split()])


def test_tiffs_beside_a_vendors_files_are_passed_over_with_a_note(tmp_path, capsys):
    scopeio.write("a.obf", Image.from_array(STACK))
    tifffile.imwrite("a.tif", STACK[0])
    assert main(["convert", ".", "out", "--to", "ims"]) == 0
    assert scopeio.imread("out/a.ims").shape == STACK.shape
    assert "1 TIFF or Zarr files are passed over" in capsys.readouterr().err


def test_a_forgotten_destination_costs_no_plane(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["convert", *planes(), "--join", "Z", "--overwrite"])
    assert "z9.tif lies among the sources" in capsys.readouterr().err
    assert np.array_equal(tifffile.imread("z9.tif"), STACK[9])


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        ("z1 z2 z3 z5", "the numbers jump from 'z3' to 'z5'"),
        ("z1 z2 stack", "differ in more than their numbers"),
        ("z1_c0 z1_c1 z2_c0 z2_c1", "several numbers change"),
        ("z-1 z0 z1", "differ in more than their numbers"),
        ("run7_z0 run7_z5 run7_z10", None),
    ],
)
def test_doubtful_series_get_a_note(capsys, names, doubt):
    for name in names.split():
        tifffile.imwrite(f"{name}.tif", STACK[0])
    assert main(["convert", "*.tif", "a.ims", "--join", "Z", "--voxel-size", "1,1,1"]) == 0
    notes = capsys.readouterr().err
    assert doubt in notes if doubt else not notes


def test_the_step_along_the_joined_axis_is_the_users(capsys):
    sizes = {"PhysicalSizeZ": 1, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    for index in range(3):
        tifffile.imwrite(f"{index}.ome.tif", STACK[index], metadata=sizes)
    assert main(["convert", "*.tif", "a.ims", "--join", "Z", "--voxel-size", "2,.5,.5"]) == 0
    assert described("a.ims") == {"Z": 2, "Y": 0.5, "X": 0.5}
    assert "step along Z, 1 µm, is replaced" in capsys.readouterr().err


def test_a_time_step_without_time_gets_a_note(capsys):
    tifffile.imwrite("a.tif", STACK)
    assert main(["convert", "a.tif", "a.ims", "--time-step", "30"]) == 0
    assert "--time-step does nothing" in capsys.readouterr().err


def test_a_series_is_listed_and_chosen_by_its_name(capsys):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for index in range(3):
            tiff.write(STACK[2 * index :][:2], metadata={"axes": "CYX", "Name": f"well {index}"})
    assert main(["info", "a.ome.tif"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].endswith("  well 2")
    assert main(["convert", "a.ome.tif", "a.ims", "--image", "well 1"]) == 0
    images = scopeio.read("a.ims").images
    assert [image.name for image in images] == ["well 1 Channel 0", "well 1 Channel 1"]
    assert np.array_equal(images[1].data.compute(), STACK[3])
