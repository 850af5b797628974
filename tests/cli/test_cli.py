import json
import re
import subprocess
import sys
from pathlib import Path

import corpus
import numpy as np
import pytest
import tifffile
import zarr
from build_obf import Stack, write_obf
from build_other import counts, noise, write_ims
from build_scene import add_scene

import napari_scopeio as scopeio

VOLUME = counts((3, 6, 8), "int16")


@pytest.fixture
def run(run, tmp_path):
    nan = '<a type="double" size="1 1">NaN</a>'
    stacks = [Stack(VOLUME, "A {0}", tags={"odd": nan}), Stack(VOLUME + 1, "B {0}")]
    write_obf(
        tmp_path / "cells.msr",
        *stacks,
        Stack(VOLUME[0], "../x\x1b[2J"),
        Stack(np.arange(4.0), "decay"),
    )
    return run


def test_info(run, tmp_path):
    add_scene(write_ims(tmp_path / "a.ims", counts((5, 1, 4, 8, 12)), levels=2))
    status, out, err = run("info", "cells.msr", "*.ims")
    words = " ".join(out.split())
    assert (status, err) == (0, "")
    assert "0 A {0} int16 Z, Y, X 3 × 6 × 8 100 nm, 100 nm, 100 nm 1" in words
    assert "skipped 'decay': a curve" in words
    assert "levels: 5 × 4 × 8 × 12, 5 × 4 × 4 × 6 spots 'cells': 7 spots" in words
    assert "\x1b" not in out
    assert "ExtMin0: 10" in run("info", "--metadata", "a.ims")[1]


def test_json_is_strict(run):
    status, out, err = run("info", "--json", "--metadata", "cells.msr", "absent.obf")
    good, bad = json.loads(out, parse_constant=pytest.fail)
    assert good["images"][0]["metadata"]["tags"] == {"odd": "NaN"}
    assert good["images"][0]["axes"][0]["scale"] == pytest.approx(0.1)
    assert (status, err) == (1, f"scopeio: {bad['error']}\n")


def test_convert_groups_and_numbers(run, tmp_path):
    assert run("convert", "cells.msr", "out.ims")[0] == 0
    assert [len(scopeio.read(f"out_{n}.ims").images) for n in (0, 1)] == [2, 1]
    assert run("convert", "cells.msr", "out.dbl")[0] == 0
    np.testing.assert_array_equal(scopeio.imread("out_1.dbl"), VOLUME + 1)
    status, _, err = run("convert", "cells.msr", "out.ome.tif")
    assert (status, "not 'decay'" in err) == (0, True)
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert [series.axes for series in tiff.series] == ["CZYX", "YX"]
    assert run("convert", "cells.msr", "out.obf")[::2] == (0, "")
    assert scopeio.read("out.obf").skipped[0].curve.shape == (4,)
    assert not list(tmp_path.parent.glob("x\x1b*"))


def test_convert_options(run, tmp_path):
    data = counts((1, 2, 3, 8, 8))
    write_ims(tmp_path / "a.ims", data, levels=2, channels=[{}, {"Name": "GFP"}])
    options = ("--image", "GFP", "--image", "0", "--level", "1", "--compression", "none")
    assert run("convert", "a.ims", "a.obf", *options)[0] == 0
    first, _ = scopeio.read("a.obf").images
    np.testing.assert_array_equal(first.data, data[0, 1, :, ::2, ::2])
    assert (first.axes[-1].scale, first.axes[-1].origin) == pytest.approx((0.5, 10.25))
    assert first.metadata["compression"] == "none"
    status, _, err = run("convert", "a.ims", "a.obf")
    assert (status, "--overwrite" in err) == (1, True)
    assert run("convert", "a.ims", "a.obf", "--overwrite")[0] == 0
    assert run("convert", "a.ims", "a.ims", "--overwrite")[0] == 1


def test_batch_goes_on_after_a_bad_file(run, tmp_path):
    (tmp_path / "bad.obf").write_bytes(b"")
    write_obf(tmp_path / "cells.obf", Stack(VOLUME))
    write_obf(tmp_path / "good.obf", Stack(VOLUME))
    sources = ("bad.obf", "cells.msr", "cells.obf", "good.obf")
    status, _, err = run("convert", *sources, "new/out", "--to", "obf", "--overwrite")
    assert (status, err.count("\n")) == (1, 2)
    assert "an earlier output" in err
    assert sorted(path.name for path in (tmp_path / "new/out").iterdir()) == [
        "cells.obf",
        "good.obf",
    ]
    assert len(scopeio.read("new/out/cells.obf").images) == 3


def test_a_partial_conversion_fails(run, tmp_path):
    write_obf(tmp_path / "a.obf", Stack(VOLUME), Stack(VOLUME, "lost", rank=99))
    status, _, err = run("convert", "a.obf", "a.ims")
    assert (status, "without its damaged parts: 'lost'" in err) == (1, True)
    np.testing.assert_array_equal(scopeio.imread("a.ims"), VOLUME)


def test_folders_are_searched_in_natural_order(run, tmp_path):
    names = ["day 2/cell 9.obf", "day 2/cell 10.obf", "day 10/cell 9.obf"]
    for name in names:
        (tmp_path / "lab" / name).parent.mkdir(parents=True, exist_ok=True)
        write_obf(tmp_path / "lab" / name, Stack(VOLUME[0].astype("u2")))
    paths = [str(Path("lab", name)) for name in names]
    reports = json.loads(run("info", "--json", "lab")[1])
    assert [report["path"] for report in reports] == [str(tmp_path / path) for path in paths]
    assert [line.split(":")[0] for line in run("verify", "lab")[1].splitlines()] == paths
    for _ in range(2):  # the second time, the outputs lie in the source folder
        assert run("convert", "lab", "lab/out", "--to", "ims", "--overwrite")[0] == 0
    made = {path.relative_to(tmp_path / "lab/out") for path in tmp_path.rglob("*.ims")}
    assert made == {Path(name).with_suffix(".ims") for name in names}
    (tmp_path / "empty").mkdir()
    assert run("verify", "empty", "cells.msr")[0] == 1


def test_a_folder_of_outputs_may_be_named_like_a_store(run, tmp_path):
    assert run("convert", "cells.msr", "all.zarr/", "--to", "obf")[0] == 0
    assert (tmp_path / "all.zarr/cells.obf").is_file()


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["convert", "cells.msr", "a.png"], 2, "must end in"),
        (["convert", "cells.msr", "out", "--to", "obf", "--compression", "lz4"], 2, "choose from"),
        (["convert", "cells.msr", "a.png", "--to", "ome.tif"], 2, "not a folder"),
        (["convert", "other.msr", "cells.msr", "--to", "ims"], 2, "not a folder"),
        (["convert", "cells.msr", "a.obf", "--image", "9"], 1, "no image 9"),
        (["convert", "cells.msr", "a.obf", "--level", "1"], 1, "no level 1"),
        (["convert", "cells.msr", "folder/"], 2, "--to"),
        (["convert", "cells.msr", "cells.msr", "a.obf"], 2, "need a folder"),
        (["convert", "cells.msr", "a.obf", "--to", "ims"], 2, "contradicts"),
        (["convert", ".", "a.obf"], 2, "need a folder"),
        (["verify", "absent.ims"], 1, "absent.ims: No such file"),
        (["frobnicate"], 2, "invalid choice"),
    ],
)
def test_errors_are_one_line(run, arguments, status, cause):
    result, out, err = run(*arguments)
    assert (result, out, err.count("\n")) == (status, "", 1)
    assert cause in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
@pytest.mark.parametrize(
    ("names", "cause"),
    [(("loop.obf", "a.ims"), "No such file"), (("cells.msr", "loop.obf"), "leads back to itself")],
)
def test_a_link_to_itself_is_one_line(run, tmp_path, names, cause):
    (tmp_path / "loop.obf").symlink_to("loop.obf")
    status, _, err = run("convert", *names)
    assert (status, err.count("\n"), cause in err) == (1, 1, True)


def test_progress_bar_only_on_a_terminal(run, monkeypatch):
    assert "B/s" not in run("convert", "cells.msr", "a.obf")[2]
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bar = run("convert", "cells.msr", "b.obf")[2]
    assert re.search(r"0 of 1 file: +0%.* 0\.00/[\d.]+k? \[00:00<\?, \?B/s", bar)


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.obf"])
def test_on_a_cluster(run, tmp_path, cluster, name, reads):
    data = noise((1, 2, 3, 1100, 300))
    write_ims(tmp_path / "a.ims", data, chunks=(2, 256, 256))
    assert run("convert", "a.ims", name, "--scheduler", cluster.scheduler_address)[0] == 0
    assert sum(size for _, size in reads) < data.nbytes / 20  # the workers read the pixels
    if name == "a.obf":
        np.testing.assert_array_equal(scopeio.imread(name, 1), data[0, 1])
    else:
        np.testing.assert_array_equal(zarr.open_array(f"{name}/0"), data)
        assert zarr.open_array(f"{name}/1")[:].any()


@pytest.mark.parametrize("name", ["a.obf", "a.ims"])
def test_verify_finds_each_fault(run, tmp_path, name):
    scopeio.write(name, scopeio.Image.from_array(counts((9, 700, 700)), name="GFP"))
    assert run("verify", name) == (0, f"{name}: OK\n", "")
    content = bytearray((tmp_path / name).read_bytes())
    for at in (len(content) // 4, len(content) // 2):
        content[at : at + 3000] = bytes(3000)
    (tmp_path / f"bad-{name}").write_bytes(content)
    status, out, err = run("verify", f"bad-{name}", "cells.msr")
    *faults, last = out.splitlines()
    assert (status, err) == (1, f"scopeio: bad-{name}: damaged in 2 places\n")
    place = "chunk at Z" if name == "a.ims" else "pixels ("
    assert [("DAMAGED: 'GFP'" in line, place in line) for line in faults] == [(True, True)] * 2
    assert last.startswith("cells.msr: OK (it has pixels without a checksum")


@pytest.mark.parametrize(
    "stack", [Stack(VOLUME, compressed=True, samples_written=9), Stack(np.arange(4.0), "raw curve")]
)
def test_verify_says_where_no_checksum_may_vouch(run, tmp_path, stack):
    write_obf(tmp_path / "a.obf", Stack(VOLUME, compressed=True), stack)
    status, out, _ = run("verify", "a.obf")
    assert (status, "checksum" in out.splitlines()[-1]) == (0, True)


@corpus.needed
def test_the_corpus_verifies(run):
    names = [name for name, row in corpus.EXPECTED.items() if "error" not in row]
    status, out, err = run("verify", *(corpus.ROOT / name for name in names))
    assert (status, out.count(": OK"), err.count("holds no images")) == (0, len(names) - 2, 2)


def test_as_a_program_in_an_ascii_terminal(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "napari_scopeio._cli"]
    assert (
        b"3 \\xd7 6"
        in subprocess.run([*command, "info", "cells.msr"], capture_output=True, check=True).stdout
    )
    assert "scopeio convert cells.msr cells.ims" in run("convert", "--help")[1]


@pytest.mark.parametrize("name", ["out.ims", "out.ome.zarr"])
@pytest.mark.parametrize("flush_bytes", [0, 2**16])
def test_a_flipped_bit_fails_on_a_cluster(run, tmp_path, cluster, name, flush_bytes):
    # Noise is stored as it is, so that a changed bit still inflates.
    stack = Stack(noise((24, 600, 600)), compressed=True, flush_bytes=flush_bytes)
    content = bytearray(write_obf(tmp_path / "a.obf", stack).read_bytes())
    content[content.index(stack.data[9, 9, :8].tobytes())] ^= 1
    (tmp_path / "a.obf").write_bytes(content)
    status, _, err = run("convert", "a.obf", name, "--scheduler", cluster.scheduler_address)
    assert (status, "checksum" in err, (tmp_path / name).exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("run [2]/*.obf", ["a1.obf", "a2.obf", "b[1].obf"]),
        ("r* [2]/a?.obf", ["a1.obf", "a2.obf"]),
        ("run [2]/b[1]*", ["b[1].obf"]),
        ("run [2]/a[2-9].obf", ["a2.obf"]),
    ],
)
def test_wildcards_and_brackets(run, tmp_path, pattern, names):
    for folder in ("run [2]", "run 2"):
        (tmp_path / folder).mkdir()
        for name in ("a1.obf", "a2.obf", "b[1].obf"):
            write_obf(tmp_path / folder / name, Stack(VOLUME))
    paths = [report["path"] for report in json.loads(run("info", "--json", pattern)[1])]
    assert paths == [str(tmp_path / "run [2]" / name) for name in names]


@pytest.mark.parametrize("arguments", [["info"], ["info", "--json"], ["verify"]], ids=" ".join)
@pytest.mark.parametrize("like_windows", [False, True])
def test_a_closed_pipe_ends_quietly(run, arguments, like_windows):
    program = f"""
import errno, io, sys
from napari_scopeio._cli.main import main

class Pipe(io.FileIO):
    def write(self, data):
        try:
            return super().write(data)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None

if {like_windows}:
    sys.stdout = io.TextIOWrapper(io.BufferedWriter(Pipe(1, "w", closefd=False)))
sys.stdin.read()
sys.exit(main())
"""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program, *arguments, "cells.msr"], **pipes) as job:
        job.stdout.close()
        job.stdin.close()
        assert (job.stderr.read(), job.wait()) == (b"", 1)
