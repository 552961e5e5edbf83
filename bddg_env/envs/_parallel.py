"""The PettingZoo environments."""

import copy
from collections.abc import Mapping
from operator import itemgetter
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from bddg_env._records import TERMINAL
from bddg_env._support import TEAMS, Array
from bddg_env.core._games import NotRunningError
from bddg_env.core.speed._single import Outcome
from bddg_env.envs._attributes import ATTRIBUTES
from bddg_env.envs._base import METADATA, SingleGame

_PASSED_ON = {
    *ATTRIBUTES,
    "games",
    "np_random",
    "opponent",
    "remove_finished",
    "render_mode",
    "set_opponent",
    "settings",
    "team",
}
_ByAgent = dict[str, Any]
_Step = tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, _ByAgent]


class BorderDefenseEnv(SingleGame, ParallelEnv):
    """The game as a PettingZoo parallel environment. See `parallel_env`."""

    metadata = METADATA | {"name": "border_defense_v1", "is_parallelizable": True}

    def __init__(
        self,
        *,
        render_mode: str | None = None,
        remove_finished: bool = False,
        team: str | None = None,
        opponent: Any = None,
        **settings: Any,
    ) -> None:
        super().__init__(render_mode, settings)
        if team is not None or opponent is not None:
            self._take_side(team or "pursuers", "saddle-point" if opponent is None else opponent)
        self.remove_finished = remove_finished
        self.possible_agents = names = self.settings.agents[self._own]
        self.agents: list[str] = []
        action_format = self._games.action_format
        self.observation_spaces = {agent: self._observation_space() for agent in names}
        self.action_spaces = {agent: self._own_action_space(1) for agent in names}
        self._actions_of = itemgetter(*names)  # of a single name, it gives no tuple
        self._stacked_shape = (len(names),) * (len(names) > 1) + action_format.shape

    @property
    def remove_finished(self) -> bool:
        """Whether an agent leaves `agents` when it finishes. It can be set."""
        return self._removes_finished

    @remove_finished.setter
    def remove_finished(self, removes: bool) -> None:
        settings = self.settings
        for team in TEAMS:
            members = settings.agents[settings.team(team)]
            talks = settings.limits(team).message_size and len(members) > 1
            # With a single evader, everyone finishes at once.
            is_silenced = settings.n_evaders > 1 and members[0] in settings.agents[self._own]
            if removes and talks and is_silenced:
                raise ValueError(
                    f"remove_finished=True would silence {team} that have finished, while their "
                    "teammates may still need their messages. Use remove_finished=False, and "
                    'info["active"] to tell who has finished.'
                )
        self._removes_finished = bool(removes)

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[_ByAgent, _ByAgent]:
        """Start an episode. `options={"scenario": ...}` sets its start."""
        self._reset_games(seed, options)
        self.agents = self.possible_agents.copy()
        observations, *_, infos = self._by_agent(*self._play(False))
        return observations, infos

    def step(self, actions: _ByAgent) -> _Step:
        if not self.agents:
            if self._games._started and not actions:  # SuperSuit steps once more after the end
                return {}, {}, {}, {}, {}
            self._require_running()
        self._act(self._stacked(actions))
        rows, outcome = self._play(True)
        step = self._by_agent(rows, outcome)
        if self._own_rewards:
            step[1].update(zip(self.possible_agents, self._own_rewards, strict=True))
        if self._removes_finished or len(self.agents) < len(self.possible_agents):
            self._remove_finished(*step)
        if not self._is_running:
            self.agents = []
        return step

    def _by_agent(self, rows: Array, outcome: Outcome) -> _Step:
        reward, terminated, truncated = outcome[:3]
        observations, rewards, terminations, truncations, infos = {}, {}, {}, {}, {}
        n_pursuers, active = self._games._rules.n_pursuers, self._active.tolist()
        shared, first = self._info(outcome), self._own.start
        for index, agent in enumerate(self.possible_agents, first):
            observations[agent] = rows[index - first]
            rewards[agent] = reward if index < n_pursuers else 0.0 - reward
            terminations[agent], truncations[agent] = terminated, truncated
            infos[agent] = info = shared.copy()
            info["active"] = active[index]
        return observations, rewards, terminations, truncations, infos

    def _stacked(self, actions: _ByAgent) -> Array:
        """One checked row per possible agent."""
        action_format, names = self._games.action_format, self.possible_agents
        if len(self.agents) == len(names):
            try:
                if len(actions) == len(names):
                    return action_format.checked(self._actions_of(actions), self._stacked_shape)
            except (IndexError, KeyError, TypeError, ValueError):
                pass  # going agent by agent finds the one to name
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict from agent to action, not {actions!r:.100}.")
        if unknown := [agent for agent in actions if agent not in self.action_spaces]:
            raise ValueError(f"Unknown agent {unknown[0]!r} in actions. Use those in env.agents.")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(
                f"The action of {', '.join(missing)} is missing. "
                "Every agent in env.agents needs one, even when inactive."
            )
        rows = np.zeros((len(names), action_format.width))
        for agent in self.agents:
            rows[names.index(agent)] = self._checked(agent, actions[agent])
        return rows

    def _checked(self, agent: str, action: Any) -> Array:
        action_format = self._games.action_format
        if action_format.shape == (1,) and np.isscalar(action):  # an angle is just a number
            action = [action]
        return action_format.checked(action, action_format.shape, f"The action of {agent}")

    def _remove_finished(self, *step: _ByAgent) -> None:
        _, rewards, terminations, truncations, infos = step
        for agent in set(self.possible_agents) - set(self.agents):
            for by_agent in step:
                del by_agent[agent]
        if not self.remove_finished:  # it was turned off in this episode
            return
        for agent, info in infos.items():
            if not info["active"]:
                terminations[agent], truncations[agent] = True, False
                if self._games._rules.reward == TERMINAL:  # it will not be there at the end
                    rewards[agent] = info["score"] * (1 if agent.startswith("pursuer") else -1)
        self.agents = [agent for agent in self.agents if infos[agent]["active"]]


class BorderDefenseAECEnv(parallel_to_aec_wrapper):
    """Agents act in turn, and everyone moves once the last has. See `env`."""

    def step(self, action: Any) -> None:
        # The conversion holds actions back, so a bad one would fail on another agent's turn.
        if not getattr(self, "agents", None):
            raise NotRunningError("No episode is running. Call reset() before step().")
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            self.env._checked(agent, action)
            action = np.array(action)
        elif action is not None:
            raise ValueError(f"{agent} is done, so its action must be None.")
        super().step(action)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


def _passed_on(name: str) -> property:
    return property(
        lambda self: getattr(self.env, name), lambda self, value: setattr(self.env, name, value)
    )


for _name in _PASSED_ON:
    setattr(BorderDefenseAECEnv, _name, _passed_on(_name))


def parallel_env(**arguments: Any) -> BorderDefenseEnv:
    """The game as a PettingZoo parallel environment.

    Takes the fields of `Settings`, and:
        reward: May be a function of two `Games`, those before and after a step. It returns the
            pursuers' rewards as (games,), or everyone's as (games, agents).
        observation: A function from `Games` to (games, agents, features), to show instead.
        render_mode: None, "rgb_array" or "human".
        remove_finished: Drop an agent from `agents` when it finishes. Its rewards stop there;
            with the terminal reward it is paid the score so far. It is refused where that would
            cut off an agent's messages.
        team: "pursuers" or "evaders", to have only that team's agents.
        opponent: The other team's policy then, by default "saddle-point".
    """
    return BorderDefenseEnv(**arguments)


def env(**arguments: Any) -> BorderDefenseAECEnv:
    """The game as a PettingZoo AEC environment, with the arguments of `parallel_env`."""
    return BorderDefenseAECEnv(parallel_env(**arguments))
