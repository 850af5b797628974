"""Text from files for the places where Qt reads HTML."""

import html

from ..._text import one_line, shorten


def escaped(text: str, limit: int = 2000) -> str:
    return "<br>".join(html.escape(one_line(line)) for line in shorten(text, limit).splitlines())


def tooltip(text: str) -> str:
    """Escape text for a tooltip and mark it as HTML, or Qt would guess whether it is HTML."""
    return f"<qt>{escaped(text)}</qt>" if text else ""
