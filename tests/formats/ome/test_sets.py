"""Which file of an OME-TIFF set holds which planes."""

import itertools
import shutil

import numpy as np
import pytest
import tifffile
from build_tiff import binary_only, ome_document, ome_image, planes, tiff_data, write_pages
from corpus import quietly

import napari_scopeio as scopeio
from napari_scopeio._formats.ome.reading.members import xml_in
from napari_scopeio._storage.streams.opening import file_at

STYLES = ["whole", "master", "companion"]


def write_set(
    folder, style, run=0, names=("c0.ome.tif", "c1.ome.tif", "c2.ome.tif"), has_root=True
):
    """Three channels in three files. Channel n of run r starts at 1000 r + 100 (n + 1)."""
    folder.mkdir(exist_ok=True)
    ids = [10 * run + n for n in range(4)]
    entries = (tiff_data(ids[n], name, FirstC=n, PlaneCount=4) for n, name in enumerate(names))
    image = ome_image("".join(entries), SizeC=3)
    if style == "companion":
        (folder / "set.companion.ome").write_text(ome_document(image, ids[3]))
    for n in range(3):
        own = ids[n] if has_root else None
        xml = {
            "whole": ome_document(image, own),
            "same": ome_document(image, ids[0]),
            "sloppy": ome_document(image, 500 + ids[n]),
            "master": binary_only("c0.ome.tif", ids[0], own) if n else ome_document(image, own),
            "companion": binary_only("set.companion.ome", ids[3], own),
        }[style]
        write_pages(folder / f"c{n}.ome.tif", planes(4, 1000 * run + 100 * (n + 1)), xml)
    return folder


def read(path):
    file = quietly(scopeio.read, path)
    return [int(image.data[..., 0, 0].ravel()[0]) for image in file.images], file


@pytest.mark.parametrize("style", [*STYLES, "same", "sloppy"])
@pytest.mark.parametrize("has_root", [True, False])
def test_every_file_opens_the_set(tmp_path, style, has_root):
    for path in write_set(tmp_path, style, has_root=has_root).glob("*.tif"):
        firsts, file = read(path)
        assert (firsts, file.notices, file.skipped) == ([100, 200, 300], (), ())


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("names", [(None,) * 3, ("../c0.tif", "/c1.tif", r"\\host\c2.tif")])
def test_files_are_found_by_their_uuid_alone(tmp_path, style, names):
    for path in write_set(tmp_path, style, names=names).glob("*.tif"):
        assert read(path)[0] == [100, 200, 300]


def test_a_set_reads_no_file_outside_its_folder(tmp_path):
    write_set(tmp_path, "whole", names=[f"../c{n}.ome.tif" for n in range(3)])
    (tmp_path / "inner").mkdir()
    firsts, file = read((tmp_path / "c1.ome.tif").rename(tmp_path / "inner/c1.ome.tif"))
    assert (firsts, file.skipped[0].is_damaged) == ([0, 200, 0], True)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("new", [*itertools.permutations(["c0", "c1", "c2"]), ("x", "y", "c0")])
def test_renamed_files(tmp_path, style, new):
    write_set(tmp_path, style)
    contents = [(tmp_path / f"c{n}.ome.tif").read_bytes() for n in range(3)]
    for n in range(3):
        (tmp_path / f"c{n}.ome.tif").unlink()
    for name, content in zip(new, contents, strict=True):
        (tmp_path / f"{name}.ome.tif").write_bytes(content)
    assert [read(tmp_path / f"{name}.ome.tif")[0] for name in new] == [[100, 200, 300]] * 3


@pytest.mark.parametrize("style", STYLES)
def test_the_next_run_took_the_old_names(tmp_path, style):
    for path in list(write_set(tmp_path, style).iterdir()):
        path.rename(tmp_path / f"old {path.name}")
    write_set(tmp_path, style, run=1)
    assert read(tmp_path / "old c1.ome.tif")[0] == [100, 200, 300]
    assert read(tmp_path / "c1.ome.tif")[0] == [1100, 1200, 1300]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("has_root", [True, False])
def test_a_file_of_another_run_is_not_mixed_in(tmp_path, style, has_root):
    first, second = (write_set(tmp_path / str(n), style, n, has_root=has_root) for n in range(2))
    shutil.copy(second / "c2.ome.tif", first)
    firsts, file = read(first / "c1.ome.tif")
    assert (firsts, file.skipped[0].name) == ([100, 200, 0], "c2.ome.tif")
    assert "another run" in file.skipped[0].reason
    firsts, file = read(first / "c2.ome.tif")
    assert [first for first in firsts if first] == [1300]
    assert "another run" in str([*file.notices, *file.skipped])


def test_a_copy_gives_its_own_pixels(tmp_path):
    write_set(tmp_path, "whole")
    xml = tifffile.tiffcomment(tmp_path / "c1.ome.tif")
    assert read(write_pages(tmp_path / "edited.tif", planes(4, 7), xml))[0] == [100, 7, 300]


@pytest.mark.parametrize("own", [None, 0, 5])
def test_a_lone_file_keeps_its_pixels_under_any_name(tmp_path, own):
    for name, first, run in (("control.ome.tif", 100, 0), ("a.ome.tif", 900, 1)):
        positions = (
            ome_image(tiff_data(run, "a.ome.tif", IFD=n, PlaneCount=2), SizeZ=2) for n in (0, 2)
        )
        xml = ome_document("".join(positions), None if own is None else own + run)
        write_pages(tmp_path / name, planes(4, first), xml)
    assert read(tmp_path / "control.ome.tif")[0] == [100, 102]


def test_an_entry_without_a_uuid_means_the_file_with_the_xml(tmp_path):
    entries = tiff_data(PlaneCount=4) + tiff_data(1, "part.tif", FirstC=1, PlaneCount=4)
    write_pages(tmp_path / "main.tif", planes(4), ome_document(ome_image(entries, SizeC=2), 0))
    write_pages(tmp_path / "part.tif", planes(4, 200), binary_only("main.tif", 0, 1))
    assert read(tmp_path / "part.tif")[0] == read(tmp_path / "main.tif")[0] == [100, 200]


@pytest.mark.parametrize("count", [4, 3])
@pytest.mark.parametrize("has_own_xml", [False, True])
def test_an_unlisted_file_gives_its_own_pixels(tmp_path, count, has_own_xml):
    plane = '<Plane TheZ="0" PositionX="50" PositionXUnit="µm"/>'
    image = ome_image(tiff_data(0, "t0.tif") + plane, PhysicalSizeX=0.5, PhysicalSizeY=0.5)
    write_pages(tmp_path / "t0.tif", planes(4), ome_document(image, 0))
    xml = ome_document(image, 1) if has_own_xml else binary_only("t0.tif", 0, 1)
    file = read(write_pages(tmp_path / "t1.tif", planes(count, 200), xml))[1]
    np.testing.assert_array_equal(file.images[0].data, planes(count, 200))
    assert (file.images[0].axes[-1].scale, file.images[0].axes[-1].origin) == (0.5, None)
    assert "lists only other files" in file.notices[0]


@pytest.mark.parametrize("bigtiff", [False, True])
@pytest.mark.parametrize("byteorder", "<>")
def test_the_start_of_a_description_is_that_of_tifffile(tmp_path, bigtiff, byteorder):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, planes(2), ome=True, bigtiff=bigtiff, byteorder=byteorder)
    with file_at(path).open() as handle:
        assert xml_in(handle, 300).decode() == tifffile.tiffcomment(path)[:300]


@pytest.mark.parametrize("is_renamed", [True, False])
@pytest.mark.parametrize("stand_in", ["resaved", "empty"])
def test_another_kind_of_file_has_the_name_of_a_member(tmp_path, stand_in, is_renamed):
    path = write_set(tmp_path, "whole") / "c0.ome.tif"
    path.rename(tmp_path / ("old.tif" if is_renamed else "old.bin"))
    path.write_bytes(b"") if stand_in == "empty" else write_pages(path, planes(4, 7), "ImageJ=1.5")
    firsts, file = read(tmp_path / "c1.ome.tif")
    assert firsts == [100 * is_renamed, 200, 300]
    assert [part.name for part in file.skipped] == ["c0.ome.tif"] * (not is_renamed)
