"""A batch of games: the core that planners use and every environment adapts."""

import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from bddg_env import _legacy, features
from bddg_env._compiler import entry_point
from bddg_env._records import BY_EVADER, GAME, PLAYER
from bddg_env._support import TEAMS, Array, one_of, whole_number
from bddg_env.core import _carrier, _hand_over, _readings, _resets
from bddg_env.core._answers import checked_observations
from bddg_env.core._held import FLOAT32_ERROR
from bddg_env.core._own_starts import sampler_for
from bddg_env.core._players import Players, read_only
from bddg_env.core._resets import Seed
from bddg_env.core._step import step_all
from bddg_env.core._views import Views
from bddg_env.core.speed._layouts import kernel_for, layout_of
from bddg_env.core.speed._saddle_point import SaddlePoint
from bddg_env.limits import assign_as_sensed, new_limit_state, read_beliefs, reset_limit_states
from bddg_env.rules._actions import ActionFormat
from bddg_env.rules._episodes import begin_each
from bddg_env.rules._observations import write_states
from bddg_env.rules._rewards import payoff, score
from bddg_env.rules._starts import seed_games, toss_coins
from bddg_env.scenarios._scenario import Scenario, from_players
from bddg_env.scenarios._settings import Settings, warn_of_long_steps
from bddg_env.scenarios._starts import listed
from bddg_env.scenarios._variants import check_bluff
from bddg_env.solver._assignment import assign_optimally
from bddg_env.solver._delays import explaining_delay
from bddg_env.solver._mixed import payoff_matrices
from bddg_env.solver._solve import impose

MAX_BYTES = 2**33
_WORK_AT_ONCE = 2**26  # Ctrl-C has to wait for a kernel
_MANY_TO_OBSERVE = 1024  # games, from which on it pays to compile for the team sizes


class NotRunningError(ResetNeeded, RuntimeError):
    """An episode is needed, and only reset() can start one."""


def _per_game(field: str, doc: str) -> Array:
    def read(games: "Games") -> Array:
        return games._games[field].copy()

    read.__doc__ = doc
    return read_only(read)


class Games(Players):
    """Games under one set of rules, to `reset`, `step`, `observe` and `branch`.

    A game that has ended stands still until it is reset. A property is a read-only copy, of
    the shape (games,) unless it says otherwise.
    """

    action_format: ActionFormat
    _is_read_only = False
    steps = _per_game("steps", "The steps played in this episode.")
    step_limit = _per_game("step_limit", "The step at which this episode is truncated.")
    episodes = _per_game("episodes", "How many episodes each game has begun.")
    dt = _per_game("dt", "This episode's step length.")
    choosing = _per_game("choosing", "Whether the pursuers may still choose their targets.")
    terminated = _per_game("terminated", "Whether every evader has finished.")
    truncated = _per_game("truncated", "Whether the step limit ended the episode.")
    breaches = _per_game("breaches", "The breaches so far.")
    breach_penalty = _per_game("penalty", "What a breach takes from this episode's score.")
    start_value = _per_game("start_value", "V of this episode's start.")
    start_value_without_penalty = _per_game("start_value_without_penalty", "Its payoff alone.")

    def __init__(self, size: int, settings: Settings) -> None:
        if not isinstance(settings, Settings):
            raise TypeError(f"Expected Settings, such as env.settings, not {settings!r:.100}.")
        n_players = settings.n_pursuers + settings.n_evaders
        _check_size(size, settings)
        _warn_of_long_steps(settings)
        self._use_settings(settings)
        self._players, self._games = np.zeros((size, n_players), PLAYER), np.zeros(size, GAME)
        self._progress = np.zeros((size, settings.n_evaders * (self._rules.reward in BY_EVADER)))
        self._limit_state, self._started = new_limit_state(size, settings), False

    @classmethod
    def from_observations(cls, observations: ArrayLike, settings: Settings) -> Self:
        """A game for each row of (K, features), as that agent sees it.

        An observation holds no history, so the step count, the start value, the miss of an evader
        without a pursuer, and the default step limit and breach penalty are those of an episode
        that begins here. Under limits, what the agent is shown is taken for the truth, and every
        heading and velocity is free again.
        """
        views = Views(observations, settings)
        if not views.speeds.all():
            raise ValueError("An observation lacks a player that is out of range, so is no game.")
        self = cls(len(views), settings)
        self._players[:] = views._players
        if settings.zone:
            _readings.mend_arrivals(self._players, self._rules, FLOAT32_ERROR * settings.units[0])
        self._seed_at_random()
        everyone, n, games = np.arange(len(self)), settings.n_pursuers, self._games
        games["choosing"] = views.choosing
        begin_each(self._players_with_best_targets().copy(), games, everyone, self._rules, False)
        games["choosing"] = views.choosing
        finished, heights = ~self.active[:, n:], self.heights[:, n:]
        games["payoff"] = (self.weights * heights * finished).sum(axis=1)
        games["breaches"] = (finished & (heights <= 0) & (self.weights > 0)).sum(axis=1)
        games["terminated"] = finished.all(axis=1)
        _readings.mend_misses(self._players, games, self._rules)
        self._finish_opening(everyone)
        if settings.carrier:  # only the other team's coin is unknown, and stays as it was tossed
            for team, is_own in zip(
                TEAMS, (views.observers < n, views.observers >= n), strict=True
            ):
                games[f"{team}_coin"][is_own] = views.observations[is_own, features.COIN]
        return self

    def __len__(self) -> int:
        return len(self._games)

    def __repr__(self) -> str:
        return f"<Games: {len(self):,} of {self.settings.n_pursuers}v{self.settings.n_evaders}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_legacy.upgrade_games(state))
        self._use_settings(self.settings)
        self._sampler.has_succeeded = state["_sampler"].has_succeeded

    @read_only
    def running(self) -> Array:
        """Whether each episode is neither terminated nor truncated."""
        return ~(self._games["terminated"] | self._games["truncated"]) & self._started

    @read_only
    def waiting(self) -> Array:
        """Whether nobody moves in the next step, as in one of `Settings.opening_steps`."""
        is_committing = self.choosing & (self.settings.assignment == "committed")
        is_handing_over = _hand_over.sees_all(self) if self.settings.hand_over == "sight" else False
        return is_committing | (self.steps == 0) & (
            is_handing_over | bool(self._rules.message_size)
        )

    @read_only
    def messages(self) -> Array:
        """(games, players, message size): what each player sent in the last step."""
        if not self._limit_state:
            return np.zeros((*self._players.shape, 0), np.float32)
        return self._limit_state.messages.copy()

    @read_only
    def velocities(self) -> Array:
        """(games, players, 2): that of each one's last move; zero once it has finished."""
        if not (self._limit_state and self.settings.has_inertia):
            raise AttributeError("Only games with inertia have velocities.")
        courses = self._limit_state.courses
        return np.stack([courses["vx"], courses["vy"]], axis=-1) * self.active[..., None]

    @read_only
    def payoff(self) -> Array:
        """The weighted heights of the evaders that have finished, and at the step limit of all."""
        return np.asarray(payoff(self._games.view(np.recarray)))

    @read_only
    def score(self) -> Array:
        """The payoff so far, less the penalty for each breach."""
        return np.asarray(score(self._games.view(np.recarray)))

    @read_only
    def outcomes(self) -> Array:
        """(games, evaders): each evader's part of the score, which is 0 while it runs."""
        out = np.zeros((len(self), self.settings.n_evaders))
        _readings.read_outcomes(self._players, self._games, self._rules, out)
        return out

    @read_only
    def progress(self) -> Array:
        """(games, evaders): each evader's part of the pursuers' last closing or progress reward."""
        if self._rules.reward not in BY_EVADER:
            raise AttributeError("Only games with reward='closing' or 'progress' have progress.")
        return self._progress.copy()

    @read_only
    def misses(self) -> Array:
        """(games, evaders): how far each evader's nearest own pursuer is from a capture.

        A finished evader keeps its last miss, and one without a pursuer has a constant.
        """
        all_players = self._players.copy()  # only the closing reward keeps the misses up to date
        _readings.mend_misses(all_players, self._games, self._rules)
        return all_players["miss"][:, self.settings.n_pursuers :]

    def reset(self, seed: Seed = None, options: Mapping[str, Any] | None = None) -> None:
        """Start new episodes, or raise and change nothing. Game i is seeded with `seed + i`.

        `options` may hold a "reset_mask", and a "scenario": one, or a list with one or None for
        each game. A misspelt option is refused, and any other is left for a wrapper.
        """
        self._require_writable("reset()")
        _resets.check_options(options)
        options, size = options or {}, len(self)
        if options.get("reset_mask") is not None:
            self._require_started("a reset with reset_mask")
        indices = _resets.masked(options.get("reset_mask"), size)
        given, starts = _resets.given_starts(options.get("scenario"), indices, size, self.settings)
        fresh = self._copy()
        if not self._started:
            fresh._seed_at_random()
        if seed is not None:
            fresh._seed(*_resets.seeded(seed, indices, size))
        if len(given):
            fresh._restart(given, starts)
            indices = np.setdiff1d(indices, given)
        fresh._restart(indices)
        vars(self).update(vars(fresh))

    def step(self, actions: ArrayLike) -> Array:
        """Play (games, agents, ...) actions, and return the pursuers' reward in each game."""
        self._require_started("step()")
        self._require_writable("step()")
        return self._step(self._checked(actions))

    def observe(
        self, team: str | None = None, function: Callable[[Self], ArrayLike] | None = None
    ) -> Array:
        """(games, agents, features) for all agents, or for "pursuers" or "evaders", as limited.

        With an observation `function`, the rows are those that it makes of these games.
        """
        self._require_started("observe()")
        if function is not None:
            rows = checked_observations(function, function(self._snapshot()), self._players.shape)
            return np.ascontiguousarray(rows[:, self._agents(team)])
        layout = layout_of(self.action_format, self._agents(team))
        out = np.empty((len(self), layout.n_observers, layout.n_features), np.float32)
        observe = kernel_for(_readings.observation_reader, layout, len(self) >= _MANY_TO_OBSERVE)
        limit_state = self._limit_state and self._limit_state.shared()
        job = layout, (self._players, self._games, limit_state, self._rules, out)
        entry_point(observe, self._kernel_variant, job)(*job)
        return out

    def beliefs(self, viewer: str) -> Array:
        """(games, players, 2): the positions that a team or an agent is shown.

        They are NaN for players out of range. A team needs a shared view to have any.
        """
        self._require_started("beliefs()")
        settings, out = self.settings, self.positions.copy()
        if one_of("team or agent", viewer, [*TEAMS, *settings.agents]) in TEAMS:
            first = settings.agents[settings.team(viewer)][0]
            if not settings.limits(viewer).shared_view:
                raise ValueError(f"The {viewer} share no view. Name an agent, such as {first}.")
            viewer = first
        if self._limit_state:
            index = settings.agents.index(viewer)
            read_beliefs(
                self._limit_state.shared(), self._players, self._games, self._rules, index, out
            )
        return out

    def reseed_noise(self, seed: int) -> None:
        """Give each game noise of its own from now on. A branch otherwise has its parent's."""
        self._require_writable("reseed_noise()")
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        if self._limit_state:
            self._limit_state.keys[:] = rng.integers(2**64, size=len(self), dtype=np.uint64)

    def set_coins(self, team: str, coins: ArrayLike) -> None:
        """With a hidden carrier, replace a team's (games,) coins. Each is from 0 to below 1."""
        self._require_writable("set_coins()")
        given = np.asarray(coins, float)
        if not (self.settings.carrier and ((given >= 0) & (given < 1)).all()):
            raise ValueError("Only games with carrier='hidden' have coins, from 0 to below 1.")
        self._games[f"{one_of('team', team, TEAMS)}_coin"] = np.floor(given * 2**24) / 2**24

    def payoff_matrices(self) -> Array:
        """(games, M ** N, M): with a hidden carrier, the score of optimal play after each choice.

        A row is an assignment, in the order of `itertools.product`. A column is a carrier.
        """
        self._require_started("payoff_matrices()")
        if not (self.settings.carrier and self.choosing.all()):
            raise ValueError("Only games with carrier='hidden' have a matrix, before they choose.")
        penalty = self.settings.breach_penalty or 0.0
        return payoff_matrices(self._players, self.settings.n_pursuers, self._geometry, penalty)

    def prolong(self, mask: ArrayLike, *, times: int = 2) -> None:
        """Let the masked games go on for at least `times` the default step limit from here."""
        self._require_started("prolong()")
        self._require_writable("prolong()")
        indices, games = _resets.masked(mask, len(self)), self._games
        anew, rules = self._take(indices), self._rules._replace(max_cycles=0)
        has_spares = bool(anew.choosing.all())  # as at a reset
        begin_each(
            anew._players_with_best_targets(),
            anew._games,
            np.arange(len(indices)),
            rules,
            has_spares,
        )
        limits = self.steps[indices] + whole_number("times", times, 1) * anew.step_limit
        games["step_limit"][indices] = np.maximum(limits, self.step_limit[indices])
        games["truncated"][indices], games["settlement"][indices] = False, 0.0

    def branch(self, indices: ArrayLike | None = None) -> Self:
        """Independent copies of all games, or of those at `indices`, which may repeat."""
        self._require_started("branch()")
        chosen = np.arange(len(self))[slice(None) if indices is None else np.asarray(indices)]
        copies = self._take(chosen.ravel())
        copies._is_read_only = False
        return copies

    def unlimited(self) -> Self:
        """The true games, for reading: without limits these themselves, and else a copy.

        Messages are no limit, so the copy has them too, and takes the same actions.
        """
        if not self._limit_state:
            return self
        clone, everyone = self._shallow_copy(), np.arange(len(self))
        clone._limit_state = None
        clone._use_settings(self.settings._unlimited)
        if self.settings.hand_over == "sight":  # the copy has none, but keeps its value
            clone._players = self._players_with_best_targets()
        clone = clone._take(everyone)
        if limit_state := new_limit_state(len(self), clone.settings):
            clone._limit_state = limit_state
            clone._reset_limit_states(everyone)
            limit_state.messages[:] = self._limit_state.messages
        return clone

    def values(self, *, penalty: bool = True) -> Array:
        """The final score of optimal play from each game's state; for a finished game, its score.

        It ignores the step limit. In switching play it is the pursuers' lower bound.
        `penalty=False` charges no breach.
        """
        return self.evader_values(penalty=penalty).cumsum(axis=1)[:, -1]  # summed as in a step

    def evader_values(self, *, penalty: bool = True) -> Array:
        """(games, evaders): each evader's part of `values()`."""
        self._require_started("reading values")
        out = np.empty((len(self), self.settings.n_evaders))
        penalties = self._games["penalty"] * bool(penalty)
        _readings.read_worths(self._players_with_best_targets(), penalties, self._rules, out)
        if self.settings.carrier and (is_open := self.choosing).any():
            charged = (self.settings.breach_penalty or 0.0) * bool(penalty)
            out[is_open] = _carrier.value_shares(self._players[is_open], self._rules, charged)
        return out

    def optimal_actions(self, team: str | None = None) -> Array:
        """(games, agents, ...): the saddle-point actions of all agents, or of one team's.

        They are those of the true game, which a team with limits may not know. They ignore limits
        on motion, and their messages are zeros.
        """
        self._require_started("optimal_actions()")
        agents, rules = self._agents(team), self.settings
        shape = len(self), agents.stop - agents.start
        is_vector, scores = rules.can_stand_still, rules.n_evaders * rules.pursuers_choose
        width = self.action_format.width if is_vector else 2 + scores
        out: Array = np.empty((*shape, width), np.float32 if is_vector else np.float64)
        players = self._players_with_best_targets() if rules.hand_over == "sight" else self._players
        SaddlePoint(rules, players.shape, agents.start).write(players, self._games, out)
        if is_vector:
            return out
        targets = out[..., 2:] @ np.arange(1, scores + 1) - 1
        return self.action_format.encode(out[..., :2], targets.astype(np.int64))

    def states(self) -> Array:
        """(games, features): each whole game, for a central critic."""
        self._require_started("state()")
        out = np.empty((len(self), features.ROW_SIZE * self._players.shape[1] + 1), np.float32)
        write_states(self._players, self._games, self._rules, out)
        return out

    def scenario(self, index: int) -> Scenario:
        """The current positions in one game."""
        if not self._started and self.settings.scenario:
            return self.settings.scenario
        self._require_started("reading the scenario")
        return from_players(self._players[index], self.settings.n_pursuers, self.settings.zone)

    def _agents(self, team: str | None) -> slice:
        return slice(0, self._players.shape[1]) if team is None else self.settings.team(team)

    def _use_settings(self, settings: Settings) -> None:
        """Set every attribute that follows from the settings alone."""
        # Players refuses a plain assignment to these two, so that no user changes them.
        vars(self).update(settings=settings, action_format=ActionFormat(settings))
        self._rules, self._geometry = settings._rules, settings._geometry
        self._sampler = sampler_for(settings)
        self._solves_every_step = settings.targets_may_change and settings.reward == "shaped"
        # Whether Python has work between a step and its results: no kernel can call the solver.
        self._steps_apart = self._solves_every_step or bool(settings.hand_over)
        # A zone and limits change the types of a kernel's arguments: see `entry_point`.
        self._kernel_variant = bool(settings.zone), settings.has_limits

    def _change_settings(self, **changes: Any) -> None:
        """New `starts` apply from the next episode on. A new `max_cycles` applies at once."""
        kept = {field.name: getattr(self.settings, field.name) for field in fields(Settings)}
        settings = Settings.from_arguments(**kept | changes)
        if settings.units != self.settings.units:  # a learner's observations must keep their scale
            settings = replace(settings, observation_units=self.settings.units)
        if "starts" in changes:
            settings.check_playable()
        _warn_of_long_steps(settings)
        self._use_settings(settings)
        if changes.get("max_cycles"):
            self._games["step_limit"] = settings.max_cycles

    def _take(self, indices: Array) -> Self:
        """Copies of the games at `indices`. The copies share only the settings and the sampler."""
        clone = self._shallow_copy()
        clone._players = self._players.take(indices, axis=0)
        clone._games = self._games.take(indices)
        clone._progress = self._progress.take(indices, axis=0)
        clone._limit_state = self._limit_state and self._limit_state.take(indices)
        return clone

    def _copy(self) -> Self:
        return self._take(np.arange(len(self)))

    def _snapshot(self) -> Self:
        """A read-only copy, for a user's function."""
        snapshot = self._copy()
        snapshot._is_read_only = True
        return snapshot

    @contextmanager
    def _undone_on_error(self) -> Iterator[Self]:
        """Yield a snapshot. If the block raises an error, these games return to the snapshot."""
        before = self._snapshot()
        try:
            yield before
        except Exception:
            self._players[:], self._games[:] = before._players, before._games
            self._progress[:] = before._progress
            self._limit_state = before._copy()._limit_state  # the user may have kept the snapshot
            raise

    def _seed_at_random(self) -> None:
        self._seed(*_resets.seeded(secrets.randbits(63), np.arange(len(self)), 0))
        self._started = True

    def _seed(self, indices: Array, seeds: Array) -> None:
        seed_games(self._games, indices, seeds)
        if self._limit_state:  # noise has a random stream of its own, so limits change no start
            self._limit_state.keys[indices] = self._games["rng"][indices]

    def _restart(self, indices: Array, starts: Array | None = None) -> None:
        """Begin the next episode in the games at `indices`.

        `starts` has a row of players for each of those games. Without it, the sampler draws them.
        """
        all_players, settings, n = self._players, self.settings, self.settings.n_pursuers
        # Place the players, with the targets that are optimal for the true start.
        with explaining_delay(n, settings.n_evaders, "reset"):
            if starts is None:
                self._sampler.draw(all_players, self._games, indices)
            else:
                all_players[indices] = starts
                self._sampler.solve(all_players, indices)
            # Pursuers with noise or a range get the targets that suit what they sense instead.
            has_optimal_targets = not assign_as_sensed(
                self._limit_state, all_players, indices, settings
            )
        if not isinstance(settings.assignment, str):  # the user has listed the targets
            impose(all_players, indices, np.array(settings.assignment))
            has_optimal_targets = False
        has_optimal_targets &= not settings.carrier
        # Giving the spare pursuers their targets takes time cubic in the number of players.
        at_once = max(_WORK_AT_ONCE // all_players.shape[1] ** 3, 1)
        for first in range(0, len(indices), at_once):
            some = indices[first : first + at_once]
            begin_each(all_players, self._games, some, self._rules, has_optimal_targets)
        if settings.carrier:
            check_bluff(settings.carrier, n, settings.n_evaders, all_players["weight"][indices, n:])
        self._finish_opening(indices)
        if self._progress.size:
            self._progress[indices] = 0

    def _finish_opening(self, indices: Array) -> None:
        """What a hand-over, a hidden carrier and limits add to episodes that have just begun."""
        if self.settings.hand_over == "sight":
            _hand_over.open_at_best_targets(self, indices)
        if self.settings.carrier:
            undecided = indices[self._games["choosing"][indices]]
            _carrier.set_values(self._players, self._games, undecided, self._rules)
            toss_coins(self._games, indices)
        self._reset_limit_states(indices)

    def _reset_limit_states(self, indices: Array) -> None:
        if self._limit_state:
            reset_limit_states(self._limit_state, self._players, self._games, indices, self._rules)

    def _checked(self, actions: Any) -> Array:
        """Everyone's actions as (games, agents, width), which is how kernels take them."""
        shape, form = self._players.shape, self.action_format
        return form.checked(actions, shape + form.shape).reshape(*shape, form.width)

    def _step(self, actions: Array) -> Array:
        """Play checked actions, and return the pursuers' reward in each game."""
        games, rewards = self._games, np.empty(len(self))
        value_before = games["state_value"].copy()
        with _hand_over.after_step(self, rewards) if self.settings.hand_over else nullcontext():
            job = self._players, games, self._progress, self._limit_state, actions, self._rules
            step_all(*job, rewards)
        if not self._solves_every_step:
            return rewards
        # The shaped reward is the change in value. Where targets may change, that needs the solver.
        games["state_value"] = np.where(games["truncated"], self.score, self.values())
        return games["state_value"] - value_before

    def _players_with_best_targets(self) -> Array:
        """The players whose optimal play gives each game's value.

        Pursuers whose targets are not settled yet get the optimal ones. Others keep theirs.
        With a hidden carrier no one assignment is optimal, and the value comes from `_carrier`.
        """
        is_open = self._games["choosing"]
        if self.settings.hand_over == "sight":
            is_open = ~self._games["terminated"]
        if self.settings.carrier or not len(unsettled := np.flatnonzero(is_open)):
            return self._players
        all_players = self._players.take(np.arange(len(self)), axis=0)  # quicker than copy()
        assign_optimally(all_players, unsettled, self._rules.n_pursuers, self._geometry)
        return all_players

    def _require_started(self, what: str) -> None:
        if not self._started:
            raise NotRunningError(f"Call reset() before {what}.")

    def _require_writable(self, what: str) -> None:
        if self._is_read_only:
            raise RuntimeError(f"These games are read-only. Call {what} on their branch().")


def _warn_of_long_steps(settings: Settings) -> None:
    for start in [settings.scenario] if settings.scenario else listed(settings.starts):
        warn_of_long_steps(settings._rules, max(start.pursuer_speeds))


def _check_size(size: int, settings: Settings) -> None:
    player_bytes = PLAYER.itemsize + 4 * settings.observation_size
    game_bytes = GAME.itemsize + len(settings.agents) * player_bytes
    if limit_state := new_limit_state(1, settings):
        large = limit_state.past, limit_state.courses, limit_state.guesses, limit_state.messages
        game_bytes += sum(array.nbytes for array in large)
    if whole_number("num_envs", size, 1) * game_bytes > MAX_BYTES:
        raise ValueError(
            f"{size:,} games of this size exceed the limit of {MAX_BYTES >> 30} GiB for state "
            f"and observations. Use at most {MAX_BYTES // game_bytes:,} at a time."
        )
