"""Running work off the GUI thread, and dropping results that are no longer wanted."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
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
        """Run `work` on the background thread, and then call back on the GUI thread.

        `then` gets the result. If `work` fails, `otherwise` gets the error's text.
        """
        future = self._executor.submit(work)
        self._waiting[future] = (then, otherwise)
        future.add_done_callback(self._announce)

    def cancel(self) -> None:
        abandoned, self._waiting = self._waiting, {}
        for future in abandoned:
            future.cancel()

    def close(self) -> None:
        self.cancel()
        self._executor.shutdown(wait=False)
        self.deleteLater()

    def _announce(self, future: Future[Any]) -> None:
        with suppress(RuntimeError, AttributeError):  # Qt has deleted this object meanwhile
            self._finished.emit(future)

    def _deliver(self, future: Future[Any]) -> None:
        if future not in self._waiting:
            return
        then, otherwise = self._waiting.pop(future)
        try:
            result = future.result()
        except (ScopeioError, OSError) as error:
            otherwise(str(error))
        except Exception as error:
            otherwise(
                f"unexpected {type(error).__name__}: {error}"
            )  # so that the caller stops waiting
            raise
        else:
            then(result)


class Latest:
    """Work that follows a drag: what has begun is finished and shown, and then the newest starts.

    Cancelling at each move would show nothing until the pointer rests.
    """

    def __init__(self, parent: QObject, otherwise: Callable[[str], None]) -> None:
        self._background, self._otherwise = Background(parent), otherwise
        self._next: tuple[Callable[[], Any], Callable[[Any], None]] | None = None
        self.is_busy = False

    def run(self, work: Callable[[], Result], then: Callable[[Result], None]) -> None:
        if self.is_busy:
            self._next = work, then
        else:
            self.is_busy = True
            self._background.run(
                work, partial(self._finish, then), partial(self._finish, self._otherwise)
            )

    def cancel(self) -> None:
        self._background.cancel()
        self._next, self.is_busy = None, False

    def _finish(self, show: Callable[[Any], None], result: Any) -> None:
        waiting, self._next, self.is_busy = self._next, None, False
        show(result)
        if waiting is not None and not self.is_busy:
            self.run(*waiting)
