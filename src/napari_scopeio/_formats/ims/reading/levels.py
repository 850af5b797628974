"""Which volumes an image has, by level, time point and channel, and which it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass

from .... import _limits
from ...._errors import PartError
from ..hdf.nodes import Node
from .stamps import Stamps

_MOST_LEVELS = 64
# Checking a group takes a few reads, so opening a long movie checks only its ends.
_MOST_GROUPS_CHECKED = 64
_LONGEST_GAPS = 1024


@dataclass(frozen=True)
class Level:
    path: str
    time_points: Sequence[int]
    """The number in the name of each time point's group. The group itself may be missing."""

    def names(self, time: int, channel: int) -> tuple[str, str]:
        return f"TimePoint {self.time_points[time]}", f"Channel {channel}"

    def volume_path(self, time: int, channel: int) -> str:
        return "/".join((self.path, *self.names(time, channel)))

    def volume(self, root: Node, time: int, channel: int) -> Node | None:
        """A channel's group; None if it was never written. A link to a missing file is an error."""
        node = root.get(self.volume_path(time, channel))
        if node is None or not node.has("Data"):
            return None
        return node if node.is_plain("Data") or node.get("Data") else None


class Inventory:
    """The groups of one DataSet."""

    def __init__(self, root: Node, name: str, stamps: Stamps) -> None:
        self._root = root
        data_set = root.require(name)
        self._groups = [data_set.require("ResolutionLevel 0")]
        while len(self._groups) < _MOST_LEVELS:
            if (group := data_set.get(f"ResolutionLevel {len(self._groups)}")) is None:
                break
            self._groups.append(group)
        self._present = [
            set(group.numbered_quickly("TimePoint", _MOST_GROUPS_CHECKED, stamps.number_exactly))
            for group in self._groups
        ]
        if not self._present[0]:
            raise PartError("it has no time point")
        numbers = sorted(set().union(*self._present))
        # Some writers count from 1, or continue the previous file's numbers. But if the time stamps
        # count from 0, the first time points are missing.
        start = 0 if not numbers[0] or stamps.reach(numbers[-1] + 1) else numbers[0]
        span = range(start, numbers[-1] + 1)
        self.is_closed_up = len(span) > 2 * len(numbers) + _LONGEST_GAPS
        """Whether gaps in the numbers are ignored, being too wide to be missing time points."""
        self.time_points: Sequence[int] = numbers if self.is_closed_up else span
        self.levels = [
            Level(f"{name}/ResolutionLevel {level}", self.time_points)
            for level in range(len(self._groups))
        ]
        self._channels = self._list_channels()
        finest = (channels for (level, _), channels in self._channels.items() if level == 0)
        self.channels = sorted(set().union(*finest))
        if not 0 < len(self.channels) <= _limits.IMAGES_PER_FILE:
            raise PartError(f"it has {len(self.channels)} channels")

    def _list_channels(self) -> dict[tuple[int, int], set[int]]:
        """List the channel numbers for each level and time point that is checked on opening."""
        listed = {}
        is_short = sum(map(len, self._present)) <= _MOST_GROUPS_CHECKED
        for level, (group, present) in enumerate(zip(self._groups, self._present, strict=True)):
            numbers = sorted(present)
            for number in numbers if is_short else {*numbers[:1], *numbers[-2:]}:
                name = f"TimePoint {number}"
                # A link to another file is followed only when its pixels are wanted.
                if group.is_plain(name) or number == numbers[0]:
                    time_point = group.require(name)
                    channels = set(time_point.numbered("Channel"))
                    if number == numbers[-1] and len(numbers) > 1:
                        channels = {n for n in channels if not _is_bare(time_point, n)}
                    listed[level, number] = channels
        return listed

    def _may_exist(self, level: int, time: int, channel: int) -> bool:
        number = self.time_points[time]
        listed = self._channels.get((level, number))
        return number in self._present[level] and (listed is None or channel in listed)

    def missing(self, level: int, channel: int) -> list[int]:
        """The time indices at which a channel is known to have no volume."""
        times = range(len(self.time_points))
        return [time for time in times if not self._may_exist(level, time, channel)]

    def first_volume(self, level: int, channel: int) -> Node | None:
        times = (t for t in range(len(self.time_points)) if self._may_exist(level, t, channel))
        volumes = (self.levels[level].volume(self._root, time, channel) for time in times)
        return next(filter(None, volumes), None)


def _is_bare(time_point: Node, channel: int) -> bool:
    """Whether the writer stopped between making a channel's group and its Data."""
    name = f"Channel {channel}"
    return time_point.is_plain(name) and not time_point.require(name).has("Data")
