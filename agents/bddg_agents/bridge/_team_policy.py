"""One team's policy, whatever form it came in."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np

from bddg_agents._legacy import upgrade_team_policy
from bddg_agents._policy import BuiltIn, Policy
from bddg_agents.bridge import _torch
from bddg_agents.bridge._adapters import ModelPlayer, ModulePlayer
from bddg_agents.bridge._checks import check_repeats, pooling_of
from bddg_agents.bridge._contract import ObservationFunction, Role, SinglePlayer
from bddg_agents.bridge._fit import made_for
from bddg_agents.bridge._history import solver_use_in, solver_use_of, trained_steps_of
from bddg_agents.bridge._loading import NamedPolicy, draws_of, is_named, label_of, load
from bddg_agents.bridge._players import player_for
from bddg_agents.bridge._remarks import is_saddle_point, remarks_on
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array, one_of

_CHANNELS = ("heard", "muted", "shuffled")


class TeamPolicy(NamedPolicy):
    """Plays one team in a batch of games, and keeps the policy's memory of each.

    It serves as a policy itself, for the same team, with its name and its observation function. So
    `opponent=TeamPolicy(network, settings, team, observation=show)` is shown that function's rows.

    Args:
        policy: Any form that `bddg_training.evaluate` accepts.
        settings: The game's.
        team: "pursuers" or "evaders".
        name: What results call it.
        observation: A function from `Games` to (games, agents, features), whose rows the policy
            reads. Our agents and other subclasses of `Policy` read the standard ones regardless.
        messages: "heard"; or "muted", or "shuffled" between the games of a batch.
        stochastic: The policy samples its actions. A model is then asked to sample, and a
            distribution or logits are sampled from.

    Attributes:
        label: The policy's name in results.
        default_name: That label, if nobody chose it and it is only a function's or a class's name.
        agents: Where the team stands on the agent axis.
        observation: The function behind `observe`, or None if that gives the standard observation.
        is_saddle_point: Whether its actions are those of `Games.optimal_actions`.
        is_stochastic: Whether it is declared to sample its actions, or is one of our noisy agents.
    """

    def __init__(
        self,
        policy: Any,
        settings: Settings,
        team: str,
        *,
        name: str | None = None,
        observation: Callable[[Games], Any] | None = None,
        messages: str = "heard",
        stochastic: bool = False,
    ) -> None:
        if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"A policy's name must be one line of text, not {name!r:.100}.")
        if not (observation is None or callable(observation)):
            raise TypeError(
                f"observation must be a function of the games, not {observation!r:.100}."
            )
        self.team, self.agents, self.label = team, settings.team(team), name or label_of(policy)
        self.messages: str = policy.messages if isinstance(policy, TeamPolicy) else "heard"
        if one_of("messages", messages, _CHANNELS) != "heard":
            if not settings.limits(team).message_size:
                raise ValueError(f"The {team} send no messages here, so none can be {messages}.")
            self.messages, self.label = messages, f"{self.label} ({messages})"
        self.default_name = None if name or is_named(policy) else self.label
        self._settings, self.source = settings, (load(policy, settings), observation, stochastic)
        self._player = player_for(
            self.source[0], Role(settings, team, None, observation, stochastic)
        )
        self._singles = list(self._player.singles())
        self.observation = _shared_observation(self._singles)
        self.is_stochastic = any(single.is_stochastic for single in self._singles)
        first = self._singles[0]
        is_exact = self._player is first and is_saddle_point(first.policy)
        self.is_saddle_point = is_exact and first.policy.matches_optimal_actions(team)
        self._state: Any = None
        self._is_new = True

    def act(self, games: Games) -> Array:
        """The team's actions in these games."""
        if not self.is_saddle_point:
            return self(self.observe(games), np.logical_not(games.steps))
        settings = self._settings
        if settings.hand_over == "choice" and self.team == "evaders" and not settings.carrier:
            return np.zeros((len(games), settings.n_evaders), np.int64)  # they have no choice
        return games.optimal_actions(self.team)

    def observe(self, games: Games) -> Array:
        """(games, teammates, features): what this policy is shown of these games."""
        return games.observe(self.team, self.observation)

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        """As `predict`, but it keeps the state from call to call, and returns only the actions."""
        if self._is_new:
            episode_start, self._is_new = np.ones(len(observations), bool), False
        actions, self._state = self.predict(observations, self._state, episode_start)
        return actions

    def predict(self, observations: Array, state: Any, episode_start: Array) -> tuple[Array, Any]:
        """(games, teammates, ...) actions and the next state, from (games, teammates, features).

        `episode_start` says for each game whether this is its first step. The first state is None.
        """
        actions, state = self._player.predict(observations, state, np.asarray(episode_start, bool))
        if self.messages == "heard":
            return actions, state
        # Messages move by half the batch, since a search keeps the games of a start together.
        form = ActionFormat(self._settings)
        others = np.roll(form.messages(actions), len(actions) // 2, axis=0)
        is_sent = self.messages == "shuffled" and len(actions) > 1
        return form.with_messages(actions, others * is_sent), state

    def branch(self, state: Any, games: Array) -> Any:
        """The state of the games at these indices, which may repeat. See `needs_replay`."""
        return self._player.branch(state, np.asarray(games))

    @property
    def needs_replay(self) -> bool:
        """Whether the policy has a memory that `branch` cannot copy."""
        return self._player.needs_replay

    @property
    def memory_size(self) -> int:
        """The numbers in a state, for each agent."""
        size = sum(single.state_size for single in self._singles)
        return -(-size // (self.agents.stop - self.agents.start))

    @property
    def may_remember(self) -> bool:
        """Whether the policy has a state, or declares a memory of its own."""
        return self.needs_replay or self.memory_size > 0

    def seed(self, seed: Any) -> None:
        """Restart the random numbers of reference agents, and the draws of a `Mixture`."""
        if seed is not None:
            entropy = [int(item) for item in np.ravel(seed) if item is not None]
            self._player.seed([*entropy, self.agents.start])

    def sampling_from(self, seed: int) -> AbstractContextManager[None]:
        """A block in which a stochastic policy of yours finds the global generators seeded."""
        is_needed = any(single.is_stochastic for single in self._users_players)
        return _torch.seeded_generators(seed) if is_needed else nullcontext()

    def with_sampling_models(self) -> "TeamPolicy":
        """A copy in which each model or PyTorch module samples, as with `stochastic=True`."""
        sampler = TeamPolicy(self, self._settings, self.team)
        for single in sampler._singles:
            if isinstance(single, ModelPlayer | ModulePlayer):
                sampler.is_stochastic = single.is_stochastic = True
        return sampler

    def check_repeats(self, starts: Games) -> None:
        """Refuse a policy that samples or remembers without declaring so, as `evaluate` does.

        The policy is asked about a few steps of play from these games, which stay as they are.
        """
        if doubtful := [single for single in self._users_players if not single.is_stochastic]:
            check_repeats(doubtful, starts, self.observe)

    @cached_property
    def members(self) -> list[tuple[float, "TeamPolicy"]]:
        """Each policy that a `Mixture` may draw, after its chance. Otherwise only this one."""
        policy, observation, stochastic = self.source
        if len(drawn := draws_of(policy, self._settings.agents[self.agents])) == 1:
            return [(1.0, self)]
        how: dict[str, Any] = {"observation": observation, "stochastic": stochastic}
        how["messages"] = self.messages
        return [(chance, TeamPolicy(p, self._settings, self.team, **how)) for chance, p in drawn]

    @property
    def knows_units(self) -> bool:
        """Whether the policy tells in which units it needs its observations."""
        return all(isinstance(p, Policy) or made_for(p).get("units") for p in self._policies)

    @property
    def is_bound(self) -> bool:
        """Whether the policy was made for these settings, and can play under no others."""
        return any(isinstance(single.policy, Policy) for single in self._users_players)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """What its name leaves unsaid, such as "targets from the solver"."""
        settings, team = self._settings, self.team
        remarks = [remark for part in self._policies for remark in remarks_on(part, settings, team)]
        if self.observation and settings.limits(team).on_sensing:
            remarks.append("its own observation function, which can see past the limits")
        if any(single.is_stochastic for single in self._users_players):
            remarks.append("it samples its actions")
        return tuple(dict.fromkeys(filter(None, [*remarks, self.pooling])))

    @cached_property
    def pooling(self) -> str | None:
        """The remark that agents without a shared view do or may read each other's rows, if so.

        To find out, this lets the policy play some games. Ask between episodes.
        """
        is_alone = self.agents.stop - self.agents.start == 1
        if is_alone or self._settings.limits(self.team).shared_view:
            return None
        return pooling_of(self._player, self._settings, self.observe)

    @cached_property
    def solver_use(self) -> list[str]:
        """The help from the solver that the policy has or had, as far as it can tell.

        Your own policy declares it with an attribute of this name.
        """
        return sorted({use for policy in self._policies for use in solver_use_of(policy)})

    @cached_property
    def trained_steps(self) -> int | None:
        """The steps of games that the policy trained for, or None if it does not say.

        Your own policy declares them with an attribute of this name.
        """
        counts = map(trained_steps_of, self._policies)
        return max((count for count in counts if count is not None), default=None)

    @staticmethod
    def solver_use_in(settings: Settings, opponent: Any = None) -> list[str]:
        """The help from the solver that a learner has in this game, against this opponent."""
        return solver_use_in(settings, opponent)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_singles" in state:
            vars(self).update(state)
        else:
            upgrade_team_policy(self, state)

    @property
    def _policies(self) -> list[Any]:
        return [single.policy for single in self._singles]

    @property
    def _users_players(self) -> list[SinglePlayer]:
        return [single for single in self._singles if not isinstance(single.policy, BuiltIn)]


def _shared_observation(players: Sequence[SinglePlayer]) -> ObservationFunction:
    """One function for all the players. If they read several, each player is told its columns."""
    roles = {player.role.observation: player.role for player in players}
    if len(roles) == 1:
        return next(iter(roles))
    edges = np.cumsum([0, *(role.input_shape()[-1] for role in roles.values())]).tolist()
    for player in players:
        place = list(roles).index(player.role.observation)
        player.columns = slice(edges[place], edges[place + 1])
    return partial(_side_by_side, list(roles))


def _side_by_side(functions: Sequence[ObservationFunction], games: Games) -> Array:
    return np.concatenate([games.observe(None, function) for function in functions], axis=-1)
