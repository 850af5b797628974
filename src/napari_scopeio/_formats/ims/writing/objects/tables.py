"""Tables and texts in the types that Imaris gives them in a scene."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from ....._model.display import WHITE, Color
from ....._text import encode_text
from ...hdf.output import text_type

TEXT_BYTES = 256
_MATERIAL = (
    '<bpMaterial mDiffusion="{:.3g} {:.3g} {:.3g}" mSpecular="0.2 0.2 0.2" mEmission="0 0 0" '
    'mAmbient="0 0 0" mTransparency="0" mShinyness="0.1"/>\n'
)


def material(color: Color | None) -> str:
    return _MATERIAL.format(*color or WHITE)


def _fitted(text: str) -> bytes:
    return encode_text(text)[: TEXT_BYTES - 1].decode(errors="ignore").encode()


def write_table(group: Any, name: str, **columns: Any) -> None:
    """A list is a column of text, and an array one of numbers. Integers become int64."""
    arrays = [
        np.array([*map(_fitted, values)], f"S{TEXT_BYTES}")
        if isinstance(values, list)
        else values.astype("<i8" if values.dtype.kind in "iu" else values.dtype)
        for values in columns.values()
    ]
    layout = np.dtype([(key, array.dtype) for key, array in zip(columns, arrays, strict=True)])
    rows = np.empty(len(arrays[0]), layout)
    kind = h5py.h5t.create(h5py.h5t.COMPOUND, layout.itemsize)
    offset = 0
    for key, array in zip(columns, arrays, strict=True):
        rows[key] = array
        is_text = array.dtype.kind == "S"
        member = text_type(TEXT_BYTES) if is_text else h5py.h5t.py_create(array.dtype)
        kind.insert(key.encode(), offset, member)
        offset += array.itemsize
    _write(group, name, rows, kind)


def write_stamps(group: Any, name: str, stamps: list[str]) -> None:
    rows = np.array(stamps, "S")
    _write(group, name, rows, text_type(rows.itemsize))


def _write(group: Any, name: str, rows: Any, kind: Any) -> None:
    dataset = h5py.h5d.create(group.id, name.encode(), kind, h5py.h5s.create_simple(rows.shape))
    if len(rows):
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, rows, mtype=kind)


def set_strings(group: Any, texts: Mapping[str, str]) -> None:
    """Store each text as an attribute of one string of exact length, unlike in DataSetInfo."""
    for name, text in texts.items():
        data = np.array([encode_text(text.replace("\0", " "))[:60_000]])
        kind, space = text_type(data.itemsize), h5py.h5s.create_simple((1,))
        group.attrs.pop(name, None)
        h5py.h5a.create(group.id, name.encode(), kind, space).write(data, mtype=kind)


def write_offsets(group: Any, name: str, times: Any) -> None:
    """The range of rows of each time point, from the rows' times, which ascend."""
    frames, begins, counts = np.unique(times, return_index=True, return_counts=True)
    write_table(group, name, ID=frames, IndexBegin=begins, IndexEnd=begins + counts)
