"""The ids in the Gymnasium and PettingZoo registries."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import pettingzoo

from bddg_env.envs._parallel import env, parallel_env
from bddg_env.envs._team import TeamEnv, TeamVectorEnv
from bddg_env.scenarios._settings import load_scenario
from bddg_env.scenarios._zone import Zone


def _with_zone(make: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point that has a disc, unless its arguments bring a zone."""

    def make_with_zone(**arguments: Any) -> Any:
        if arguments.get("zone") is None and not _has_zone(arguments.get("scenario")):
            arguments["zone"] = Zone([[0, 0]], 2)
        return make(**arguments)

    return make_with_zone


def _has_zone(scenario: Any) -> bool:
    if isinstance(scenario, Mapping):  # which may be valid only once it has one
        return bool(scenario.get("zone"))
    return scenario is not None and bool(load_scenario(scenario).zone)


zone_TeamEnv, zone_TeamVectorEnv = _with_zone(TeamEnv), _with_zone(TeamVectorEnv)
zone_parallel_env, zone_env = _with_zone(parallel_env), _with_zone(env)


def register() -> None:
    """Version 0 pays the paper's terminal payoff, and version 1 the default reward."""
    for version, defaults in enumerate([{"reward": "terminal"}, {}]):
        _register("", "border", "bddg_env:", version, defaults)
        _register("Zone", "zone", f"{__name__}:zone_", version, defaults)


def _register(prefix: str, goal: str, place: str, version: int, defaults: dict[str, str]) -> None:
    for team in ("pursuers", "evaders"):
        gymnasium.register(
            f"bddg/{prefix}{team.title()}-v{version}",
            entry_point=f"{place}TeamEnv",
            vector_entry_point=f"{place}TeamVectorEnv",
            kwargs={"team": team, **defaults},
        )
    if hasattr(pettingzoo, "register"):  # from 1.27 on
        for kind, maker in (("parallel", "parallel_env"), ("aec", "env")):
            name = f"bddg/{goal}_defense-v{version}"
            pettingzoo.register(kind, name, entry_point=place + maker, kwargs=dict(defaults))
