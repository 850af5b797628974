"""The browser's rows: their texts, their order, and the filter."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...._folders import natural_key
from ...._model.inventory import Facts
from ..listing import Row, cell_text
from .catalogue import Entry, Key

HEADERS = ("Name", "Sizes", "Pixel size", "Date", "Dyes", "Marks")
WIDTHS = (235, 100, 105, 85, 110, 70)


class _Listed(NamedTuple):
    row: Row
    sort_keys: tuple[Any, ...]
    """A value to sort by for each column but the first; None where the cell is empty."""
    words: str


def _listed(entry: Entry) -> Iterator[_Listed]:
    for number, facts in enumerate(entry.facts or [Facts()]):
        cells = (
            cell_text(entry.name, facts.fault or facts.name),
            *map(
                cell_text,
                (facts.sizes, facts.pixel_size, facts.date, facts.dyes, ", ".join(facts.marks)),
            ),
        )
        row = Row(
            Key(entry.version.path, number),
            cells,
            facts.fault or "\n".join(facts.notices),
            has_picture=not facts.fault,
            can_be_ticked=not facts.fault,
        )
        dyes = facts.dyes and natural_key(facts.dyes.replace("/", " "))
        values = (facts.pixel_count, facts.step_um, facts.date, dyes, facts.marks)
        words = " ".join((*cells, facts.name)).replace("\u00a0", " ").casefold()
        yield _Listed(row, tuple(value or None for value in values), words)


class RowMaker:
    """Makes a file's rows only when its facts have changed, since a folder may have thousands."""

    def __init__(self) -> None:
        self._made: dict[Entry, tuple[Sequence[Facts], list[_Listed]]] = {}
        self.total = 0

    def rows(
        self, entries: Iterable[Entry], query: str, column: int, is_descending: bool
    ) -> list[Row]:
        old, self._made = self._made, {}
        for entry in entries:
            known = old.get(entry)
            is_current = known is not None and known[0] is entry.facts
            self._made[entry] = (
                known if known and is_current else (entry.facts, list(_listed(entry)))
            )
        found = [listed for _, own in self._made.values() for listed in own]
        self.total = len(found)
        for word in query.casefold().split():
            found = [listed for listed in found if word in listed.words]
        if column <= 0:
            return [listed.row for listed in found[:: -1 if is_descending else 1]]
        # Rows that lack the value come last in either direction.
        filled = [listed for listed in found if listed.sort_keys[column - 1] is not None]
        filled.sort(key=lambda listed: listed.sort_keys[column - 1], reverse=is_descending)
        empty = (listed for listed in found if listed.sort_keys[column - 1] is None)
        return [listed.row for listed in (*filled, *empty)]
