"""What the solver returns."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bddg_env._support import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Solution:
    """Optimal play from one scenario. Arrays over players list pursuers, then evaders.

    Attributes:
        value: V, the weighted sum of the capture heights. A breach counts 0.
        breaches: How many evaders get through. Decoys do not count.
        assignment: (N,) each pursuer's evader, or -1 when it is not needed.
        breached: (M,) which evaders get through.
        aimpoints: (M, 2) where each evader is captured; NaN if it reaches the border.
        capture_times: (M,) when each evader is captured; NaN if it reaches the border.
        headings: (N + M, 2) unit vectors; zero for a pursuer without an evader.
        gradient: (N + M, 2) the derivative of V by each position, under `assignment`.
        optimal: Whether the assignment is proved best. If not, the search of a large game ended
            within its tolerance or at its time limit, and the two bounds say what is in doubt.
        breach_bound: No assignment has fewer breaches. Equals `breaches` when `optimal`.
        value_bound: No assignment with `breaches` or fewer breaches has a higher value.
    """

    value: float
    breaches: int
    assignment: Array
    breached: Array
    aimpoints: Array
    capture_times: Array
    headings: Array
    gradient: Array
    optimal: bool
    breach_bound: int
    value_bound: float

    def __repr__(self) -> str:
        targets = np.array2string(self.assignment, threshold=20, max_line_width=200)
        figures = f"value={self.value:.6f}, breaches={self.breaches}, assignment={targets}"
        if not self.optimal:
            figures += f", value_bound={self.value_bound:.6f}, breach_bound={self.breach_bound}"
        return f"<Solution {figures}, optimal={self.optimal}>"

    @property
    def border_holds(self) -> bool:
        """The game of kind: whether the pursuers stop every evader that counts."""
        return self.breaches == 0

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for an evader that reaches the border."""
        plain = {
            field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)
        }
        for key in ("aimpoints", "capture_times"):
            plain[key] = [None if np.isnan(item).any() else item for item in plain[key]]
        return {"format_version": FORMAT_VERSION, **plain, "border_holds": self.border_holds}


@dataclass(frozen=True, eq=False)
class SolutionBatch:
    """The fields of `Solution` with a leading axis over B scenarios. `batch[i]` is a `Solution`.

    Attributes:
        value, breaches, optimal, breach_bound, value_bound: (B,)
        assignment: (B, N)
        breached, capture_times: (B, M)
        aimpoints: (B, M, 2)
        headings, gradient: (B, N + M, 2)
    """

    value: Array
    breaches: Array
    assignment: Array
    breached: Array
    aimpoints: Array
    capture_times: Array
    headings: Array
    gradient: Array
    optimal: Array
    breach_bound: Array
    value_bound: Array

    def __repr__(self) -> str:
        return f"<SolutionBatch of {len(self):,} scenarios, mean value {self.value.mean():.6g}>"

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: int) -> Solution:
        rows = (getattr(self, field.name)[index] for field in fields(self))
        return Solution(*(row if row.ndim else row.item() for row in rows))

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))


@dataclass(frozen=True, eq=False)
class MixedSolution:
    """Optimal play with a hidden carrier. Other probabilities may be optimal too.

    Attributes:
        value: V, the carrier's expected final height.
        assignments: (M ** N, N) every way in which the pursuers can commit.
        payoffs: (M ** N, M) the final height, for each assignment and each carrier.
        pursuer_probabilities: (M ** N,) of the assignments.
        evader_probabilities: (M,) that each evader is the carrier.
    """

    value: float
    assignments: Array
    payoffs: Array
    pursuer_probabilities: Array
    evader_probabilities: Array

    def __repr__(self) -> str:
        carriers = np.array2string(self.evader_probabilities, precision=3, max_line_width=200)
        return f"<MixedSolution value={self.value:.6f}, evader_probabilities={carriers}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        plain = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        return {"format_version": FORMAT_VERSION, **plain}
