"""Staying safe across a fork, where the child inherits locks but not the threads that hold them."""

import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


def after_fork(reset: Callable[[], None]) -> None:
    """Have a forked child drop state that belongs to its parent's threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


class cached_property(Generic[Value]):  # noqa: N801
    """Cache a property without a lock. A fork could leave Python 3.11's functools lock held."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        # If two threads both compute the value, they both get the one that was stored first.
        value: Value = vars(instance).setdefault(self._name, self._compute(instance))
        return value
