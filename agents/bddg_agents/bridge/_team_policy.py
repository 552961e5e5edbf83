"""One team's policy, whatever form it came in."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bddg_agents._policy import BuiltIn, Policy
from bddg_agents.bridge._channel import CHANNELS, pooling_of, tampered
from bddg_agents.bridge._fit import made_for
from bddg_agents.bridge._groups import PerAgent
from bddg_agents.bridge._history import solver_use_in, solver_use_of, trained_steps_of
from bddg_agents.bridge._loading import Assigned, draws_of, is_named, label_of, load
from bddg_agents.bridge._remarks import is_saddle_point, remarks_on
from bddg_agents.bridge._seating import Seating
from bddg_agents.bridge._seats import Player, Seat, keep_apart
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array, one_of


class TeamPolicy(Assigned):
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

    Attributes:
        label: The policy's name in results.
        default_name: That label, if nobody chose it and it is only a function's or a class's name.
        agents: Where the team stands on the agent axis.
        observation: The function behind `observe`, or None if that gives the standard observation.
        is_saddle_point: Whether its actions are those of `Games.optimal_actions`.
    """

    observation: Callable[[Games], Any] | None = None
    messages = "heard"

    def __init__(
        self,
        policy: Any,
        settings: Settings,
        team: str,
        *,
        name: str | None = None,
        observation: Callable[[Games], Any] | None = None,
        messages: str = "heard",
    ) -> None:
        if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ValueError(f"A policy's name must be one line of text, not {name!r:.100}.")
        if not (observation is None or callable(observation)):
            raise TypeError(
                f"observation must be a function of the games, not {observation!r:.100}."
            )
        self.team, self.agents, self.label = team, settings.team(team), name or label_of(policy)
        self.messages = policy.messages if isinstance(policy, TeamPolicy) else "heard"
        if one_of("messages", messages, CHANNELS) != "heard":
            if not settings.limits(team).message_size:
                raise ValueError(f"The {team} send no messages here, so none can be {messages}.")
            self.messages, self.label = messages, f"{self.label} ({messages})"
        self._settings = settings
        self.default_name = None if name or is_named(policy) else self.label
        self.source = load(policy, settings), observation
        seating = Seating(settings, team, self.label)
        self._player: Player = seating.player(*self.source)
        seats = list(self._player.seats())
        self.observation = seating.observation_for(seats)
        keep_apart(seats)
        is_exact = self._player is seats[0] and is_saddle_point(self._parts[0])
        self.is_saddle_point = is_exact and self._parts[0].matches_optimal_actions(team)
        self._is_new = True

    def keep_apart_from(self, other: "TeamPolicy") -> None:
        """Before they meet, give this a copy of any object in which both would keep a memory."""
        keep_apart([*other._player.seats(), *self._player.seats()])  # noqa: SLF001

    @cached_property
    def members(self) -> list[tuple[float, "TeamPolicy"]]:
        """Each policy that a `Mixture` may draw, after its chance. Otherwise only this one."""
        policy, observation = self.source
        if len(drawn := draws_of(policy, self._settings.agents[self.agents])) == 1:
            return [(1.0, self)]
        how: dict[str, Any] = {"observation": observation, "messages": self.messages}
        return [(chance, TeamPolicy(p, self._settings, self.team, **how)) for chance, p in drawn]

    @property
    def knows_units(self) -> bool:
        """Whether the policy tells in which units it needs its observations."""
        return all(isinstance(part, Policy) or made_for(part).get("units") for part in self._parts)

    @property
    def is_bound(self) -> bool:
        """Whether the policy was made for these settings, and can play under no others."""
        return any(isinstance(p, Policy) and not isinstance(p, BuiltIn) for p in self._parts)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """What its name leaves unsaid, such as "targets from the solver".

        Without a shared view, this lets the policy play some trials. Ask between episodes.
        """
        settings, team = self._settings, self.team
        remarks = [remark for part in self._parts for remark in remarks_on(part, settings, team)]
        if self.observation and settings.limits(team).on_sensing:
            remarks.append("its own observation function, which can see past the limits")
        return tuple(dict.fromkeys(filter(None, [*remarks, self.pooling])))

    @cached_property
    def pooling(self) -> str | None:
        """The remark that agents without a shared view do or may read each other's rows, if so."""
        return pooling_of(self, self._settings)

    @cached_property
    def solver_use(self) -> list[str]:
        """The help from the solver that the policy has or had, as far as it can tell.

        Your own policy declares it with an attribute of this name.
        """
        return sorted({use for part in self._parts for use in solver_use_of(part)})

    @cached_property
    def trained_steps(self) -> int | None:
        """The steps of games that the policy trained for, or None if it does not say.

        Your own policy declares them with an attribute of this name.
        """
        counts = map(trained_steps_of, self._parts)
        return max((count for count in counts if count is not None), default=None)

    @staticmethod
    def solver_use_in(settings: Settings, opponent: Any = None) -> list[str]:
        """The help from the solver that a learner has in this game, against this opponent."""
        return solver_use_in(settings, opponent)

    @property
    def may_remember(self) -> bool:
        """Whether the policy learns when episodes begin, and is not known to forget each step."""
        return self._player.may_remember

    @cached_property
    def memory_size(self) -> int:
        """The numbers that each agent remembers, if `act_from` can be given them all; else 0.

        To find out, this and `may_remember` may let the policy play a few steps. Ask between
        episodes.
        """
        return self._player.memory_size

    def act_from(self, observations: Array, memory: Array) -> Array:
        """(games, teammates, ...) actions, from a memory that you keep and that this updates.

        That is (games, teammates, `memory_size`), and infinite at the start of an episode.
        """
        return self._sent(self._player.act_from(observations, memory))

    def seed(self, seed: Any) -> None:
        """Restart the random numbers of reference agents, and the draws of a `Mixture`."""
        if seed is not None:
            entropy = [int(item) for item in np.ravel(seed) if item is not None]
            self._player.seed([*entropy, self.agents.start])

    def act(self, games: Games) -> Array:
        """The team's actions in these games."""
        if self.is_saddle_point:
            return games.optimal_actions(self.team)
        return self(self.observe(games), games.steps == 0)

    def observe(self, games: Games) -> Array:
        """(games, teammates, features): what this policy is shown of these games."""
        return games.observe(self.team, self.observation)

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        """Checked (games, teammates, ...) actions, from (games, teammates, features).

        `episode_start` says for each game whether this is its first step.
        """
        if self._is_new:
            episode_start, self._is_new = np.ones(len(observations), bool), False
        return self._sent(self._player(observations, np.asarray(episode_start, bool)))

    def _sent(self, actions: Array) -> Array:
        if self.messages == "heard":
            return actions
        return tampered(actions, self.messages, ActionFormat(self._settings))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if actors := vars(self).pop("_actors", None):  # from a release without seats
            action_format, seats = vars(self).pop("_format"), []
            settings = self._settings = action_format.space().made_for["settings"]
            for agent, actor in actors:
                actor.action_format, agent = action_format, agent if type(agent) is int else None
                seats.append(Seat(actor, settings, self.team, agent, self.label))
            parts = vars(self).pop("_parts", None) or [actor.policy for _, actor in actors]
            each = dict(zip(settings.agents[self.agents], parts, strict=False))
            self._player = seats[0] if seats[0].agent is None else PerAgent(seats)
            self.source = parts[0] if seats[0].agent is None else each, None

    @property
    def _parts(self) -> Sequence[Any]:
        """The single policies that play."""
        return [seat.actor.policy for seat in self._player.seats()]
