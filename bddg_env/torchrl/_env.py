"""An EnvBase on the batched core."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from bddg_env._support import TEAMS, Array
from bddg_env.core.speed._blocks import INFO_KEYS
from bddg_env.envs._batch import BatchEnv, ManyGames
from bddg_env.envs._team import TeamVectorEnv
from bddg_env.rules._spaces import observation_space
from bddg_env.scenarios._settings import Settings


def make(
    num_envs: int,
    *,
    team: str | None = None,
    opponent: Any = None,
    seed: int | None = None,
    device: Any = "cpu",
    **settings: Any,
) -> "Env":
    """A TorchRL environment with the batch size `num_envs`, and a group for each team.

    Takes the fields of `Settings`, `num_threads`, `render_mode`, and:
        team: "pursuers" or "evaders", to have only that group.
        opponent: The other team's policy then, by default "saddle-point".
        seed: As for `set_seed`. Game i gets seed + i.
        device: For the tensors. The games run on the CPU.
    """
    batch: ManyGames
    if team is None and opponent is None:
        batch = BatchEnv(num_envs, autoreset_mode="disabled", **settings)
    else:
        sides: dict[str, Any] = {
            "team": team or "pursuers",
            "opponent": "saddle-point" if opponent is None else opponent,
        }
        batch = TeamVectorEnv(num_envs, autoreset_mode="disabled", **sides, **settings)
    env = Env(batch, device)
    if seed is not None:
        env.set_seed(seed)
    return env


class Env(EnvBase):
    """See `make`.

    Attributes:
        vector_env: The environment inside, whose opponent, starts and step limit can be set.
        group_map: The agents of each group.
    """

    def __init__(self, vector_env: ManyGames, device: Any) -> None:
        size, rules = vector_env.num_envs, vector_env.settings
        super().__init__(device=device, batch_size=[size])
        self.vector_env, self._pending_seed = vector_env, None
        teams = [team for team in TEAMS if getattr(vector_env, "team", team) == team]
        self.group_map = {team: rules.agents[rules.team(team)] for team in teams}
        self._places = {team: rules.team(team) if len(teams) > 1 else slice(None) for team in teams}

        def by_group(key: str, space: spaces.Space[Any]) -> Composite:
            shapes = {team: (size, len(agents)) for team, agents in self.group_map.items()}
            groups = {
                team: Composite({key: _spec(space, shape)}, shape=shape)
                for team, shape in shapes.items()
            }
            return Composite(groups, shape=(size,))

        seen = by_group("observation", observation_space(len(rules.agents)))
        seen["state"] = _spec(vector_env.single_state_space, (size,))
        seen["info"] = Composite({key: Unbounded((size, 1)) for key in INFO_KEYS}, shape=(size,))
        self._by_evader = ["outcomes", *["progress"] * (rules.reward == "progress")]
        for key in self._by_evader:
            seen["info", key] = Unbounded((size, rules.n_evaders))
        flag = Categorical(2, (size, 1), dtype=torch.bool)
        flags = {key: flag.clone() for key in ("done", "terminated", "truncated")}
        self.observation_spec = seen.to(device)
        self.action_spec = by_group("action", vector_env.games.action_format.space()).to(device)
        self.reward_spec = by_group("reward", spaces.Box(-np.inf, np.inf, (1,))).to(device)
        self.done_spec = Composite(flags, shape=(size,)).to(device)

    @property
    def settings(self) -> Settings:
        return self.vector_env.settings

    def render(self) -> Any:
        """A frame of the first game. It needs render_mode="rgb_array"."""
        return self.vector_env.frame(0)

    def close(self, *args: Any, **kwargs: Any) -> None:
        self.vector_env.close()
        super().close(*args, **kwargs)

    def _set_seed(self, seed: Any) -> None:
        self._pending_seed = seed

    def _reset(self, tensordict: TensorDict | None = None, **options: Any) -> TensorDict:
        """Resets the games marked in "_reset", or all. `scenario=` sets their starts."""
        mask = None if tensordict is None else tensordict.get("_reset", None)
        if mask is not None and not mask.all():
            options["reset_mask"] = mask.cpu().numpy().ravel()
        observations, info = self.vector_env.reset(seed=self._pending_seed, options=options)
        self._pending_seed = None
        return self._result(observations, info)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        parts = [tensordict[team, "action"].detach().cpu().numpy() for team in self.group_map]
        actions = np.concatenate(parts, axis=1)
        if len(parts) == 1:  # a team's actions lie end to end
            actions = actions.reshape(self.vector_env.action_space.shape or ())
        observations, rewards, *_, info = self.vector_env.step(actions)
        result = self._result(observations, info)
        for team, place in self._places.items():
            paid = rewards.reshape(len(rewards), -1, 1)[:, place]
            result[team, "reward"] = self._tensor(np.broadcast_to(paid, (*result[team].shape, 1)))
        return result

    def _result(self, observations: Array, info: dict[str, Array]) -> TensorDict:
        games, size = self.vector_env.games, len(observations)
        rows = observations.reshape(size, sum(map(len, self.group_map.values())), -1)
        flags = {
            "done": ~games.running,
            "terminated": games.terminated,
            "truncated": games.truncated,
        }
        entries: dict[str, Any] = {
            key: self._tensor(flag[:, None], bool) for key, flag in flags.items()
        }
        entries["state"] = self._tensor(games.states())
        entries["info"] = {key: self._tensor(info[key][:, None]) for key in INFO_KEYS}
        entries["info"] |= {key: self._tensor(info[key]) for key in self._by_evader}
        for team, place in self._places.items():
            seen = self._tensor(rows[:, place])
            entries[team] = TensorDict({"observation": seen}, seen.shape[:2], device=self.device)
        return TensorDict(entries, [size], device=self.device)

    def _tensor(self, array: Array, dtype: Any = np.float32) -> torch.Tensor:
        return torch.from_numpy(np.require(array, dtype, ["C", "W"])).to(self.device)


def _spec(space: Any, lead: tuple[int, ...]) -> Any:
    if isinstance(space, spaces.Discrete):
        return Categorical(int(space.n), lead)
    if not space.is_bounded():
        return Unbounded((*lead, *space.shape))
    return Bounded(torch.tensor(space.low), torch.tensor(space.high), space.shape).expand(
        *lead, *space.shape
    )
