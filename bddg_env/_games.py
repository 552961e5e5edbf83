"""A batch of games: the one core that every environment adapts."""

import copy
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded

from bddg_env import _episodes
from bddg_env._actions import ActionFormat
from bddg_env._checks import whole_number
from bddg_env._dynamics import advance
from bddg_env._observations import ROW_SIZE, observation_size, write_states
from bddg_env._pipeline import BLOCK, Job, Results, pipeline_for
from bddg_env._records import GAME, PLAYER, SHAPED, SWITCHING, Array
from bddg_env._scenario import Scenario, from_players, to_players
from bddg_env._settings import Settings, check_fit, load_scenario, to_rules, warn_of_long_steps
from bddg_env._starts import StartSampler, seed_games
from bddg_env.solver._assignment import Assigner
from bddg_env.solver._solve import impose, stack_players

MAX_BYTES = 2**33

Seed = int | Sequence[int | None] | None
Helper = Callable[..., object]  # runs a function with its arguments on another thread

_NO_ACTIONS = np.empty((0, 0, 0), np.float32)


class NotRunningError(ResetNeeded, RuntimeError):
    """An episode is needed, and only reset() can start one."""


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
        switching = self.rules.assignment == SWITCHING
        self.needs_solver_to_step = switching and self.rules.reward == SHAPED
        n, m = settings.n_pursuers, settings.n_evaders
        self._assigner = Assigner(n, m, self.rules.radius)
        self._sampler = StartSampler(settings.starts, n, m, self._assigner)
        start = settings.scenario
        self._fixed_start = start and to_players(start)
        speeds = start.pursuer_speeds if start else settings.starts.pursuer_speeds
        warn_of_long_steps(self.rules, max(speeds))
        self.teams = np.zeros((size, self.n_players), PLAYER)
        self.games = np.zeros(size, GAME)
        self.started = False

    def __len__(self) -> int:
        return len(self.games)

    def copy(self, indices: Array | None = None) -> Self:
        """A copy of all games, or of those at `indices`, which shares the solver's tables."""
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
        """Play checked actions of shape (games, agents, width), and report nothing."""
        advance(self.teams, self.games, actions, self.rules)
        if self.rules.reward == SHAPED:
            self.appraise()

    def play(
        self, actions: Array, agents: slice | None = None, helpers: Sequence[Helper] = ()
    ) -> Results:
        """`step`, with the rewards, the info and the observations of all agents or of some."""
        if self.needs_solver_to_step:
            self.step(actions)
        out, starts = self._empty_results(agents), np.arange(0, len(self), BLOCK)
        job = _job(starts, BLOCK, agents, moves=not self.needs_solver_to_step, pays=True)
        self._run(actions, job, out, helpers)
        return out

    def show(self, agents: slice | None = None) -> Results:
        """The info and observations as they stand. Rewards and flags are left unset."""
        out = self._empty_results(agents)
        self._run(_NO_ACTIONS, _job(np.zeros(1, np.int64), len(self), agents), out)
        return out

    def show_again(self, indices: Array, out: Results, agents: slice | None = None) -> None:
        """Bring the info and observations of some games up to date."""
        self._run(_NO_ACTIONS, _job(indices, 1, agents), out)

    def observe(self, agents: slice | None = None) -> Array:
        return self.show(agents).observations

    def _run(self, actions: Array, job: Job, out: Results, helpers: Sequence[Helper] = ()) -> None:
        call = pipeline_for(out, self.rules), self.teams, self.games, actions, self.rules, job, out
        for start_helper in helpers:
            start_helper(*call)
        call[0](*call[1:])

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

    def _empty_results(self, agents: slice | None) -> Results:
        size, shape = len(self.games), self.teams.shape
        observers = size, agents.stop - agents.start if agents else self.n_players
        return Results(
            observations=np.empty((*observers, self.observation_size), np.float32),
            rewards=np.empty(shape),
            terminated=np.empty(shape, bool),
            truncated=np.empty(shape, bool),
            value=np.empty(size),
            payoff=np.empty(size),
            score=np.empty(size),
            breaches=np.empty(size, np.int64),
            active=np.empty(observers, bool),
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


def _job(
    starts: Array, length: int, agents: slice | None, *, moves: bool = False, pays: bool = False
) -> Job:
    return Job(starts, length, np.zeros(2, np.int64), moves, pays, agents.start if agents else 0)


def _as_uint64(seed: Any) -> np.uint64:
    return np.uint64(whole_number("seed", seed, 0) % 2**64)
