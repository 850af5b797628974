"""XML from files: parsed within limits, without entities."""

from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from . import _limits
from ._errors import PartError
from ._text import encode_text, size_text


def parse_xml(text: str, most_bytes: int | None = None) -> Element:
    data = encode_text(text.lstrip("\ufeff \t\r\n"))
    if len(data) > (most_bytes := most_bytes or _limits.XML_BYTES):
        raise PartError(f"its XML is larger than {size_text(most_bytes)}")
    builder = TreeBuilder()
    depth = elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth += 1
        elements += 1
        if depth > _limits.XML_DEPTH:
            raise PartError(f"its XML is nested deeper than {_limits.XML_DEPTH} levels")
        if elements > _limits.XML_ELEMENTS:
            raise PartError(f"its XML has more than {_limits.XML_ELEMENTS} elements")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        raise PartError("its XML has a document type, which could define entities")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise PartError(f"its XML is not well formed ({error})") from error
    return builder.close()


def local_name(name: str) -> str:
    return name.rpartition(":")[2]


def children(element: Element | None, name: str) -> list[Element]:
    """The child elements with this name, whatever their namespace prefix."""
    return [] if element is None else [x for x in element if local_name(x.tag) == name]


def child(element: Element | None, name: str) -> Element | None:
    found = (x for x in (() if element is None else element) if local_name(x.tag) == name)
    return next(found, None)


def element_tree(element: Element) -> Any:
    """Any XML as dictionaries of attributes and children; repeated children become a list."""
    tree: dict[str, Any] = dict(element.attrib)
    groups: dict[str, list[Any]] = {}
    for child in element:
        groups.setdefault(local_name(child.tag), []).append(element_tree(child))
    for name, values in groups.items():
        tree[f"<{name}>" if name in tree else name] = values[0] if len(values) == 1 else values
    text = (element.text or "").strip()
    if not tree:
        return text
    return tree | {"#text": text} if text else tree
