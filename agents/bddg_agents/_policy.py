"""The interface that every agent shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bddg_agents._legacy import upgraded_policy
from bddg_env import ActionFormat, Settings, features
from bddg_env._compiler import entry_point
from bddg_env._support import TEAMS, Array, all_finite, with_own_arrays

_NEEDED = (
    "n_pursuers",
    "n_evaders",
    "capture_radius",
    "dt",
    "pursuers_choose",
    "action_type",
    "n_headings",
    "units",
    "zone",
    "pursuer_limits",
    "evader_limits",
    "hand_over",
    "carrier",
)


class Policy(ABC):
    """Turns observations into actions, for any number of agents and games.

    Observations are a dict from agent to observation, or an array whose last axis is one agent's
    observation, or a team's end to end. The actions have the same layout.

    `predict` takes and returns the policy's memory, as a Stable-Baselines3 model does. A plain call
    keeps that memory in the policy instead, until `reset`. A subclass overrides `act`.

    Attributes:
        memory_size: The numbers that the policy remembers for each agent.
        is_stochastic: Whether the policy draws random numbers, from its generator `rng`.
    """

    name: ClassVar[str]
    teams: tuple[str, ...] = TEAMS
    memory_size = 0
    is_stochastic = False

    def __init__(self, settings: Settings, seed: int | None = None) -> None:
        self._kept_states: dict[bytes, Array] = {}  # of plain calls, by the agents that they serve
        self._configure(settings)
        self.seed(seed)

    def __init_subclass__(cls) -> None:
        if "_act" in vars(cls):
            raise TypeError(f"Rename {cls.__name__}._act, and write: def act(self, rows, memory):")

    @abstractmethod
    def act(self, rows: Array, memory: Array) -> Array:
        """One action for each row of (K, features).

        `memory` is (K, `memory_size`), to read and to write. It is infinite at an episode's start.
        """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The actions and the next state. The state is None at first, and without a memory.

        `episode_start` says for each game, along the first axis, whether to forget its past.
        """
        if isinstance(observation, Mapping):
            states = state or {}
            each = {
                a: self.predict(o, states.get(a), episode_start) for a, o in observation.items()
            }
            return {a: each[a][0] for a in each}, {a: each[a][1] for a in each}
        observation = np.asarray(observation, np.float32)
        rows, shape = self._rows(observation), observation.shape
        memory = np.empty((len(rows), self.memory_size))
        if state is None:
            memory.fill(np.inf)
        else:
            memory[...] = np.asarray(state).reshape(memory.shape)
            if episode_start is not None and np.count_nonzero(episode_start):
                memory.reshape(np.size(episode_start), -1)[np.ravel(episode_start) != 0] = np.inf
            # Under limits an observation tells of a new episode.
            if self._has_limits and np.count_nonzero(rows[:, features.ELAPSED]) < len(rows):
                memory[rows[:, features.ELAPSED] == 0] = np.inf
        n_agents = shape[-1] // rows.shape[1]
        actions = self.act(rows, memory).reshape(shape[:-1] + self._format.shape_for(n_agents))
        width = n_agents * self.memory_size
        return actions, memory.reshape(*shape[:-1], width) if width else None

    def __call__(self, observations: Any) -> Any:
        """The actions. Give a policy with a memory the same games in the same order each time."""
        if isinstance(observations, Mapping):
            if self.memory_size or not observations:  # one by one, since agents may leave the dict
                return {agent: self(seen) for agent, seen in observations.items()}
            return dict(zip(observations, self(list(observations.values())), strict=True))
        if not self.memory_size:
            return self.predict(observations)[0]
        indices = self._rows(observations)[:, features.OWN_INDEX] * self._n_players
        agents = np.rint(indices).astype(np.int64).tobytes()
        actions, self._kept_states[agents] = self.predict(
            observations, self._kept_states.get(agents)
        )
        return actions

    def reset(self) -> None:
        """Forget what plain calls have remembered, for a new episode."""
        self._kept_states = {}

    def seed(self, seed: Any) -> None:
        """Restart the policy's random numbers."""
        self.rng = np.random.default_rng(seed)

    def for_settings(self, settings: Settings) -> Self:
        """This policy for a game with these settings, or an error if it cannot be remade."""
        if differing := [
            name for name in _NEEDED if getattr(settings, name) != getattr(self.settings, name)
        ]:
            raise ValueError(
                f"This policy was made for another {differing[0]}. Make it for the game in use."
            )
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._has_limits = self.settings.has_limits
        upgraded_policy(self)
        self._kept_states = with_own_arrays(self._kept_states)  # type: ignore[arg-type, assignment]

    def _configure(self, settings: Settings) -> None:
        self.settings, self._format = settings, ActionFormat(settings)
        self._n_players = settings.n_pursuers + settings.n_evaders
        self._has_limits = settings.has_limits

    def _rows(self, observations: Any) -> Array:
        """(K, features), once the observations are known to be for this policy."""
        array, size = np.asarray(observations, np.float32), self.settings.observation_size
        if not array.ndim or array.shape[-1] % size or not array.shape[-1]:
            raise ValueError(
                f"Observations of shape {array.shape} are not from this policy's environment, "
                f"where each agent has {size} features. Make the policy for the env in use."
            )
        rows = np.ascontiguousarray(array).reshape(-1, size)
        if not entry_point(all_finite, rows.dtype, (rows,))(rows):
            raise ValueError("Observations must be finite, but found NaN or infinity.")
        if len(self.teams) == 1:
            n_evaders = np.count_nonzero(rows[:, features.IS_EVADER])
            if n_evaders != (len(rows) if self.teams[0] == "evaders" else 0):
                raise other_team_error(self)
        return rows


class BuiltIn(Policy):
    """One of ours, which takes all that it needs of a game in `_configure`."""

    # By team, the tasks on which shipped weights were trained; empty if they suit any size.
    shipped_for: Mapping[str, tuple[str, ...]] | None = None

    def for_settings(self, settings: Settings) -> Self:
        policy = copy.copy(self)  # always, so that players do not share their random numbers
        policy._configure(settings)  # noqa: SLF001
        policy.reset()
        return policy


def other_team_error(policy: Policy) -> ValueError:
    return ValueError(
        f"This {policy.name!r} policy plays only the {policy.teams[0]}. "
        "Use another one for the other team."
    )
