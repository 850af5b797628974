"""Cropping, going on, patterns, series and inventories: in the shell and by `scopeio.convert`."""

import csv
import io
import os
from pathlib import Path

import corpus
import numpy as np
import ome_types
import pytest
import tifffile
from build_obf import METRE, SECOND, Stack, write_obf
from build_other import counts, write_ims
from build_tracked import write_tracked

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning
from napari_scopeio._model.axis import coordinates

DATA = counts((3, 3, 8, 64, 64))
PLANE = DATA[0, 0, 0]


def scan(name, corner=(0, 0), data=PLANE, **more):
    offsets = [at * 1e-6 for at in corner]
    return Stack(data, name, ["X", "Y"], [64e-6] * 2, offsets, [METRE] * 2, **more)


@pytest.mark.parametrize("name", ["b.ims", "b.obf", "b.ome.tif", "b.ome.zarr"])
def test_crop(run, name):
    source = scopeio.read(write_ims(Path("a.ims"), DATA))
    assert run("convert", "a.ims", name, "--crop", "C=1:, t=-2:,Z=1:8:3,X=40:900")[0] == 0
    (saved,) = scopeio.read(name).acquisitions
    np.testing.assert_array_equal(saved, DATA.swapaxes(0, 1)[1:, 1:, 1::3, :, 40:])
    assert saved.channel_names == source.acquisitions[0].channel_names[1:]
    picks = (slice(1, 8, 3), slice(None), slice(40, None))
    for new, old, pick in zip(saved[0].axes[1:], source[0].axes[1:], picks, strict=True):
        np.testing.assert_allclose(coordinates(new), coordinates(old)[pick], atol=1e-6)


def test_crop_reads_only_its_blocks(run, reads):
    data = counts((1, 1, 16, 512, 512))
    path = write_ims(Path("a.ims"), data, chunks=(4, 64, 64), compression="gzip")
    (written,) = scopeio.convert(path, "b.obf", crop={"Z": 5, "X": slice(64, 192)})
    assert sum(size for _, size in reads) < path.stat().st_size / 10
    np.testing.assert_array_equal(scopeio.imread(written), data[0, 0, 5, :, 64:192])


@pytest.mark.parametrize(
    ("crop", "status", "cause"),
    [
        ("Q=1:2", 1, "there is no axis 'Q'; it has C=3, T=3, Z=8, Y=64, X=64"),
        ("Z=8:", 1, "Z=8: takes nothing; it has C=3, T=3, Z=8, Y=64, X=64"),
        ("C=3", 1, "C=3 takes nothing"),
        ("X=::0", 1, "X=::0 takes nothing"),
        ("Z=1-5", 2, "'Z=1-5' is not like Z=5:30"),
        ("Z=1,z=2", 2, "an axis is named twice"),
    ],
)
def test_wrong_crops(run, crop, status, cause):
    write_ims(Path("a.ims"), DATA)
    found, _, message = run("convert", "a.ims", "b.ims", "--crop", crop)
    assert (found, os.listdir()) == (status, ["a.ims"])
    assert cause in message


def test_crop_takes_spots_along_at_any_level_but_not_after_new_steps(run):
    write_tracked(Path("a.ims"))
    status, _, notes = run("convert", "a.ims", "b.ims", "--crop", "T=0:4,Y=3:")
    assert status == 0
    assert "the cut holds 8 of the 18 spots of 'cells'" in notes
    spots, tracks = scopeio.read("b.ims").objects
    assert (len(spots.positions), len(set(tracks.branch_ids))) == (8, 2)
    override = "--voxel-size", "1,1,1", "--recalibrate"
    status, _, notes = run("convert", "a.ims", "c.ims", "--crop", "Y=3:", *override)
    assert (status, scopeio.read("c.ims").objects) == (0, ())
    assert "'cells'" in notes.partition("the objects")[2]


def test_a_wrong_voxel_size_is_replaced_on_request(run):
    write_obf(Path("a.obf"), scan("a"))
    assert "is kept; --recalibrate" in run("convert", "a.obf", "b.obf", "--voxel-size", "2,2")[2]
    with pytest.warns(ScopeioWarning, match="1 µm, is replaced"):
        scopeio.convert("a.obf", "c.obf", voxel_size=(2, 3), recalibrate=True)
    steps = [[axis.scale for axis in scopeio.read(name)[0].axes] for name in ("b.obf", "c.obf")]
    assert steps == [pytest.approx([1, 1]), pytest.approx([2, 3])]
    assert run("convert", "a.obf", "d.obf", "--recalibrate")[0] == 2


@pytest.mark.parametrize("target", ["out", "day"])
def test_skip_existing_goes_on(run, target):
    Path("day").mkdir()
    write_obf(Path("day/a.msr"), scan("a {0}"))
    write_obf(Path("day/b.msr"), scan("b {0}"), scan("c {1}", data=PLANE + 1))
    command = "convert", "day", target, "--to", "ims", "--skip-existing"
    assert run(*command)[0] == 0
    Path(target, "b_1.ims").unlink()
    before = {path: path.stat().st_mtime_ns for path in Path(target).iterdir()}
    status, written, notes = run(*command)
    assert (status, written) == (0, f"{Path('day/b.msr')} -> {Path(target, 'b_1.ims')}\n")
    assert "a.msr: skipped, since there is" in notes
    assert {path: path.stat().st_mtime_ns for path in before} == before
    np.testing.assert_array_equal(scopeio.imread(Path(target, "b_1.ims")), PLANE + 1)
    assert run(*command, "--overwrite")[0] == 2


def test_skip_existing_does_not_hide_two_sources_of_one_name(run):
    for name in ("a.msr", "a.obf"):
        write_obf(Path(name), scan(name))
    status, _, notes = run("convert", "a.*", "out", "--to", "ims", "--skip-existing")
    assert (status, "earlier output" in notes) == (1, True)


def test_patterns(run):
    names = ["Red STED {0}", "Red conf {0}", "[x] sted {0}", "a*b {0}"]
    write_obf(Path("a.msr"), *map(scan, names))
    write_obf(Path("b.msr"), scan("DAPI"))

    def chosen(*patterns):
        (path,) = scopeio.convert("a.msr", "out.obf", image=patterns, overwrite=True)
        return [names.index(image.name) for image in scopeio.read(path)]

    assert chosen("*STED*") == [0, 2]
    assert chosen("[x]*", "Red ???? {0}", "*sted*") == [2, 0, 1]
    assert chosen("a*b {0}") == [3]
    with pytest.warns(ScopeioWarning, match=r"no image matches '\*nope'"):
        assert chosen(1, "*nope") == [1]
    status, _, notes = run("convert", "*.msr", "out", "--to", "obf", "--image", "*STED*")
    assert (status, os.listdir("out")) == (0, ["a.obf"])
    assert "b.msr: skipped, since no image matches '*STED*'" in notes
    status, _, notes = run("convert", "b.msr", "c.obf", "--image", "*STED*")
    assert (status, "it has 0 'DAPI'" in notes) == (1, True)


def rows_of(text):
    return list(csv.reader(io.StringIO(text.removeprefix("\ufeff"))))


def test_a_target_that_ends_in_csv(run):
    decay = Stack(np.array([5, 3, 1], "i2"), "=decay", ["Time"], [3e-9], [0], [SECOND])
    write_obf(Path("a.msr"), scan("a"), decay)
    assert run("convert", "a.msr", "x.csv")[:2] == (0, f"{Path('a.msr').absolute()} -> x.csv\n")
    header, *rows = rows_of(Path("x.csv").read_text("utf-8"))
    assert header == ["Time [s]", "'=decay"]
    np.testing.assert_allclose(np.array(rows, float), [[0.5e-9, 5], [1.5e-9, 3], [2.5e-9, 1]])
    written = scopeio.convert(write_tracked(Path("b.ims")), "y.csv")
    assert [path.name for path in written] == ["y_cells.csv", "y_cells tracks.csv"]
    assert run("convert", "a.msr", "b.ims", "z.csv")[0] == 2


@pytest.mark.parametrize("name", ["all.ome.tif", "all.ome.zarr", "all.ims", "all.obf"])
@pytest.mark.parametrize("step", [58, 0])
def test_a_series_has_each_file_at_its_own_place(run, name, step):
    for number in (1, 2, 10):
        stacks = (scan(f"{x} {{0}}", (step * number, 7), PLANE + number) for x in ("red", "blue"))
        write_obf(Path(f"tile {number}.msr"), *stacks)
    status, _, notes = run("convert", "tile*.msr", name, "--join", "series")
    assert (status, "no different places" in notes) == (0, step == 0)
    for number, tile in zip((1, 2, 10), scopeio.read(name).acquisitions, strict=True):
        assert tile.channel_names == (f"tile {number}/red {{0}}", f"tile {number}/blue {{0}}")
        np.testing.assert_array_equal(tile, [PLANE + number] * 2)
        assert [axis.origin for axis in tile[0].axes] == pytest.approx([7.5, step * number + 0.5])
    if name.endswith(".tif"):
        with tifffile.TiffFile(name) as tiff:
            planes = [x.pixels.planes[0] for x in ome_types.from_xml(tiff.ome_metadata).images]
        assert [x.position_x for x in planes] == pytest.approx([step * n + 0.5 for n in (1, 2, 10)])


def test_tiles_that_differ_only_in_their_stage(run):
    for number in range(2):
        image = Image.from_array(PLANE, scale=(1, 1), origin=(0, 0))
        stage = {"acquisition": {"stage_position_um": {"X": 100.0 * number, "Y": -5.0}}}
        object.__setattr__(image, "metadata", stage)
        scopeio.write(f"{number}.obf", image)
    assert "stage positions" in run("convert", "*.obf", "all.ome.tif", "--join", "series")[2]
    origins = [[axis.origin for axis in image.axes] for image in scopeio.read("all.ome.tif")]
    assert origins == [pytest.approx([-5, 0]), pytest.approx([-5, 100])]


def test_an_inventory(run):
    Path("day/sub").mkdir(parents=True)
    write_tracked(Path("day/a.ims"))
    write_obf(Path("day/sub/b.msr"), scan('=1+1,"µ"\x1b[2J\n'), scan("plain"))
    Path("day/c.obf").write_bytes(b"damaged")
    status, table, notes = run("info", "--csv", "day")
    header, *rows = rows_of(table)
    first, evil, _ = (dict(zip(header, row, strict=True)) for row in rows)
    assert (status, "c.obf" in notes, table[0]) == (1, True, "\ufeff")
    assert first == {
        "File": str(Path("day/a.ims")),
        "Name": scopeio.read("day/a.ims")[0].name,
        "Sizes": "T=6, Z=4, Y=8, X=12",
        "Type": "uint16",
        "X step [um]": "0.25",
        "Y step [um]": "0.5",
        "Z step [um]": "2.0",
        "T step [s]": "10.0",
        "Date": "2024-05-06 07:00:00",
        "Objective": scopeio.read("day/a.ims")[0].metadata["acquisition"]["objective"],
        "Lasers": "",
        "Dye": "",
    }
    assert evil["Name"] == '\'=1+1,"µ"\\x1b[2J\\n'


def test_the_inventory_of_a_real_file(run):
    path = corpus.ROOT / "real/dummy_3channel.msr"
    if not path.exists():
        pytest.skip(corpus.ABSENT)
    header, *rows = rows_of(run("info", "--csv", path)[1])
    assert len(rows) == 3
    assert {row[header.index("Objective")] for row in rows} == {"100X_NA1.4_oil_UPLSAPO100XO"}
    assert {row[header.index("Dye")] for row in rows} == {"STAR RED (set for the measurement)"}


def test_in_python_a_failure_stops_no_other_file_and_nothing_is_printed(run, capsys):
    Path("a.obf").write_bytes(b"damaged")
    write_obf(Path("b.obf"), scan("b"))
    with pytest.raises(ScopeioError, match=r"(?s)a\.obf: this is not.*\n.*c\.obf: No such file"):
        scopeio.convert(["a.obf", Path("b.obf"), "c.obf"], "out", to="ims")
    assert (os.listdir("out"), capsys.readouterr()) == (["b.ims"], ("", ""))
    with pytest.raises(ScopeioError, match="it exists; add `overwrite`"):
        scopeio.convert("b.obf", "out/b.ims")
    with pytest.raises(ScopeioError, match="`jobs`: give a whole number"):
        scopeio.convert("b.obf", "c.ims", jobs=0)
    with pytest.raises(ScopeioError, match="only OME-Zarr has a version"):
        scopeio.convert("b.obf", "c.ims", ngff_version="0.4")


def test_progress_counts_bytes_and_can_cancel_the_whole_run(run):
    for name in "abc":
        write_obf(Path(f"{name}.obf"), scan(name))
    calls = []
    scopeio.convert("*.obf", "all", to="ims", progress=lambda *now: calls.append(now))
    total = 3 * os.path.getsize("a.obf")
    assert (calls[0], calls[-1], sorted(calls)) == ((0, total), (total, total), calls)

    def cancel(done, total):
        if done > total / 3:
            raise OSError("enough")

    with pytest.raises(OSError, match="enough"):
        scopeio.convert("*.obf", "some", to="ims", progress=cancel)
    assert os.listdir("some") == ["a.ims"]
