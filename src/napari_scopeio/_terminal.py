"""A progress bar in the terminal, if there is one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._text import one_line


@contextmanager
def terminal_bar(title: str, unit: str, delay: float = 0) -> Iterator[Callable[[int, int], object]]:
    """Yield a function `report(done, total)`. A total of 0 means unknown."""
    from tqdm import tqdm  # imported late to keep start-up fast

    with tqdm(
        desc=one_line(title), unit=unit, unit_scale=True, leave=False, disable=None, delay=delay
    ) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total or None
            bar.update(done - bar.n)

        yield report
