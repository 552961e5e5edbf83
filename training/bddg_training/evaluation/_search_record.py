"""The record of a search, which results and entries keep."""

from dataclasses import dataclass

from bddg_training.evaluation._wording import counted

ENOUGH_STARTS = 20  # A flaw that shows on one start in seven is then missed one time in twenty.


@dataclass(frozen=True)
class Search:
    """How worst opponents were searched for.

    Attributes:
        effort, seed, methods: As for `worst_case`.
        starts: How many of the task's first starts were searched.
        cut_short: Whether it stopped at a limit on time or work, so that more may be found.
        version: Of the search. A later one may find more, so compare figures of the same version.
            What was stored without one has version 1.
    """

    effort: float
    seed: int
    methods: tuple[str, ...]
    starts: int
    cut_short: bool = False
    version: int = 1

    def coverage(self, n_played: int) -> str:
        """What was searched, in words, for a result that played that many starts."""
        words = f"{counted(self.starts, 'start')} searched"
        if self.starts < min(ENOUGH_STARTS, n_played):
            words = f"only {words}, too few to rely on"
        words += " by the first, weaker search" * (self.version == 1)
        return words + ", cut short" * self.cut_short
