"""Opening every file of ours in a folder."""

from pathlib import Path

from napari.components import ViewerModel
from napari.utils.notifications import show_warning

from ..._errors import ScopeioError
from ..._folders import files_in
from ..._text import inert, summary
from ..progress import progress_bar


def open_files_in(viewer: ViewerModel, folder: Path) -> None:
    """A file that cannot be opened does not stop the rest."""
    faults = []
    try:
        paths = files_in(folder)
        with progress_bar(f"Opening {folder.name}", "the other files were not opened") as report:
            for done, path in enumerate(paths):
                report(done, len(paths))
                try:
                    viewer.open(str(path), plugin="napari-scopeio")
                except (ScopeioError, OSError) as error:
                    faults.append(str(error))
    except ScopeioError as error:
        faults.append(str(error))
    if faults:
        show_warning(inert(summary(faults)))
