"""The interface that every agent shares."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bddg_env import ActionFormat, Settings, features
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
)


class Policy(ABC):
    """Turns observations into actions, for any number of agents and games.

    Call it with a dict from agent to observation, or with an array whose last axis is one agent's
    observation, or a team's end to end. It answers in the same layout.

    A subclass with a memory sets `memory_size`, and keeps all of it in `memory`. The search can
    then branch that memory, where it would otherwise have to replay the past.

    Attributes:
        memory_size: The numbers that it remembers for each agent.
    """

    name: ClassVar[str]
    teams: tuple[str, ...] = TEAMS
    memory_size = 0
    _lent: Array | None = None

    def __init__(self, settings: Settings, seed: int | None = None) -> None:
        self._configure(settings)
        self.seed(seed)

    def for_settings(self, settings: Settings) -> Self:
        """This policy for a game with these settings, or an error if it cannot be remade."""
        if differing := [
            name for name in _NEEDED if getattr(settings, name) != getattr(self.settings, name)
        ]:
            raise ValueError(
                f"This policy was made for another {differing[0]}. Make it for the game in use."
            )
        return self

    def reset(self) -> None:
        """Forget the past, for a new episode."""
        self._forget(np.ones(1, bool))

    def seed(self, seed: Any) -> None:
        """Restart the policy's random numbers."""
        self._rng = np.random.default_rng(seed)

    def __call__(self, observations: Any) -> Any:
        if isinstance(observations, Mapping):
            if not observations:
                return {}
            if self.memory_size:  # each on its own, since agents may leave the dict
                return {agent: self(seen) for agent, seen in observations.items()}
            return dict(zip(observations, self(list(observations.values())), strict=True))
        array = np.asarray(observations, np.float32)
        n_agents, rest = divmod(array.shape[-1] if array.ndim else 0, self._size)
        if rest or not n_agents:
            raise ValueError(
                f"Observations of shape {array.shape} are not from this policy's environment, "
                f"where each agent has {self._size} features. Make the policy for the env in use."
            )
        rows = np.ascontiguousarray(array).reshape(-1, self._size)
        if not all_finite(rows):
            raise ValueError("Observations must be finite, but found NaN or infinity.")
        if (
            len(self.teams) == 1
            and (rows[:, features.IS_EVADER] != TEAMS.index(self.teams[0])).any()
        ):
            raise other_team_error(self)
        if self.memory_size and self.settings.has_limits:
            self.memory(rows)[rows[:, features.ELAPSED] == 0] = np.inf
        return self._act(rows).reshape(array.shape[:-1] + self._format.shape_for(n_agents))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action and an unchanged state, as from a Stable-Baselines3 model."""
        if episode_start is not None and np.any(episode_start):
            self._forget(np.ravel(episode_start).astype(bool))
        return self(observation), state

    def memory(self, rows: Array) -> Array:
        """(K, memory_size) to read and write, for (K, features). It is infinite at a start.

        It lasts from call to call, so give the policy the same games in the same order. With
        limits, an observation tells of a new episode; without, `reset` or `predict` must.
        """
        if self._lent is not None:
            return self._lent
        observers = np.rint(rows[:, features.OWN_INDEX] * self._n_players).astype(np.int64)
        key = threading.get_ident(), observers.tobytes()
        if key not in self._memories:
            self._memories[key] = np.full((len(rows), self.memory_size), np.inf)
        return self._memories[key]

    def act_from(self, observations: Array, memory: Array) -> Array:
        """The actions for (..., features), from a (..., memory_size) memory that this updates."""
        borrower = copy.copy(self)
        borrower._lent = memory.reshape(-1, self.memory_size)  # noqa: SLF001
        return borrower(observations)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _memories=with_own_arrays(state.get("_memories", {})))

    def __copy__(self) -> Self:
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        return clone

    def _forget(self, episode_start: Array) -> None:
        """Of the games that begin an episode."""
        for key, memory in list(self._memories.items()):
            if key[0] != threading.get_ident():
                continue
            if episode_start.all():
                del self._memories[key]
            elif len(memory) % len(episode_start) == 0:
                memory.reshape(len(episode_start), -1)[episode_start] = np.inf

    def _configure(self, settings: Settings) -> None:
        self.settings, self._format = settings, ActionFormat(settings)
        self._n_players = settings.n_pursuers + settings.n_evaders
        self._size = settings.observation_size
        self._memories: dict[tuple[int, bytes], Array] = {}  # by thread and observers

    @abstractmethod
    def _act(self, rows: Array) -> Array:
        """One action for each row of (K, features)."""


class BuiltIn(Policy):
    """One of ours, which takes all that it needs of a game in `_configure`."""

    # By team, the tasks on which shipped weights were trained; empty if they suit any size.
    shipped_for: Mapping[str, tuple[str, ...]] | None = None

    def for_settings(self, settings: Settings) -> Self:
        policy = copy.copy(self)  # always, so that threads share neither noise nor memory
        policy._configure(settings)  # noqa: SLF001
        return policy


def other_team_error(policy: Policy) -> ValueError:
    return ValueError(
        f"This {policy.name!r} policy plays only the {policy.teams[0]}. "
        "Use another one for the other team."
    )
