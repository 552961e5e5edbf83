"""The environment and PPO settings that RLlib gets."""

from typing import Any

import numpy as np
from gymnasium import spaces
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import bddg_env
from bddg_agents.networks import PILOT_SCALE, Network, pilot_features
from bddg_env._support import TEAMS
from bddg_training.learning._export import to_network

STEPS_PER_ITERATION = 4096


class _EngagementEnv(ParallelPettingZooEnv):
    """Shows each agent its `pilot_features`, so that the result fits our policy files."""

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(bddg_env.parallel_env(**settings))
        features: Any = spaces.Box(-np.inf, np.inf, PILOT_SCALE.shape, np.float32)
        self.observation_spaces = dict.fromkeys(self.par_env.possible_agents, features)
        self.observation_space = spaces.Dict(self.observation_spaces)

    def reset(self, **arguments: Any) -> tuple[Any, ...]:
        return _as_features(*super().reset(**arguments))

    def step(self, actions: dict[str, Any]) -> tuple[Any, ...]:
        return _as_features(*super().step(actions))


def _as_features(observations: dict[str, Any], *rest: Any) -> tuple[Any, ...]:
    return {agent: pilot_features(row) for agent, row in observations.items()}, *rest


def configure(settings: bddg_env.Settings, env_runners: int, seed: int) -> PPOConfig:
    register_env("bddg-engagements", lambda config: _EngagementEnv(dict(config)))
    return (
        PPOConfig()
        .environment("bddg-engagements", env_config=settings.to_dict())
        .env_runners(num_env_runners=env_runners, num_envs_per_env_runner=16)
        .multi_agent(
            policies=set(TEAMS),
            policy_mapping_fn=lambda agent, *_, **__: agent.split("_")[0] + "s",
        )
        .rl_module(
            model_config=DefaultModelConfig(
                fcnet_hiddens=[64, 64], free_log_std=True, vf_share_layers=False
            )
        )
        .training(
            train_batch_size_per_learner=STEPS_PER_ITERATION,
            minibatch_size=512,
            num_epochs=4,
            lr=2e-3,
            gamma=0.5,
            lambda_=0.8,
        )
        .debugging(seed=seed)
    )


def actor_network(module: Any) -> Network:
    return to_network([module.encoder.actor_encoder, module.pi])
