"""What the readers of all kinds of object share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...._errors import PartError
from ...._model import Image, SceneObject, Skipped
from ..hdf.nodes import Node, Store, hdf5_errors

Indices: TypeAlias = NDArray[np.int64]
Found: TypeAlias = list[SceneObject | Skipped]


@dataclass(frozen=True)
class Group:
    """The HDF5 group of one scene object, with its image, unit and common fields."""

    node: Node
    path: str
    store: Store
    image: Image | None
    """The image that the object lies on."""
    factor: float
    """The factor from the file's length unit to µm."""
    common: dict[str, Any]
    """The fields that every kind of object has, such as the name."""

    @property
    def name(self) -> str:
        return str(self.common["name"])

    def table(self, name: str) -> Any:
        return self.node.require(name).table()

    def scaled(self, values: NDArray[Any]) -> NDArray[np.float64]:
        if not np.isfinite(values).all():
            raise PartError("some of its coordinates are not numbers")
        return values.astype(np.float64) * self.factor

    def positions(self, table: Any, prefix: str = "Position") -> NDArray[np.float64]:
        return self.scaled(zyx(table, prefix))

    def times(self, name: str, count: int) -> Indices:
        offsets = self.table(name)
        return spread(offsets["ID"], offsets["IndexBegin"], offsets["IndexEnd"], count)


def zyx(table: Any, prefix: str) -> NDArray[Any]:
    return np.stack([table[prefix + axis] for axis in "ZYX"], axis=1)


@contextmanager
def skipping(name: str, found: Found) -> Iterator[None]:
    """List a part as skipped if reading it fails, so that the other parts still open."""
    try:
        with hdf5_errors():
            try:
                yield
            except (IndexError, AttributeError) as error:  # a table of another shape or type
                raise PartError(f"its tables do not fit together ({error})") from error
    except PartError as error:
        found.append(Skipped(name, str(error), is_damaged=True))


def require_rows(rows: NDArray[Any], count: int) -> Indices:
    if rows.size and not 0 <= rows.min() <= rows.max() < count:
        raise PartError("it refers to points that do not exist")
    return rows.astype(np.int64)


def spread(values: NDArray[Any], begins: NDArray[Any], ends: NDArray[Any], count: int) -> Indices:
    """Give each row the value of its index range. The ranges must cover all `count` rows once."""
    used = np.flatnonzero(ends > begins)
    used = used[np.argsort(begins[used], kind="stable")]
    if not np.array_equal(np.append(begins[used], count), np.append(0, ends[used])):
        raise PartError("its index ranges do not cover its rows")
    return np.repeat(values[used], (ends[used] - begins[used]).astype(np.int64)).astype(np.int64)


def counted(lengths: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths laid end to end: each item's run, and its index in the run."""
    runs = np.repeat(np.arange(len(lengths)), lengths)
    return runs, np.arange(len(runs)) - (np.cumsum(lengths) - lengths)[runs]


def ranges(table: Any, name: str, count: int) -> tuple[Indices, Indices]:
    """The starts and lengths of ranges into a table of `count` rows. They may leave gaps."""
    begins, ends = (table[name + end].astype(np.int64) for end in ("Begin", "End"))
    is_inside = ((begins >= 0) & (begins <= ends) & (ends <= count)).all()
    if not is_inside or (ends - begins).sum() > count:
        raise PartError(f"its ranges {name} lie outside their table")
    return begins, ends - begins
