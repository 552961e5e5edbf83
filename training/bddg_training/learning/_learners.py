"""The Stable-Baselines3 models of a run, with their hyperparameters."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import ConstantSchedule
from torch import nn

from bddg_agents import Learned, TeamPolicy
from bddg_agents.networks import PILOT_SCALE, PILOT_SHIFT, Network
from bddg_env import Settings
from bddg_env._support import TEAMS
from bddg_training.learning._choosing import ChoicePolicy, ChoiceVecEnv
from bddg_training.learning._config import TrainConfig
from bddg_training.learning._export import to_network
from bddg_training.learning._learner import Learner
from bddg_training.learning._vec_env import REWARDS_BY_EVADER, SB3VecEnv

_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_ROLLOUT = 64  # steps of each game in a turn
_CHOICE_GAMES = 256
_REPLAY_SIZE = 200_000
_MAX_BYTES = 2**31


class EngagementFeatures(BaseFeaturesExtractor):
    """`pilot_features` for each agent in an observation. Checkpoints name this class."""

    def __init__(self, observation_space: spaces.Box, each: int) -> None:
        super().__init__(observation_space, observation_space.shape[0] // each * len(PILOT_SCALE))
        self._each = each
        self._scale, self._shift = torch.tensor(PILOT_SCALE), torch.tensor(PILOT_SHIFT)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        engagements = observations.reshape(-1, self._each)[:, : len(PILOT_SCALE)].contiguous()
        return (engagements * self._scale).sub_(self._shift).view(len(observations), -1)


class SB3Learner(Learner):
    """A pilot for each team that learns, and an assignment scorer if its pursuers choose."""

    def __init__(self, config: TrainConfig, task: Settings) -> None:
        super().__init__(config, task)
        chooses = task.pursuers_choose and "pursuers" in config.teams
        self.roles = [*config.teams, *["assignment"] * chooses]
        self.turn_steps = _ROLLOUT * _games_in_play(config, task)
        is_dense = _is_myopic(config) or config.reward == "closing"
        is_easy = config.algorithm != "ppo" or (is_dense and not task.pursuers_choose)
        self.default_steps = (80 if is_easy else 200) * self.turn_steps
        pilot = Settings.from_arguments(**_pilot_settings(config, task, config.teams[0]))
        opponent = None if config.team == "both" else config.opponent
        # The assignment scorer is paid the value of its choice.
        game = replace(pilot, reward="shaped") if chooses else pilot
        self.solver_use = TeamPolicy.solver_use_in(game, opponent)

    def start(self, checkpoint: Path | None) -> None:
        self._check_memory()
        self._models = [_Model(role, self.config, self.task, checkpoint) for role in self.roles]

    def take_turn(self, progress: float) -> None:
        for model in self._models:
            if self.config.team == "both" and model.role in TEAMS:
                model.env.set_opponent(Learned(model.env.settings, self.networks(), {}))
            model.take_turn(progress)

    def networks(self) -> dict[str, Network]:
        return {model.role: model.network() for model in self._models}

    def save(self, folder: Path) -> None:
        for model in self._models:
            model.model.save(folder / f"{model.role}.zip")

    def _check_memory(self) -> None:
        """Refuse a task whose buffers would be huge, before any is made."""
        config, task = self.config, self.task
        sizes = [len(task.agents[task.team(team)]) for team in config.teams]
        stored = self.turn_steps * sum(sizes)
        if config.algorithm != "ppo":
            stored = 2 * _REPLAY_SIZE * (len(sizes) if config.policy == "shared" else sum(sizes))
        needed = 4 * stored * task.observation_size
        if "assignment" in self.roles:
            needed += 2**21 * task.n_pursuers * task.n_evaders  # a minibatch's activations
        if needed > _MAX_BYTES:
            raise ValueError(
                f"Training on {config.task} would take {needed / 2**30:.1f} GiB, over the limit of "
                f"{_MAX_BYTES >> 30}. Train a shared policy on a smaller task; it plays any size."
            )


class _Model:
    """One network in training: a team's pilot, or the pursuers' "assignment" scorer."""

    def __init__(
        self, role: str, config: TrainConfig, task: Settings, checkpoint: Path | None
    ) -> None:
        self.role = role
        self.env: Any
        self.model: Any
        if role == "assignment":
            self.env = ChoiceVecEnv(_CHOICE_GAMES, **task.to_dict())
            algorithm, arguments = PPO, _choice_arguments(_ROLLOUT * _games_in_play(config, task))
        else:
            self.env = _pilot_env(role, config, task)
            algorithm, arguments = _ALGORITHMS[config.algorithm], _pilot_arguments(config, self.env)
        self._top_rate, self._on_policy = arguments["learning_rate"], algorithm is PPO
        if checkpoint:
            self.model = algorithm.load(checkpoint / f"{role}.zip", self.env, device="cpu")
        else:
            self.model = algorithm(env=self.env, seed=config.seed, device="cpu", **arguments)
        self.model.set_logger(Logger(None, []))
        # Game i gets seed + i, so the runs of seeds 0 and 1 would otherwise share their starts.
        entropy = [config.seed, self.model.num_timesteps, *role.encode()]
        self.env.seed(int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> 2))
        if checkpoint and not self._on_policy:
            self.model.learning_starts = 0  # refill the replay buffer by the policy, not at random

    def take_turn(self, progress: float) -> None:
        """Collect one rollout and learn from it, `progress` of the way through the run."""
        self.model.lr_schedule = ConstantSchedule(self._top_rate * (1 - progress))
        steps = self.model.n_steps if self._on_policy else _ROLLOUT
        self.model.learn(steps * self.env.num_envs, reset_num_timesteps=False, log_interval=None)

    def network(self) -> Network:
        """The deterministic policy, for NumPy."""
        policy = self.model.policy
        if self._on_policy:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        elif isinstance(self.model, SAC):
            modules = [*policy.actor.latent_pi, policy.actor.mu, nn.Tanh()]
        else:
            modules = [*policy.actor.mu]
        return to_network(modules)


def _is_myopic(config: TrainConfig) -> bool:
    """Against optimal play the shaped reward is each step's regret, so the future adds little."""
    return config.reward == "shaped" and config.faces_optimal_play


def _discount(config: TrainConfig, team: str) -> float:
    if config.gamma is not None:
        return config.gamma
    if _is_myopic(config):
        return 0.5
    if config.reward == "closing":
        return 0.99
    if config.reward == "progress" and not config.faces_optimal_play:
        return 0.997  # at 1, evaders who can outlast the step limit lose nothing by loitering
    return 0.999 if team == "pursuers" else 1.0  # discounting would pay evaders to stall


def _games_in_play(config: TrainConfig, task: Settings) -> int:
    if config.algorithm != "ppo":
        return 16
    spans = [task.team(team) for team in config.teams]
    sharing = max(span.stop - span.start for span in spans) if config.policy == "shared" else 1
    return 16 * math.ceil(16 / sharing)  # about 256 agents, in whole minibatches


def _pilot_settings(config: TrainConfig, task: Settings, team: str) -> dict[str, Any]:
    """The environment in which a team learns to steer."""
    settings: dict[str, Any] = task.to_dict() | {"reward": config.reward}
    settings["starts"]["cooperative"] = False  # a pilot must be able to work alone as well
    faces_learned_choice = team == "evaders" and not config.faces_optimal_play
    if task.pursuers_choose and not faces_learned_choice:
        settings["assignment"] = "optimal"
    if config.team == "both" and (task.n_pursuers, task.n_evaders) == (1, 1):
        settings["assignment"] = [0]  # with the filter off as well, this needs no solver
        settings["starts"]["holdable"] = task.scenario is not None
    return settings


def _pilot_env(team: str, config: TrainConfig, task: Settings) -> SB3VecEnv:
    shared = config.policy == "shared"
    return SB3VecEnv(
        _games_in_play(config, task),
        team,
        opponent="random" if config.team == "both" else config.opponent,  # until the first turn
        shared=shared,
        credit="engagement" if shared and config.reward in REWARDS_BY_EVADER else "team",
        **_pilot_settings(config, task, team),
    )


def _pilot_arguments(config: TrainConfig, env: SB3VecEnv) -> dict[str, Any]:
    network = {
        "features_extractor_class": EngagementFeatures,
        "features_extractor_kwargs": {"each": env.settings.observation_size},
        "net_arch": [64, 64],
    }
    arguments: dict[str, Any] = {
        "policy": "MlpPolicy",
        "policy_kwargs": network,
        "gamma": _discount(config, env.team),
        "learning_rate": config.learning_rate or (3e-3 if config.algorithm == "ppo" else 1e-3),
    }
    if config.algorithm == "ppo":
        arguments |= {"n_steps": _ROLLOUT, "batch_size": 1024, "n_epochs": 4}
        if _is_myopic(config) or config.reward == "closing":
            network["log_std_init"] = -0.7
            return arguments | {"gae_lambda": 0.8}
        # Fresh noise at every step averages out, and a pursuer never stumbles on a capture.
        network["log_std_init"] = -2.0
        return arguments | {"gae_lambda": 0.9, "use_sde": True, "sde_sample_freq": 16}
    if config.algorithm == "td3":
        width = np.prod(env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(np.zeros(width), np.full(width, 0.2))
    else:
        arguments["ent_coef"] = "auto_0.01"  # the rewards are small
    return arguments | {"buffer_size": _REPLAY_SIZE, "learning_starts": 2000, "gradient_steps": 2}


def _choice_arguments(turn_steps: int) -> dict[str, Any]:
    return {
        "policy": ChoicePolicy,
        "learning_rate": 1e-2,
        "n_steps": turn_steps // _CHOICE_GAMES,
        "batch_size": 1024,
        "n_epochs": 2,
    }
