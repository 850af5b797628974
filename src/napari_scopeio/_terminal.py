"""A progress bar in the terminal, if there is one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._text import one_line


@contextmanager
def terminal_bar(title: str, unit: str, delay: float = 0) -> Iterator[Callable[[int, int], object]]:
    """Give a function that takes the amount done and the total, or 0 if that is unknown."""
    from tqdm import tqdm  # so that reading a file starts without it

    with tqdm(
        desc=one_line(title), unit=unit, unit_scale=True, leave=False, disable=None, delay=delay
    ) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total or None
            bar.update(done - bar.n)

        yield report
