"""Multi-agent PPO on Ray RLlib, with a policy per team."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import bddg_env
from bddg_agents import TeamPolicy
from bddg_env._support import TEAMS, import_extra, whole_number
from bddg_training._files import write_csv
from bddg_training._policy_files import save_policy
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._suites import for_curves, get_suite
from bddg_training.integrations._ray import ray_session
from bddg_training.learning._run_writer import check_free, writing


def train_rllib(
    task: str,
    folder: str | Path,
    *,
    iterations: int = 40,
    env_runners: int = 0,
    seed: int = 0,
    address: str | None = None,
    on_iteration: Callable[[list[dict[str, Any]]], None] | None = None,
) -> list[dict[str, Any]]:
    """Train both teams against each other on the shaped reward, and return the learning curve.

    After each iteration of 4,096 steps, `folder` holds a policy.npz for `evaluate` and a
    curve.csv of validation figures. `env_runners` is the number of sampling actors; 0 samples here.
    """
    whole_number("iterations", iterations, 1)
    check_free(Path(folder), overwrite=False)
    suite = get_suite(task)
    settings = bddg_env.Settings.from_arguments(**{**suite.settings, "reward": "shaped"})
    if settings.pursuers_choose:
        raise ValueError("train_rllib learns guidance only. Use a task such as 2v2.")
    if settings.zone:
        raise ValueError(
            "train_rllib's pilots are not shown the way to a zone. Use a task with the border, or "
            "bddg train --algorithm general."
        )
    command = f"train_rllib({task!r}, iterations={iterations}, seed={seed})"
    about: dict[str, Any] = {"command": command, "solver_use": TeamPolicy.solver_use_in(settings)}
    curve: list[dict[str, Any]] = []
    with ray_session(address), writing(Path(folder)):
        import_extra("torch", "ray")
        import_extra("ray.rllib", "ray")
        from bddg_training.integrations import _rllib_setup as setup

        algorithm = setup.configure(settings, env_runners, seed).build_algo()
        try:
            for iteration in range(1, iterations + 1):
                algorithm.train()
                about["steps"] = iteration * setup.STEPS_PER_ITERATION
                networks = {team: setup.actor_network(algorithm.get_module(team)) for team in TEAMS}
                save_policy(path := Path(folder, "policy.npz"), networks, settings, **about)
                for team in TEAMS:
                    result = evaluate(path, for_curves(suite), team, search="none")
                    curve.append({"steps": about["steps"], **result.summary()})
                write_csv(Path(folder, "curve.csv"), curve)
                if on_iteration:
                    on_iteration(curve[-2:])
        finally:
            algorithm.stop()
    return curve
