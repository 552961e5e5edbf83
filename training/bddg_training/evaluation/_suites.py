"""Named sets of starts on which policies are compared."""

import copy
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from bddg_env import Games, Limits, Scenario, Settings, Zone, scenario_names
from bddg_env._support import TEAMS, name_of, one_of, whole_number

# Far from any seed that a person would pick, so that training never meets these starts.
_TEST_SEED = 0xBDD6_0000_0000_0000
_VALIDATION_SEED = 0xBDD6_1000_0000_0000
_BATCH_BYTES = 2**25  # of observations and of a delay's history
_TRACE_BYTES = 24  # of that history, for one player and step
_CHOOSE_STARTS = ("n_pursuers", "n_evaders", "starts", "scenario", "zone")
_LIMITS = ("pursuer_limits", "evader_limits")
NO_RULES = ("reward", "observation_units")  # the settings on which no score depends

Task: TypeAlias = "Suite | Scenario | Mapping[str, Any] | str | Path | Sequence[Any]"


@dataclass(frozen=True)
class Suite:
    """`size` starts that an environment with these `settings` draws from `seed`, under a `name`.

    If `settings` has a list of scenarios as its `starts`, those are taken in turn.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    size: int = 1000
    seed: int = _TEST_SEED

    def scenarios(self) -> list[Scenario]:
        """The starts, in order."""
        return list(self._scenarios)

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        return [games.scenario(g) for games in self.batches() for g in range(len(games))]

    def only(self, index: int) -> "Suite":
        """One of the starts, observed in the suite's units, so that it plays as it does here."""
        index = whole_number("start", index, 0, self.size - 1)
        settings = Settings.from_arguments(**self.settings)
        games = next(replace(self, size=1, seed=self.seed + index).batches())
        rules = {name: value for name, value in self.settings.items() if name != "starts"}
        start = {"scenario": games.scenario(0), "observation_units": settings.units}
        seed = self.seed + index if settings.has_limits else _TEST_SEED  # for the same noise
        return Suite(f"{self.name}/start-{index}", rules | start, size=1, seed=seed)

    def batches(self, settings: Settings | None = None, copies: int = 1) -> Iterator[Games]:
        """The starts as games, under other rules if given, in batches small enough to copy."""
        own = Settings.from_arguments(**self.settings)
        if settings:
            settings.check_playable()
        settings = settings or own
        delay = max(rules.limits(team).delay for rules in (own, settings) for team in TEAMS)
        player_bytes = 4 * settings.observation_size + _TRACE_BYTES * delay
        most = max(1, _BATCH_BYTES // (copies * len(own.agents) * player_bytes))
        for first in range(0, self.size, most):
            size, seed, starts = min(most, self.size - first), self.seed + first, None
            if scenarios := _scenarios_in(own):
                starts = [scenarios[(seed + g - _TEST_SEED) % len(scenarios)] for g in range(size)]
            elif settings.capture_radius != own.capture_radius and not own.scenario:
                drawn = Games(size, own)  # the radius decides which starts are holdable
                drawn.reset(seed)
                starts = [drawn.scenario(g) for g in range(size)]
            games = Games(size, settings)
            games.reset(seed, {"scenario": starts})
            yield games

    def validation(self, size: int = 200) -> "Suite":
        """Other starts of the same kind, for tuning. A scenario or a list of them has none."""
        if _has_fixed_starts(self):
            raise ValueError(
                f"The task {self.name} has fixed starts, so no others of their kind can be drawn. "
                "Set some scenarios aside for validation, or use a task with random starts."
            )
        name = f"{self.name}/validation"
        return replace(self, name=name, size=min(size, self.size), seed=_VALIDATION_SEED)


def for_curves(suite: Suite, size: int = 200) -> Suite:
    """The starts of a learning curve: validation starts, or the task's own if those are fixed."""
    return suite if _has_fixed_starts(suite) else suite.validation(size)


def scored_batches(suite: Suite, rules: Settings, copies: int = 1) -> Iterator[Games]:
    """The starts, with no less than the default step limit. A shorter one would hide flaws."""
    for games in suite.batches(rules, copies):
        if rules.max_cycles:
            games.prolong(games.running, times=1)
        yield games


def _has_fixed_starts(suite: Suite) -> bool:
    settings = Settings.from_arguments(**suite.settings)
    listed = settings.starts if isinstance(settings.starts, tuple) else ()
    return any(isinstance(start, Scenario) for start in (settings.scenario, *listed))


def _scenarios_in(settings: Settings) -> list[Scenario]:
    """Its starts, if they are a list of nothing but scenarios."""
    listed = settings.starts if isinstance(settings.starts, tuple) else ()
    scenarios = [start for start in listed if isinstance(start, Scenario)]
    return scenarios if len(scenarios) == len(listed) else []


def _sized(name: str) -> Suite | None:
    """The suite of a name such as "3v2", "3v2-committed-v1" or "5v5-choice"."""
    match = re.fullmatch(r"(\d{1,6})v(\d{1,6})(.*?)(?:-v0)?", name)
    if not match or match[3] not in _KINDS:
        return None
    settings = {"n_pursuers": int(match[1]), "n_evaders": int(match[2]), **_KINDS[match[3]]}
    if name in _FILTERS:
        settings["starts"] = settings.get("starts", {}) | _FILTERS[name]
    return Suite(name, copy.deepcopy(settings))


def _limited(radius: float, **limits: Any) -> dict[str, Any]:
    """docs/limits.md says why. Both pursuers may capture, so no assignment tells them anything."""
    rules = {"assignment": (0, 0), "capture_radius": radius, "dt": 0.16, "pursuer_limits": limits}
    return {"n_pursuers": 2, "n_evaders": 1, "starts": {"cooperative": True}, **rules}


def _duel(evader_speed: float, x: float, **limits: Any) -> dict[str, Any]:
    """The speeds are fixed, so that one table of `value-iteration` serves every start."""
    starts = {"x": (0, x), "pursuer_speeds": (1, 1), "evader_speeds": (evader_speed,) * 2}
    return _limited(1, **limits) | {"n_pursuers": 1, "assignment": (0,), "starts": starts}


_DISC = Zone([[0, 0]], 2)
_POLYGON = Zone([[-4, -1], [0, -2], [4, -1], [3, 2], [-2, 3]])
_VARIANTS: dict[str, dict[str, Any]] = {
    "2v1-delayed": _limited(2, delay=9),
    "2v1-turning": _limited(1, turn_radius=2.5),
    "2v1-noisy": _limited(1, noise=1.5),
    "2v1-shortsighted": _limited(1, sensing_range=8),
    "2v1-heavy": _limited(1, inertia=12),
    "2v1-spotter": _limited(
        1, shared_view=False, sensing_range=(None, 0), teammate_range=(None, 0), message_size=2
    ),
    "3v2-apart": {
        "n_pursuers": 3,
        "n_evaders": 2,
        "assignment": "committed",
        "pursuer_limits": {"shared_view": False, "teammate_range": 0, "message_size": 3},
    },
    "1v1-disc": {"n_pursuers": 1, "n_evaders": 1, "zone": _DISC},
    "3v2-disc": {"n_pursuers": 3, "n_evaders": 2, "zone": _DISC},
    "3v2-polygon": {"n_pursuers": 3, "n_evaders": 2, "zone": _POLYGON},
    "1v1-turning": _duel(0.65, 20, turn_radius=2.5),
    "1v1-heavy": _duel(0.75, 12, inertia=12),
}
_NAMES = (
    "1v1",
    "2v1",
    "2v2",
    "3v2",
    "5v3",
    "12v6",
    "2v2-committed",
    "3v2-committed",
    "3v3-committed",
    "5v3-committed",
    "2v2-switching",
)
_ORDERED = [f"{name}-v1" for name in _NAMES if "-" in name]
_CHOICES = ("3v3-choice", "5v5-choice", "8v8-choice", "16v16-choice")
_BLUFFS = ("1v2-bluff", "2v3-bluff", "3v4-bluff")
_KINDS: dict[str, dict[str, Any]] = {  # by what follows the team sizes in a name
    "": {"assignment": "optimal"},
    "-committed": {"assignment": "committed"},
    "-switching": {"assignment": "switching"},
    "-committed-v1": {"assignment": "committed", "starts": {"ordered": True}},
    "-switching-v1": {"assignment": "switching", "starts": {"ordered": True}},
    "-bluff": {"assignment": "committed", "carrier": "hidden", "starts": {"ordered": True}},
    "-choice": {
        "assignment": "committed",
        "hand_over": "choice",
        "starts": {
            "ordered": True,
            "pursuer_y": (0, 10),
            "evader_y": (6, 16),
            "pursuer_speeds": (1, 1.3),
            "evader_speeds": (0.5, 0.95),
        },
        "observation_units": (16, 1, 1),  # for every size, so that one network serves them all
    },
}
_FILTERS = {
    "2v1-v0": {"cooperative": True},
    "2v2-switching-v0": {"tight": True},
    "2v2-switching-v1": {"tight": True},
}


def suite_names(variants: bool = False) -> list[str]:
    """The released suites. Their starts never change; a change gets a new version.

    Args:
        variants: Also those with limits, a zone, a hand-over or a hidden carrier, which a policy
            for the plain game may not fit.
    """
    others = [f"{name}-v0" for name in (*_VARIANTS, *_CHOICES, *_BLUFFS) if variants]
    return [*(f"{name}-v0" for name in _NAMES), *_ORDERED, *others]


def get_suite(task: Task) -> Suite:
    """A released suite ("2v2" is short for "2v2-v0"), any other "NvM", a scenario, or a list."""
    if isinstance(task, Suite):
        return task
    if isinstance(task, Scenario | Mapping):
        return Suite("scenario", {"scenario": task}, size=1)
    if not isinstance(task, str | Path):
        return _listed(task)
    name = f"{task}-v0" if task in (*_NAMES, *_VARIANTS, *_CHOICES, *_BLUFFS) else str(task)
    if variant := _VARIANTS.get(name.removesuffix("-v0")):
        return Suite(name, copy.deepcopy(variant))
    if suite := _sized(name):
        return suite
    if not (Path(name).suffix or Path(name).is_file()):
        one_of(
            "task", name, [*_NAMES, *_ORDERED, *_VARIANTS, *_CHOICES, *_BLUFFS, *scenario_names()]
        )
    return Suite(name, {"scenario": name}, size=1)


def _listed(task: Any) -> Suite:
    settings = Settings.from_arguments(starts=task) if isinstance(task, Sequence) and task else None
    if not (settings and _scenarios_in(settings)):
        raise ValueError(
            "A task is a suite or its name, a scenario, or a list of scenarios; not "
            f"{task!r:.100}. For ranges or a function, name the team sizes and give starts=."
        )
    name = f"{len(task):,} scenario{'s' * (len(task) > 1)} {_digest(settings.to_dict()['starts'])}"
    return Suite(name, {"starts": list(task)}, size=len(task))


def prepare(task: Task, episodes: int | None, changes: Mapping[str, Any]) -> tuple[Suite, Settings]:
    """The starts and the rules, once these settings have replaced the task's.

    Any other rule makes another task, which must not pass under the released one's name.
    """
    suite = get_suite(task)
    changes = {name: value for name, value in changes.items() if value is not None}
    if callable(changes.get("reward")):  # no score depends on it
        del changes["reward"]
    own = Settings.from_arguments(**suite.settings)
    if "scenario" in changes:
        kept = {name: value for name, value in suite.settings.items() if name not in _CHOOSE_STARTS}
        if kept.get("assignment") == "optimal":  # which must not overrule the scenario's file
            del kept["assignment"]
        suite = replace(get_suite({}), settings=kept | {"scenario": changes["scenario"]})
        own = Settings.from_arguments(**suite.settings)
    settings = Settings.from_arguments(**{**suite.settings, **changes})
    then, now = own.to_dict(), settings.to_dict()
    differing = [name for name in now | then if now.get(name) != then.get(name)]
    if own.scenario and "starts" in differing:
        raise ValueError("A scenario has one start. For starts=, use a task such as 2v2.")
    if set(differing) & {*_CHOOSE_STARTS, *_LIMITS, "carrier"}:
        suite = replace(suite, settings={**suite.settings, **changes})
    unsaid = (*NO_RULES, *["action_type"] * ("choice" in (own.hand_over, settings.hand_over)))
    words = ", ".join(_words(name, now.get(name)) for name in differing if name not in unsaid)
    if words not in suite.name:
        suite = replace(suite, name=f"{suite.name} with {words}")
    if episodes is not None and episodes != suite.size:
        suite = replace(suite, size=whole_number("episodes", episodes, 1, 10**7))
    return suite, settings


def _words(name: str, value: Any) -> str:
    """A setting as part of a task's name, which tells any two values apart."""
    if name in _LIMITS and value:
        return f"{name}({Limits(**value)})"
    if callable(value):
        return f"{name} from {name_of(value)}"
    return f"other {name} {_digest(value)}" if name in _CHOOSE_STARTS[2:] else f"{name}={value}"


def _digest(content: Any) -> str:
    return f"({hashlib.sha256(json.dumps(content).encode()).hexdigest()[:6]})"
