"""The files of ../shared/corpus and their expected values. They are not part of the project."""

import hashlib
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import napari_scopeio as scopeio

ROOT = Path(os.environ.get("SCOPEIO_CORPUS") or Path(__file__).parents[3] / "shared" / "corpus")
ABSENT = "the corpus is absent"
needed = pytest.mark.skipif(not ROOT.is_dir(), reason=ABSENT)


def _expected():
    found = {}
    for folder in ("obf", "ims", "real") if ROOT.is_dir() else ():
        listing = json.loads((ROOT / folder / "expected.json").read_text("utf-8"))
        found |= {f"{folder}/{name}": row for name, row in listing.get("files", listing).items()}
    return found


EXPECTED = _expected()


def each(key, prefix=""):
    """Run a test for every file whose expected values have this key."""
    names = [name for name, row in EXPECTED.items() if key in row and name.startswith(prefix)]
    return lambda test: needed(pytest.mark.parametrize("name", names or [None])(test))


def sha256(array):
    array = np.asarray(array)
    return hashlib.sha256(array.astype(array.dtype.newbyteorder("<")).tobytes()).hexdigest()


def quietly(function, *arguments, **options):
    """For tests that are about something else than the notices."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scopeio.ScopeioWarning)
        return function(*arguments, **options)


def read(name):
    return quietly(scopeio.read, ROOT / name)


def in_file_order(image, data):
    """Undo the reader's sorting of axes, using only the public metadata."""
    index = {row["name"]: row["index"] for row in image.metadata["axes"]}
    return np.transpose(data, np.argsort([-index[axis.name] for axis in image.axes]))
