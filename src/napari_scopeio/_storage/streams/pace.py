"""Telling slow drives from quick ones by timing their calls. Operating systems do not say."""

from functools import lru_cache

# A disk's cache answers in microseconds, and a file server next door in a third of a millisecond.
_WAIT_SECONDS = 0.00025
_QUICK_BYTES_PER_SECOND = 1e9
_VOTES_FOR_SLOW, _MOST_VOTES = 2, 4


class Pace:
    """Whether a drive is slow. Two slow reads are needed, since a busy CPU can delay any one."""

    def __init__(self) -> None:
        self._votes = 0

    @property
    def is_slow(self) -> bool:
        return self._votes >= _VOTES_FOR_SLOW

    def note_opening(self, seconds: float) -> None:
        """Guess from the time to open. Reads correct it, as a virus scanner may delay only that."""
        self._votes = _VOTES_FOR_SLOW * (seconds > _WAIT_SECONDS)

    def note_read(self, seconds: float, count: int) -> None:
        if seconds < _WAIT_SECONDS:
            self._votes = max(0, self._votes - 1)
        elif seconds > _WAIT_SECONDS + count / _QUICK_BYTES_PER_SECOND:
            self._votes = min(_MOST_VOTES, self._votes + 1)


@lru_cache(maxsize=4096)
def pace_of(opening: str) -> Pace:
    """One `Pace` per opening of a file, since the system may cache one file and not the next."""
    return Pace()
