"""The summary of an image or an object, as titled tables of plain text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..._model import Axis, File, Image, Localisations, SceneObject
from ..._model.axis import TILE, edge_of
from ..._model.inventory import along_text, date_text, dye_text, laser_text, voxel_text
from ..._model.views import level_axes
from ..._text import shape_text, size_text, summary
from ..._units import BASE_SYMBOLS, MICROMETRE, SECOND, quantity_text
from .object_facts import object_facts

_PREVIEWED_COLUMNS = 4


class Row(NamedTuple):
    cells: tuple[str, ...]
    hover: str = ""


class Table(NamedTuple):
    title: str
    rows: list[Row]
    header: tuple[str, ...] = ()


def summary_tables(file: File, part: Image | SceneObject | None) -> list[Table]:
    """Build the tables. This may parse large tags, so call it off the GUI thread."""
    image = part if isinstance(part, Image) else None
    tables = [Table("File", _pairs(_file_facts(file, image)))]
    if isinstance(part, SceneObject):
        title = "MINFLUX data set" if isinstance(part, Localisations) else "Objects"
        tables.append(Table(title, _pairs(object_facts(file, part))))
    if image is not None:
        tables += [
            Table("Acquisition", _pairs(_acquisition_facts(image))),
            Table("Axes", _axis_rows(image), ("", "Size", "Step", "Extent", "Offset")),
            Table("", _pairs(_axis_details(image))),
            Table("Levels and their voxel sizes", _level_rows(file, image)),
        ]
    tables.append(Table("Notices", [Row((notice,)) for notice in file.notices]))
    return [table for table in tables if table.rows]


def _pairs(facts: Iterator[tuple[Any, ...]]) -> list[Row]:
    return [Row((label, str(value)), *hover) for label, value, *hover in facts if value]


def _file_facts(file: File, image: Image | None) -> Iterator[tuple[Any, ...]]:
    yield "Name", file.path.name, str(file.path)
    others = [path.name for path in file._details.stacked_paths[1:]]
    yield "Stacked with", summary(others, 3), "The settings shown are those of the first file."
    version, stack_version = file.metadata.get("version"), image and image.metadata.get("version")
    text = f"{file.format} {version}" if version else file.format
    yield "Format", f"{text}, stack version {stack_version}" if stack_version is not None else text
    if image is None:
        return
    names = ", ".join(axis.name for axis in image.axes)
    yield "Shape", f"{shape_text(image.shape)} ({names})"
    yield "Type", f"{image.dtype}, {size_text(image._sources[0].nbytes)}"
    yield "Compression", image.metadata.get("compression")
    yield "Date", image.start_time and date_text(image.start_time)


def _acquisition_facts(image: Image) -> Iterator[tuple[Any, ...]]:
    settings = image.metadata.get("acquisition", {})
    yield "Objective", settings.get("objective")
    yield "Mode", settings.get("microscope_mode")
    yield "Pixel size", voxel_text(image.axes)
    dwell_time = settings.get("dwell_time_s")
    yield "Dwell time", dwell_time and quantity_text(dwell_time, SECOND)
    lasers = settings.get("lasers", [])
    for laser in lasers:
        if laser["active"]:
            yield "Laser", laser_text(laser)
    idle = [laser_text(laser) for laser in lasers if not laser["active"]]
    yield "Lasers off", "\n".join(idle)
    rate = settings.get("laser_rate_hz")
    yield "Pulse rate", rate and f"{rate / 1e6:.4g} MHz"
    yield "Detector", detector_text(settings)
    gate, lines = settings.get("gate_ns"), settings.get("line_accumulation")
    yield "Time gate", gate and gate_text(gate)
    yield "Accumulation", lines and f"{lines} × each line"
    emission = settings.get("emission_nm")
    yield "Emission", emission and f"{emission:.4g} nm"
    yield "Dye", dye_text(settings)
    yield "Pinhole", pinhole_text(settings)
    stage = settings.get("stage_position_um", {})
    yield "Stage", ", ".join(f"{name} {value:.6g} {MICROMETRE}" for name, value in stage.items())
    yield "Rotation", image.rotation and f"{image.rotation:.4g}°"
    yield "Tiles", image._fused_from and f"{image._fused_from.sizes[TILE]}, shown as one picture"
    yield "Software", settings.get("software")


def detector_text(settings: Mapping[str, Any]) -> str:
    band = settings.get("detection_range_nm")
    parts = (settings.get("detector"), band and f"{band[0]:.4g}–{band[1]:.4g} nm")
    return ", ".join(filter(None, parts))


def gate_text(gate: Sequence[float]) -> str:
    start, stop = gate
    return f"{start:.4g} to {stop:.4g} ns ({stop - start:.4g} ns wide)"


def pinhole_text(settings: Mapping[str, Any]) -> str:
    size, airy, bare = map(settings.get, ("pinhole_um", "pinhole_airy_units", "pinhole"))
    parts = (
        size and quantity_text(size, MICROMETRE),
        airy and f"{airy:.3g} AU",
        bare and f"{bare:g}",
    )
    return ", ".join(filter(None, parts))


def _axis_rows(image: Image) -> list[Row]:
    rows = []
    for axis in image.axes:
        extent = None if axis.scale is None else axis.scale * axis.size
        offset = axis.origin if axis.origin is None or axis.positions else edge_of(axis)
        numbers = (along_text(value, axis) for value in (axis.scale, extent, offset))
        rows.append(Row((axis.name, str(axis.size), *numbers), _stored_text(axis)))
    return rows


def _stored_text(axis: Axis) -> str:
    stored = axis._stored
    if stored is None or stored.length is None:
        return ""
    lines = [f"Axis {stored.index} in the file", f"Length {stored.length!r}"]
    if stored.offset is not None:
        lines.append(f"Offset {stored.offset!r} (the outer edge of pixel 0)")
    if stored.unit is None:
        return "\n".join([*lines, "No unit is stored"])
    return "\n".join([*lines, _si_text(stored.unit.powers, stored.unit.scale)])


def _si_text(powers: Mapping[str, object], scale: float) -> str:
    exponents = ", ".join(f"{symbol} {powers.get(symbol, 0)}" for symbol in BASE_SYMBOLS)
    return f"Exponents {exponents}\nScale factor {scale:g}"


def _axis_details(image: Image) -> Iterator[tuple[Any, ...]]:
    stored = [(axis.name, own.label) for axis in image.axes if (own := axis._stored)]
    yield "File labels", "\n".join(f"{n}: {label}" for n, label in stored if label not in ("", n))
    for axis in image.axes:
        if axis.positions:
            texts = [along_text(value, axis) for value in axis.positions[: _PREVIEWED_COLUMNS + 1]]
            yield f"{axis.name} positions", _preview(texts)
        if axis.labels:
            yield f"{axis.name} labels", _preview(list(axis.labels[: _PREVIEWED_COLUMNS + 1]))
    unit = image.metadata.get("value_unit")
    hover = _si_text(unit["si_exponents"], unit["si_scale"]) if unit else ""
    yield "Value unit", image.unit or "none stored", hover


def _preview(texts: list[str]) -> str:
    more = ", … (all under Tags)" if len(texts) > _PREVIEWED_COLUMNS else ""
    return ", ".join(texts[:_PREVIEWED_COLUMNS]) + more


def _level_rows(file: File, image: Image) -> list[Row]:
    if file.format != "IMS":
        return []
    rows = []
    for level, source in enumerate(image._sources):
        lines = (shape_text(source.shape), voxel_text(level_axes(image, level)))
        rows.append(Row((f"Level {level}", "\n".join(filter(None, lines)))))
    return rows
