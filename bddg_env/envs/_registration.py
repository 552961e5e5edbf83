"""The ids in the Gymnasium and PettingZoo registries."""

import gymnasium
import pettingzoo

_DISC = {"zone": {"points": [[0, 0]], "radius": 2}}  # unless you give another
_GOALS = (("", "border", {}), ("Zone", "zone", _DISC))


def register() -> None:
    for prefix, goal, defaults in _GOALS:
        for team in ("pursuers", "evaders"):
            gymnasium.register(
                f"bddg/{prefix}{team.title()}-v0",
                entry_point="bddg_env:TeamEnv",
                vector_entry_point="bddg_env:TeamVectorEnv",
                kwargs={"team": team, **defaults},
            )
        if hasattr(pettingzoo, "register"):  # from 1.27 on
            for kind, maker in (("parallel", "parallel_env"), ("aec", "env")):
                name, entry_point = f"bddg/{goal}_defense-v0", f"bddg_env:{maker}"
                pettingzoo.register(kind, name, entry_point=entry_point, kwargs=defaults)
