"""Letting Ctrl-C reach the threads that wait for a server. Python tells only the main one."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STEP_SECONDS = 0.1


class _Interrupts:
    def __init__(self) -> None:
        self._count = 0

    @contextmanager
    def passed_on(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self._count += 1
            raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def watch(self) -> Callable[[], None]:
        """Return a function that raises if Ctrl-C has been pressed since this call."""
        before = self._count

        def check() -> None:
            if self._count != before:
                raise InterruptedError

        return check

    def sleep(self, seconds: float) -> None:
        check = self.watch()
        while seconds > 0:
            time.sleep(min(seconds, _STEP_SECONDS))
            seconds -= _STEP_SECONDS
            check()


INTERRUPTS = _Interrupts()
