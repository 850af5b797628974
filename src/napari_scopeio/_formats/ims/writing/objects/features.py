"""Features as Imaris's statistics, if they are numbers, and otherwise as its classes."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....._model.objects import Features
from ...objects.groups import Indices
from .tables import write_offsets, write_table

_NAME = re.compile(r"(.*?)(?: Ch=(\d+))?(?: Image=([^=\[]+?))?(?: \[([^\[\]]*)\])?", re.DOTALL)


class Category(NamedTuple):
    name: str
    ids: Indices
    times: Indices
    """The time index of each ID; -1 for tracks and totals, which span all times."""
    features: Features


def _is_numeric(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "biuf"


def write_statistics(group: Any, categories: Sequence[Category]) -> None:
    lists: dict[tuple[tuple[str, str], ...], int] = {(): 0}
    types: list[tuple[int, int, str, str]] = []
    parts = []
    for number, category in enumerate(categories):
        for feature, column in category.features.items():
            if not _is_numeric(column) or np.ndim(column) != 1:
                continue
            match = _NAME.fullmatch(feature)
            assert match is not None
            name, channel, image, unit = match.groups()
            factors = tuple(pair for pair in (("Channel", channel), ("Image", image)) if pair[1])
            values = np.asarray(column, np.float64)
            known = ~np.isnan(values)
            kinds = np.full(known.sum(), len(types))
            parts.append((category.times[known], category.ids[known], kinds, values[known]))
            types.append((number, lists.setdefault(factors, len(lists)), name, unit or ""))
    names = [category.name for category in categories]
    write_table(group, "Category", ID=np.arange(len(names)), CategoryName=names, Name=names)
    rows = [(number, *factor) for factors, number in lists.items() for factor in factors]
    write_table(
        group,
        "Factor",
        ID_List=np.array([row[0] for row in rows], int),
        Name=[row[1] for row in rows],
        Level=[row[2] for row in rows],
    )
    write_table(group, "FactorList", ID=np.arange(1, len(lists)))
    write_table(
        group,
        "StatisticsType",
        ID=np.arange(len(types)),
        ID_Category=np.array([row[0] for row in types]),
        ID_FactorList=np.array([row[1] for row in types]),
        Name=[row[2] for row in types],
        Unit=[row[3] for row in types],
    )
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    keys = ("ID_Time", "ID_Object", "ID_StatisticsType", "Value")
    write_table(
        group, "StatisticsValue", **{k: x[order] for k, x in zip(keys, columns, strict=True)}
    )
    write_offsets(group, "StatisticsValueTimeOffset", columns[0][order])


def write_classes(group: Any, categories: Sequence[Category]) -> None:
    """Write non-numeric features as Imaris's classes: sets with one label and their objects."""
    labels: list[str] = []
    names, ends, members = [], [], [np.empty(0, np.int64)]
    for category in categories:
        for name, column in category.features.items():
            if _is_numeric(column):
                continue
            rows: dict[str, list[int]] = {}
            for row, value in enumerate(column):
                if not (value is None or (isinstance(value, float) and np.isnan(value))):
                    rows.setdefault(str(value), []).append(row)
            rows.pop("", None)
            labels += rows
            members += [category.ids[each] for each in rows.values()]
            names.append(name)
            ends.append(len(labels))
    numbers = np.arange(len(labels))
    sizes = np.array([len(each) for each in members[1:]], int)
    write_table(group, "LabelGroupNames", LabelGroupName=names, EndLabelValue=np.array(ends, int))
    write_table(group, "LabelValues", LabelValue=labels)
    write_table(group, "LabelSets", EndLabelIDs=numbers + 1, EndObjectIDs=np.cumsum(sizes))
    write_table(group, "LabelSetLabelIDs", IDLabel=numbers)
    write_table(group, "LabelSetObjectIDs", IDObject=np.concatenate(members))
