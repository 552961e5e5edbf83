"""Learning the assignment: the first step of committed play, as a task of its own."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from bddg_agents.networks import PAIR_FEATURES, pair_features, targets_from_scores
from bddg_env import Games, Settings
from bddg_env._support import Array
from bddg_training.learning._vec_env import BatchedVecEnv


class ChoiceVecEnv(BatchedVecEnv):
    """Episodes of one step. The action scores every pair, and the reward is the shaped one.

    Exploring by noise on the scores keeps a team's choices compatible while it learns.
    """

    def __init__(self, num_games: int, **settings: Any) -> None:
        rules = {"assignment": "committed", "reward": "shaped"}
        self._games = Games(num_games, Settings.from_arguments(**settings | rules))
        self._n, m = self._games.settings.n_pursuers, self._games.settings.n_evaders
        features = spaces.Box(-np.inf, np.inf, (self._n, m, PAIR_FEATURES), np.float32)
        super().__init__(num_games, features, spaces.Box(-100, 100, (self._n * m,), np.float32))

    def reset(self) -> Array:
        self._games.reset(self._seeds[0])
        self._reset_seeds()
        return pair_features(self._games.observe("pursuers")[:, 0], self._n)

    def step_wait(self) -> VecEnvStepReturn:
        games = self._games
        targets = np.zeros(games.active.shape, np.int64)
        targets[:, : self._n] = targets_from_scores(self._actions.reshape(len(games), self._n, -1))
        rewards = games.step(games.action_format.encode(np.zeros((*targets.shape, 2)), targets))
        dones, infos = np.ones(len(games), bool), [dict[str, Any]() for _ in range(len(games))]
        return self.reset(), rewards.astype(np.float32), dones, infos


class _PairScorer(nn.Module):
    """Scores every pursuer-evader pair with one network, in the place of SB3's MlpExtractor."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.shape = shape
        self.latent_dim_pi, self.latent_dim_vf = shape[0] * shape[1], 64
        self.policy_net = nn.Sequential(*create_mlp(PAIR_FEATURES, 1, [64, 64], nn.Tanh))
        self.value_net = nn.Sequential(*create_mlp(int(np.prod(shape)), -1, [64], nn.Tanh))

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.policy_net(features.reshape(-1, *self.shape)).flatten(1)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.value_net(features)


class ChoicePolicy(ActorCriticPolicy):
    """A Gaussian policy whose mean is the pair scores. Checkpoints name this class."""

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _PairScorer(self.observation_space.shape)  # type: ignore[arg-type,assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5)
