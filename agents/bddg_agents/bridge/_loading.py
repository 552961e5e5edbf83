"""Policies that are given by name or path."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import load_env_creator

from bddg_agents._policy import Policy
from bddg_agents._registry import make
from bddg_agents.bridge import _sb3
from bddg_agents.bridge._fit import made_for
from bddg_env import Settings
from bddg_env._support import TEAMS


def load(source: Any, settings: Settings) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    if files := re.fullmatch(r"(.+\.zip)(?:\+(.+\.pkl))?", str(source)):
        return _sb3.load(Path(files[1]), Path(files[2]) if files[2] else None)
    if re.fullmatch(r"[\w.]+:\w+", str(source)) and not Path(source).exists():
        return _imported(str(source))
    return make(source, settings)


def teams_of(policy: Any, settings: Settings) -> tuple[str, ...]:
    """The teams that a policy can play, as far as it says."""
    loaded = load(policy, settings)
    if isinstance(loaded, Policy):
        return loaded.teams
    if isinstance(loaded, Mapping):
        return tuple(team for team in TEAMS if f"{team[:-1]}_0" in loaded) or TEAMS
    team = made_for(loaded.model if isinstance(loaded, _sb3.SavedModel) else loaded).get("team")
    return (team,) if team else TEAMS


def label_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    if isinstance(policy, Mapping):
        return " + ".join(dict.fromkeys(map(label_of, policy.values())))
    if isinstance(policy, Policy):
        return policy.name
    return getattr(policy, "__name__", type(policy).__name__)


def _imported(name: str) -> Any:
    try:
        policy = load_env_creator(name)
    except AttributeError as error:
        raise ValueError(f"Cannot load {name}: {error}. Check the name.") from None
    if not (callable(policy) or hasattr(policy, "predict") or isinstance(policy, Mapping)):
        raise ValueError(f"{name} is not a policy. Name a callable, or an object with predict().")
    return policy
