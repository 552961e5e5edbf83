"""The time by which long work must end. Ctrl-C ends it too, by bringing that time forward."""

import math
import time
from collections.abc import Iterator

_COST_OF_A_SPAN = 2**22  # in steps of up to about 50 ns


class OutOfTimeError(Exception):
    """Not a TimeoutError, which may come from a user's own alarm and must then get through."""


class Deadline:
    """A kernel cannot be interrupted, so long work comes in spans and looks here between them."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._time = time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return max(self._time - time.monotonic(), 0.0)

    def expire(self) -> None:
        self._time = -math.inf

    def check(self) -> None:
        if not self.seconds_left:
            raise OutOfTimeError

    def spans(self, count: int, cost: int) -> Iterator[tuple[int, int]]:
        """The starts and stops of `count` items of this cost. The first span is always done."""
        size = max(_COST_OF_A_SPAN // max(cost, 1), 1)
        for first in range(0, count, size):
            if first:
                self.check()
            yield first, min(first + size, count)
