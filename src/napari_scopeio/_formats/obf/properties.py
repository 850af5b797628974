"""Imspector's property XML as typed Python values, and back.

A struct is a dict, a cell array a list, text a str and "empty" None. Doubles and logicals are
floats and bools; other numbers keep their NumPy type. A row or column of numbers is a 1-D
array. Any other array has its XML size reversed, since the first index varies fastest there.
"""

import math
import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import numpy as np

from ..._errors import PartError
from ..._text import quoted, xml_safe

_INTEGER_NAMES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMBER_TYPES: dict[str, np.dtype[Any]] = {
    "double": np.dtype(np.float64),
    "single": np.dtype(np.float32),
    "logical": np.dtype(bool),
    **{name: np.dtype(name) for name in _INTEGER_NAMES},
}
_TYPE_NAMES = {dtype: name for name, dtype in _NUMBER_TYPES.items()}
_FIELD_NAME = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)
_MAX_RANK = 32


class StructArray(list[dict[str, Any]]):
    """Structs that share their fields. A plain list would be written as a cell array."""


def is_property_xml(root: Element) -> bool:
    return "oprop_version" in root.attrib or {"type", "size"} <= root.attrib.keys()


def from_element(element: Element) -> Any:
    try:
        return _value(element)
    except (ValueError, OverflowError) as error:
        raise PartError(f"property {quoted(element.tag)} is not valid") from error


def _value(element: Element) -> Any:
    kind = element.get("type", "struct" if len(element) else "char")
    if kind == "char":
        return element.text or ""
    if kind == "empty":
        return None
    if kind == "cell":
        return [from_element(item) for item in element]
    if kind == "struct":
        return _struct(element)
    if kind == "complex":
        real, imaginary = (_numbers(part, _size(element)) for part in element)
        joined = real.astype(np.result_type(real, np.complex64))
        joined.imag = imaginary
        return _simplified(joined)
    return _simplified(_numbers(element, _size(element)))


def _size(element: Element) -> list[int]:
    size = [int(word) for word in element.get("size", "1").split()]
    if len(size) > _MAX_RANK or any(length < 0 for length in size):
        raise ValueError(size)
    return size


def _struct(element: Element) -> dict[str, Any] | StructArray:
    count = math.prod(_size(element))
    if count <= 1 or not len(element):
        return {child.tag: from_element(child) for child in element}
    if count > len(element):
        raise ValueError(count)
    structs = StructArray({} for _ in range(count))
    seen: dict[str, int] = {}
    for child in element:
        index = seen[child.tag] = seen.get(child.tag, -1) + 1
        if index >= count:
            raise ValueError(index)
        structs[index][child.tag] = from_element(child)
    return structs


def _numbers(element: Element, size: list[int]) -> Any:
    dtype = _NUMBER_TYPES.get(element.get("type", "double"))
    if dtype is None:
        raise PartError(f"property {quoted(element.tag)} has an unknown type")
    words = (element.text or "").split()
    if len(words) != math.prod(size):
        raise ValueError(size)
    with np.errstate(over="ignore"):
        values = np.array([*map(_real if dtype.kind == "f" else int, words)], dtype)
    is_vector = not words or sum(length != 1 for length in size) <= 1
    return values if is_vector else values.reshape(size[::-1])


def _real(word: str) -> float:
    # Old Windows builds print infinity as 1.#INF, and NaN as 1.#QNAN or -1.#IND.
    if "#" in word:
        return math.copysign(math.inf, float(word.partition("#")[0])) if "INF" in word else math.nan
    return float(word)


def _simplified(values: Any) -> Any:
    if values.size != 1:
        return values
    return values.item() if values.dtype in (np.float64, np.complex128, bool) else values.flat[0]


def to_xml(value: Any) -> str:
    return _element("root", value, 1, ' oprop_version="1"')


def _element(name: str, value: Any, index: int, extra: str = "") -> str:
    if not _FIELD_NAME.fullmatch(name):
        raise PartError(f"{quoted(name)} cannot be the name of a property")
    kind, size, content = _parts(value)
    return f'<{name} idx="{index}" type="{kind}" size="{size}"{extra}>{content}</{name}>'


def _fields(struct: Mapping[str, Any], index: int) -> str:
    return "".join(_element(name, item, index) for name, item in struct.items())


def _parts(value: Any) -> tuple[str, str, str]:
    """The type, size and content of a value's element."""
    if value is None:
        return "empty", "1 1", ""
    if isinstance(value, str):
        return "char", f"1 {len(value)}", escape(xml_safe(value), {"\r": "&#13;"})
    if isinstance(value, Mapping):
        return "struct", "1 1", _fields(value, 1)
    if isinstance(value, StructArray):
        structs = (_fields(struct, index) for index, struct in enumerate(value, 1))
        return "struct", f"1 {len(value)}", "".join(structs)
    if isinstance(value, list | tuple):
        items = (_element("item", item, index) for index, item in enumerate(value, 1))
        return "cell", f"1 {len(value)}" if value else "0 0", "".join(items)

    array = np.asarray(value)
    lengths = array.shape[::-1] if array.ndim > 1 else (1, array.size)
    size = " ".join(map(str, lengths)) if array.size else "0 0"
    if array.dtype.kind == "c":
        return "complex", size, _element("item", array.real, 1) + _element("item", array.imag, 2)
    if array.dtype not in _TYPE_NAMES:
        raise PartError(f"a {type(value).__name__} of {array.dtype} cannot be a property")
    return _TYPE_NAMES[array.dtype], size, " ".join(map(_word, array.ravel().tolist()))


def _word(number: float) -> str:
    if isinstance(number, float):
        return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}.get(repr(number), repr(number))
    return str(int(number))
