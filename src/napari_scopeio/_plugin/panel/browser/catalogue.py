"""The facts about a folder's files, read in the background and kept up to date."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qtpy.QtCore import QObject, QTimer, Signal  # type: ignore[attr-defined]

from ...._batch.helper import Helper
from ...._batch.surveying import Listing, Version, list_files, picture_of, survey_each
from ...._model.inventory import Facts
from ..background import Background
from ..listing import THUMBNAIL_SIDE

_SHORTEST_PAUSE_SECONDS = 2
# Listing the folder takes at most a tenth of the time, so that a file server is not kept busy.
_PAUSE_PER_LOOK = 10
_RETRY_SECONDS = 120
_FILES_PER_CALL = 8


class Key(NamedTuple):
    path: str
    number: int
    """The acquisition's index within its file."""


@dataclass(eq=False)
class Entry:
    version: Version
    name: str
    """The file's path within the browsed folder."""
    facts: Sequence[Facts] = ()
    """One for each acquisition; empty until the file has been read."""
    is_due: bool = True


class _Lane:
    """A helper process, and the thread that waits for it."""

    def __init__(self, parent: QObject) -> None:
        self.helper, self.background = Helper(), Background(parent)
        self.busy_with: Sequence[object] | None = None


class Catalogue(QObject):
    changed = Signal()
    replaced = Signal(str)
    """The file of this path has changed or gone."""
    pictured = Signal(object, object)

    def __init__(self, parent: QObject, wanted: Callable[[], Iterator[tuple[Key, bool]]]) -> None:
        """`wanted` gives the rows on screen, and whether each lacks its thumbnail."""
        super().__init__(parent)  # type: ignore[arg-type]
        self._wanted = wanted
        self.folder: Path | None = None
        self.entries: dict[str, Entry] = {}
        self.faults: list[str] = []
        self.is_listed = False
        self._lanes: list[_Lane] = []
        self._due: Iterator[Entry] = iter(())
        self._listing = Background(self)
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._ask_for_a_look)
        self._wants_a_look = False

    def follow(self, folder: Path) -> None:
        self.stop()
        self.folder, self.entries, self.faults, self.is_listed = folder, {}, [], False
        self.resume()
        self.changed.emit()

    def resume(self) -> None:
        if self.folder is not None and not self._lanes:
            self._lanes = [_Lane(self), _Lane(self)]
            # The first listing runs on a thread, since a helper process takes a moment to start.
            self._listing.run(
                partial(list_files, self.folder),
                partial(self._listed, time.monotonic()),
                self._unlisted,
            )

    def stop(self) -> None:
        lanes, self._lanes = self._lanes, []
        self._pause.stop()
        self._listing.cancel()
        for lane in lanes:
            lane.background.close()
            lane.helper.close()

    def _ask_for_a_look(self) -> None:
        self._wants_a_look = True
        self.work()

    def _unlisted(self, message: str) -> None:
        """A drive that is away for a moment must not empty the list."""
        self.faults, self.is_listed = [message], True
        self._pause.start(1000 * _SHORTEST_PAUSE_SECONDS)
        self.changed.emit()

    def _listed(self, started: float, listing: Listing) -> None:
        assert self.folder is not None
        now, old = time.monotonic(), self.entries
        self.entries = {}
        start = len(str(self.folder).rstrip("/\\")) + 1
        for version in listing.files:
            entry = old.get(version.path)
            if entry is None or entry.version != version:
                name = version.path[start:] or self.folder.name
                entry = Entry(version, name, entry.facts if entry else ())
            # A file that is still being written may be locked, with a size that does not change.
            is_young = abs(time.time() - version.modified_ns / 1e9) < _RETRY_SECONDS
            entry.is_due |= is_young and any(facts.fault for facts in entry.facts)
            self.entries[version.path] = entry
        stale = [path for path, entry in old.items() if self.entries.get(path) is not entry]
        is_changed = (
            stale
            or len(old) != len(self.entries)
            or self.faults != listing.faults
            or not self.is_listed
        )
        self.faults, self.is_listed = listing.faults, True
        self._due = iter(list(self.entries.values()))
        self._pause.start(
            round(1000 * max(_SHORTEST_PAUSE_SECONDS, _PAUSE_PER_LOOK * (now - started)))
        )
        for path in stale:
            self.replaced.emit(path)
        if is_changed:
            self.changed.emit()
        self.work()

    def work(self) -> None:
        """Give each idle helper the most urgent thing to do."""
        for lane in (lane for lane in self._lanes if lane.busy_with is None):
            self._start_on(lane)

    def _start_on(self, lane: _Lane) -> None:
        taken = [each for other in self._lanes for each in other.busy_with or ()]
        shown = [
            (key, self.entries[key.path], lacks)
            for key, lacks in self._wanted()
            if key.path in self.entries
        ]
        unread = (entry for _, entry, _ in shown if entry.is_due and entry not in taken)
        blank = ((key, x) for key, x, lacks in shown if lacks and not x.is_due and key not in taken)
        if (entry := next(unread, None)) is not None:
            self._survey(lane, [entry])
        elif (pair := next(blank, None)) is not None:
            key, entry = pair
            show = partial(self._show_picture, key, entry)
            # Scaling down from twice the size smooths the noise.
            work = partial(picture_of, entry.version, key.number, 2 * THUMBNAIL_SIDE)
            self._run(lane, [key], work, show, lambda _: show(None))
        elif self._wants_a_look and self.folder is not None:
            self._wants_a_look = False
            listed = partial(self._listed, time.monotonic())
            self._run(lane, [], partial(list_files, self.folder), listed, self._unlisted)
        elif entries := list(
            itertools.islice((x for x in self._due if x.is_due and x not in taken), _FILES_PER_CALL)
        ):
            self._survey(lane, entries)

    def _survey(self, lane: _Lane, entries: Sequence[Entry]) -> None:
        def take(results: Sequence[Sequence[Facts]]) -> None:
            for entry, facts in zip(entries, results, strict=True):
                entry.facts, entry.is_due = facts, False
            self.changed.emit()

        def fail(message: str) -> None:
            take([[Facts(fault=message)]] * len(entries))

        self._run(lane, entries, partial(survey_each, [x.version for x in entries]), take, fail)

    def _show_picture(self, key: Key, entry: Entry, rgb: Any) -> None:
        if self.entries.get(key.path) is entry:
            self.pictured.emit(key, rgb)

    def _run(
        self,
        lane: _Lane,
        subjects: Sequence[object],
        work: Callable[[], Any],
        then: Callable[[Any], None],
        otherwise: Callable[[str], None],
    ) -> None:
        def finish(handle: Callable[[Any], None], outcome: Any) -> None:
            lane.busy_with = None
            handle(outcome)
            self.work()

        lane.busy_with = subjects
        lane.background.run(
            partial(lane.helper.call, work), partial(finish, then), partial(finish, otherwise)
        )
