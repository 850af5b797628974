"""Tag dictionaries and descriptions: kept as bytes, parsed on first use."""

import json
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from ... import _limits
from ..._decoding import decode_document, decode_text, guessed_encodings, warning_of_guesses
from ..._errors import PartError, ScopeioWarning
from ..._metadata import Deferred, Metadata, Unparsed
from ..._text import quoted
from ..._xml import element_tree, local_name, parse_xml
from . import properties


def parse_text(raw: bytes) -> Any:
    """Property XML, other XML or JSON as a tree; anything else as text."""
    try:
        text = decode_document(raw)
    except PartError as error:
        with guessed_encodings():  # hide notices of guessed encodings: the error says enough
            return Unparsed(decode_text(raw), str(error))
    start = text[:256].lstrip("\ufeff \t\r\n")
    try:
        if start.startswith("<"):
            root = parse_xml(text)
            if properties.is_property_xml(root):
                return properties.from_element(root)
            return {local_name(root.tag): element_tree(root)}
        if start.startswith(("{", "[")):
            return _parse_json(text)
    except PartError as error:
        return Unparsed(text, str(error))
    return text


def _parse_json(text: str) -> Any:
    if len(text) > _limits.XML_BYTES:
        raise PartError("its JSON is too large")
    try:
        tree = json.loads(text.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise PartError(f"it is not valid JSON ({error})") from error
    level = [tree]
    for _ in range(_limits.XML_DEPTH):
        branches = (node.values() if isinstance(node, dict) else node for node in level)
        level = [item for items in branches for item in items if isinstance(item, dict | list)]
    if level:
        raise PartError(f"its JSON is nested deeper than {_limits.XML_DEPTH} levels")
    return tree


def _parse_or_warn(raw: bytes, place: str) -> Any:
    with warning_of_guesses(place):
        value = parse_text(raw)
    if isinstance(value, Unparsed):
        message = f"{place} is left as text: {value.reason}"
        warnings.warn(message, ScopeioWarning, stacklevel=4)
    return value


def deferred_text(raw: bytes, place: str) -> Deferred:
    return Deferred(partial(_parse_or_warn, raw, place))


class Tags(Metadata):
    """Parsed tags by name. `raw` has their bytes as stored."""

    def __init__(self, raw: Mapping[str, bytes], place: str) -> None:
        self.raw = dict(raw)
        super().__init__(
            {key: deferred_text(data, f"{place}: tag {quoted(key)}") for key, data in raw.items()}
        )
