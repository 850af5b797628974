"""The statistics that Imaris stores with the objects of Scene8."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._decoding import decode_text
from ...._errors import PartError
from ..hdf.nodes import Node

# Real tables are nearly full. This bounds what a sparse one can make us allocate.
_CELLS_PER_VALUE = 16


def rows_of(ids: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.int64]:
    """Where each wanted ID is among the IDs; -1 if it is not."""
    if not len(ids):
        return np.full(wanted.shape, -1)
    ids, wanted = ids.astype(np.int64), wanted.astype(np.int64)
    low, high = int(ids.min()), int(ids.max())
    if high - low < 8 * len(ids) + 2**16:  # the usual case, and several times the quicker
        lookup = np.full(high - low + 2, -1)
        lookup[ids - low] = np.arange(len(ids))
        return lookup[np.where((wanted >= low) & (wanted <= high), wanted - low, -1)]
    order = np.argsort(ids)
    rows = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    return np.where(ids[rows] == wanted, rows, -1)


class Statistics:
    def __init__(self, group: Node) -> None:
        self._values = group.require("StatisticsValue").table()
        self._types = group.require("StatisticsType").table()
        categories = group.require("Category").table()
        self._categories = {decode_text(row["CategoryName"]): row["ID"] for row in categories}
        self._factors: dict[int, str] = {}
        factors = group.get("Factor")
        for row in factors.table() if factors else ():
            name, level = decode_text(row["Name"]), decode_text(row["Level"])
            if name != "Collection":
                key = int(row["ID_List"])
                word = "Ch" if name == "Channel" else name
                self._factors[key] = f"{self._factors.get(key, '')} {word}={level}"

    def columns(self, category: str, ids: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
        """Each statistic of one category, with a value for each of the IDs."""
        types = self._types[self._types["ID_Category"] == self._categories.get(category, -1)]
        columns = rows_of(types["ID"], self._values["ID_StatisticsType"])
        rows = rows_of(ids, self._values["ID_Object"])
        known = (columns >= 0) & (rows >= 0)
        is_used = np.bincount(columns[known], minlength=len(types)) > 0
        if int(is_used.sum()) * len(ids) > _CELLS_PER_VALUE * len(known) + 2**24:
            raise PartError("they are too sparse to make a table of")
        table = np.full((is_used.sum(), len(ids)), np.nan)
        table[(np.cumsum(is_used) - 1)[columns[known]], rows[known]] = self._values["Value"][known]
        return dict(zip(map(self._name, types[is_used]), table, strict=True))

    def _name(self, row: Any) -> str:
        """Name a statistic, as in ``Intensity Center Ch=1`` or ``Area [um^2]``."""
        name = decode_text(row["Name"]) + self._factors.get(int(row["ID_FactorList"]), "")
        unit = decode_text(row["Unit"])
        return f"{name} [{unit}]" if unit else name
