"""Lets anything that can act play a team in a batch of games."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from bddg_agents._policy import Policy, other_team_error
from bddg_agents._registry import make
from bddg_env import ActionFormat, Settings, features
from bddg_env._support import TEAMS, Array, import_extra


class TeamPolicy:
    """Maps (games, teammates, features) to checked (games, teammates, action) for one team.

    `policy` is a name or path for `make`, a Stable-Baselines3 .zip, a "module:attribute" to
    import, an object with SB3's `predict`, or a callable on such arrays.
    """

    def __init__(self, policy: Any, settings: Settings, team: str) -> None:
        self.agents = settings.team(team)
        self.label = _label(policy)
        self._format = ActionFormat(settings)
        self._policy = _load(policy, settings)
        self._input_size = self._checked_input_size(settings, team)

    def seed(self, seed: Any) -> None:
        if seed is not None and isinstance(self._policy, Policy):
            entropy = [int(item) for item in np.ravel(seed) if item is not None]
            self._policy.seed([*entropy, self.agents.start])

    def __call__(self, observations: Array) -> Array:
        lead = observations.shape[:2]
        if self._input_size is None:
            actions = self._policy(observations)
        else:
            inputs = observations.reshape(-1, self._input_size)
            actions = self._policy.predict(inputs, deterministic=True)[0]
            if np.size(actions) == np.prod(lead) * self._format.width:
                actions = np.reshape(actions, lead + self._format.shape)
        rows = self._format.checked(actions, lead + self._format.shape, f"Actions of {self.label}")
        return rows.reshape(lead + self._format.shape)

    def _checked_input_size(self, settings: Settings, team: str) -> int | None:
        """The length of the rows that `predict` takes, or None if the policy is to be called."""
        policy = self._policy
        if isinstance(policy, Policy):
            if team not in policy.teams:
                raise other_team_error(policy)
            return None
        if not hasattr(policy, "predict"):
            if not callable(policy):
                raise TypeError(
                    f"A policy is a name, a path, a callable or has predict(); not {policy!r:.100}."
                )
            return None
        each = features.size(settings.n_pursuers + settings.n_evaders)
        whole = each * (self.agents.stop - self.agents.start)
        shape = getattr(getattr(policy, "observation_space", None), "shape", (whole,))
        if shape not in ((each,), (whole,)):
            raise ValueError(
                f"{self.label} takes observations of shape {shape}, but here one of the {team} "
                f"sees {each} features and the team {whole}. Use the task it was trained on."
            )
        return shape[0]


def teams_of(policy: Any, settings: Settings) -> tuple[str, ...]:
    """The teams that a policy can play, as far as it says."""
    loaded = _load(policy, settings)
    return loaded.teams if isinstance(loaded, Policy) else TEAMS


def _label(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    return (
        policy.name
        if isinstance(policy, Policy)
        else getattr(policy, "__name__", type(policy).__name__)
    )


def _load(source: Any, settings: Settings) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    if str(source).endswith(".zip"):
        return _load_sb3(Path(source))
    if re.fullmatch(r"[\w.]+:\w+", str(source)):
        return _imported(str(source))
    return make(source, settings)


def _imported(name: str) -> Any:
    try:
        policy = load_env_creator(name)
    except AttributeError as error:
        raise ValueError(f"Cannot load {name}: {error}. Check the name.") from None
    if not (callable(policy) or hasattr(policy, "predict")):
        raise ValueError(f"{name} is not a policy. Name a callable, or an object with predict().")
    return policy


def _load_sb3(path: Path) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such model file. Check the path.")
    sb3 = import_extra("stable_baselines3", "train")
    stored = sb3.common.save_util.load_from_zip_file(path, device="cpu")[0] or {}
    policy_class = stored.get("policy_class", object)
    for algorithm in (sb3.PPO, sb3.SAC, sb3.TD3, sb3.DQN):  # PPO also opens A2C, and TD3 DDPG
        if issubclass(policy_class, algorithm.policy_aliases["MlpPolicy"]):
            return algorithm.load(path, device="cpu")
    raise ValueError(f"{path} holds no SB3 model that we know. Load it, and pass the model.")
