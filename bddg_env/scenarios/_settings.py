"""The keyword arguments that every environment takes, checked once."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bddg_env import _support as checks
from bddg_env import features
from bddg_env._records import BLUFFING, COMMITTED, FIXED, SWITCHING, Geometry, Rules, positions
from bddg_env._support import TEAMS, Array
from bddg_env.scenarios._causes import check_ranges, check_starts
from bddg_env.scenarios._files import ScenarioLike, read_scenario
from bddg_env.scenarios._limits import Limits, as_limits, check_team_size
from bddg_env.scenarios._scenario import Scenario, to_players
from bddg_env.scenarios._starts import AnyStarts, Starts, drawn_by, listed, player_ranges
from bddg_env.scenarios._variants import check_carrier, check_hand_over
from bddg_env.scenarios._zone import Zone, as_zone, goal_of, measure

MAX_TEAM = 1000
REWARDS = ("terminal", "capture", "shaped", "progress", "closing")
ACTION_TYPES = ("vector", "angle", "discrete", "velocity")
_ASSIGNMENTS = {"optimal": FIXED, "committed": COMMITTED, "switching": SWITCHING}
_LIMITS = dict(zip(TEAMS, ("pursuer_limits", "evader_limits"), strict=True))
_NO_LIMITS = Limits()
_USUAL_UNITS, _USUAL_SCALES = (16.0, 1.0, 1.0), 16  # those of the suites, and how far they serve


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The rules of an environment, as `env.unwrapped.settings`. Each field is a keyword argument.

    Attributes:
        scenario: The start of every episode, or None for random starts. As an argument it may
            also be a dict, a file or a shipped name, whose rules then serve as defaults.
        n_pursuers: N; the scenario's, if there is one.
        n_evaders: M; the scenario's, if there is one.
        starts: How starts are drawn: a `Starts` or its dict; a list of scenarios and `Starts`,
            drawn evenly; or a function from a NumPy generator to a `Scenario`.
        capture_radius: 0 is the paper's point capture, and needs an explicit `dt`.
        dt: The length of a step. By default the radius over the episode's top pursuer speed.
        max_cycles: The step limit. By default one within which optimal pursuers finish.
        assignment: "optimal", "committed", "switching", or an evader (or -1) per pursuer.
        reward: "closing", "progress", "capture", "terminal" or "shaped". An environment also takes
            a function, which it keeps for itself.
        breach_penalty: What a breach takes from the score. By default 0, or, where the pursuers
            choose or hand over at the sight of several evaders, the weighted sum of the evaders'
            starting heights.
        action_type: "vector", "velocity", "angle" or "discrete".
        n_headings: The number of discrete headings.
        observation_units: Pins `units`, which otherwise follow the scenario or the starts.
        zone: A `Zone` to defend in place of the border; the scenario's, if it has one.
        pursuer_limits, evader_limits: A team's `Limits`. As arguments, these three may be dicts,
            and limits also text such as "delay=9,noise=0.5".
        hand_over: Optimal play finishes the episode at once, after the committed pursuers' "choice"
            or at their first "sight" of every running evader. The default reward is then
            "terminal". At "choice" an action is one target. "none" lifts a task's own hand-over.
        carrier: With "hidden", only one evader has a weight. The first evader's choice names that
            carrier while the pursuers commit. The default breach penalty is then 0.
    """

    scenario: Scenario | None = None
    n_pursuers: int = 2
    n_evaders: int = 2
    starts: AnyStarts = field(default_factory=Starts)
    capture_radius: float = 0.2
    dt: float | None = None
    max_cycles: int | None = None
    assignment: str | tuple[int, ...] = "optimal"
    reward: str = "closing"
    breach_penalty: float | None = None
    action_type: str = "vector"
    n_headings: int = 16
    observation_units: tuple[float, float, float] | None = None
    zone: Zone | None = None
    pursuer_limits: Limits | None = None
    evader_limits: Limits | None = None
    hand_over: str | None = None
    carrier: str | None = None

    @classmethod
    def from_arguments(cls, **arguments: Any) -> Self:
        """The settings that these keyword arguments give an environment."""
        if callable(arguments.get("reward")) or arguments.get("observation") is not None:
            raise ValueError(
                "A reward or observation function is for an environment, not for Settings or "
                "Games. In JAX, wrap the environment as the manual's page on JAX shows."
            )
        for name in arguments:
            checks.one_of("argument", name, _names(cls))
        arguments = {name: value for name, value in arguments.items() if value is not None}
        if "scenario" in arguments:
            scenario, rules = load_scenario_with_rules(_in_zone(**arguments))
            arguments = {**_sizes(scenario), **rules, **arguments, "scenario": scenario}
        for name in ("hand_over", "carrier"):
            if arguments.get(name) == "none":
                del arguments[name]
        if "hand_over" in arguments:
            arguments.setdefault("reward", "terminal")
        file_rules: list[tuple[str, Any]] = []
        if "starts" in arguments:
            arguments["starts"] = _as_starts(arguments["starts"], arguments.get("zone"), file_rules)
            if not (isinstance(arguments["starts"], Starts) or "scenario" in arguments):
                arguments = dict(file_rules) | _implied_by_starts(arguments) | arguments
        settings = cls(**arguments)
        for name, value in file_rules:
            if value != getattr(settings, name):
                raise ValueError(
                    f"One of the starts has its own {name}, but all games of an environment share "
                    "their rules. Give its players alone, as from load_scenario."
                )
        if settings.scenario and settings.starts != Starts():
            warnings.warn("starts has no effect beside a scenario. Give only one.", stacklevel=2)
        if settings.n_headings != cls.n_headings and settings.action_type != "discrete":
            warnings.warn("n_headings has no effect without action_type='discrete'.", stacklevel=2)
        return settings

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "n_pursuers": checks.whole_number("n_pursuers", self.n_pursuers, 1, MAX_TEAM),
            "n_evaders": checks.whole_number("n_evaders", self.n_evaders, 1, MAX_TEAM),
            "n_headings": checks.whole_number("n_headings", self.n_headings, 2, 2**16),
            "reward": checks.one_of("reward", self.reward, REWARDS),
            "action_type": checks.one_of("action_type", self.action_type, ACTION_TYPES),
        }
        if self.hand_over == "choice" and self.action_type == Settings.action_type:
            checked["action_type"] = "discrete"
        if self.observation_units is not None:
            checked["observation_units"] = _checked_units(self.observation_units)
        checked["zone"] = zone = as_zone(self.zone) or getattr(self.scenario, "zone", None)
        if self.scenario and self.scenario.zone != zone:
            checked["scenario"] = _moved_to(self.scenario, zone)
        for name, value in (checked | _checked_rules(vars(self))).items():
            object.__setattr__(self, name, value)
        for name, size in zip(_LIMITS.values(), _sizes(self).values(), strict=True):
            check_team_size(name, getattr(self, name), size)
        check_hand_over(self)
        check_carrier(self)
        if not (isinstance(self.starts, Starts | tuple) or callable(self.starts)):
            raise ValueError(
                "starts must be a Starts, a tuple or a function. Settings.from_arguments also "
                f"takes a dict or a list, but this is {self.starts!r:.100}."
            )
        for start in listed(self.starts):
            if isinstance(start, Scenario):
                check_start(self, start, "One of the starts")
            elif self.zone and start.pursuer_y[0] < 0:
                raise ValueError(
                    "With a zone, pursuer_y is the distance from it. Make it 0 or more."
                )
        if self.capture_radius == 0 and self.dt is None:
            raise ValueError("Point capture (capture_radius=0) needs an explicit dt, such as 0.1.")
        if self.scenario and _sizes(self.scenario) != _sizes(self):
            raise ValueError(
                f"The scenario is {self.scenario.n_pursuers}v{self.scenario.n_evaders}, not "
                f"{self.n_pursuers}v{self.n_evaders}. Leave out n_pursuers and n_evaders."
            )
        if (
            self.observation_units
            and max(np.divide(self._fitted_units(), self.units)) > features.LIMIT / 8
        ):
            raise ValueError(
                f"The game is on a far larger scale than the observation_units {self.units}. "
                "Enlarge them, or leave them out of a new environment."
            )

    @property
    def agents(self) -> list[str]:
        """The names from "pursuer_0" on, then from "evader_0" on: the order of an agent axis."""
        pursuers = [f"pursuer_{i}" for i in range(self.n_pursuers)]
        return pursuers + [f"evader_{j}" for j in range(self.n_evaders)]

    @property
    def pursuers_choose(self) -> bool:
        """Whether the choice of a target is part of the action."""
        return self.assignment in ("committed", "switching")

    @property
    def targets_may_change(self) -> bool:
        """Whether they may after the players have moved, which ties all engagements together."""
        return self.assignment == "switching" or self.hand_over == "sight"

    @property
    def has_limits(self) -> bool:
        """Whether either team has any."""
        return bool(self.pursuer_limits or self.evader_limits)

    def limits(self, team: str) -> Limits:
        """Those of "pursuers" or "evaders". They are false if they limit nothing."""
        return getattr(self, _LIMITS[checks.one_of("team", team, TEAMS)]) or _NO_LIMITS

    def player_limits(self, name: str) -> Array:
        """(players,): everyone's amount of one limit, as in `Limits.each`."""
        teams = zip(map(self.limits, TEAMS), _sizes(self).values(), strict=True)
        return np.concatenate([np.resize(own.each(name), size) for own, size in teams])

    def viewers(self, team: str) -> list[str]:
        """Who has a picture of the game: the team itself, or without a shared view each agent."""
        return [team] if self.limits(team).shared_view else self.agents[self.team(team)]

    @property
    def has_inertia(self) -> bool:
        """Whether any player has."""
        return any(self.limits(team).inertia for team in TEAMS)

    @property
    def message_size(self) -> int:
        """The numbers at the end of every agent's action: as many as either team sends."""
        return max(self.limits(team).message_size for team in TEAMS)

    @property
    def opening_steps(self) -> int:
        """The first steps, in which nobody moves: one for messages, and then one to commit."""
        return bool(self.message_size) + (self.assignment == "committed")

    @property
    def can_stand_still(self) -> bool:
        """Whether an action can ask for that. An angle or a discrete heading cannot."""
        return self.action_type in ("vector", "velocity")

    @cached_property
    def observation_size(self) -> int:
        """The features of one agent's observation, with those of a zone, limits or a coin."""
        limited = features.LIMIT_COLUMNS + features.INERTIA_COLUMNS * self.has_inertia
        return self.message_columns.stop + limited * self.has_limits + bool(self.carrier)

    @cached_property
    def message_columns(self) -> slice:
        """Where an observation has the messages: `message_size` numbers for each teammate."""
        rows = self.n_pursuers + self.n_evaders + (1 + len(self.zone.points) if self.zone else 0)
        teams = zip(map(self.limits, TEAMS), _sizes(self).values(), strict=True)
        senders = max(size * bool(own.message_size) for own, size in teams)
        return slice(features.size(rows), features.size(rows) + senders * self.message_size)

    def heights(self, points: Array) -> Array:
        """(...,) the heights of (..., 2) points: above the border, or from the zone."""
        return self.zone.heights(points) if self.zone else np.asarray(points)[..., 1]

    def downhill(self, points: Array) -> Array:
        """(..., 2) the unit heading to the border or the zone, from each of (..., 2) points."""
        return measure(goal_of(self.zone), points)[..., 1:]

    @cached_property
    def units(self) -> tuple[float, float, float]:
        """The length, speed and weight that observations show as 1.

        They are powers of two, so dividing by them loses nothing.
        """
        return self.observation_units or self._fitted_units()

    @property
    def shared_units(self) -> tuple[float, float, float]:
        """The units of the suites, (16, 1, 1); or `units`, if any is over 16 times from those."""
        distance = np.abs(np.log2(np.divide(self.units, _USUAL_UNITS))).max()
        return _USUAL_UNITS if distance <= math.log2(_USUAL_SCALES) else self.units

    def _fitted_units(self) -> tuple[float, float, float]:
        if not (starts := [self.scenario] if self.scenario else listed(self.starts)):
            return self.observation_units or _USUAL_UNITS
        length, speed, weight = np.max([self._scales(start) for start in starts], axis=0)
        length = max(length, self.capture_radius)
        return _power_of_two(length), _power_of_two(speed), _power_of_two(weight)

    def _scales(self, start: Scenario | Starts) -> tuple[float, float, float]:
        """The largest length, speed and weight."""
        if isinstance(start, Scenario):
            length = _extent(np.concatenate([start.pursuers, start.evaders]), self.zone)
            speeds = np.concatenate([start.pursuer_speeds, start.evader_speeds])
            return length, speeds.max(), start.evader_weights.max()
        x, y, speeds, weights = player_ranges(start, self.n_pursuers, self.n_evaders).swapaxes(0, 1)
        length = max(np.ptp(x), np.abs(y).max())
        if self.zone:
            length = _extent(np.array(self.zone.points), self.zone) + y.max()
        return length, speeds.max(), weights.max()

    def team(self, name: str) -> slice:
        """Where "pursuers" or "evaders" stand on the agent axis of an array."""
        n, m = self.n_pursuers, self.n_evaders
        return slice(0, n) if checks.one_of("team", name, TEAMS) == "pursuers" else slice(n, n + m)

    def check_plays(self, team: str) -> None:
        """Refuse to train or score a team whose actions have no effect."""
        if team == "evaders" and self.hand_over == "choice" and not self.carrier:
            raise ValueError(
                "With hand_over='choice' the evaders have nothing to decide. Take the pursuers' "
                "side, or play the whole game with hand_over='none'."
            )

    def check_playable(self) -> None:
        """Refuse a field smaller than the capture radius, and warn of evaders too fast to capture.

        Environments and evaluations do so. `Games` does not, so that any stored game still opens.
        """
        n, radius = self.n_pursuers, self.capture_radius
        starts = [self.scenario] if self.scenario else listed(self.starts)
        if players := [to_players(start) for start in starts if isinstance(start, Scenario)]:
            check_starts(np.array(players), n, radius, self.zone, self.assignment)
        for ranges in (start for start in starts if isinstance(start, Starts)):
            check_ranges(ranges, n, self.n_evaders, radius, self.zone)

    def to_dict(self) -> dict[str, Any]:
        """Keyword arguments that make the same game. All but a function are fit for JSON."""
        plain = {name: _plain(getattr(self, name)) for name in _names(Settings)}
        unused = {
            name for name in ("zone", *_LIMITS.values(), "hand_over", "carrier") if not plain[name]
        }
        return {name: value for name, value in plain.items() if name not in unused}

    @cached_property
    def _storable(self) -> Self:
        """For a saved model to carry: the user's own function might not be there when it loads."""
        if isinstance(self.starts, Starts):
            return self
        ranges = tuple(start for start in listed(self.starts) if isinstance(start, Starts))
        return replace(self, starts=ranges or Starts(holdable=False), observation_units=self.units)

    @cached_property
    def _rules(self) -> Rules:
        mode = _ASSIGNMENTS[self.assignment] if isinstance(self.assignment, str) else FIXED
        return Rules(
            self.n_pursuers,
            self.capture_radius,
            self.dt or -1.0,
            self.max_cycles or -1,
            -1.0 if self.breach_penalty is None else self.breach_penalty,
            BLUFFING if self.carrier else mode,
            REWARDS.index(self.reward),
            ACTION_TYPES.index(self.action_type),
            1 if self.hand_over == "choice" else self.n_headings,
            *self.units,
            goal_of(self.zone),
            self.message_size,
            isinstance(self.starts, Starts) and not (self.starts.holdable or self.scenario),
        )

    @cached_property
    def _unlimited(self) -> Self:
        """Messages stay, since they shape the actions and the first step."""
        sizes = (self.limits(team).message_size for team in TEAMS)
        pursuers, evaders = (Limits(message_size=size) for size in sizes)
        hand_over = None if self.hand_over == "sight" else self.hand_over
        return replace(self, pursuer_limits=pursuers, evader_limits=evaders, hand_over=hand_over)

    @property
    def _geometry(self) -> Geometry:
        return Geometry(self.capture_radius, goal_of(self.zone), None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _names(Settings)}  # without the cache


def load_scenario(source: ScenarioLike) -> Scenario:
    """Read the players from a TOML or JSON file, or from a name in `scenario_names()`."""
    return load_scenario_with_rules(source)[0]


def load_scenario_with_rules(source: ScenarioLike) -> tuple[Scenario, dict[str, Any]]:
    """A scenario, and the rules in its file as keyword arguments for an environment."""
    scenario, rules = read_scenario(source)
    try:
        return scenario, _checked_rules(rules | _sizes(scenario))
    except ValueError as error:
        raise ValueError(error if isinstance(source, Mapping) else f"{source}: {error}") from None


def check_start(settings: Settings, start: Scenario, source: str) -> None:
    """Refuse a start of another game."""
    if start.zone != settings.zone:
        raise ValueError(
            f"{source} defends {start.zone or 'the border'}, but this environment "
            f"{settings.zone or 'the border'}. Make an environment with that goal."
        )
    if _sizes(start) != _sizes(settings):
        raise ValueError(
            f"{source} is {start.n_pursuers}v{start.n_evaders}, but this environment is "
            f"{settings.n_pursuers}v{settings.n_evaders}. Make an environment for each team size."
        )


def check_fit(settings: Settings, all_players: Array, source: str) -> None:
    """Refuse given starts that the observations of this environment could not describe."""
    sizes = (
        _extent(positions(all_players), settings.zone),
        all_players["speed"].max(),
        all_players["weight"].max(),
    )
    if max(np.divide(sizes, settings.units)) > features.LIMIT / 8:
        raise ValueError(
            f"{source} is on a far larger scale than this environment's observations. "
            "Make an environment for it, with scenario= or larger observation_units."
        )


def warn_of_long_steps(rules: Rules, top_pursuer_speed: float) -> None:
    safe = rules.radius / top_pursuer_speed
    if rules.radius > 0 and rules.dt > safe * (1 + 1e-9):
        warnings.warn(
            f"dt={rules.dt:g} is longer than capture_radius / pursuer speed = {safe:g}, so optimal "
            "pursuers are no longer sure to get V. Leave dt out, or shorten it.",
            stacklevel=4,
        )


def _as_starts(given: Any, zone: Any, file_rules: list[tuple[str, Any]]) -> AnyStarts:
    """The rules that come with a listed scenario are added to `file_rules`."""

    def entry(source: Any) -> Scenario | Starts:
        if isinstance(source, Mapping) and "pursuers" not in source:
            for name in source:
                checks.one_of("key of starts", name, _names(Starts))
            return Starts(**source)
        if isinstance(source, Starts):
            return source
        scenario, rules = load_scenario_with_rules(_in_zone(source, zone))
        file_rules.extend(rules.items())
        return _moved_to(scenario, as_zone(zone)) if zone and not scenario.zone else scenario

    if callable(given) and not isinstance(given, type):
        return given
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given):
        return tuple(map(entry, given))
    if isinstance(given, Starts | Mapping) and isinstance(ranges := entry(given), Starts):
        return ranges
    raise ValueError(
        "starts must be a Starts or a dict, a list of scenarios and Starts, or a function from a "
        f"generator to a Scenario; not {given!r:.100}."
    )


def _implied_by_starts(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The team sizes, the zone and the units of a user's own starts."""
    if {"n_pursuers", "n_evaders", "observation_units"} <= arguments.keys():
        return {}
    starts = arguments["starts"]
    samples = listed(starts) or (drawn_by(starts, np.random.default_rng(0)),)
    first = next((start for start in samples if isinstance(start, Scenario)), None)
    implied: dict[str, Any] = {**_sizes(first), "zone": first.zone} if first else {}
    game = Settings(**implied | {k: v for k, v in arguments.items() if k != "starts"})
    if first and callable(starts):
        check_start(game, first, f"A start from {checks.name_of(starts)}")
    sampled = replace(game, starts=samples, observation_units=None)
    if callable(starts):
        sampled.check_playable()
    # A policy that learns from such starts is usually scored on a suite, so the units should agree.
    return implied | {"observation_units": sampled.shared_units}


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario | Zone | Limits):
        return value.to_dict()
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, Starts):  # without `ordered` unless it is set, as in stored settings
        return {k: v for k, v in asdict(value).items() if v or k != "ordered"}
    return value


def _checked_rules(given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked form of those rules that a scenario file may hold."""
    by_name: dict[str, Any] = {
        "capture_radius": checks.non_negative,
        "dt": checks.positive,
        "breach_penalty": checks.non_negative,
        "max_cycles": lambda name, value: checks.whole_number(name, value, 1, 10**18),
        "assignment": lambda name, value: (
            checks.one_of(name, _word(value), _ASSIGNMENTS)
            if isinstance(value, str)
            else checks.target_list(value, given["n_pursuers"], given["n_evaders"])
        ),
        **dict.fromkeys(_LIMITS.values(), as_limits),
        "hand_over": lambda name, value: checks.one_of(name, _word(value), ["choice", "sight"]),
        "carrier": lambda name, value: checks.one_of(name, _word(value), ["hidden"]),
    }
    return {
        name: check(name, given[name])
        for name, check in by_name.items()
        if given.get(name) is not None
    }


def _word(given: Any) -> str:
    return str(given).strip().lower()


def _checked_units(given: Any) -> tuple[float, ...]:
    units = checks.finite_array("observation_units", given)
    if units.shape != (3,) or (np.frexp(units)[0] != 0.5).any():
        raise ValueError(
            "observation_units must be three powers of two for length, speed and weight, "
            f"such as (16, 1, 1), not {given!r:.100}."
        )
    return tuple(units.tolist())


def _extent(points: Array, zone: Zone | None) -> float:
    """The largest length in some games of (..., players, 2)."""
    if not zone:
        return max(np.ptp(points[..., 0], axis=-1).max(), np.abs(points[..., 1]).max())
    return np.ptp(np.vstack([points.reshape(-1, 2), zone.outline()]), axis=0).max()


def _in_zone(scenario: ScenarioLike, zone: Any = None, **_: Any) -> ScenarioLike:
    """A dict of players takes the zone before it is checked, since they may stand at y < 0."""
    return {"zone": zone, **scenario} if zone and isinstance(scenario, Mapping) else scenario


def _moved_to(scenario: Scenario, zone: Zone | None) -> Scenario:
    if scenario.zone:
        raise ValueError("The scenario has a zone of its own. Leave out zone=.")
    return Scenario(**scenario.to_dict(), zone=zone)


def _sizes(game: Scenario | Settings) -> dict[str, int]:
    return {"n_pursuers": game.n_pursuers, "n_evaders": game.n_evaders}


def _names(dataclass_type: Any) -> list[str]:
    return [entry.name for entry in fields(dataclass_type)]


def _power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size)) if size > 1 / checks.LARGEST else 1.0
