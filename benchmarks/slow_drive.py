"""Reading from a drive whose every open and read waits, and converting a folder of small files."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import datasets
import peers
import psutil
from converting import SCOPEIO, removed
from peers import ALL
from timing import US, equal_to, print_race, print_row, race, seconds_text, timed

MILLISECONDS = 5
# Windows has no positioned reads. They are taken away before anything is imported.
CHILD = """
import os, sys, warnings
warnings.simplefilter("ignore")
if sys.argv[3] == "without":
    del os.pread, os.preadv
import slow_drive
slow_drive.measure(*sys.argv[1:])
"""


def waiting_reads(bench):
    if not (bench.slow_drive.is_file() and datasets.REAL_MSR.is_file()):
        print_row("A slow drive", "not measured: see --slow-drive", "", "", "")
        return
    for name in ("specimen.ims", "specimen.obf"):
        bench.file(name)
    shutil.copyfile(datasets.REAL_MSR, bench.folder / "real.msr")
    for positioned in ("with", "without"):
        folder = bench.folder.resolve()
        child = [sys.executable, "-c", CHILD, folder, str(bench.runs), positioned]
        command = [bench.slow_drive, str(MILLISECONDS), folder, *child]
        subprocess.run(command, check=True, cwd=Path(__file__).parent)


def measure(folder, runs, positioned):
    ims = {name: peers.IMS_READERS[name] for name in (US, "micro-reader", "h5py")}
    obf = {name: peers.OBF_READERS[name] for name in (US, "obffile")}
    volume, real = datasets.camera_specimen(), peers.with_specpy(str(datasets.REAL_MSR), ...)
    for work, readers, name, key, expected, goal in [
        ("open and one IMS plane", ims, "specimen.ims", (35, *ALL[1:]), volume[35], 2),
        ("whole gzip IMS", ims, "specimen.ims", ALL, volume, 2),
        ("whole zlib OBF", obf, "specimen.obf", ALL, datasets.counted_specimen(), 3),
        ("`imread` of a small real MSR", obf, "real.msr", ..., real, 1.5),
    ]:
        path = os.path.join(folder, name)
        works = {
            reader: partial(timed, partial(read, path, key)) for reader, read in readers.items()
        }
        medians = race(works, int(runs), equal_to(expected))
        print_race(f"At {MILLISECONDS} ms, {positioned} `os.pread`: {work}", medians, goal)


def watched(command):
    """Seconds, the cores that were busy, and the peak MiB of the command with its workers."""
    before = os.times()
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
    while True:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(x.memory_info().rss for x in (process, *process.children())))
        try:
            status = process.wait(0.05)
        except psutil.TimeoutExpired:
            continue
        if status:
            raise subprocess.CalledProcessError(status, command)
        *_, user, system, seconds = (b - a for a, b in zip(before, os.times(), strict=True))
        return seconds, (user + system) / seconds, peak / 2**20


def small_files(bench):
    if not datasets.REAL_MSR.is_file():
        return
    source, target = bench.folder / "day", bench.folder / "converted"
    source.mkdir(exist_ok=True)
    for number in range(150):
        shutil.copyfile(datasets.REAL_MSR, source / f"cell {number}.msr")

    def median_run(words):
        runs = []
        for _ in range(bench.runs):
            removed(target)
            runs.append(watched([*SCOPEIO, *words]))
        return sorted(runs)[len(runs) // 2]

    for words in (["convert", source, target, "--to", "ims"], ["verify", source]):
        (seconds, busy, peak), alone = median_run(words), median_run([*words, "--jobs", "1"])[0]
        result = f"{busy:.2f} of {os.cpu_count()} cores busy, peak {peak:.0f} MiB in all"
        beside = f"`--jobs 1` {seconds_text(alone)}"
        print_row(
            f"`{words[0]}` of 150 small MSR files", seconds_text(seconds), beside, result, "1.7"
        )
    removed(source)
