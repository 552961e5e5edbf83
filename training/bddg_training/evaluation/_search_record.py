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
        kind: "quick", "benchmark" or "full", as for `evaluate`. It is "custom" for any other
            effort or methods, and in what was stored without a kind.
    """

    effort: float
    seed: int
    methods: tuple[str, ...]
    starts: int
    cut_short: bool = False
    version: int = 1
    kind: str = "custom"

    @property
    def strength(self) -> tuple[object, ...]:
        """It is equal for searches whose figures can be compared."""
        return self.version, self.effort, self.methods, self.starts

    def coverage(self, n_searched: int, n_played: int) -> str:
        """The search in words, given how many different starts it covered and were played."""
        kind = f"{self.kind} search"
        if self.kind == "custom":
            methods = " and ".join(self.methods) or "the saddle point alone"
            kind = f"search by {methods} at effort {self.effort:g}"
        words = f"{counted(n_searched, 'start')} searched"
        if n_searched < min(ENOUGH_STARTS, n_played):
            words = f"only {words}, too few to rely on"
        words += " by the first, weaker search" * (self.version == 1)
        return f"{kind}: {words}" + ", cut short" * self.cut_short
