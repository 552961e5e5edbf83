"""Policies that are given by name or path, and those that are made of others."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import load_env_creator

from bddg_agents._mixture import Mixture
from bddg_agents._policy import Policy
from bddg_agents._registry import make
from bddg_agents.bridge import _sb3
from bddg_agents.bridge._fit import made_for
from bddg_env import Settings
from bddg_env._support import TEAMS, name_of

_LISTED = 3  # members of a mixture that its label names
_MOST_DRAWS = 1024


class NamedPolicy:
    """A loaded policy with its team, its label and its observation function."""

    team: str
    label: str
    default_name: str | None = None
    members: Any
    source: tuple[Any, Callable[..., Any] | None, bool]  # and whether it is stochastic


def load(source: Any, settings: Settings) -> Any:
    """The policy with every name and path in it loaded, and without members that never play."""
    if isinstance(source, Mixture):
        members = zip(source.policies, source.weights, strict=True)
        drawn = [(load(member, settings), weight) for member, weight in members if weight]
        return Mixture(*zip(*drawn, strict=True))
    if isinstance(source, Mapping):
        return {agent: load(policy, settings) for agent, policy in source.items()}
    if not isinstance(source, str | os.PathLike):
        return source
    if files := re.fullmatch(r"(.+\.zip)(?:\+(.+\.pkl))?", str(source)):
        return _sb3.load(Path(files[1]), Path(files[2]) if files[2] else None)
    if re.fullmatch(r"[\w.]+:\w+", str(source)) and not Path(source).exists():
        return load(_imported(str(source)), settings)
    return make(source, settings)


def parts_of(loaded: Any) -> Iterator[Any]:
    """The single policies that a loaded one is made of."""
    if isinstance(loaded, NamedPolicy):
        yield from parts_of(loaded.source[0])
    elif isinstance(loaded, Mixture | Mapping):
        for member in loaded.policies if isinstance(loaded, Mixture) else loaded.values():
            yield from parts_of(member)
    elif loaded is not None:
        yield loaded


def draws_of(loaded: Any, agents: list[str]) -> list[tuple[float, Any]]:
    """Every way in which the mixtures in a policy for these agents can fall, after its chance."""
    if isinstance(loaded, NamedPolicy):
        return list(loaded.members)
    if isinstance(loaded, Mixture):
        members = zip(loaded.weights, loaded.policies, strict=True)
        return [(w * chance, p) for w, member in members for chance, p in draws_of(member, agents)]
    if not isinstance(loaded, Mapping):
        return [(1.0, loaded)]
    each = [draws_of(loaded[agent], [agent]) for agent in agents]
    if (count := math.prod(map(len, each))) > _MOST_DRAWS:
        raise ValueError(
            f"These agents' mixtures make {count:,} different teams, and a score plays each. "
            f"Use at most {_MOST_DRAWS:,}, or give one Mixture of the teams that matter."
        )
    teams = (zip(*drawn, strict=True) for drawn in product(*each))
    return [(math.prod(chances), dict(zip(agents, team, strict=True))) for chances, team in teams]


def is_named(policy: Any) -> bool:
    """Whether its label tells it from every other policy."""
    if isinstance(policy, NamedPolicy):
        return policy.default_name is None
    if isinstance(policy, Mixture):
        return len(policy.policies) <= _LISTED and all(map(is_named, policy.policies))
    return isinstance(policy, str | os.PathLike)


def teams_of(policy: Any, settings: Settings) -> tuple[str, ...]:
    """The teams that a policy can play, as far as it says."""
    loaded = load(policy, settings)
    if isinstance(loaded, Policy):
        return loaded.teams
    if isinstance(loaded, NamedPolicy):
        return (loaded.team,)
    if isinstance(loaded, Mixture):
        each = [teams_of(member, settings) for member in loaded.policies]
        return tuple(team for team in TEAMS if all(team in teams for teams in each)) or TEAMS
    if isinstance(loaded, Mapping):
        return tuple(team for team in TEAMS if f"{team[:-1]}_0" in loaded) or TEAMS
    team = made_for(loaded.model if isinstance(loaded, _sb3.SavedModel) else loaded).get("team")
    return (team,) if team else TEAMS


def label_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    if isinstance(policy, NamedPolicy):
        return policy.label
    if isinstance(policy, Mixture):
        shares = zip(policy.policies, policy.weights, strict=True)
        members = [f"{100 * share:.3g}% {label_of(member)}" for member, share in shares if share]
        is_short = len(members) <= _LISTED
        return "mixture of " + (", ".join(members) if is_short else f"{len(members)} policies")
    if isinstance(policy, Mapping):
        return " + ".join(dict.fromkeys(map(label_of, policy.values())))
    return policy.name if isinstance(policy, Policy) else name_of(policy)


def _imported(name: str) -> Any:
    try:
        policy = load_env_creator(name)
    except AttributeError as error:
        raise ValueError(f"Cannot load {name}: {error}. Check the name.") from None
    if not (
        callable(policy) or hasattr(policy, "predict") or isinstance(policy, Mapping | Mixture)
    ):
        raise ValueError(f"{name} is not a policy. Name a callable, or an object with predict().")
    return policy
