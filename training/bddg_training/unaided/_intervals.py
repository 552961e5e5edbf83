"""Which entries a task tells apart: those whose intervals, from best seed to worst, do not meet."""

from itertools import combinations
from typing import NamedTuple

from bddg_training.unaided._entries import Entry


class Interval(NamedTuple):
    low: float
    high: float
    name: str

    def meets(self, other: "Interval") -> bool:
        return self.low <= other.high and other.low <= self.high


def intervals(entries: list[Entry], task: str, team: str) -> list[Interval]:
    """Of the entries that have all their seeds, from the lowest up."""
    whole = [(e.figures(task, team), e.label) for e in entries if not e.lacks_seeds(task)]
    # Shortfalls are rounded as the page shows them, so that rounding error tells nothing apart.
    return sorted(Interval(round(min(f), 4), round(max(f), 4), name) for f, name in whole)


def pairs_apart(spans: list[Interval]) -> str:
    """Such as "2 of 3"."""
    are_apart = [not one.meets(other) for one, other in combinations(spans, 2)]
    return f"{sum(are_apart)} of {len(are_apart)}"


def order(spans: list[Interval]) -> str:
    """Such as "a < b, c": a "<" stands where every interval before it ends below all the rest."""
    text = spans[0].name
    for k, span in enumerate(spans[1:], 1):
        text += f"{', ' if any(map(span.meets, spans[:k])) else ' < '}{span.name}"
    return text
