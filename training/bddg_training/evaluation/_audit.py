"""How well our reference agents play each suite as the pursuers, from benchmarks/audit.py."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from bddg_training._files import read_json

AUDIT_FILE = Path(__file__).with_name("audit.json")


class Best(NamedTuple):
    """An agent, and its shortfall on a suite's first `starts`."""

    agent: str
    shortfall: float
    starts: int


def best_of(kind: str, suite: str) -> Best | None:
    """The best "known" policy or simple "rule" on a released suite, which has its version."""
    found = _audits().get(suite, {}).get(kind)
    return found and Best(found["agent"], found["shortfall"], found["starts"])


@cache
def _audits() -> dict[str, dict]:
    return read_json(AUDIT_FILE)["suites"]
