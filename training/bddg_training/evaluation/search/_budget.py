"""What a search may spend: work, which it counts, and time only if the user limits that."""

import math
import time

_WORK_OF_A_CALL = 15_000  # however few games it serves


class Budget:
    """Work is counted in numbers observed, so it is the same on every machine and in every run.

    Attributes:
        share: The part of the budget that may have been spent so far. It saves some for later
            starts.
        ran_out: Whether any work was left undone.
    """

    def __init__(self, work: float = math.inf, seconds: float = math.inf) -> None:
        self._work, self._seconds = work, seconds
        self._spent, self._began = 0, time.monotonic()
        self.share, self.ran_out = 1.0, False

    def spend(self, numbers: int) -> None:
        """Count one call that handles that many numbers."""
        self._spent += _WORK_OF_A_CALL + numbers

    def allows_more(self) -> bool:
        """To be asked only where there is work to do, since a no marks the search as cut short."""
        is_left = self._spent <= self.share * self._work
        is_left &= time.monotonic() - self._began <= self.share * self._seconds
        self.ran_out |= not is_left
        return is_left
