"""napari's "Remember this choice", when the choice is our reader for an OME-TIFF."""

from napari.settings import get_settings

from ..._formats import OME_TIFF_EXTENSIONS
from ..callers import is_reader_choice_remembered
from ..provenance import PLUGIN


def remember_only_ome_tiff() -> None:
    """Narrow a remembered choice to OME-TIFF names.

    napari would remember our reader for every `.tif`, and then warn at each plain TIFF.
    """
    if not is_reader_choice_remembered():
        return
    settings = get_settings().plugins
    before = dict(settings.extension2reader)

    def narrow() -> None:
        settings.events.extension2reader.disconnect(narrow)
        readers = dict(settings.extension2reader)
        for extension in OME_TIFF_EXTENSIONS:
            plain = "*" + extension.removeprefix(".ome")
            if readers.get(plain) == PLUGIN:
                readers["*" + extension] = readers.pop(plain)
                readers |= {plain: before[plain]} if before.get(plain, PLUGIN) != PLUGIN else {}
        settings.extension2reader = readers

    settings.events.extension2reader.connect(narrow)  # napari stores the choice after the reading
