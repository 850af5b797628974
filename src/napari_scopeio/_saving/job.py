"""One save: its options, its progress and what it has to tell the user."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from .._model import SceneObject
from .account import Account

Progress: TypeAlias = Callable[[int, int], object]


@dataclass
class Job:
    target: Path
    compression: str | None = None
    progress: Progress | None = None
    cluster: Any = None
    """A client of dask.distributed, which the OME-Zarr writer uses to write on workers."""
    keep_old_as: Path | None = None
    """A new name for the file that is replaced, if it must not be lost."""
    keeps_old_only_after_loss: bool = False
    """Whether `keep_old_as` applies only if the save ends with a notice."""
    may_replace: bool = True
    """Whether to replace a target that exists when the save ends."""
    objects: Sequence[SceneObject] = ()
    keeps_scene: bool = True
    """Whether to copy the objects from an image's source file, if the format allows it."""
    ngff_version: str | None = None
    keeps_acquisitions_apart: bool = False
    """Whether images of two acquisitions must not become channels, even if they share a grid."""
    has_layers: bool = False
    """Whether the images are viewer layers, whose data types the user did not choose.

    A writer may then change a type, keeping every value, to suit other programs or channels.
    """
    account: Account = field(default_factory=Account)
    notes: list[str] = field(default_factory=list)
    interruption: BaseException | None = None
    """The exception that `progress` raised. It must reach the caller unchanged."""
    _done: int = 0
    _total: int = 0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def name_for_old(self) -> Path | None:
        return self.keep_old_as if self.notes or not self.keeps_old_only_after_loss else None

    def start(self, total: int) -> None:
        self._done, self._total = 0, total
        self.advance(0)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """If the block raises, undo its progress, because the work will be done again."""
        done = self._done
        try:
            yield
        except Exception:
            self._done = done
            raise

    def advance(self, amount: int) -> None:
        """Report progress; only from the thread that started the save."""
        self._done += amount
        if self.progress is not None:
            try:
                self.progress(self._done, self._total)
            except BaseException as error:
                self.interruption = error
                raise
