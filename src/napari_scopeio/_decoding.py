"""Turning the bytes of a name or a tag into text, when the file does not name its encoding."""

import codecs
import locale
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from ._errors import PartError, ScopeioError, ScopeioWarning
from ._text import quoted

_SETTING = "SCOPEIO_CODE_PAGE"
_WESTERN = "cp1252"
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Without a byte-order mark, XML and JSON show their encoding by their first character.
_WIDE_START = re.compile(r"\ufeff|[ \t\r\n]*[<{\[][\t\r\n -~]")
_DECLARATION = re.compile(rb"""\s*<\?xml\s[^>]{0,200}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MICRO_SIGN = re.compile(rb"\xb5(?=[msWlLM])")
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
# Byte patterns that are unlikely in Western text. Compiled on first use, as that takes 10 ms.
_UNLIKE_WESTERN = r"""
    [\udc81-\udc83\udc86-\udc90\udc98\udc9a\udc9b\udc9d-\udc9f]  # unused or rare in Western text
    | [\udca1-\udcff]{3}                                         # three accents or signs in a row
    | (?<![A-Za-z]) [\udc80-\udcff]{2} (?![A-Za-z])              # two of them, outside a word
    | [\udcb6-\udcde] [\udca1-\udcfe] (?![A-Za-z])               # two that end a word
    | [A-Za-z] [\udca1-\udcac\udcaf\udcb3\udcb6\udcb9-\udcbf] [a-z]  # a sign inside a word
    | [\udc80-\udcff] [\x80-\ud7ff]                              # beside bytes that are UTF-8
    | [\x80-\ud7ff] [\udc80-\udcff]                              # by chance
"""

_guesses: ContextVar[list[str] | None] = ContextVar("guesses", default=None)


def decode_text(raw: bytes) -> str:
    """Decode Unicode, or else a Windows code page, and drop closing NULs."""
    if wide := _wide_encoding(raw):
        width = len(" ".encode(wide))
        text = raw[: len(raw) // width * width].decode(wide, "replace")
        return text.removeprefix("\ufeff").rstrip("\0")
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return _decode_code_page(raw)


def decode_document(raw: bytes) -> str:
    """Like `decode_text`, but XML that is not UTF-8 may declare its encoding."""
    match = _DECLARATION.match(raw)
    # The ISO 2022 encodings pass for ASCII, apart from their escape characters.
    if match is None or (_is_utf8(raw) and b"\x1b" not in raw):
        return decode_text(raw)
    declared = match[1].decode()
    encoding = _encoding_named(declared.lower().replace("windows-31j", "932"))
    if encoding is None:
        raise PartError(f"its XML declares the unknown encoding {quoted(declared)}")
    # Windows programs declare these standard encodings but write Microsoft's supersets of them.
    superset = {"iso8859-1": _WESTERN, "shift_jis": "cp932", "gb2312": "gbk", "euc_kr": "cp949"}
    with suppress(UnicodeError):
        return raw.rstrip(b"\0").decode(superset.get(encoding, encoding))
    if encoding in ("utf-8", "ascii") or encoding.startswith(("utf-16", "utf-32")):
        return decode_text(raw)  # an editor changed the encoding but not the declaration
    raise PartError(f"its XML is not in the encoding that it declares, {quoted(declared)}")


def decode_document_or_text(raw: bytes) -> str:
    """Decode a document in order to copy it, even if it declares a false encoding."""
    try:
        return decode_document(raw)
    except PartError:
        return decode_text(raw)


@contextmanager
def guessed_encodings() -> Iterator[list[str]]:
    """Collect a notice if any text decoded inside this block may be in the wrong code page."""
    notices: list[str] = []
    token = _guesses.set(notices)
    try:
        yield notices
    finally:
        _guesses.reset(token)


@contextmanager
def warning_of_guesses(place: str | os.PathLike[str]) -> Iterator[None]:
    """Warn of a guessed code page in text that is decoded after the file was opened."""
    with guessed_encodings() as notices:
        yield
    for notice in notices:
        warnings.warn(f"{os.fspath(place)}: {notice}", ScopeioWarning, stacklevel=3)


def _is_utf8(raw: bytes) -> bool:
    return not _STRAY_BYTE.search(raw.decode("utf-8", "surrogateescape"))


def _wide_encoding(raw: bytes) -> str | None:
    head = raw[:64]
    if b"\0" in head[:4] or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        for encoding in _WIDE_ENCODINGS:
            if _WIDE_START.match(head.decode(encoding, "replace")):
                return encoding
    return None


def _encoding_named(name: str) -> str | None:
    """Python's name for an encoding, which may be given as the number of a code page."""
    name = f"cp{name}" if name.isdecimal() else name
    try:
        "a".encode(name)  # this fails for codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        return None
    return codecs.lookup(name).name


def _chosen_code_page() -> str | None:
    name = os.environ.get(_SETTING, "").strip()
    encoding = _encoding_named(name) if name else None
    if name and encoding is None:
        raise ScopeioError(f"{_SETTING}={name!r} is not a code page; give a number such as 932")
    return encoding


def _system_code_page() -> str:
    encoding = _encoding_named(locale.getencoding()) or "utf-8"
    return _WESTERN if encoding in ("utf-8", "ascii", "iso8859-1") else encoding


def _decode_code_page(raw: bytes) -> str:
    chosen = _chosen_code_page()
    encoding = chosen or _system_code_page()
    escaped = raw.decode("utf-8", "surrogateescape")
    text = None
    # Western programs write the µ of µm as byte 0xB5, whatever the system's code page.
    if encoding != _WESTERN and not _MICRO_SIGN.sub(b"", raw).isascii():
        with suppress(UnicodeError):
            text = raw.decode(encoding)
    if text is None:
        # Decode only the non-UTF-8 bytes as cp1252: some programs append cp1252 text to UTF-8.
        encoding, text = _WESTERN, _STRAY_BYTE.sub(_as_western_character, escaped)
    notices = _guesses.get()
    is_doubtful = encoding != chosen and not _BINARY.search(escaped)
    if notices == [] and is_doubtful and (odd := re.search(_UNLIKE_WESTERN, escaped, re.VERBOSE)):
        sample = text[max(0, odd.start() - 30) :] if encoding == _WESTERN else text
        notices.append(
            f"the text {quoted(sample[:60])} is not UTF-8, and was read as {encoding}; if it is "
            f"garbled, set {_SETTING} to the code page of the computer that wrote it, such as 932"
        )
    return text


def _as_western_character(match: re.Match[str]) -> str:
    return bytes([ord(match[0]) - 0xDC00]).decode(_WESTERN, "replace")
