"""Running work off the GUI thread, and dropping results that are no longer wanted."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from qtpy.QtCore import QObject, Signal  # type: ignore[attr-defined]

from ..._errors import ScopeioError

Result = TypeVar("Result")


class Background(QObject):
    """One thread, so that work finishes in the order it was asked for."""

    _finished = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="scopeio-panel")
        self._waiting: dict[Future[Any], tuple[Callable[[Any], None], Callable[[str], None]]] = {}
        self._finished.connect(self._deliver)

    def run(
        self,
        work: Callable[[], Result],
        then: Callable[[Result], None],
        otherwise: Callable[[str], None],
    ) -> None:
        """`then` gets the result, or `otherwise` a file's error, on the GUI thread."""
        future = self._executor.submit(work)
        self._waiting[future] = (then, otherwise)
        future.add_done_callback(self._announce)

    def cancel(self) -> None:
        abandoned, self._waiting = self._waiting, {}
        for future in abandoned:
            future.cancel()

    def _announce(self, future: Future[Any]) -> None:
        with suppress(RuntimeError, AttributeError):  # Qt has deleted this object meanwhile
            self._finished.emit(future)

    def _deliver(self, future: Future[Any]) -> None:
        if future not in self._waiting:
            return
        then, otherwise = self._waiting.pop(future)
        try:
            result = future.result()
        except ScopeioError as error:
            otherwise(str(error))
        else:
            then(result)
