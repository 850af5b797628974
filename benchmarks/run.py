"""Time napari-scopeio beside its peers, check that all give the same pixels, and print a table."""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import access
import converting
import datasets
import h5py
import many_parts
import npe2
import numpy as np
import peers
import photons
import slow_drive
import widgets
from datasets import REAL_MSR
from peers import ALL, DATA, US
from timing import equal_to, print_cost, print_race, print_row, race, seconds_text, timed
from viewers import add_array, new_viewer, open_ours, reduced

import napari_scopeio as scopeio

HERE = Path(__file__).resolve().parent
PACKAGES = (
    "h5py micro-reader imaris-ims-file-reader openreadout specpy obffile msr-reader tensorstore "
    "fsspec napari dask numpy"
)


def read_race(bench, name, key, extra=None):
    is_ims = name.endswith(".ims")
    readers, path = peers.IMS_READERS if is_ims else peers.OBF_READERS, bench.file(name)
    works = {reader: partial(read, path, key) for reader, read in readers.items()} | (extra or {})
    volumes = (datasets.counted_specimen, datasets.camera_specimen)
    volume = ((datasets.counted_noise, datasets.camera_noise) if "noise" in name else volumes)[
        is_ims
    ]()
    contenders = {reader: partial(timed, work) for reader, work in works.items()}
    return race(contenders, bench.runs, equal_to(volume[key]))


def reading(bench):
    path, through_dask = bench.file("specimen.ims"), f"{US} in dask"
    computed = {through_dask: lambda: scopeio.read(path).images[0].data.compute()}
    medians = read_race(bench, "specimen.ims", ALL, computed)
    print_race("IMS, whole volume by `imread`", medians, 1)
    print_race("IMS, whole volume by `.data.compute()`", medians, 1, through_dask)
    xz = (slice(None), 1000, slice(None))
    for work, name, key, target in [
        ("IMS, open and one cold plane", "specimen.ims", (35, *ALL[1:]), 1.2),
        ("OBF, whole stack", "specimen.obf", ALL, 1),
        ("OBF, open and the last plane", "specimen.obf", (63, *ALL[1:]), 50),
        ("IMS of flat noise, whole volume", "noise.ims", ALL, 1),
        ("OBF of flat noise, whole stack", "noise.obf", ALL, 1),
        ("IMS shuffle-LZ4, whole volume", "lz4.ims", ALL, 1),
        ("IMS raw, whole volume", "raw.ims", ALL, 1),
        ("OBF raw, whole stack", "raw.obf", ALL, 1),
        ("IMS, XZ slice", "specimen.ims", xz, 1),
        ("OBF, XZ slice", "specimen.obf", xz, 1),
    ]:
        print_race(work, read_race(bench, name, key), target)


def viewing(bench):
    path, volume = bench.file("specimen.ims"), datasets.camera_specimen()
    layers = {US: partial(open_ours, path)}
    for name, make in peers.LAZY_IMS_ARRAYS.items():
        layers[name] = partial(add_array, partial(make, path))
    contenders = {name: partial(reduced, sum, add, range(32, 48)) for name, add in layers.items()}
    medians = race(contenders, bench.runs, equal_to(volume[47]))
    print_race("IMS, 16 Z steps in a `ViewerModel`", medians, 2.5, versus="openreadout")

    layers = {US: layers[US], "NumPy": partial(add_array, lambda: volume)}
    slowest = partial(np.percentile, q=95)
    contenders = {
        name: partial(reduced, slowest, add, range(64), 1 / 30) for name, add in layers.items()
    }
    medians = race(contenders, bench.runs, equal_to(volume[63]))
    work = "IMS, 64 Z steps at 30 a second, 95th percentile"
    print_cost(work, medians[US], "a NumPy layer", medians["NumPy"], 5)
    if REAL_MSR.is_file():
        real_msr(bench)


def real_msr(bench):
    def as_plugin(name, read):
        """The peers give only pixels, so their layers are dressed to make the same picture."""
        look = {"scale": (0.02, 0.02), "translate": (-7.49, -7.49), "units": ("µm", "µm")}
        look |= {"axis_labels": ("Y", "X"), "blending": "additive"}

        def read_layers(path):
            colors = ("cyan", "magenta", "yellow")
            return [(read(path, ..., n), look | {"colormap": c}) for n, c in enumerate(colors)]

        def get_reader(path):
            return read_layers

        plugin = npe2.DynamicPlugin(f"with-{name}")
        plugin.contribute.reader(filename_patterns=["*.msr"])(get_reader)
        plugin.register()
        return plugin.name

    def first_picture(plugin):
        viewer = new_viewer()
        seconds, _ = timed(partial(viewer.open, REAL_MSR, plugin=plugin))
        return seconds, [layer._slice.image.raw for layer in viewer.layers]

    plugins = {k: as_plugin(k, read) for k, read in peers.OBF_READERS.items() if k != US}
    plugins[US] = "napari-scopeio"
    contenders = {name: partial(first_picture, plugin) for name, plugin in plugins.items()}
    expected = [peers.with_specpy(str(REAL_MSR), ..., index) for index in range(3)]
    medians = race(contenders, 3 * bench.runs, equal_to(expected))
    print_race("Real 3-channel MSR, `viewer.open` to the first picture", medians, 1)


def writing(bench):
    def fresh(path, write):
        path.unlink(missing_ok=True)
        return timed(write)[0], str(path)

    def compare(work, volume, extension, peer, peer_write, read_back, size_of, target):
        ours, theirs = (bench.folder / f"{name}.{extension}" for name in ("ours", "theirs"))
        contenders = {
            US: partial(
                fresh, ours, partial(scopeio.write, ours, scopeio.Image.from_array(volume))
            ),
            peer: partial(fresh, theirs, peer_write(theirs)),
        }
        medians = race(contenders, bench.runs, lambda p: np.array_equal(read_back(p, ALL), volume))
        print_race(f"{work} (size {size_of(ours) / size_of(theirs) - 1:+.1%})", medians, target)

    def level_0_size(path):
        with h5py.File(path) as file:
            return file[DATA].id.get_storage_size()

    obf = ("specpy", datasets.specpy_obf, peers.with_specpy, os.path.getsize)
    compare("OBF, compressed write", datasets.counted_specimen(), "obf", *obf, 4)
    ims = (
        lambda path: partial(datasets.h5py_ims, path, **datasets.GZIP),
        peers.with_h5py,
        level_0_size,
    )
    work = "IMS, gzip write with pyramid and histograms"
    compare(work, datasets.camera_specimen(), "ims", "h5py (level 0 alone)", *ims, 3)


def open_zoomed(path, viewer):
    """As a canvas would leave the layer when zoomed in on 2048 × 2048 pixels of level 0."""
    layer = open_ours(path, viewer)
    layer._data_level = 0
    layer.corner_pixels = np.array([[0, 0, 0], [0, 2047, 2047]])
    return layer


def scale(bench):
    def first_picture(path):
        seconds, layer = timed(partial(open_ours, path, new_viewer()))
        return seconds, layer._slice.image.raw

    def has_pixels(plane):
        return np.min(plane) >= 100 and np.ptp(plane) > 0

    names = {
        "specimen.ims": "512 MiB IMS",
        "terabyte.ims": "1 TB sparse IMS",
        "long.ims": "1000 T × 4 C IMS",
    }
    paths = {label: bench.file(name) for name, label in names.items()}
    opening = race({k: partial(first_picture, p) for k, p in paths.items()}, bench.runs, has_pixels)
    openers = dict(zip(paths, (open_ours, open_zoomed, open_ours), strict=True))
    steps = {
        k: partial(reduced, np.mean, partial(openers[k], p), range(40, 56))
        for k, p in paths.items()
    }
    stepping = race(steps, bench.runs, has_pixels)
    base, *others = paths
    for label in others:
        print_cost(f"{label}, first picture", opening[label], base, opening[base], 5)
        print_cost(f"{label}, mean slider step", stepping[label], base, stepping[base], 2)


def memory(bench):
    def save(work, name, source):
        command = [sys.executable, HERE / "big_save.py", bench.folder / name, source]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        seconds, peak = map(float, output.split())
        print_row(work, seconds_text(seconds), "", f"peak +{peak:.0f} MiB", "< 1024 MiB")

    for first, second in (("ims", "obf"), ("obf", "ims")):
        for label, shape in [
            ("0.5 GiB", "64x2048x2048"),
            ("5 GiB", "640x2048x2048"),
            ("5 GiB of 2 planes 65536 wide", "2x20480x65536"),
        ]:
            save(f"{first.upper()}, save {label}", f"big.{first}", shape)
            if label != "0.5 GiB":
                work = f"… and convert that to {second.upper()}"
                save(work, f"converted.{second}", bench.folder / f"big.{first}")
                (bench.folder / f"converted.{second}").unlink()
            (bench.folder / f"big.{first}").unlink()


def million_spots(bench):
    sys.path.append(str(HERE.parent / "tests/helpers"))
    from build_other import counts, write_ims
    from build_scene import add_spots

    path = bench.folder / "spots.ims"
    path.unlink(missing_ok=True)
    write_ims(path, counts((100, 1, 2, 4, 4)))
    rows = np.arange(10**6)
    with h5py.File(path, "a") as file:
        edges = np.column_stack([rows[:-10_000], rows[10_000:]])
        add_spots(file, np.random.default_rng(0).random((len(rows), 3)), rows // 10_000, edges)
    load = partial(timed, lambda: [len(item.positions) for item in scopeio.read(path).objects])
    seconds = race({US: load}, bench.runs, equal_to([10**6] * 2))[US]
    print_row("A million spots in 10 000 tracks, `file.objects`", seconds_text(seconds), "", "", "")


def many_surfaces(bench):
    sys.path.append(str(HERE.parent / "tests/helpers"))
    from build_octree import add_octrees, ball

    bare, path = bench.file("specimen.ims"), bench.folder / "surfaces.ims"
    if not path.exists():
        shutil.copy(bare, path)
        field, lows = ball(4.2, (11, 11, 11)), np.indices((4, 50, 50)).reshape(3, -1).T
        with h5py.File(path, "a") as file:
            add_octrees(file, [(field, low * (14, 40, 40) + 0.5, 0) for low in lows], 1, 2**17)

    def first_picture(name):
        seconds, layer = timed(partial(open_ours, name, new_viewer()))
        return seconds, layer._slice.image.raw

    files = {US: path, "bare": bare}
    contenders = {name: partial(first_picture, each) for name, each in files.items()}
    medians = race(contenders, bench.runs, equal_to(datasets.camera_specimen()[31]))
    print_cost("10 000 surfaces, first picture", medians[US], "without them", medians["bare"], 2)
    for work, use in [
        ("… a cold plane of their labels", lambda x: len(np.unique(x.labels.data[33].compute()))),
        ("… their mesh", lambda x: x.surface_indices.max() // 4 + 2),
    ]:
        load = partial(timed, lambda use=use: use(scopeio.read(path).objects[0]))
        print_row(work, seconds_text(race({US: load}, bench.runs, equal_to(2501))[US]), "", "", "")


def photon_data(bench):
    def measure(work, task, name, make, goal):
        if not (bench.folder / name).exists():
            make(bench.folder / name)
        command = [sys.executable, HERE / "photons.py", task, bench.folder / name]
        outputs = (subprocess.check_output(command).split() for _ in range(bench.runs))
        seconds, peak, kept = np.median([list(map(float, words)) for words in outputs], axis=0)
        print_row(
            work, seconds_text(seconds), "", f"peak +{peak:.0f} MiB for {kept:.0f} kept", goal
        )

    for layout in ("nested", "flat"):
        make = partial(photons.make_minflux, layout=layout)
        measure(f"A million localisations, {layout}", "positions", f"{layout}.msr", make, "< 2 s")
    for task in ("whole read", "sum", "mean arrival time"):
        measure(f"1 GiB lifetime stack, {task}", task, "lifetime.msr", photons.make_lifetime, "")


PARTS = {
    part.__name__: part
    for part in (
        reading,
        access.in_turn,
        access.inflating_alone,
        access.projection,
        access.movies,
        access.remote,
        slow_drive.waiting_reads,
        slow_drive.small_files,
        viewing,
        writing,
        converting.quick_writing,
        converting.to_zarr,
        scale,
        million_spots,
        many_surfaces,
        many_parts.many_parts,
        many_parts.lightbox,
        widgets.browsing,
        widgets.million_rows,
        photon_data,
        memory,
        converting.from_tiff,
        converting.cropping,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="run only these parts")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--folder", type=Path, help="keep the generated files here (12 GiB at most)"
    )
    parser.add_argument("--eubi", help="the command of eubi-bridge-lite, from its own environment")
    parser.add_argument(
        "--slow-drive",
        type=Path,
        default=datasets.SHARED / "tools/slow-drive",
        help="a program, called with MS FOLDER COMMAND, that delays the opens and reads in FOLDER",
    )
    bench = parser.parse_args()
    # Virtual machines can take seconds to hand out huge pages. NumPy reads this on import.
    if "NUMPY_MADVISE_HUGEPAGE" not in os.environ:
        settings = os.environ | {"NUMPY_MADVISE_HUGEPAGE": "0"}
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=settings))
    warnings.simplefilter("ignore")
    # An installed package has its bytecode, as the peers do; a checkout may not.
    compileall.compile_dir(Path(scopeio.__file__).parent, quiet=1)
    npe2.PluginManager.instance().discover()
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}, medians of {bench.runs} runs")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()), end="\n\n")
    print_row("work", "napari-scopeio", "beside", "result", "goal")
    print_row(*["---"] * 5)
    with tempfile.TemporaryDirectory() as scratch:
        bench.folder = bench.folder or Path(scratch)
        bench.folder.mkdir(exist_ok=True)
        bench.file = partial(datasets.ensure, bench.folder)
        for name in bench.only or PARTS:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
