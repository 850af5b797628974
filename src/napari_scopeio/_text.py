"""Showing text from files safely, and wording sizes and lists for messages."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MARKUP_START = re.compile(r"<(?= *[A-Za-z!/?])|&(?=lt;)")
_NAME_OR_NUMBER = re.compile(r"'[^']*'|[0-9]+")
_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def encode_text(text: str) -> bytes:
    """Encode as UTF-8, even if an undecodable file name left surrogates in the text."""
    return text.encode("utf-8", "replace")


def one_line(text: str) -> str:
    """Spell out control characters, so that text cannot steer a terminal or a label."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in text)


def _is_control(char: str) -> bool:
    return unicodedata.category(char) in {"Cc", "Cs", "Zl", "Zp"} or char in _DIRECTION_CONTROLS


def xml_safe(text: str) -> str:
    """Replace the characters that XML 1.0 cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def escape_markup(text: str) -> str:
    """Defuse anything that looks like HTML, for napari's widgets, which would render it."""
    return _MARKUP_START.sub("\\g<0>\u2060", one_line(text))


def quoted(name: str) -> str:
    """Quote a name from a file for a message, shortened and made harmless."""
    return f"'{escape_markup(shorten(name, 80))}'"


def shape_text(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))


def size_text(byte_count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if byte_count < 1024:
            return f"{byte_count:.4g} {unit}"
        byte_count /= 1024
    return f"{byte_count:.4g} PiB"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def summary(items: Sequence[object], limit: int = 5, separator: str = "; ") -> str:
    """The first few items in one line."""
    rest = [f"and {len(items) - limit} more"] if len(items) > limit else []
    return separator.join([*map(str, items[:limit]), *rest])


def every_kind(notices: Sequence[str], each: int = 4) -> str:
    """Join notices into one line, with at most `each` of a kind.

    Notices are of one kind if they differ only in names and numbers.
    """
    kinds: dict[str, list[str]] = {}
    for notice in notices:
        kinds.setdefault(_NAME_OR_NUMBER.sub("", notice), []).append(notice)
    return "; ".join(summary(alike, each) for alike in kinds.values())
