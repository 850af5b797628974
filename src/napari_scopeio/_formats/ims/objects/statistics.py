"""The statistics that Imaris stores with the objects of Scene8."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._decoding import decode_text
from ...._errors import PartError
from ...._model.axis import unique_name
from ...._model.objects import Features
from ..hdf.nodes import Node
from .groups import Found, Group, counted, require_rows, skipping

# Table cells allowed per stored value, so a sparse table cannot fill memory. Real ones are dense.
_CELLS_PER_VALUE = 16


def rows_of(ids: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.int64]:
    """Where each wanted ID is among the IDs; -1 if it is not."""
    if not len(ids):
        return np.full(wanted.shape, -1)
    ids, wanted = ids.astype(np.int64), wanted.astype(np.int64)
    low, high = int(ids.min()), int(ids.max())
    if high - low < 8 * len(ids) + 2**16:  # usual, dense IDs: a lookup is several times quicker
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


def classes(group: Node, ids: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """The class of each of the IDs in each classification; empty text where it has none."""
    sets = group.get("LabelSets")
    if sets is None or not len(sets.dataset):
        return {}
    names, values, label_ids, object_ids = (
        group.require(f"Label{name}").table()
        for name in ("GroupNames", "Values", "SetLabelIDs", "SetObjectIDs")
    )
    ends = sets.table()
    labels = require_rows(label_ids["IDLabel"], len(values))
    rows = rows_of(ids, object_ids["IDObject"])
    set_of_label = _runs(ends["EndLabelIDs"], len(labels))
    set_of_row = _runs(ends["EndObjectIDs"], len(rows))[rows >= 0]
    group_of_label = _runs(names["EndLabelValue"], len(values))[labels]
    if len(names) * (len(ids) + len(ends) + len(labels)) > 2**26:
        raise PartError("there are too many to make a table of")
    texts = np.array([*map(decode_text, values["LabelValue"]), ""], object)
    columns: dict[str, NDArray[Any]] = {}
    for number, name in enumerate(names["LabelGroupName"]):
        of_set, of_row = np.full(len(ends), -1), np.full(len(ids), -1)
        of_set[set_of_label[group_of_label == number]] = labels[group_of_label == number]
        np.maximum.at(of_row, rows[rows >= 0], of_set[set_of_row])
        if (of_row >= 0).any():
            columns[unique_name(decode_text(name), columns)] = texts[of_row]
    return columns


def _runs(ends: NDArray[Any], count: int) -> NDArray[np.int64]:
    """The run that each of `count` rows is in, from the runs' ends."""
    lengths = np.diff(require_rows(ends, count + 1), prepend=0)
    if (lengths < 0).any() or lengths.sum() != count:
        raise PartError("their index ranges do not cover their rows")
    return counted(lengths)[0]


class FeatureReader:
    """Reads an object's statistics and classes. If one is damaged, the other is still read."""

    def __init__(self, group: Group, found: Found) -> None:
        self._group, self._found = group, found
        self._statistics, self._has_classes = None, True
        if "StatisticsValue" in group.node.names:
            with skipping(f"{group.name} statistics", found):
                self._statistics = Statistics(group.node)

    def columns(self, category: str, ids: NDArray[Any], id_name: str = "ID") -> Features:
        columns: dict[str, NDArray[Any]] = {id_name: ids.astype(np.int64)}
        # Statistics and classes stay off after a failed read, so that a fault is listed once.
        statistics, self._statistics = self._statistics, None
        has_classes, self._has_classes = self._has_classes, False
        if statistics:
            with skipping(f"{self._group.name} statistics", self._found):
                columns = columns | statistics.columns(category, ids) | columns
                self._statistics = statistics
        if has_classes:
            with skipping(f"{self._group.name} classes", self._found):
                for name, values in classes(self._group.node, ids).items():
                    columns[unique_name(name, columns)] = values
                self._has_classes = True
        return columns
