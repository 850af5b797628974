"""Micro-Manager, ScanImage, LSM, and TIFF files of programs that we do not know."""

import pickle

import build_tiff as build
import numpy as np
import pytest
import tifffile
from build_other import write_bytes
from build_tiff import planes, write_pages
from corpus import quietly

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main
from napari_scopeio._formats.ome.reading.dialects import micro_manager


def read(path):
    return quietly(scopeio.read, path)


def axes(image):
    return {a.name: (a.size, a.scale and pytest.approx(a.scale)) for a in image.axes[:-2]}


def values(image):
    return np.asarray(pickle.loads(pickle.dumps(image.data))[..., 0, 0]).tolist()


SUMMARY = {
    "Channels": 2,
    "Slices": 3,
    "Frames": 2,
    "Positions": 2,
    "StartTime": "2024-01-02 03:04:05 -0700",
}
SUMMARY |= {"ChNames": ["GFP", "RFP"], "ChColors": [-16711936, -65536], "z-step_um": 1.5}
SUMMARY |= {"Prefix": "run", "PixelSize_um": 0.325}
# Slices change fastest, which ImageJ's description cannot say.
ACQUIRED = [(c, z, t, p) for t, p, c, z in np.ndindex(2, 2, 2, 3)]


def write_stack(path, rows, first=100, summary=SUMMARY, description=None):
    def settings(number):
        return {"ElapsedTime-ms": 30_000 * rows[number][2] + number}

    pages = planes(len(rows), first)
    return write_bytes(path, build.micro_manager_stack(pages, rows, summary, description, settings))


@pytest.mark.parametrize("description", [None, "ImageJ=1.51\nchannels=2\nslices=3", "<OME><Ima"])
def test_a_stack_of_micro_manager_agrees_with_tifffile(tmp_path, description):
    path = write_stack(tmp_path / "run_MMStack.ome.tif", ACQUIRED, description=description)
    images = read(path).images
    assert [(x.name, x.display.color) for x in images[:2]] == [
        ("GFP", (0, 1, 0)),
        ("RFP", (1, 0, 0)),
    ]
    assert axes(images[3]) == {"T": (2, 30.012), "Z": (3, 1.5)}
    assert (images[0].axes[-1].scale, images[0].start_time.hour) == (0.325, 3)
    with tifffile.TiffFile(path) as tiff:
        expected = tiff.asarray().transpose([tiff.series[0].axes.index(x) for x in "RCTZYX"])
    np.testing.assert_array_equal([x.data for x in images], expected.reshape(4, 2, 3, 6, 8))


def test_the_files_of_one_run_of_micro_manager(tmp_path):
    first, second = ([row for row in ACQUIRED if row[3] == p] for p in (0, 1))
    write_stack(tmp_path / "run_MMStack_Pos0.ome.tif", first)
    path = write_stack(tmp_path / "run_MMStack_Pos1.ome.tif", second, 200)
    assert [values(image)[0][0] for image in read(path).images] == [100, 103, 200, 203]
    write_stack(tmp_path / "run_MMStack_Pos0.ome.tif", first, 300, SUMMARY | {"StartTime": "later"})
    file = read(path)
    assert [values(image)[0][0] for image in file.images] == [200, 203]
    assert "12 of the 24 planes" in file.notices[0]


@pytest.mark.parametrize(("order", "is_wrong"), [("XYZCT", False), ("XYCZT", True)])
def test_the_index_of_micro_manager_wins_over_its_xml(tmp_path, order, is_wrong):
    xml = build.ome_document(build.ome_image(DimensionOrder=order, SizeZ=3, SizeC=2))
    summary = SUMMARY | {"Frames": 1, "Positions": 1}
    file = read(write_stack(tmp_path / "a.ome.tif", ACQUIRED[:6], 100, summary, xml))
    assert [values(image) for image in file.images] == [[100, 101, 102], [103, 104, 105]]
    assert ["Micro-Manager's own index" in text for text in file.notices] == [True] * is_wrong


def write_ndtiff(folder, summary=None):
    at = [
        {"time": t, "z": z, "channel": c}
        for t in (0, 1)
        for z in (1, 0, -1)
        for c in ("Cy5", "DAPI")
    ]
    index = b""
    for name, part in (("a_NDTiffStack.tif", slice(6)), ("a_NDTiffStack_1.tif", slice(6, 12))):

        def settings(number, own=at[part]):
            return {
                "ElapsedTime-ms": 500 * own[number]["time"],
                "ZPositionUm": 2 * own[number]["z"],
            }

        content, entries = build.ndtiff(
            name, planes(12)[part], at[part], summary or {"n": 1}, settings
        )
        write_bytes(folder / name, content)
        index += entries
    write_bytes(folder / "NDTiff.index", index + bytes(100))
    return folder / "a_NDTiffStack_1.tif"


def test_ndtiff_in_two_files(tmp_path):
    file = read(write_ndtiff(tmp_path))
    assert ([image.name for image in file.images], file.notices) == (["Cy5", "DAPI"], ())
    assert axes(file.images[1]) == {"T": (2, 0.5), "Z": (3, 2)}
    assert values(file.images[1]) == [[105, 103, 101], [111, 109, 107]]


@pytest.mark.parametrize("accident", ["renamed", "no index", "another run"])
def test_ndtiff_that_has_lost_its_set(tmp_path, accident):
    path = write_ndtiff(tmp_path)
    if accident == "renamed":
        path = path.rename(tmp_path / "b.tif")
    elif accident == "no index":
        (tmp_path / "NDTiff.index").unlink()
    else:
        content = path.read_bytes()
        write_bytes(write_ndtiff(tmp_path, {"n": 2}), content)
    file = read(path)
    assert values(file.images[1]) == [111, 109, 107]
    told = len(file.notices), [part.is_damaged for part in file.skipped]
    assert told == ((0, [True]) if accident == "another run" else (1, []))


def scan(tmp_path, count, first_frame=1, **more):
    settings = {"hChannels.channelSave": "[1;3]", "hChannels.channelName": "{'G' 'x' 'R'}"}
    settings |= {"hRoiManager.scanFrameRate": 20, "hStackManager.framesPerSlice": 1}
    settings |= {key.replace("_", "."): value for key, value in more.items()}
    return read(
        write_bytes(tmp_path / "a.tif", build.scanimage(planes(count), settings, first_frame))
    )


@pytest.mark.parametrize("frames", ["Inf", 2, 6, 100])
@pytest.mark.parametrize(
    "stack", [{"hStackManager_numSlices": 1}, {"hStackManager_enable": "false"}]
)
def test_a_movie_of_scanimage(tmp_path, frames, stack):
    file = scan(tmp_path, 12, hStackManager_framesPerSlice=frames, **stack)
    assert [image.name for image in file.images] == ["G", "R"]
    assert (axes(file.images[1]), values(file.images[1])) == (
        {"T": (6, 0.05)},
        [*range(101, 112, 2)],
    )


@pytest.mark.parametrize("averaged", [1, 5])
def test_a_slow_stack_of_scanimage(tmp_path, averaged):
    settings = {"hStackManager_numSlices": 3, "hStackManager_stackZStepSize": -4}
    settings |= {"hStackManager_framesPerSlice": 2 * averaged, "hScan2D_logAverageFactor": averaged}
    file = scan(tmp_path, 12, **settings)
    assert axes(file.images[0]) == {"T": (2, 0.05 * averaged), "Z": (3, -4)}
    assert values(file.images[0]) == [[100, 104, 108], [102, 106, 110]]
    assert bool(file.notices) == (averaged > 1)


@pytest.mark.parametrize(
    "flyback",
    [
        {"hStackManager_stackMode": "'fast'", "hStackManager_numFramesPerVolume": 2}
        | {"hStackManager_numFramesPerVolumeWithFlyback": 3},
        {"hFastZ_enable": "true", "hFastZ_numDiscardFlybackFrames": 1},
    ],
)
def test_volumes_of_scanimage(tmp_path, flyback):
    settings = {"hStackManager_numSlices": 2, "hStackManager_zs": "[10 35]"} | flyback
    file = scan(tmp_path, 18, **settings)
    assert axes(file.images[0]) == {"T": (3, 0.15), "Z": (2, 25)}
    assert values(file.images[0]) == [[100, 102], [106, 108], [112, 114]]
    assert "flew back" in file.notices[0]
    assert "tifffile gives Z 9 × C 2" in file.notices[1]
    later = scan(tmp_path, 10, first_frame=5, **settings)
    assert values(later.images[0]) == [[0, 100], [104, 106]]


def test_scanimage_3(tmp_path):
    keys = {"savingChannel1": 0, "savingChannel2": 1, "numberOfZSlices": 4, "numberOfFrames": 1}
    text = "\r".join(f"state.acq.{k}={v}" for k, v in (keys | {"zStepSize": 0.5}).items())
    assert axes(read(write_pages(tmp_path / "a.tif", planes(4), text)).images[0]) == {"Z": (4, 0.5)}


@pytest.mark.parametrize("positions", [0, 2])
def test_lsm(tmp_path, positions):
    pages = planes(6 * max(1, positions))
    content = build.lsm(pages, (2, 3), (1e-7, 2e-7, 1.5e-6), (5000.0, 5002.5), positions)
    file = read(write_bytes(tmp_path / "a.lsm", content))
    (image,) = file.images
    further = {"Position": (2, None)} if positions else {}
    assert axes(image) == further | {"T": (2, 2.5), "Z": (3, 1.5)}
    assert (image.name, image.display.color, image.axes[-2].scale) == ("ChS1", (0, 1, 1), 0.2)
    np.testing.assert_array_equal(image.data, tifffile.imread(file.path))


@pytest.mark.parametrize(
    "marks",
    [{"description": "<Scan/>"}, {"software": "Scope 3"}, {"extratags": [(65001, 4, 1, 7, True)]}],
    ids=str,
)
def test_an_unknown_dialect_gets_its_z_with_a_notice(tmp_path, marks):
    (notice,) = read(write_pages(tmp_path / "a.tif", planes(4), **marks)).notices
    assert "4 pages are, so they are taken as Z" in notice


@pytest.mark.parametrize(
    ("options", "levels", "notices"),
    [({}, [1, 1], 0), ({"subfiletype": 1}, [2], 0), ({"tile": (16, 16)}, [2], 1)],
)
def test_a_page_of_half_the_size_is_no_level_by_itself(tmp_path, options, levels, notices):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as tiff:
        tiff.write(planes(1, shape=(64, 64))[0], metadata=None)
        tiff.write(planes(1, 7, (32, 32))[0], metadata=None, **options)
    file = read(path)
    assert ([len(image.levels) for image in file.images], len(file.notices)) == (levels, notices)


@pytest.mark.parametrize("ome", [False, True])
def test_an_orientation_is_named(tmp_path, ome):
    tifffile.imwrite(path := tmp_path / "a.tif", planes(1)[0], ome=ome, extratags=[(274, 3, 1, 6)])
    assert "Orientation" in read(path).notices[0]


@pytest.mark.parametrize(("lost", "status"), [(None, 0), (0, 1), (1, 1), (3, 0)])
def test_a_run_of_micro_manager_that_lacks_a_file(tmp_path, capsys, lost, status):
    names = ["run_MMStack.tif", "renamed.tif", "run_MMStack_2.tif", "run_MMStack_3.tif"]
    for time, name in enumerate(names):
        if time != lost:
            write_stack(tmp_path / name, [(0, 0, time, 0)], time, {"Frames": 4})
    assert main(["verify", str(tmp_path / names[2])]) == status
    assert (": OK" in capsys.readouterr().out) == (lost is None)


def test_a_pause_among_very_many_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(micro_manager, "_MOST_PLANES_ASKED", 10)
    rows = [(0, 0, time, 0) for time in range(40)]
    content = build.micro_manager_stack(
        planes(40), rows, {}, None, lambda n: {"ElapsedTime-ms": 100 * n + 60_000 * (n > 20)}
    )
    assert "unevenly spaced" in read(write_bytes(tmp_path / "a.tif", content)).notices[0]


def test_one_odd_page_among_many(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as tiff:
        for number, plane in enumerate(planes(12)):
            tiff.write(plane[:3, :5] if number == 4 else plane, metadata=None)
    stack, odd = read(path).images
    assert (values(stack), odd.shape) == ([*range(100, 104), *range(105, 112)], (3, 5))


def test_pages_that_run_in_a_circle(tmp_path):
    content, places = build.raw_tiff(b"", [planes(1)[0], planes(1, shape=(5, 7))[0]])
    content[places[1][1] - 4 : places[1][1]] = places[0][0].to_bytes(4, "little")
    file = read(write_bytes(tmp_path / "a.tif", content))
    assert "circular" in file.skipped[0].reason
