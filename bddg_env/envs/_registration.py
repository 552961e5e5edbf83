"""The ids in the Gymnasium and PettingZoo registries."""

import gymnasium
import pettingzoo


def register() -> None:
    for team in ("pursuers", "evaders"):
        gymnasium.register(
            f"bddg/{team.title()}-v0",
            entry_point="bddg_env:TeamEnv",
            vector_entry_point="bddg_env:TeamVectorEnv",
            kwargs={"team": team},
        )
    if not hasattr(pettingzoo, "register"):  # before 1.27
        return
    pettingzoo.register("parallel", "bddg/border_defense-v0", entry_point="bddg_env:parallel_env")
    pettingzoo.register("aec", "bddg/border_defense-v0", entry_point="bddg_env:env")
