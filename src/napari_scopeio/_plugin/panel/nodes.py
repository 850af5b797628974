"""Metadata as a tree that can be walked a level at a time, and searched."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._metadata import Unparsed
from ..._model import Axis, File, Image

_PAGE = 500
_PREVIEWED_NUMBERS = 12


class Node(NamedTuple):
    path: tuple[str, ...]
    value: Any
    first_index: int = 0
    """For a page of a long list, the index of its first entry."""


def metadata_tree(file: File, image: Image | None) -> dict[str, Any]:
    """Gather all metadata in one tree. This parses every tag, so call it off the GUI thread."""
    tree: dict[str, Any] = {}
    if image is not None:
        metadata = image.metadata
        tree["Stack tags"] = dict(metadata.get("tags", {}))
        tree["Stack description"] = metadata.get("description")
        tree["Metadata string"] = metadata.get("metadata_string")
        tree["Comment"] = metadata.get("comment")
        tree["DataSetInfo"] = metadata.get("info")
    tree["File tags"] = dict(file.metadata.get("tags", {}))
    tree["File description"] = file.metadata.get("description")
    if image is not None:
        tree["Acquisition"] = image.metadata.get("acquisition")
        tree["Axes"] = _axes(image)
    return {key: value for key, value in tree.items() if not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str | Mapping) and not value)


def _axes(image: Image) -> dict[str, Any]:
    stored = {row["name"]: row for row in image.metadata.get("axes", [])}
    tree = {}
    for axis in (*image.axes, *image._dropped_axes):
        entries = {
            "size": axis.size,
            "scale": axis.scale,
            "origin": axis.origin,
            "unit": axis.unit,
            "positions": axis.positions,
            "labels": axis.labels,
            "time stamps": _time_stamps(image, axis),
            "as stored": stored.get(axis.name),
        }
        tree[axis.name] = {key: value for key, value in entries.items() if value is not None}
    return tree


def _time_stamps(image: Image, axis: Axis) -> list[str] | None:
    if axis.name != "T" or axis.positions is None or image.start_time is None:
        return None
    try:
        moments = [image.start_time + timedelta(seconds=step) for step in axis.positions]
    except OverflowError:
        return None
    return [moment.isoformat(" ", "milliseconds") for moment in moments]


def has_children(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 1 or value.size > _PREVIEWED_NUMBERS
    return isinstance(value, Mapping | list | tuple) and len(value) > 0


def _entries(node: Node) -> Iterator[Node]:
    if isinstance(node.value, Mapping):
        pairs = ((str(key), item) for key, item in node.value.items())
    else:
        pairs = ((str(index), item) for index, item in enumerate(node.value, node.first_index))
    return (Node((*node.path, key), item) for key, item in pairs)


def children(node: Node) -> list[tuple[str, Node]]:
    """List a node's children with labels. Long lists are split into pages, for speed."""
    count = len(node.value)
    if count <= _PAGE:
        return [(child.path[-1], child) for child in _entries(node)]
    size = max(_PAGE, -(-count // _PAGE))
    items = iter(node.value.items()) if isinstance(node.value, Mapping) else None
    pages = []
    for start in range(0, count, size):
        first, last = (node.first_index + index for index in (start, min(start + size, count) - 1))
        part = node.value[start : start + size] if items is None else dict(islice(items, size))
        pages.append((f"{first} … {last}", Node(node.path, part, first)))
    return pages


def value_text(value: Any) -> str:
    if isinstance(value, Unparsed):
        return f"⚠ not parsed, because {value.reason}: {value}"
    if isinstance(value, np.ndarray):
        numbers = " ".join(map(str, value.flat[:_PREVIEWED_NUMBERS]))
        return f"[{numbers}{' …' * (value.size > _PREVIEWED_NUMBERS)}]"
    if isinstance(value, Mapping | list | tuple):
        return f"{len(value)} {'entry' if len(value) == 1 else 'entries'}"
    return "" if value is None else str(value)


def search(tree: Mapping[str, Any], query: str) -> Iterator[Node]:
    """Find the nodes that contain the query's last word. Earlier words may match the path too."""
    *context, word = query.casefold().split()

    def visit(node: Node) -> Iterator[Node]:
        is_branch = isinstance(node.value, Mapping | list | tuple)
        text = "" if is_branch else _searchable(node.value)
        if word in node.path[-1].casefold() or word in text:
            around = f"{'/'.join(node.path).casefold()} {text}"
            if all(other in around for other in context):
                yield node
                return
        for child in _entries(node) if is_branch else ():
            yield from visit(child)

    for top in _entries(Node((), tree)):
        yield from visit(top)


def _searchable(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(map(str, value.flat)).casefold()
    return value_text(value).casefold()
