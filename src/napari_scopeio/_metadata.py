"""Read-only metadata whose costly values are made on first use."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np

from ._forking import after_fork

_making = threading.RLock()


def _renew_lock() -> None:
    global _making
    _making = threading.RLock()


after_fork(_renew_lock)


@dataclass(frozen=True)
class Deferred:
    """A metadata value still to be made. `make` must pickle."""

    make: Callable[[], Any]


class Unparsed(str):
    """Text that looked like XML or JSON but could not be parsed, and the reason."""

    reason: str

    def __new__(cls, text: str, reason: str = "") -> Self:
        instance = super().__new__(cls, text)
        instance.reason = reason
        return instance


class Metadata(Mapping[str, Any]):
    """A mapping that resolves its `Deferred` values when they are looked up."""

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self._entries = dict(entries or {})

    def __getitem__(self, key: str) -> Any:
        value = self._entries[key]
        if isinstance(value, Deferred):
            with _making:  # two threads would each parse the same large tag
                value = self._entries[key]
                if isinstance(value, Deferred):
                    value = self._entries[key] = value.make()
        return value

    def deferred(self, key: str) -> Deferred | None:
        """Return the key's `Deferred`, or None if the value is missing or already computed."""
        value = self._entries.get(key)
        return value if isinstance(value, Deferred) else None

    def replaced(self, **entries: Any) -> Self:
        return type(self)(self._entries | entries)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<Metadata: {', '.join(map(repr, self))}>"


def dig(tree: Any, *keys: str) -> Any:
    """The value at a path through mappings, or None wherever the path ends early."""
    for key in keys:
        if not isinstance(tree, Mapping):
            return None
        tree = tree.get(key)
    return tree


def to_jsonable(value: Any) -> Any:
    """Turn metadata into what strict JSON can hold; NaN and infinities become text."""
    if isinstance(value, Mapping):
        return {str(key): to_jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [to_jsonable(item) for item in value]
    if isinstance(value, complex):
        return {"real": to_jsonable(value.real), "imag": to_jsonable(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, datetime):
        return value.isoformat()
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value)
