"""Writing HDF5 the way Imaris wants it, and surviving a full disk."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...._errors import PartError
from ...._limits import TEXT_BYTES
from ...._saving.output import OutputFile
from ...._text import encode_text, quoted, size_text
from .nodes import escape

_LONGEST_ATTRIBUTE = 1024


class _Sink(OutputFile):
    """A file that hides write errors from HDF5, because HDF5 cannot close a file after one."""

    failure: OSError | None = None

    def _write_at(self, offset: int, data: memoryview) -> None:
        try:
            if self.failure is None:
                super()._write_at(offset, data)
        except OSError as error:
            self.failure = error

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextmanager
def create_file(path: Path, tracks_order: bool) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A new HDF5 1.8 file, and a function that raises if a write to it has failed."""
    sink = _Sink(path)
    try:
        with sink, h5py.File(sink, "w", libver=("v108", "v108"), track_order=tracks_order) as file:
            yield file, sink.check
    finally:
        sink.check()


def text_type(size: int) -> Any:
    kind = h5py.h5t.C_S1.copy()
    kind.set_size(size)
    kind.set_strpad(h5py.h5t.STR_NULLTERM)
    return kind


def _characters(text: str) -> tuple[Any, Any]:
    data = np.frombuffer(encode_text(text) or b"\0", "S1")
    return data, h5py.h5s.create_simple(data.shape)


def set_texts(node: Any, texts: Mapping[str, str]) -> None:
    """Store texts as arrays of single characters. The vendor's reader rejects any other form."""
    kind = text_type(1)
    for name, text in texts.items():
        data, space = _characters(text)
        # Without `mtype`, HDF5 would replace each character with a terminating NUL.
        h5py.h5a.create(node.id, encode_text(name), kind, space).write(data, mtype=kind)


def _storable_name(name: str) -> str:
    name = name.replace("\0", " ")[:255]
    return f"({name})" if name in ("", ".") else name


def write_section(parent: Any, name: str, section: Mapping[str, str]) -> None:
    group = parent.require_group(escape(_storable_name(name)))
    kind = text_type(1)
    for key, text in {_storable_name(key): text for key, text in section.items()}.items():
        # The vendor's reader looks for a colour table only among the datasets.
        if key != "ColorTable" and len(encode_text(text)) <= _LONGEST_ATTRIBUTE:
            set_texts(group, {key: text})
            continue
        data, space = _characters(text)
        if len(data) > TEXT_BYTES:
            raise PartError(f"the text {quoted(key)} is over the limit of {size_text(TEXT_BYTES)}")
        dataset = h5py.h5d.create(group.id, encode_text(escape(key)), kind, space)
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, data, mtype=kind)
