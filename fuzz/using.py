"""Using a file as a user would. Any outcome but data or a ScopeioError is a bug."""

import os
import warnings
from contextlib import suppress
from itertools import count

from napari_scopeio import ScopeioError, ScopeioWarning
from napari_scopeio._formats import read_file
from napari_scopeio._metadata import to_jsonable
from napari_scopeio._model.objects import counts_of
from napari_scopeio._plugin.panel.facts import summary_tables
from napari_scopeio._storage.arrays.view import View

LARGEST_READ = 2**22
_ticks = count(10**18, 10**9)


def write_anew(path, data):
    path.write_bytes(data)
    # Rewritten within one tick of the clock, it would pass for the file before.
    tick = next(_ticks)
    os.utime(path, ns=(tick, tick))


def use_file(path, data):
    write_anew(path, data)
    use_path(path)


def use_path(path):
    """Do with a file all that the viewer and the command line do."""
    with suppress(ScopeioError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ScopeioWarning)
        file = read_file(path)
        list(map(counts_of, file.objects))
        for image in [*file.images, *(part.curve for part in file.skipped if part.curve)][:4]:
            with suppress(ScopeioError):
                to_jsonable(image.metadata)
                summary_tables(file, image)
            for source in image._sources:
                use_pixels(View.of(source))


def use_pixels(view):
    with suppress(ScopeioError):
        corner = view.select(tuple(slice(-2, None) for _ in view.shape))
        assert corner.read_all().shape == corner.shape
    with suppress(ScopeioError):
        if view.nbytes <= LARGEST_READ:
            list(view.find_damage())
            data = view.read_all()
            assert (data.shape, data.dtype) == (view.shape, view.dtype)
