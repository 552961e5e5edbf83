"""The rules behind JaxMARL's interface."""

import copy
import operator
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial, wraps
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env import features
from bddg_env._support import TEAMS, one_of, other_team, whole_number
from bddg_env.core._games import Games
from bddg_env.jax import _host, _rules, _saddle_point
from bddg_env.jax._caution import cautious_actions
from bddg_env.jax._limits import observe_through, with_new_noise
from bddg_env.jax._observations import world_state
from bddg_env.jax._opponent import Opponent, OwnOpponent
from bddg_env.jax._solver import evader_values
from bddg_env.jax._spaces import for_jax
from bddg_env.jax._state import State
from bddg_env.rules._actions import ActionFormat
from bddg_env.rules._spaces import observation_space
from bddg_env.scenarios._settings import Settings

ByAgent = dict[str, Any]
Step = tuple[ByAgent, State, ByAgent, ByAgent, dict[str, Array]]

_ARGUMENTS = ("team", "opponent", "pool_size", "pool_seed", "final_obs")
_FIXED = {*_ARGUMENTS, "settings", "pool", *(field.name for field in fields(Settings))}


def _compiled(method: Callable[..., Any]) -> Any:
    """`jax.jit`, with the compiler left to lay out the arrays inside.

    On a mesh with explicit axes, as from `jax.make_mesh`, each gather would need a sharding.
    """

    @wraps(method)
    def on_any_mesh(*arguments: Any, **named: Any) -> Any:
        run = jax.tree_util.Partial(method, *arguments, **named)
        for leaf in jax.tree.leaves(run):
            if axes := (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes:
                whole = jax.NamedSharding(mesh, jax.sharding.PartitionSpec())
                return jax.sharding.auto_axes(operator.call, axes=axes, out_sharding=whole)(run)
        return run()

    return jax.jit(on_any_mesh)


def make(
    *,
    team: str | None = None,
    opponent: Opponent | str | None = None,
    pool_size: int = 4096,
    pool_seed: int = 0,
    final_obs: bool = True,
    **settings: Any,
) -> "Env":
    """A JaxMARL environment, whose methods are pure functions of one game.

    Takes the fields of `Settings`, and:
        team: "pursuers" or "evaders", to have only that team's agents.
        opponent: The other team then: "saddle-point", the default, or a JAX function from a key
            and its (agents, features) observations to its actions. An opponent with limits on
            sensing must be a function.
        pool_size, pool_seed: For `draw_pool`. Resets pick from these starts.
        final_obs: Put the observations and the outcomes from before a reset in the info. Without,
            each entry is one number for each agent, as JaxMARL's baselines need.
    """
    rules = Settings.from_arguments(**settings)
    rules.check_playable()
    if rules.hand_over or rules.carrier:
        raise ValueError(
            "The JAX environment has no hand_over and no carrier. Each needs the exact solver "
            "during an episode, and that solver does not run in JAX. Use BatchEnv or make_vec."
        )
    if rules.assignment == "switching" and rules.reward == "shaped":
        raise ValueError(
            "In JAX there is no shaped reward for switching play, which would solve the game at "
            "every step. Use reward='closing', or make_vec."
        )
    if team is None and opponent is not None:
        team = "pursuers"
    own_opponent = None
    if team is not None and callable(opponent):
        size = len(rules.agents) - len(rules.agents[rules.team(team)])
        own_opponent = OwnOpponent(opponent, (size, rules.observation_size))
    elif team is not None:
        one_of("opponent", opponent or "saddle-point", ["saddle-point"])
        _saddle_point.check_opponent(other_team(team), rules)
    env = Env(rules, team, own_opponent, bool(final_obs))
    return env.with_pool(env.draw_pool(pool_seed, pool_size))


@jax.tree_util.register_pytree_node_class
class Env:
    """See `make`. It never changes, and is a pytree whose leaves are its pool."""

    name = "border_defense_v1"
    settings: Settings
    team: str | None
    pool: State

    def __init__(
        self, settings: Settings, team: str | None, opponent: Opponent | None, final_obs: bool
    ) -> None:
        vars(self).update(settings=settings, team=team)
        self._opponent, self._final_obs = opponent, final_obs
        self._own = slice(None) if team is None else settings.team(team)
        self._format, self._n_players = ActionFormat(settings), len(settings.agents)
        self.agents = settings.agents[self._own]
        self.num_agents = len(self.agents)
        self.agent_classes = {
            side: settings.agents[settings.team(side)] for side in TEAMS if team in (None, side)
        }
        self.observation_spaces = dict.fromkeys(self.agents, for_jax(observation_space(settings)))
        self.action_spaces = dict.fromkeys(self.agents, for_jax(self._format.space()))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED or name in vars(self):
            raise AttributeError(
                f"{name} cannot be set, since compiled code would not see it. Make another "
                "environment, or for other starts or max_cycles, use env.with_pool(other.pool)."
            )
        super().__setattr__(name, value)

    def tree_flatten(self) -> tuple[tuple[State], tuple[Any, ...]]:
        """Environments whose arguments are equal share their compiled code."""
        return (self.pool,), (self.settings, self.team, self._opponent, self._final_obs)

    @classmethod
    def tree_unflatten(cls, arguments: tuple[Any, ...], children: tuple[State]) -> Self:
        """The reverse of `tree_flatten`, for JAX."""
        env = cls(*arguments)
        (vars(env)["pool"],) = children
        return env

    def observation_space(self, agent: str) -> Any:
        """A box of (features,), the same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """That of one action, the same for every agent."""
        return self.action_spaces[agent]

    def world_state_size(self) -> int:
        """The length of a row of "world_state"."""
        return features.ROW_SIZE * self._n_players + 1

    def draw_pool(self, seed: int, size: int | None = None) -> State:
        """Starts that the real solver has prepared, stacked. This runs on the host."""
        size = len(self.pool.dt) if size is None else whole_number("pool_size", size, 1)
        are_alike = self.settings.scenario and not _host.assigns_as_sensed(self.settings)
        games = Games(1 if are_alike else size, self.settings)
        # Game i gets seed + i, so the pools of seeds 0 and 1 would otherwise be nearly the same.
        games.reset(int(np.random.default_rng(whole_number("seed", seed, 0)).integers(2**62)))
        return _host.states_of(games)

    def with_pool(self, pool: State) -> Self:
        """This environment with other starts. Under `jit`, a new pool needs no new compilation."""
        sizes = self.settings.n_pursuers, self.settings.n_evaders
        if not isinstance(pool, State) or (pool.target.shape[-1], pool.weight.shape[-1]) != sizes:
            raise ValueError("A pool must have this environment's team sizes. Use draw_pool.")
        _host.check_fit(pool, self.settings)
        _host.check_assigned(pool, self.settings)
        env = copy.copy(self)
        vars(env)["pool"] = pool
        return env

    states_of = staticmethod(_host.states_of)

    def render(self, state: State) -> np.ndarray:
        """An RGB frame. States stacked by `scan` give a frame each, with trails. On the host."""
        return _host.frames(state, self.settings)

    @_compiled
    def reset(self, key: Array) -> tuple[ByAgent, State]:
        """A start from the pool: each agent's (features,) observation, and the state."""
        state = self._pick(key)
        return self.get_obs(state), state

    @_compiled
    def step(
        self, key: Array, state: State, actions: ByAgent, reset_state: State | None = None
    ) -> Step:
        """`step_env`, and a reset if that ends the episode."""
        _, state, rewards, dones, info = self.step_env(key, state, actions)
        start = self._pick(key) if reset_state is None else reset_state
        state = jax.lax.optimization_barrier(_rules.select(state.done, start, state))  # select once
        return self.get_obs(state), state, rewards, dones, info

    @_compiled
    def step_env(self, key: Array, state: State, actions: ByAgent) -> Step:
        """One step. Every entry of the info has a row for each agent."""
        _host.check_fit(before := state, self.settings)
        state, reward = _rules.step(*self._all_actions(key, state, actions), self.settings)
        observations = self.get_obs(state)
        rewards = {agent: reward if agent.startswith("p") else 0 - reward for agent in self.agents}
        dones = dict.fromkeys([*self.agents, "__all__"], state.done)
        figures = {
            name: getattr(state, name) for name in ("payoff", "score", "breaches", "truncated")
        }
        figures |= {"value": state.start_value, "terminated": state.done}
        info = {name: jnp.full(self.num_agents, figure) for name, figure in figures.items()}
        info["active"] = state.active[self._own]
        if self._final_obs:
            # XLA takes longer over a stack.
            rows = jnp.concatenate([observations[agent] for agent in self.agents])
            info["final_obs"] = rows.reshape(self.num_agents, -1)
            info["final_world_state"] = observations["world_state"]
            info["outcomes"] = jnp.tile(state.outcomes, (self.num_agents, 1))
            if self.settings.reward in ("closing", "progress"):
                parts = _rules.progress(before, state, self.settings)
                info["progress"] = jnp.tile(parts, (self.num_agents, 1))
        return observations, state, rewards, dones, info

    @_compiled
    def get_obs(self, state: State) -> ByAgent:
        """Each agent's observation, and the true "world_state" with a row for each agent."""
        _host.check_fit(state, self.settings)
        rows = observe_through(state, self.settings)[self._own]
        world = jnp.tile(world_state(state, self.settings), (self.num_agents, 1))
        return dict(zip(self.agents, rows, strict=True)) | {"world_state": world}

    def get_avail_actions(self, state: State) -> ByAgent:
        """All of them, always."""
        count = getattr(self.action_space(self.agents[0]), "n", self._format.width)
        return dict.fromkeys(self.agents, jnp.ones(count, bool))

    @_compiled
    def optimal_actions(self, state: State) -> ByAgent:
        """Each agent's saddle-point action in the true game, which limits may hide from it."""
        _host.check_fit(state, self.settings)
        actions = _saddle_point.optimal_actions(state, self.settings)[self._own]
        return dict(zip(self.agents, actions, strict=True))

    @_compiled
    def evader_values(self, state: State) -> Array:
        """What each evader adds to the score under optimal play, with the targets in force."""
        return evader_values(state, self.settings.capture_radius)

    def _pick(self, key: Array) -> State:
        index = jax.random.bits(key, dtype=jnp.uint32) % len(self.pool.dt)
        start = jax.tree.map(lambda column: column[index], self.pool)
        return with_new_noise(start, jax.random.fold_in(key, 2))

    def _all_actions(self, key: Array, state: State, actions: ByAgent) -> tuple[State, Array]:
        """With the opponent's, and the state that holds its memory."""
        if not isinstance(actions, Mapping) or any(agent not in actions for agent in self.agents):
            raise ValueError("actions must be a dict with an action for each of env.agents.")
        checked = partial(_checked, dtype=state.x.dtype)
        shape = self._format.shape
        own = jnp.stack([checked(actions[a], shape, f"The action of {a}") for a in self.agents])
        if self.team is None:
            return state, own
        others = self.settings.team(other_team(self.team))
        if self._opponent:
            seen = jnp.stack(observe_through(state, self.settings)[others])
            theirs = self._opponent(jax.random.fold_in(key, 1), seen)
        elif self.team == "pursuers":
            state, theirs = cautious_actions(state, self.settings)
        else:
            theirs = _saddle_point.pursuers_actions(state, self.settings)
        theirs = checked(theirs, (self._n_players - len(own), *shape), "The opponent's actions")
        return state, jnp.concatenate([own, theirs] if self.team == "pursuers" else [theirs, own])


def _checked(action: Any, shape: tuple[int, ...], name: str, dtype: Any) -> Array:
    """A last axis of length 1 may come or go. Values are unknown while tracing: see the rules."""
    array = jnp.asarray(action, dtype)
    if shape not in (array.shape, (*array.shape, 1)) and array.shape != (*shape, 1):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    return array.reshape(shape)
