"""What Jupyter shows for an image, an acquisition or a file."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .._errors import ScopeioError, ScopeioWarning
from .._text import counted, one_line, shorten, size_text, summary
from .axis import SPATIAL
from .image import Image
from .inventory import along_text, settings_summary
from .objects import kind_of
from .thumbnails import overlay

if TYPE_CHECKING:
    from .acquisition import Acquisition
    from .file import File

_SIDE = 160
_MOST_ACQUISITIONS, _MOST_CHANNELS = 6, 12
_FLATTEST = 8


def image_html(image: Image) -> str:
    return _card(image.name, [image])


def acquisition_html(acquisition: "Acquisition") -> str:
    return _card(f"Acquisition of {counted(len(acquisition), 'channel')}", acquisition.channels)


def file_html(file: "File") -> str:
    shown, more = file.acquisitions[:_MOST_ACQUISITIONS], file.acquisitions[_MOST_ACQUISITIONS:]
    cards = (_card(f"acquisitions[{n}]", each.channels) for n, each in enumerate(shown))
    lines = [f"and {len(more)} more acquisitions"] if more else []
    # Objects can be slow to read, so list them only if they are already loaded.
    if "_scene" in vars(file) and file.objects:
        lines.append(summary([f"{kind_of(x)} '{x.name}'" for x in file.objects], 12, ", "))
    lines += file.notices[:5]
    rest = "".join(f"<p>{_escaped(line)}</p>" for line in lines)
    return f"<div><p><b>{_escaped(repr(file)[1:-1])}</b></p>{''.join(cards)}{rest}</div>"


def _escaped(text: object) -> str:
    # Jupyter would take what stands between two dollar signs for a formula.
    return html.escape(one_line(shorten(str(text), 300))).replace("$", "<span>$</span>")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        inner = (f'<{tag} style="text-align:left">{_escaped(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    return f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"


def _card(title: str, channels: Sequence[Image]) -> str:
    first = channels[0]
    axes = ((a.name, a.size, along_text(a.scale, a), along_text(a.origin, a)) for a in first.axes)
    facts = [{"Name": x.name, **settings_summary(x)} for x in channels[:_MOST_CHANNELS]]
    columns = [key for key in facts[0] if any(each[key] for each in facts)]
    size = size_text(sum(channel._sources[0].nbytes for channel in channels))
    levels = f", {len(first._sources)} levels" if first._sources[1:] else ""
    parts = (
        _picture(channels),
        _table(("Axis", "Size", "Step", "First"), axes),
        _table(columns, ([each[key] for key in columns] for each in facts)),
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_escaped(title)}</b> '
        f"{first.dtype}, {size}{levels}</p>"
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
        f"{''.join(f'<div>{part}</div>' for part in parts if part)}</div></div>"
    )


def _picture(channels: Sequence[Image]) -> str:
    import PIL.Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScopeioWarning)  # a real read warns again
            rgb = overlay(channels, 2 * _SIDE)
    except ScopeioError as error:
        return _escaped(error)
    if rgb is None:
        return ""
    PIL.Image.fromarray(rgb).save(png := io.BytesIO(), "PNG")
    rows, columns = [axis for axis in channels[0].axes if axis.name != "S"][-2:]
    height, width = map(float, rgb.shape[:2])
    if rows.name in SPATIAL and rows.unit == columns.unit and rows.scale and columns.scale:
        height *= abs(rows.scale / columns.scale)
    sides = (
        round(_SIDE * max(each / max(height, width), 1 / _FLATTEST)) for each in (width, height)
    )
    style = "width:{}px;height:{}px;image-rendering:pixelated".format(*sides)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<img alt="thumbnail" style="{style}" src="{source}">'
