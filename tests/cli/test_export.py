"""`scopeio convert --to csv` and `--to swc`."""

import corpus
import h5py
import numpy as np
import pandas as pd
from build_minflux import flat_table, measurement, table_stack
from build_obf import write_obf
from build_other import counts, write_ims
from build_scene import LOCAL_EDGES, add_filaments, add_xml, xml_item

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main


def export(source, folder, kind="csv"):
    assert main(["convert", str(source), str(folder), "--to", kind]) == 0
    return {path.stem.removeprefix(f"{source.stem}_"): path for path in folder.iterdir()}


@corpus.needed
def test_spots_and_their_tracks(tmp_path):
    source = corpus.ROOT / "real/SwimmingAlgae.ims"
    files = export(source, tmp_path / "out")
    spots, tracks = (pd.read_csv(files[name]) for name in ("Spots 1", "Spots 1 tracks"))
    stored = scopeio.read(source).objects[0].features
    np.testing.assert_array_equal(spots["Intensity Center Ch=1"], stored["Intensity Center Ch=1"])
    np.testing.assert_allclose(spots["X [um]"], spots["Position X [um]"], 1e-6)
    sizes = spots.groupby("Imaris track ID").size()
    assert sizes.tolist() == tracks["Track Number of Spots"].tolist() == [12, 8, 4]
    assert files["Spots 1"].read_bytes().startswith(b"\xef\xbb\xbfID,Time point,X [um]")
    assert main(["convert", str(source), str(tmp_path / "out"), "--to", "csv"]) == 1


def test_surfaces(imaris9, tmp_path):
    files = export(imaris9, tmp_path / "out")
    assert [len(pd.read_csv(files[name])) for name in sorted(files)] == [6, 4, 32]
    table = pd.read_csv(files["Surfaces 1"])
    np.testing.assert_allclose(table["Z [um]"], table["Position Z [um]"], 1e-5)


def test_localisations(tmp_path):
    truth = measurement(20, depth=1e-7)
    source = write_obf(tmp_path / "a.msr", table_stack(flat_table(truth)))
    table = pd.read_csv(export(source, tmp_path / "out")["run 1"])
    np.testing.assert_allclose(table[["X [um]", "Y [um]", "Z [um]"]], truth["loc"] * 1e6)
    assert table["tid"].tolist() == truth["tid"].tolist()


def test_text_is_never_a_formula_or_a_path(tmp_path):
    source = write_ims(tmp_path / "a.ims", counts((1, 1, 2, 3, 4)))
    names = ["=1+1", " @x", "-2", "a;+b", "µ,x"]
    points = "".join(f'<Point Name="{name}" Position="-1 2 3"/>' for name in names)
    with h5py.File(source, "a") as file:
        items = (xml_item("bpMeasurementPoints", name, points) for name in ("../a:b", "../A?B"))
        add_xml(file, "".join(items))
    files = export(source, tmp_path / "out")
    assert sorted(files) == ["_A_B (2)", "_a_b"]
    table = pd.read_csv(files["_a_b"])
    assert table["Name"].tolist() == ["'=1+1", "' @x", "'-2", "a;'+b", "µ,x"]
    assert table["X [um]"].tolist() == [-1] * 5


def test_swc(tmp_path, capsys):
    source = write_ims(tmp_path / "a.ims", counts((1, 1, 2, 3, 4)))
    assert main(["convert", str(source), str(tmp_path / "out"), "--to", "swc"]) == 1
    assert "has no filaments" in capsys.readouterr().err
    with h5py.File(source, "a") as file:
        add_filaments(file, [*LOCAL_EDGES, (2, 0)], roots=(3, 0), edge_begins=(0, 3, 6))
    rows = np.loadtxt(export(source, tmp_path / "out", "swc")["dendrites"])
    assert rows[:, 6].tolist() == [-1, 1, 2, 2, -1, 5, 5]
    assert rows[0].tolist() == [1, 0, 10.875, 21.25, 2, 0.10875, -1]
    assert "1 of its edges" in capsys.readouterr().err
