"""Opening every file in a folder that we can read."""

from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.notifications import show_info, show_warning

from ..._errors import ScopeioError
from ..._folders import files_to_open, nothing_found, search
from ..._formats import is_zarr
from ..._text import quoted, summary
from ..progress import CancelledError, LongTask
from ..provenance import PLUGIN, provenance_in
from .failures import Failure, report
from .reader import layers_for


def open_files_in(viewer: ViewerModel, folder: Path) -> None:
    """Open a folder's supported files in the viewer. A file that fails does not stop the rest."""
    failures: list[Failure] = []
    try:
        with LongTask("Opening", "the other files were not opened") as task:
            paths, opened = _files_in(folder, failures, task), set()
            for done, path in enumerate(paths):
                task.report(done, len(paths))
                try:
                    opened |= set() if path.absolute() in opened else _open(viewer, path)
                except CancelledError:
                    raise
                except (ScopeioError, OSError) as error:
                    failures.append((str(path), error))
    except ScopeioError as error:
        show_warning(error.message)
    report(failures)


def _files_in(folder: Path, failures: list[Failure], task: LongTask) -> list[Path]:
    if is_zarr(folder):
        return [folder]
    found = task.run(lambda _: search(folder))
    failures += ((str(error.filename), error) for error in found.unreadable)
    if found.passed_over:
        names = [quoted(path.name) for path, _ in found.passed_over]
        show_info(f"Linked or system folders are not searched: {summary(names, 5, ', ')}")
    if not (paths := files_to_open(found)):
        raise nothing_found(folder)
    return paths


def _open(viewer: ViewerModel, path: Path) -> set[object]:
    """Open a file. Return the files of its OME-TIFF set, which would open as the same images."""
    if path.is_dir():
        # Our reader is not registered for folders, or napari would offer it for every folder.
        layers = [viewer.add_layer(Layer.create(*each)) for each in layers_for([path], viewer)]
    else:
        layers = viewer.open(str(path), plugin=PLUGIN)
    provenance = provenance_in(layers[0].metadata)
    return set(provenance.file._details.member_paths) if provenance else set()
