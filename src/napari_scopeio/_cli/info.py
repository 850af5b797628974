"""`scopeio info`."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._batch.report import Report
from .._batch.sources import each_file
from .._formats import read_file
from .._metadata import to_jsonable
from .._model import Axis, File, Image, SceneObject
from .._model.objects import counts_of, kind_of
from .._model.settings import CARRIED
from .._places import Place
from .._text import one_line, shape_text, shorten
from .._units import quantity_text
from .console import emit, say

# These keys would repeat the file's metadata, or bytes that are also listed in parsed form.
_NOT_REPEATED = ("file", "stored", "comment_block", CARRIED)


def run(paths: Sequence[Place], options: Namespace, report: Report) -> None:
    entries = []
    for index, (path, _) in enumerate(each_file(paths, report)):
        entry = None
        with report.catching(path):
            entry = _report(read_file(path), options.metadata)
        if options.json:
            entries.append(entry or {"path": str(path), "error": report.errors[-1]})
        elif entry is not None:
            for line in ([""] if index else []) + list(_lines(entry)):
                say(line)
    if options.json:
        emit(json.dumps(entries, indent=2, allow_nan=False), sys.stdout)


def _report(file: File, with_metadata: bool) -> dict[str, Any]:
    report = {
        "path": str(file.path),
        "format": file.format,
        "version": file.metadata.get("version"),
        "images": [_image(*pair, with_metadata) for pair in enumerate(file.images)],
        "objects": [_object(item) for item in file.objects],
        "skipped": [
            {"name": part.name, "reason": part.reason, "damaged": part.is_damaged}
            for part in file.skipped
        ],
        "notices": file.notices,
    }
    if with_metadata:
        report["metadata"] = _own_entries(file.metadata, {})
    return dict(to_jsonable(report))


def _own_entries(metadata: Mapping[str, Any], outer: Mapping[str, Any]) -> dict[str, Any]:
    entries = {key: metadata[key] for key in metadata if key not in _NOT_REPEATED}
    if "info" in entries and entries["info"] is outer.get("info"):
        del entries["info"]
    return entries


def _image(index: int, image: Image, with_metadata: bool) -> dict[str, Any]:
    report = {
        "index": index,
        "name": image.name,
        "dtype": image.dtype.name,
        "shape": image.shape,
        "axes": [_axis(axis) for axis in image.axes],
        "levels": [source.shape for source in image._sources],
        "unit": image.unit,
        "compression": image.metadata.get("compression"),
        "start_time": image.start_time,
    }
    if "series" in image.metadata:
        report["series"] = image.metadata["series"]
    if with_metadata:
        report["metadata"] = _own_entries(image.metadata, image.metadata["file"])
    return report


def _axis(axis: Axis) -> dict[str, Any]:
    fields = ("name", "size", "scale", "origin", "unit", "positions", "labels")
    return {name: getattr(axis, name) for name in fields}


def _object(item: SceneObject) -> dict[str, Any]:
    return {"name": item.name, "kind": kind_of(item), "counts": counts_of(item)}


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    version = f" {report['version']}" if report["version"] else ""
    yield f"{report['path']}: {report['format']}{version}"
    rows: list[tuple[str, ...]] = [("#", "name", "type", "axes", "shape", "step", "levels")]
    for image in report["images"]:
        axes = image["axes"]
        steps = ("?" if a["scale"] is None else quantity_text(a["scale"], a["unit"]) for a in axes)
        rows.append(
            (
                str(image["index"]),
                one_line(shorten(image["name"], 48)),
                image["dtype"] + (f" [{image['unit']}]" if image["unit"] else ""),
                one_line(", ".join(axis["name"] for axis in axes)),
                shape_text(image["shape"]),
                ", ".join(steps),
                str(len(image["levels"])),
            )
        )
    series = [one_line(shorten(image.get("series", ""), 48)) for image in report["images"]]
    if len(set(series)) > 1:
        rows = [(*row, name) for row, name in zip(rows, ("series", *series), strict=True)]
    yield from _aligned(rows) if report["images"] else ["  no images"]
    pyramids = (tuple(map(shape_text, image["levels"])) for image in report["images"])
    for pyramid in dict.fromkeys(pyramids):
        if len(pyramid) > 1:
            yield f"  levels: {', '.join(pyramid)}"
    for item in report["objects"]:
        counts = ", ".join(f"{count} {what}" for what, count in item["counts"].items())
        yield f"  {item['kind']} '{item['name']}': {counts}"
    yield from (f"  skipped '{part['name']}': {part['reason']}" for part in report["skipped"])
    yield from (f"  notice: {notice}" for notice in report["notices"])
    if "metadata" in report:
        yield from _tree("file metadata", report["metadata"], 1)
        for image in report["images"]:
            yield from _tree(f"image {image['index']} metadata", image["metadata"], 1)


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _tree(key: str, value: Any, depth: int) -> Iterator[str]:
    indent = "  " * depth
    is_nested = isinstance(value, list) and any(isinstance(item, dict | list) for item in value)
    if not value or not (isinstance(value, dict) or is_nested):
        yield f"{indent}{key}: {value}"
        return
    yield f"{indent}{key}:"
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _tree(str(name), item, depth + 1)
