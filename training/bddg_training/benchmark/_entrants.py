"""An entrant's policies: where they are, whether they may enter, and how they play."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bddg_agents import Mixture, TeamPolicy
from bddg_env import ActionFormat, Settings
from bddg_env._support import Array, whole_number
from bddg_training.benchmark._protocol import BUDGETS, budget_for
from bddg_training.evaluation._suites import get_suite
from bddg_training.evaluation._units import first_starts

Source = str | os.PathLike[str] | Callable[..., Any]


class Entrant(NamedTuple):
    """One team of one run on one task."""

    team: str
    steps: int
    policy: Any
    checkpoints: dict[int, Any]  # by steps
    solver_use: tuple[str, ...]


def admit(
    policy: Source,
    checkpoints: Source | None,
    task: str,
    teams: Sequence[str],
    seed: int,
    steps: int,
    actions: Mapping[str, Any],
) -> Iterator[Entrant]:
    """The run's policies, ready for `evaluate`, unless they break the protocol."""
    given = {team: _filled_in(policy, task, team, seed) for team in teams}
    players = {team: _Player(given[team], task, team, actions) for team in given}
    counts = [player.trained_steps for player in players.values()]
    took_turns = len(given) > 1 and _took_turns(*given.values())
    budget, told = budget_for(steps), sum(counts) if took_turns else max(counts)
    if told > budget:
        larger = f", or enter it with its real steps, up to {BUDGETS[-1]:,}" * (told <= BUDGETS[-1])
        raise ValueError(
            f"The run of {players[teams[0]].label} took {told:,} steps. The budget is {budget:,}. "
            f"Stop at the budget{larger}."
        )
    steps = max(steps, told)
    for team, last in players.items():
        last.require_own_views()
        earlier, uses = {}, set(last.solver_use)
        for named, found in _checkpoints(checkpoints, given[team], task, team, seed).items():
            player = _Player(found, task, team, actions)
            then = max(whole_number("A checkpoint's steps", named, 0), player.trained_steps)
            if took_turns and player.trained_steps and last.trained_steps:  # it counts only its own
                then = steps * player.trained_steps // last.trained_steps
            if then > steps:
                raise ValueError(
                    f"{last.label} has a checkpoint after {then:,} steps, beyond the run's "
                    f"{steps:,}. Give the run's real steps, and its own checkpoints."
                )
            earlier[then] = player.policy
            uses.update(player.solver_use)
        yield Entrant(team, steps, last.policy, earlier, tuple(sorted(uses)))


class _Player:
    """A policy that may enter, for a game with vector actions.

    Other actions are translated, since a game with discrete ones would restrict the opponent too.
    """

    def __init__(self, policy: Any, task: str, team: str, actions: Mapping[str, Any]) -> None:
        noted = getattr(getattr(policy, "action_space", None), "made_for", {})
        names = "action_type", "n_headings"
        own = {name: noted.get(name) if actions[name] is None else actions[name] for name in names}
        if own["action_type"] == "velocity":
            raise ValueError("The leaderboard's tasks have no throttle. Train with vector actions.")
        game = get_suite(task).settings
        settings = Settings.from_arguments(**game, **own)
        self._player = player = TeamPolicy(policy, settings, team, stochastic=actions["stochastic"])
        if player.observation and settings.has_limits:
            raise ValueError(
                f"{player.label} has an observation function, which can see past the limits of "
                f"{task}. Let the policy itself work from the standard observation."
            )
        player.check_repeats(first_starts(get_suite(task), settings))
        self.label, self.trained_steps = player.label, player.trained_steps or 0
        self.policy: Any = player
        self.solver_use = tuple(player.solver_use)
        vectors = Settings.from_arguments(**game)
        if settings.action_type != vectors.action_type and not vectors.hand_over:
            chances, members = zip(*player.members, strict=True)
            self.policy = Mixture([_in_vectors(m, settings, vectors) for m in members], chances)

    def require_own_views(self) -> None:
        if self._player.pooling:
            raise ValueError(
                f"{self.label} cannot enter, since {self._player.pooling}. Let each agent's action "
                "follow from its own observations alone, and play the most likely one."
            )


def _in_vectors(player: TeamPolicy, own: Settings, vectors: Settings) -> TeamPolicy:
    """A player of the game with its `own` actions, as one of the game with vector actions."""
    own_format, vector_format = ActionFormat(own), ActionFormat(vectors)

    def translated(actions: Array) -> Array:
        return vector_format.encode(*own_format.decode(actions), own_format.messages(actions))

    def with_own_memory(observations: Array, episode_start: Array) -> Array:
        return translated(player(observations, episode_start))

    def with_state(observations: Array, state: Any, episode_start: Array) -> tuple[Array, Any]:
        actions, state = player.predict(observations, state, episode_start)
        return translated(actions), state

    player.seed(0)
    how: dict[str, Any] = {"observation": player.observation, "stochastic": player.is_stochastic}
    policy = with_own_memory if player.needs_replay else with_state
    return TeamPolicy(policy, vectors, player.team, **how)


def _filled_in(source: Source, task: str, team: str, seed: int) -> Any:
    if callable(source):
        return source(task=task, team=team, seed=seed)
    return str(source).replace("{task}", task).replace("{team}", team).replace("{seed}", str(seed))


def _took_turns(pursuers: Any, evaders: Any) -> bool:
    """Whether the teams' steps add up: each Stable-Baselines3 model plays games of its own."""
    return pursuers != evaders and all(
        hasattr(part, "num_timesteps") or re.search(r"\.zip(\+.+)?$", str(part))
        for policy in (pursuers, evaders)
        for part in (policy.values() if isinstance(policy, Mapping) else [policy])
    )


def _checkpoints(source: Source | None, last: Any, task: str, team: str, seed: int) -> Any:
    """Earlier policies by their steps: those asked for, or else those in a run folder of ours."""
    if source is None:
        is_folder = isinstance(last, str | os.PathLike) and Path(last).is_dir()
        return _matches(f"{last}/checkpoints/{{steps}}/policy.npz") if is_folder else {}
    found = _filled_in(source, task, team, seed)
    if isinstance(found, Mapping):
        return found
    if callable(source) or "{steps}" not in found:
        raise ValueError(
            "checkpoints is a path with {steps} in it, or a function that returns a dict from "
            "steps to policy."
        )
    if not (matches := _matches(found)):
        raise FileNotFoundError(f"No checkpoint matches {found}. Check the path.")
    return matches


def _matches(pattern: str) -> dict[int, str]:
    """Of model.zip+statistics.pkl, only the first file is looked for."""
    parts = str(Path(re.sub(r"(?<=\.zip)\+.+\.pkl$", "", pattern))).split("{steps}")
    number = re.compile(r"(\d+)".join(map(re.escape, parts)))
    paths = glob.glob("*".join(map(glob.escape, parts)))  # noqa: PTH207
    counts = [match[1] for path in paths if (match := number.fullmatch(path)) and match.groups()]
    return {int(count): pattern.replace("{steps}", count) for count in counts}
