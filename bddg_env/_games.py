"""A batch of games: the one core that every environment adapts."""

import copy
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.error import ResetNeeded

from bddg_env import _episodes
from bddg_env._actions import ActionFormat
from bddg_env._checks import whole_number
from bddg_env._observations import ROW_SIZE, observation_size, write_states
from bddg_env._records import GAME, PLAYER, SHAPED, SWITCHING, Array
from bddg_env._scenario import Scenario, from_players, to_players
from bddg_env._settings import Settings, check_fit, load_scenario, to_rules, warn_of_long_steps
from bddg_env._starts import StartSampler, seed_games
from bddg_env._unrolled import kernels_for
from bddg_env.solver._assignment import Assigner
from bddg_env.solver._solve import impose, stack_players

MAX_BYTES = 2**33
INFO_KEYS = ("value", "payoff", "score", "breaches")

Seed = int | Sequence[int | None] | None


class NotRunningError(ResetNeeded, RuntimeError):
    """An episode is needed, and only reset() can start one."""


class Results(NamedTuple):
    """What a step returns. Every array has a row per game."""

    observations: Array
    rewards: Array
    terminated: Array
    truncated: Array
    value: Array
    payoff: Array
    score: Array
    breaches: Array
    active: Array

    def rows(self, span: slice) -> "Results":
        return Results(*(array[span] for array in self))

    def info(self) -> dict[str, Array]:
        """The figures that concern a whole game."""
        return {key: getattr(self, key) for key in INFO_KEYS}


class Games:
    """Games under one set of rules. A game that has ended stands still until it is restarted."""

    def __init__(self, size: int, settings: Settings) -> None:
        self.settings, self.rules = settings, to_rules(settings)
        self.n_players = settings.n_pursuers + settings.n_evaders
        self.observation_size = observation_size(self.n_players)
        game_bytes = GAME.itemsize + self.n_players * (PLAYER.itemsize + 4 * self.observation_size)
        if whole_number("num_envs", size, 1) * game_bytes > MAX_BYTES:
            raise ValueError(
                f"{size:,} games of this size exceed the limit of {MAX_BYTES >> 30} GiB for state "
                f"and observations. Use num_envs <= {MAX_BYTES // game_bytes:,}."
            )
        self.action_format = ActionFormat(self.rules, settings.n_evaders)
        self.needs_solver_to_step = (self.rules.reward, self.rules.assignment) == (
            SHAPED,
            SWITCHING,
        )
        self._make_solvers()
        start = settings.scenario
        self._fixed_start = start and to_players(start)
        speeds = start.pursuer_speeds if start else settings.starts.pursuer_speeds
        warn_of_long_steps(self.rules, max(speeds))
        self.teams = np.zeros((size, self.n_players), PLAYER)
        self.games = np.zeros(size, GAME)
        self.started = False

    def _make_solvers(self) -> None:
        n, m = self.settings.n_pursuers, self.settings.n_evaders
        self._assigner = Assigner(n, m, self.rules.radius)
        self._sampler = StartSampler(self.settings.starts, n, m, self._assigner)

    def __len__(self) -> int:
        return len(self.games)

    def part(self, span: slice) -> Self:
        """A view of some of the games, which another thread can play."""
        part = copy.copy(self)
        part.teams, part.games = self.teams[span], self.games[span]
        part._make_solvers()
        return part

    def copy(self, indices: Array | None = None) -> Self:
        """A copy of all games, or of those at `indices`, for use in the same thread."""
        indices = np.arange(len(self)) if indices is None else indices
        clone = copy.copy(self)
        clone.teams, clone.games = self.teams.take(indices, axis=0), self.games.take(indices)
        return clone

    def reset(self, seed: Seed = None, options: Mapping[str, Any] | None = None) -> None:
        """Start new episodes, or raise and change nothing. Unknown options are ignored."""
        options = options or {}
        indices = self._masked(options.get("reset_mask"))
        starts = self._given_starts(options.get("scenario"))
        fresh = self.copy()
        fresh._seed(seed, indices)
        fresh.restart(indices, starts)
        self.teams[:], self.games[:], self.started = fresh.teams, fresh.games, True

    def restart(self, indices: Array, starts: Array | None = None) -> None:
        """Open the next episode in some games, from `starts` (a row for every game) if given."""
        if starts is None and self._fixed_start is None:
            self._sampler.draw(self.teams, self.games, indices)
        else:
            self.teams[indices] = self._fixed_start if starts is None else starts[indices]
            self._assigner.assign(self.teams, indices)
        solver_assigned = isinstance(self.settings.assignment, str)
        if not solver_assigned:
            impose(self.teams, indices, np.array(self.settings.assignment))
        _episodes.begin(self.teams, self.games, indices, self.rules, solver_assigned)

    def step(self, actions: Array) -> None:
        """Play checked actions of shape (games, agents, width)."""
        kernels_for(self.teams, self.rules).advance(self.teams, self.games, actions, self.rules)
        if self.rules.reward == SHAPED:
            self.appraise()

    def appraise(self) -> None:
        """Bring `state_value` and each evader's `worth` up to date, after a step."""
        switching = self.rules.assignment == SWITCHING  # no one is bound by the targets in force
        teams = self.best_assigned() if switching else self.teams
        _episodes.appraise_games(teams, self.games, self.rules)
        if switching:
            self.teams["worth"] = teams["worth"]

    def best_assigned(self) -> Array:
        """A copy of the players, with the targets that are optimal now."""
        teams = self.teams.copy()
        self._assigner.assign(teams, np.arange(len(teams)))
        return teams

    def ended(self) -> Array:
        indices = np.empty(len(self), np.int64)
        return indices[: _episodes.list_ended(self.games, indices)]

    def pay(self, out: Results) -> None:
        """Fill in the rewards since the last call, and the flags."""
        _episodes.pay(self.games, self.rules, out.rewards, out.terminated, out.truncated)

    def show(self, out: Results | None = None, agents: slice | None = None) -> Results:
        """Fill in the info, and the observations of all agents or of some."""
        out = out or self.empty_results(agents)
        self._observe(agents, out.observations, out.active)
        _episodes.report(self.games, out.value, out.payoff, out.score, out.breaches)
        return out

    def observe(self, agents: slice | None = None) -> Array:
        observations, active = self._empty_observations(agents)
        self._observe(agents, observations, active)
        return observations

    def _observe(self, agents: slice | None, observations: Array, active: Array) -> None:
        first, stop = (agents.start, agents.stop) if agents else (0, self.n_players)
        observe = kernels_for(self.teams, self.rules).observe
        observe(self.teams, self.games, first, stop, self.rules, observations, active)

    def _empty_observations(self, agents: slice | None) -> tuple[Array, Array]:
        shape = len(self.games), agents.stop - agents.start if agents else self.n_players
        return np.empty((*shape, self.observation_size), np.float32), np.empty(shape, bool)

    def empty_results(self, agents: slice | None = None) -> Results:
        size, shape = len(self.games), self.teams.shape
        observations, active = self._empty_observations(agents)
        return Results(
            observations=observations,
            rewards=np.empty(shape),
            terminated=np.empty(shape, bool),
            truncated=np.empty(shape, bool),
            value=np.empty(size),
            payoff=np.empty(size),
            score=np.empty(size),
            breaches=np.empty(size, np.int64),
            active=active,
        )

    def states(self) -> Array:
        self.require_started("state()")
        out = np.empty((len(self), ROW_SIZE * self.n_players + 1), np.float32)
        write_states(self.teams, self.games, self.rules, out)
        return out

    def scenario(self, index: int) -> Scenario:
        if not self.started and self.settings.scenario:
            return self.settings.scenario
        self.require_started("reading the scenario")
        return from_players(self.teams[index], self.rules.n_pursuers)

    def assignments(self) -> Array:
        self.require_started("reading the assignment")
        return self.teams["target"][:, : self.rules.n_pursuers].astype(np.int64)

    def set_max_cycles(self, max_cycles: int) -> None:
        """Change the step limit, for the running episodes too."""
        self.settings = Settings.from_arguments(**vars(self.settings) | {"max_cycles": max_cycles})
        self.rules = to_rules(self.settings)
        if max_cycles is not None:
            self.games["step_limit"] = max_cycles

    def require_started(self, what: str) -> None:
        if not self.started:
            raise NotRunningError(f"Call reset() before {what}.")

    def require_running(self) -> None:
        self.require_started("step()")
        if len(self.ended()):
            raise NotRunningError("The episode is over. Call reset() before the next step().")

    def _seed(self, seed: Seed, indices: Array) -> None:
        """Game i gets seed + i, as in Gymnasium. Without a seed its stream continues."""
        if not self.started:
            seed_games(self.games, indices, indices.astype(np.uint64) + secrets.randbits(63))
        if isinstance(seed, Sequence | np.ndarray) and not isinstance(seed, str):
            if len(seed) != len(self):
                raise ValueError(f"Give one seed, or a list of {len(self)}, not of {len(seed)}.")
            indices = np.array([g for g in indices if seed[g] is not None], np.int64)
            seeds = np.array([_as_uint64(seed[g]) for g in indices], np.uint64)
            seed_games(self.games, indices, seeds)
        elif seed is not None:
            seed_games(self.games, indices, indices.astype(np.uint64) + _as_uint64(seed))

    def _masked(self, mask: Any) -> Array:
        if mask is None:
            return np.arange(len(self))
        self.require_started("a reset with reset_mask")
        if np.shape(mask) != (len(self),) or np.asarray(mask).dtype != bool:
            raise ValueError(f"reset_mask must be {len(self)} booleans, one for each game.")
        return np.flatnonzero(mask)

    def _given_starts(self, given: Any) -> Array | None:
        if given is None:
            return None
        sources = given if isinstance(given, list | tuple) else [given]
        if len(sources) not in (1, len(self)):
            raise ValueError(f"Give one scenario, or a list of {len(self)}, not of {len(sources)}.")
        starts, n, m = stack_players(load_scenario(source) for source in sources)
        if (n, m) != (self.settings.n_pursuers, self.settings.n_evaders):
            raise ValueError(
                f"The scenario is {n}v{m}, but this environment is {self.settings.n_pursuers}v"
                f"{self.settings.n_evaders}. Make an environment for it, with scenario=."
            )
        check_fit(self.rules, starts)
        warn_of_long_steps(self.rules, starts["speed"][:, :n].max())
        return np.broadcast_to(starts, self.teams.shape)


def _as_uint64(seed: Any) -> np.uint64:
    return np.uint64(whole_number("seed", seed, 0) % 2**64)
