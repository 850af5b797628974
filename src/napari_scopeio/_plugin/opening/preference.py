"""napari's "Remember this choice", when the choice is our reader for an OME-TIFF."""

from napari.settings import get_settings

from ..._formats import OME_TIFF_EXTENSIONS
from ..callers import caller_variables
from ..provenance import PLUGIN


def remember_only_ome_tiff() -> None:
    """napari would remember us for every `.tif`, and then warn at each plain one."""
    if not caller_variables("open_with_dialog_choices").get("persist"):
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
