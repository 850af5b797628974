"""The manual's examples, run as a reader would run them, on the files of `manual_files`."""

import ast
import json
import re
import shlex
import shutil
from pathlib import Path

import h5py
import manual_files
import numpy as np
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main

PROJECT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|sh|console)\n(.*?)```", re.DOTALL)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return manual_files.make_files(tmp_path_factory.mktemp("manual"))


@pytest.fixture
def follow(originals, tmp_path, monkeypatch, capsys):
    """Runs a page from top to bottom, and gives the names that its Python has defined."""
    shutil.copytree(originals, tmp_path, copy_function=shutil.copy, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line):
        program, *words = shlex.split(line.partition(" > ")[0])
        assert program == "scopeio"
        capsys.readouterr()
        assert main(words) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
        if " > " in line:
            Path(line.partition(" > ")[2]).write_text(output, "utf-8")
        return output.replace(str(tmp_path / "_")[:-1], "")

    def run(page, stand_ins=()):
        text, names = (PROJECT / "docs" / page).read_text("utf-8"), {}
        for written, used in stand_ins:
            text = text.replace(written, used)
        for language, block in BLOCK.findall(text):
            if language == "python":
                exec(block, names)
            elif language == "console":
                line, _, output = block.partition("\n")
                assert command(line.removeprefix("$ ")) == output
            else:
                for line in block.splitlines():
                    command(line)
        return names

    return run


@pytest.fixture
def windows(make_napari_viewer, model, monkeypatch):
    monkeypatch.setattr("napari.Viewer", make_napari_viewer)


def steps(path):
    return {axis.name: pytest.approx(axis.scale) for axis in scopeio.read(path).images[0].axes}


def test_sted(follow):
    names = follow("how-to/sted.md")
    np.testing.assert_array_equal(names["pixels"], scopeio.imread("cells.msr"))
    assert names["x"].scale == pytest.approx(0.02)


def test_huge_ims(follow):
    names, volume = follow("how-to/huge-ims.md"), scopeio.imread("brain.ims")
    np.testing.assert_array_equal(names["projection"], volume.max(axis=0))
    np.testing.assert_array_equal(scopeio.imread("region.ims"), volume[:, 100:228, 100:228])
    np.testing.assert_array_equal(scopeio.imread("region.ome.tif"), volume[:, 100:228, 100:228])
    assert scopeio.read("region.ims").images[0].axes[2].origin == pytest.approx(25.125)
    np.testing.assert_array_equal(scopeio.imread("small.ims"), names["overview"])


def test_lifetime(follow):
    names = follow("how-to/lifetime.md")
    is_bright = scopeio.imread("pictures.obf") > 100
    wanted = manual_files.FILAMENT_NS, manual_files.RING_NS
    for lifetimes in (scopeio.imread("pictures.obf", 1), names["by_phase"], names["by_modulation"]):
        assert np.percentile(lifetimes[is_bright], (15, 85)) == pytest.approx(wanted, rel=0.2)


def test_lightbox(follow):
    names = follow("how-to/lightbox.md")
    assert (names["tiles"].sizes["Tile"], names["overview"].sizes) == (6, {"Y": 95, "X": 140})
    np.testing.assert_array_equal(np.asarray(names["overview"])[:45, :45], names["first"][:45, :45])
    np.testing.assert_array_equal(scopeio.imread("overview.ome.tif"), names["overview"])
    assert len(scopeio.read("tiles.ome.tif").acquisitions) == 6


def test_minflux(follow):
    names = follow("how-to/minflux.md")
    assert len(names["molecules"]) == manual_files.MOLECULES
    assert list(names["precision_nm"]) == pytest.approx([manual_files.PRECISION_NM] * 2, rel=0.15)
    (table,) = Path("tables").iterdir()
    assert len(table.read_text("utf-8").splitlines()) == 1 + len(names["table"])


def test_imaris_objects(follow):
    names = follow("how-to/imaris-objects.md")
    assert list(names["table"].index) == list(range(1, manual_files.NUCLEI + 1))
    assert (names["table"]["intensity_mean"] > 2 * np.median(names["foci"])).all()
    saved = {item.name: item for item in scopeio.read("with foci.ims").objects}
    assert set(saved) == {"nuclei", "foci"}
    np.testing.assert_allclose(saved["foci"].positions, names["spots"].positions)
    per_nucleus = np.bincount(saved["foci"].features["Nucleus"].astype(int))
    assert list(per_nucleus) == [0, *[manual_files.FOCI_PER_NUCLEUS] * manual_files.NUCLEI]


def test_convert_a_folder(follow):
    follow("how-to/convert-a-folder.md")
    with tifffile.TiffFile("fiji/day 1/cell 1.ome.tif") as tiff:
        assert [series.shape for series in tiff.series] == [(2, 640, 640)] * 2
    assert len(scopeio.read("deposit/day 2/cell 1.ome.zarr").images) == 4
    assert len(json.loads(Path("settings.json").read_text("utf-8"))) == 2
    assert tifffile.imread("sted/day 2/cell 1.ome.tif").shape == (2, 640, 640)


def test_convert_a_folder_with_other_names(follow):
    plain = counts((40, 50), "int16")
    write_obf(Path("experiments/plain.msr"), Stack(plain, "Ch1 {0}"))
    with pytest.warns(scopeio.ScopeioWarning, match="plain.msr: skipped, since no image matches"):
        names = follow("how-to/convert-a-folder.md")
    np.testing.assert_array_equal(tifffile.imread("converted/plain.ome.tif"), plain)
    assert [path.name for path in names["written"]] == ["cell 1.ome.tif"] * 2


def test_tiff_to_imaris(follow):
    follow("how-to/tiff-to-imaris.md")
    for name in ("stack.ims", "joined.ims", "movie.ims"):
        np.testing.assert_array_equal(scopeio.imread(name), tifffile.imread("movie.tif"))
    assert steps("stack.ims") == {"Z": 0.75, "Y": 0.25, "X": 0.25}
    assert steps("joined.ims") == {"Z": 2, "Y": 0.25, "X": 0.25}
    assert steps("movie.ims") == {"T": 30, "Y": 0.25, "X": 0.25}
    with h5py.File("movie.ims") as file:
        assert len(file["DataSet/ResolutionLevel 0"]) == 12


def test_cluster_and_server(follow, server, cluster, windows):
    Path("lab").mkdir()
    shutil.copy("brain.ims", "lab")
    places = {"https://data.example.org/": server.url("")}
    places["tcp://scheduler:8786"] = cluster.scheduler_address
    names, volume = (
        follow("how-to/cluster-and-server.md", places.items()),
        scopeio.imread("brain.ims"),
    )
    np.testing.assert_array_equal(names["part"], volume[10, :128, :128])
    np.testing.assert_array_equal(names["overview"], tifffile.imread("small.ome.tif")[0])
    np.testing.assert_array_equal(names["projection"], volume.max(axis=0))
    np.testing.assert_array_equal(scopeio.imread("brain.ome.zarr"), volume)
    assert len(names["viewer"].layers) == 2


def test_the_navigation_lists_every_page():
    """The site's strict build passes over a page that is left out, or listed and missing."""
    navigation = (PROJECT / "mkdocs.yml").read_text("utf-8").partition("\nnav:")[2]
    pages = [path.relative_to(PROJECT / "docs") for path in (PROJECT / "docs").rglob("*.md")]
    assert sorted(re.findall(r"\S+\.md", navigation)) == sorted(page.as_posix() for page in pages)


def test_links_within_the_manual_name_a_file():
    """The site's strict build does not check a link without an extension."""
    text = "".join(path.read_text("utf-8") for path in (PROJECT / "docs").rglob("*.md"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text))
    assert [target for target in targets if not Path(target).suffix] == []


def test_the_quoted_errors_are_ours():
    trees = (ast.parse(path.read_text("utf-8")) for path in (PROJECT / "src").rglob("*.py"))
    constants = (
        node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    )
    messages = "\n".join(str(node.value) for node in constants)
    rows = re.findall(r"^\| `.*?` \|", (PROJECT / "docs/how-to/errors.md").read_text("utf-8"), re.M)
    quotes = re.findall("`(.*?)`", "".join(rows))
    assert len(quotes) > 20
    assert [quote for quote in quotes if quote not in messages] == []


def test_python_api(follow, windows):
    names, volume = follow("api.md"), scopeio.imread("brain.ims")
    np.testing.assert_array_equal(names["pixels"], volume)
    np.testing.assert_array_equal(names["part"], volume[4:20:2, 100:])
    np.testing.assert_array_equal(names["overlay"][0], volume[10])
    assert names["labelled"].dims == ("C", "Z", "Y", "X")
    np.testing.assert_array_equal(scopeio.imread("part.ims"), volume[4:20, 100:])
    np.testing.assert_array_equal(scopeio.imread("region.ome.tif"), volume[5:30, :, 100:200])
    np.testing.assert_array_equal(scopeio.imread("plane.obf"), volume[5, :, 100:200])


def test_the_python_of_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_obf(tmp_path / "cells.msr", Stack(data := counts((3, 40, 50), "int16"), "STED {0}"))
    for language, block in BLOCK.findall((PROJECT / "README.md").read_text("utf-8")):
        if language == "python":
            exec(block, {})
    np.testing.assert_array_equal(scopeio.imread("part.ims"), data[..., 10:30])
