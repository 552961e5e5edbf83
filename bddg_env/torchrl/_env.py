"""An EnvBase on the batched core."""

import copy
import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from bddg_env._support import TEAMS, Array
from bddg_env.core._resets import check_options, seeded
from bddg_env.core._results import INFO_KEYS
from bddg_env.drawing._viewer import Viewer, checked_render_mode
from bddg_env.envs._attributes import ATTRIBUTES
from bddg_env.envs._base import METADATA
from bddg_env.envs._batch import BatchEnv, ManyGames
from bddg_env.envs._team import TeamVectorEnv
from bddg_env.scenarios._settings import Settings

_BY_EVADER = ("outcomes", "progress")
_TAKEN = ("state", "info", "done", "terminated", "truncated", "next", "")
_PASSED_ON = {*ATTRIBUTES, "render_mode"}
_FIXED = {
    "settings",
    "games",
    "team",
    "group",
    "num_envs",
    "num_threads",
    "n_agents",
    "autoreset_mode",
}


def make(
    num_envs: int,
    *,
    team: str | None = None,
    opponent: Any = None,
    seed: int | None = None,
    device: Any = "cpu",
    group: str | None = None,
    **settings: Any,
) -> "Env":
    """A TorchRL environment with the batch size `num_envs`, and a group for each team.

    Takes the fields of `Settings`, `num_threads`, `render_mode`, and:
        team: "pursuers" or "evaders", to have only that group.
        opponent: The other team's policy then, by default "saddle-point".
        seed: As for `set_seed`. Game i gets seed + i.
        device: For the tensors. The games run on the CPU.
        group: Another key for that one team. Scripts written for VMAS expect "agents".
    """
    batch: ManyGames
    if team is None and opponent is None:
        batch = BatchEnv(num_envs, autoreset_mode="disabled", **settings)
    else:
        team, opponent = team or "pursuers", "saddle-point" if opponent is None else opponent
        batch = TeamVectorEnv(
            num_envs, team, opponent=opponent, autoreset_mode="disabled", **settings
        )
    env = Env(batch, device, group)
    if seed is not None:
        env.set_seed(seed)
    return env


class Env(EnvBase):
    """See `make`. `opponent`, `starts` and `max_cycles` can be set; other settings are fixed.

    Attributes:
        vector_env: The environment inside, where they can be set through any wrapper.
        group_map: The agents of each group.
    """

    def __init__(self, vector_env: ManyGames, device: Any, group: str | None = None) -> None:
        size, rules = vector_env.num_envs, vector_env.settings
        super().__init__(device=device, batch_size=[size])
        self.vector_env, self._pending_seed = vector_env, None
        if group is not None and (not self.team or not isinstance(group, str) or group in _TAKEN):
            raise ValueError(f"group needs team=, and a new key such as 'agents', not {group!r}.")
        teams = [self.team] if self.team else TEAMS
        self.group_map = {group or team: rules.agents[rules.team(team)] for team in teams}
        self._places = {group or t: slice(None) if self.team else rules.team(t) for t in teams}

        def by_group(key: str, space: spaces.Space[Any]) -> Composite:
            shapes = {team: (size, len(agents)) for team, agents in self.group_map.items()}
            groups = {
                team: Composite({key: _spec(space, shape)}, shape=shape)
                for team, shape in shapes.items()
            }
            return Composite(groups, shape=(size,))

        seen = by_group("observation", vector_env._observation_space())
        seen["state"] = _spec(vector_env.single_state_space, (size,))
        seen["info"] = Composite({key: Unbounded((size, 1)) for key in INFO_KEYS}, shape=(size,))
        for key in _BY_EVADER[: 1 + (rules.reward in ("closing", "progress"))]:
            seen["info", key] = Unbounded((size, rules.n_evaders))
        flag = Categorical(2, (size, 1), dtype=torch.bool)
        flags = {key: flag.clone() for key in ("done", "terminated", "truncated")}
        self.observation_spec = seen.to(device)
        self.action_spec = by_group("action", vector_env.games.action_format.space()).to(device)
        self.reward_spec = by_group("reward", spaces.Box(-np.inf, np.inf, (1,))).to(device)
        self.done_spec = Composite(flags, shape=(size,)).to(device)

    def __getattr__(self, name: str) -> Any:
        if name in _PASSED_ON or name in ("opponent", "num_envs", "games"):
            return getattr(self.vector_env, name)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "opponent":
            self.set_opponent(value)
        elif name in _PASSED_ON:
            setattr(self.vector_env, name, value)
        elif name in _FIXED or name == "seed":
            cure = "Call set_seed" if name == "seed" else "Make another"
            raise AttributeError(f"{name} cannot be set once an environment is made. {cure}.")
        else:
            super().__setattr__(name, value)

    def __copy__(self) -> Self:
        """A shallow copy would play the same games."""
        return copy.deepcopy(self)

    @property
    def settings(self) -> Settings:
        """The rules in force."""
        return self.vector_env.settings

    @property
    def unwrapped(self) -> Self:
        """This environment, also from behind transforms, as in Gymnasium."""
        return self

    @property
    def team(self) -> str | None:
        """The learner's side, or None where it steers both."""
        return getattr(self.vector_env, "team", None)

    @property
    def n_agents(self) -> int:
        """In all groups together."""
        return sum(map(len, self.group_map.values()))

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        if not isinstance(self.vector_env, TeamVectorEnv):
            raise ValueError("You steer both teams here. Make the environment with team=.")
        self.vector_env.set_opponent(opponent)

    def render(self, mode: str | None = None) -> Any:
        """A frame of the first game in "rgb_array" mode, or a window. By default `render_mode`."""
        mode = checked_render_mode(mode or self.render_mode, METADATA["render_modes"])
        return self._viewer.render(self.vector_env.games, 0, mode)

    def close(self, *args: Any, **kwargs: Any) -> None:
        """Close the games, and the window if there is one."""
        self.vector_env.close()
        self._viewer.close()
        super().close(*args, **kwargs)

    @cached_property
    def _viewer(self) -> Viewer:
        return Viewer()

    @property
    def _groups(self) -> dict[str, str]:
        """The key of each team."""
        return dict(zip([self.team] if self.team else TEAMS, self.group_map, strict=True))

    def _set_seed(self, seed: Any) -> None:
        """Each game takes its seed at its own next reset."""
        seeded(seed, np.arange(self.num_envs), self.num_envs)  # refuses a bad one at once
        self._pending_seed = seed

    def _reset(self, tensordict: TensorDict | None = None, **arguments: Any) -> TensorDict:
        """Resets the games marked in "_reset", or all. Takes `seed` and `scenario`."""
        options = {**(arguments.pop("options", None) or {}), **arguments}
        given_seed = options.pop("seed", None)
        check_options(options)
        if ignored := set(options) - {"scenario", "reset_mask"}:
            warnings.warn(f"reset takes seed and scenario, not {min(ignored)}.", stacklevel=3)
        mask = None if tensordict is None else tensordict.get("_reset", None)
        if mask is not None and not mask.all():
            options["reset_mask"] = mask.cpu().numpy().ravel()
        seed = self._pending_seed if given_seed is None else given_seed
        now, later = _split(seed, options.get("reset_mask"), self.num_envs)
        observations, info = self.vector_env.reset(seed=now, options=options)
        self._pending_seed = later
        return self._result(observations, info)

    def _skip_tensordic(self, tensordict: TensorDict) -> TensorDict:
        """So misspelt, TorchRL 0.11 calls this when "_step" holds every game back."""
        return self._skip_tensordict(tensordict)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        """Games whose "_step" is False stand still, and are paid nothing."""
        parts = [tensordict[team, "action"].detach().cpu().numpy() for team in self.group_map]
        actions, mask = np.concatenate(parts, axis=1), tensordict.get("_step", None)
        held = np.zeros(0, int) if mask is None else np.flatnonzero(~mask.cpu().numpy())
        actions[held] = 0
        if len(parts) == 1:  # a team's actions lie end to end
            actions = actions.reshape(self.vector_env.action_space.shape or ())
        truncated = self.vector_env.games._games["truncated"]
        before, truncated[held] = truncated[held], True  # a game that is over stands still
        try:
            observations, rewards, *_, info = self.vector_env.step(actions)
        finally:
            truncated[held] = before
        result = self._result(observations, info)
        for team, place in self._places.items():
            paid = info.get("rewards", rewards).reshape(len(rewards), -1, 1)[:, place]
            result[team, "reward"] = self._tensor(np.broadcast_to(paid, (*result[team].shape, 1)))
        return result

    def _result(self, observations: Array, info: dict[str, Array]) -> TensorDict:
        games, size = self.vector_env.games, len(observations)
        rows = observations.reshape(size, self.n_agents, -1)
        flags = {
            "done": ~games.running,
            "terminated": ~games.running,  # the step limit settles the game too
            "truncated": games.truncated,
        }
        entries: dict[str, Any] = {
            key: self._tensor(flag[:, None], bool) for key, flag in flags.items()
        }
        entries["state"] = self._tensor(games.states())
        entries["info"] = {key: self._tensor(info[key][:, None]) for key in INFO_KEYS}
        entries["info"] |= {key: self._tensor(info[key]) for key in _BY_EVADER if key in info}
        for team, place in self._places.items():
            seen = self._tensor(rows[:, place])
            entries[team] = TensorDict({"observation": seen}, seen.shape[:2], device=self.device)
        return TensorDict(entries, [size], device=self.device)

    def _tensor(self, array: Array, dtype: Any = np.float32) -> torch.Tensor:
        return torch.from_numpy(np.require(array, dtype, ["C", "W"])).to(self.device)


def _split(seed: Any, mask: Array | None, size: int) -> tuple[Any, Any]:
    """The seeds of the games that reset now, and those that must wait; or None for no seeds."""
    if seed is None or mask is None:
        return seed, None
    seeds: list[Any] = [None] * size
    for index, own in zip(*seeded(seed, np.arange(size), size), strict=True):
        seeds[index] = int(own)
    parts = (
        [s if m == is_now else None for s, m in zip(seeds, mask, strict=True)]
        for is_now in (True, False)
    )
    now, later = (part if part.count(None) < size else None for part in parts)
    return now, later


def _spec(space: Any, lead: tuple[int, ...]) -> Any:
    if isinstance(space, spaces.Discrete):
        return Categorical(int(space.n), lead)
    if not space.is_bounded():
        return Unbounded((*lead, *space.shape))
    low, high = torch.tensor(space.low), torch.tensor(space.high)
    return Bounded(low, high, space.shape).expand(*lead, *space.shape)
