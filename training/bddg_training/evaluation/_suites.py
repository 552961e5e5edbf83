"""Named sets of starts on which policies are compared."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bddg_env import Games, Scenario, Settings, scenario_names
from bddg_env._support import one_of

# Far from any seed that a person would pick, so that training never meets these starts.
_TEST_SEED = 0xBDD6_0000_0000_0000
_VALIDATION_SEED = 0xBDD6_1000_0000_0000


@dataclass(frozen=True)
class Suite:
    """`size` starts that an environment with these `settings` draws from `seed`."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    size: int = 1000
    seed: int = _TEST_SEED

    def scenarios(self) -> list[Scenario]:
        return list(self._scenarios)

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        games = Games(self.size, Settings.from_arguments(**self.settings))
        games.reset(self.seed)
        return [games.scenario(index) for index in range(self.size)]

    def validation(self, size: int = 200) -> "Suite":
        """Other starts of the same kind, for tuning and learning curves."""
        name = f"{self.name}/validation"
        return replace(self, name=name, size=min(size, self.size), seed=_VALIDATION_SEED)


def _sized(name: str, **settings: Any) -> Suite | None:
    if not (match := re.fullmatch(r"(\d{1,6})v(\d{1,6})(?:-(committed|switching))?(?:-v0)?", name)):
        return None
    sizes = {"n_pursuers": int(match[1]), "n_evaders": int(match[2])}
    return Suite(name, {**sizes, "assignment": match[3] or "optimal", **settings})


_NAMES = ("1v1", "2v1", "2v2", "3v2", "5v3", "12v6", "2v2-committed", "3v3-committed")
_EXTRA_SETTINGS: dict[str, dict[str, Any]] = {"2v1-v0": {"starts": {"cooperative": True}}}


def suite_names() -> list[str]:
    """The released suites. Their starts never change; a change gets a new version."""
    return [f"{name}-v0" for name in _NAMES]


def get_suite(task: Suite | Scenario | str | Path) -> Suite:
    """A released suite ("2v2" is short for "2v2-v0"), any other "NvM", or a single scenario."""
    if isinstance(task, Suite):
        return task
    if isinstance(task, Scenario):
        return Suite("scenario", {"scenario": task}, size=1)
    name = f"{task}-v0" if task in _NAMES else str(task)
    if suite := _sized(name, **_EXTRA_SETTINGS.get(name, {})):
        return suite
    if not (Path(name).suffix or Path(name).is_file()):
        one_of("task", name, [*_NAMES, *scenario_names()])
    return Suite(name, {"scenario": name}, size=1)
