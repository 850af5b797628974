"""What releases have promised. Add to these lists, and never take from them."""

import inspect
from pathlib import Path

import npe2
import pytest

import napari_scopeio as scopeio
from napari_scopeio._cli.main import main

MANIFEST = npe2.PluginManifest.from_file(Path(__file__).parents[1] / "napari.yaml")
# Arguments in order, with their defaults. Those after * are given by name.
CALLS = {
    "read": "path * storage_options=None",
    "imread": "path image=0 level=0 * storage_options=None",
    "write": "path images * compression=None progress=None objects=() keep_scene=True "
    "ngff_version=None",
    "convert": "source target * to=None image=None level=0 fuse=False crop=None join=None "
    "voxel_size=None time_step=None recalibrate=False compression=None ngff_version=None "
    "overwrite=False skip_existing=False scheduler=None jobs=None progress=None",
    "fuse": "tiles",
    "lifetime_sum": "image gate_ns=None",
    "mean_arrival_time": "image min_photons=10 * gate_ns=None binning=1",
    "decay": "image mask=None",
    "Image.from_array": "array axes=None * scale=None origin=None units=None name='Image' "
    "display=None is_labels=False",
    "Axis": "name size scale=None origin=None unit=None positions=None labels=None",
    "Display": "color=None color_table=None limits=None gamma=1.0 opacity=1.0",
    "Skipped": "name reason curve=None is_damaged=False",
}
MEMBERS = {
    "Acquisition": "channels channel_names objects data sizes shape ndim dtype to_xarray",
    "Axis": "name size scale origin unit positions labels",
    "Display": "color color_table limits gamma opacity",
    "File": "path format images metadata notices objects skipped acquisitions",
    "Image": "name axes display unit start_time metadata shape dtype levels data to_xarray "
    "from_array sizes ndim rotation",
    "Filaments": "name color is_visible time_indices vertices radii edges filament_indices roots "
    "features",
    "Localisations": "name color is_visible time_indices positions features is_tracking",
    "MeasurementPoints": "name color is_visible time_indices positions radii names features",
    "Skipped": "name reason curve is_damaged",
    "Spots": "name color is_visible time_indices positions radii features",
    "Surface": "name color is_visible time_indices vertices faces surface_indices features labels",
    "Tracks": "name color is_visible time_indices positions branch_ids parents features",
}
FLAGS = {
    "info": "--metadata --json --csv",
    "convert": "--to --image --level --compression --overwrite --scheduler --join --voxel-size "
    "--time-step --jobs --fuse --crop --recalibrate --skip-existing --ngff-version",
    "verify": "--jobs",
}
COMMANDS = (
    "get_reader write_ims write_obf write_dbl write_arf metadata_panel sample_sted sample_volume "
    "write_ome_tif write_ome_zarr open_folder load_into_memory copy_calibration cut_out "
    "browse_folder"
)


def test_names():
    errors = {"ScopeioError", "ScopeioWarning"}
    assert set(scopeio.__all__) == {name for name in CALLS | MEMBERS if "." not in name} | errors
    assert issubclass(scopeio.ScopeioWarning, UserWarning)


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(scopeio, owner), method) if method else getattr(scopeio, owner)
    words = []
    for key, argument in inspect.signature(function).parameters.items():
        words += ["*"] if argument.kind == argument.KEYWORD_ONLY and "*" not in words else []
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        words += [] if key.startswith("_") else [key + default]
    assert words == CALLS[name].split()


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    kind = getattr(scopeio, name)
    members = {*dir(kind), *kind.__dataclass_fields__}
    assert {member for member in members if member[0] != "_"} == set(MEMBERS[name].split())


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.split())


def test_plugin_commands():
    commands = {command.id: command for command in MANIFEST.contributions.commands}
    assert set(commands) == {f"napari-scopeio.{name}" for name in COMMANDS.split()}
    assert all(
        callable(npe2.manifest.utils.import_python_name(c.python_name)) for c in commands.values()
    )
    assert [sample.key for sample in MANIFEST.contributions.sample_data] == ["sted", "volume"]
