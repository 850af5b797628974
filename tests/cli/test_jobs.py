"""Several processes give what one would give, in the same order."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import tifffile
from build_obf import Stack, write_obf
from build_other import counts

import napari_scopeio as scopeio
from napari_scopeio._batch import running, team
from napari_scopeio._cli.main import main

COUNT = 24


def pixels(number):
    return counts((2, 32, 32)) + np.uint16(number)


@pytest.fixture
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "day").mkdir()
    for number in range(COUNT):
        write_obf(
            folder / f"cell {number}.msr", Stack(pixels(number)), Stack(np.arange(4.0), "curve")
        )
    return folder


@pytest.fixture
def by_workers(monkeypatch):
    """The indices that workers took. This process holds back, so that they do get some."""
    taken, take = [], team.Team._take

    def taking(self, process=None):
        deadline = time.monotonic() + 60
        while process is None and self._idle and self._started < self._end:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        index = take(self, process)
        taken.extend([] if process is None or index is None else [index])
        return index

    monkeypatch.setattr(team.Team, "_take", taking)
    return taken


def outcome(capsys, *arguments):
    shutil.rmtree("out", ignore_errors=True)
    status = main(list(arguments))
    names = sorted(os.listdir("out")) if os.path.isdir("out") else []
    return status, *capsys.readouterr(), {x: scopeio.imread(f"out/{x}").tobytes() for x in names}


@pytest.mark.parametrize("command", [["convert", "day", "out", "--to", "ims"], ["verify", "day"]])
def test_order_and_results_are_those_of_one_process(day, capsys, monkeypatch, by_workers, command):
    (day / "cell 3.msr").write_bytes(b"damaged")
    write_obf(day / "cell 5.obf", Stack(pixels(99)))  # its output has the name of another's
    write_obf(day / "cell 7.msr")
    write_obf(day / "cell 12.msr", Stack(counts((40, 256, 256))))  # it must run alone
    write_obf(day / "cell 20.msr", Stack(pixels(20), compressed=True, samples_written=100))
    monkeypatch.setattr(running, "_MEMORY", 0)
    alone = outcome(capsys, *command, "--jobs", "1")
    assert by_workers == []
    assert outcome(capsys, *command, "--jobs", "3") == alone
    assert len(by_workers) >= 4
    status, _, messages, _ = alone
    tally = "22 done, 1 skipped, 2 failed" if "out" in command else "23 done, 1 skipped, 1 failed"
    assert (status, messages.splitlines()[-1]) == (1, f"scopeio: {tally}")


def test_a_set_of_tiffs_is_converted_once(tmp_path, capsys, monkeypatch, by_workers):
    monkeypatch.chdir(tmp_path)
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z in range(12)
    )
    for z in range(12):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="32" SizeY="32" SizeZ="12" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"z{z}.ome.tif", pixels(z)[0], description=xml, metadata=None)
    status, *_, outputs = outcome(capsys, "convert", "z*.tif", "out", "--to", "obf", "--jobs", "2")
    assert by_workers
    assert (status, outputs) == (0, {"z0.obf": b"".join(pixels(z)[0].tobytes() for z in range(12))})


def test_a_worker_that_dies_costs_one_file(day, capsys, monkeypatch, by_workers):
    def killing(self, index, targets):
        for child in psutil.Process().children(recursive=True):
            if "worker.serve" in " ".join(child.cmdline()):
                child.kill()

    monkeypatch.setattr(team.Team, "_refusal", killing)
    status, _, messages, outputs = outcome(
        capsys, "convert", "day", "out", "--to", "obf", "--jobs=2"
    )
    assert (status, len(outputs)) == (1, COUNT - 1)
    assert f"cell {by_workers[0]}.msr: the process that worked on it was ended" in messages


def test_without_workers_all_is_still_done(day, capsys, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    status, *_, outputs = outcome(capsys, "convert", "day", "out", "--to", "obf", "--jobs", "4")
    assert (status, len(outputs)) == (0, COUNT)


@pytest.mark.skipif(os.name == "nt", reason="it sends a signal to a process group")
def test_ctrl_c_leaves_no_draft_and_names_every_output(day, tmp_path):
    for number in range(COUNT, 600):
        os.link(day / "cell 0.msr", day / f"cell {number}.msr")
    command = [sys.executable, "-m", "napari_scopeio._cli", "convert", "day", "out", "--to", "ims"]
    with subprocess.Popen(
        [*command, "--jobs", "3"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        text=True,
    ) as process:
        lines = [process.stdout.readline() for _ in range(150)]
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        lines += process.stdout
    assert (process.returncode, len(workers)) == (130, 2)
    assert not any(worker.is_running() for worker in workers)
    named = {os.path.basename(line.split(" -> ")[1].strip()) for line in lines}
    written = set(os.listdir(tmp_path / "out"))
    assert all(name.endswith(".ims") for name in written)
    # The interrupt may come between the renaming of one file and its message.
    assert named <= written
    assert len(written) - 1 <= len(named) < 600
