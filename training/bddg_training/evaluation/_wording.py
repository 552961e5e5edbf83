"""Numbers and names in sentences."""

from collections.abc import Sequence

_MOST_NAMES = 4


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 start" or "1,000 starts"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def enumerated(names: Sequence[str]) -> str:
    """Such as "P0, P1 and P2". A long list ends by counting the rest."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
