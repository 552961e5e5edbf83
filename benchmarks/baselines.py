"""Stock learners on the unaided benchmark: tunes them, trains them, and writes their entries.

Both teams learn in self-play from the team's reward, and teammates share a network. Each method
tries the same candidates on 1v1, and its best two again on 2v2-committed, whose winner serves the
larger tasks too. Tuning uses a seed and starts that are not scored.
"""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import tyro

import bddg_training
from bddg_env._support import TEAMS
from bddg_training import unaided

GAMES, ROLLOUT, MINIBATCH, EPOCHS, GAE_LAMBDA = 125, 50, 1250, 4, 0.95
REWARD_SCALE = 1 / 16
CANDIDATES = [
    {"learning_rate": rate, "gamma": gamma} for rate, gamma in product((5e-4, 3e-3), (0.99, 1.0))
]
TUNING_TASKS, TUNING_SEED = unaided.TASKS[:2], 100
TUNING = Path(__file__).with_name("baselines.json")
OURS = Path(unaided.__file__).parent

Policies = dict[str, Any]  # by team


def sb3_ppo(
    task: str, seeds: tuple[int, ...], folder: Path, **choices: float
) -> Iterator[Policies]:
    """The teams take turns, so each sees half of the steps."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.utils import ConstantSchedule
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    turns, rules = unaided.STEPS // (2 * GAMES * ROLLOUT), unaided.training_settings(task)
    for seed in seeds:
        models = {}
        for side, team in enumerate(TEAMS):
            env = bddg_training.SB3VecEnv(GAMES, team, opponent="random", shared=True, **rules)
            models[team] = PPO(
                "MlpPolicy",
                VecNormalize(env, gamma=choices["gamma"]),
                n_steps=ROLLOUT,
                batch_size=MINIBATCH * env.num_envs // GAMES,
                n_epochs=EPOCHS,
                gae_lambda=GAE_LAMBDA,
                use_sde=True,  # with fresh noise at every step, a pursuer never meets its evader
                sde_sample_freq=16,
                policy_kwargs={"log_std_init": -2},
                seed=(2 * seed + side) * GAMES,  # game i gets seed + i
                device="cpu",
                **choices,
            )
            models[team].set_logger(Logger(None, []))
        for turn, team in product(range(turns), TEAMS):
            model, other = models[team], models[TEAMS[team == "pursuers"]]
            model.env.set_attr("opponent", other)
            model.lr_schedule = ConstantSchedule(choices["learning_rate"] * (1 - turn / turns))
            model.learn(ROLLOUT * model.env.num_envs, reset_num_timesteps=False, log_interval=None)
        yield models


def jax_ppo(
    algorithm: Any, task: str, seeds: tuple[int, ...], folder: Path, **choices: Any
) -> Iterator[Policies]:
    from bddg_training.jax_ppo import Config, train

    sizes = bddg_training.get_suite(task).settings
    config = Config(
        task,
        "both",
        algorithm,
        "capture",
        seeds,
        unaided.STEPS,
        games=GAMES,
        rollout=ROLLOUT,
        minibatch=MINIBATCH * sizes["n_pursuers"],
        epochs=EPOCHS,
        gae_lambda=GAE_LAMBDA,
        reward_scale=REWARD_SCALE,
        unaided=True,
        **choices,
    )
    result = train(config, folder)
    assert result.steps == unaided.STEPS
    return (dict.fromkeys(TEAMS, policy) for policy in result.folders)


def benchmarl_mappo(
    task: str, seeds: tuple[int, ...], folder: Path, **choices: float
) -> Iterator[Policies]:
    import torch
    from benchmarl.algorithms import MappoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    from bddg_training.benchmarl import Task, TrainedPolicy

    torch.set_num_threads(1)
    config = ExperimentConfig.get_from_yaml()
    config.on_policy_n_envs_per_worker = GAMES
    config.on_policy_collected_frames_per_batch = GAMES * ROLLOUT
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = MINIBATCH, EPOCHS
    config.lr, config.gamma = choices["learning_rate"], choices["gamma"]
    config.max_n_frames, config.save_folder = unaided.STEPS, str(folder)
    config.evaluation, config.loggers, config.create_json = False, [], False
    algorithm, network = MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    algorithm.lmbda, network.num_cells = GAE_LAMBDA, [64, 64]
    algorithm.use_tanh_normal = False  # with which training ended in NaN
    for seed in seeds:
        game = Task(task, **unaided.training_settings(task))
        experiment = Experiment(game, algorithm, network, seed, config)
        experiment.run()
        yield {team: TrainedPolicy(experiment, team) for team in TEAMS}


METHODS: dict[str, tuple[Callable[..., Iterator[Policies]], tuple[str, ...], str]] = {
    "sb3-ppo": (sb3_ppo, unaided.TASKS, "Stable-Baselines3's PPO with gSDE and VecNormalize"),
    "jax-ippo": (partial(jax_ppo, "ippo"), unaided.TASKS, "IPPO of bddg_training.jax_ppo"),
    "jax-mappo": (partial(jax_ppo, "mappo"), unaided.TASKS, "MAPPO of bddg_training.jax_ppo"),
    "benchmarl-mappo": (benchmarl_mappo, unaided.TASKS[:2], "BenchMARL's MAPPO"),
}


def ranked(method: str, task: str) -> list[dict[str, float]]:
    """The candidates by their value gap on validation starts, summed over the teams."""
    key = f"{method} on {task}"
    if key not in _trials():
        suite, rows = bddg_training.get_suite(task).validation(), []
        for choices in CANDIDATES if task == "1v1" else ranked(method, "1v1")[:2]:
            with tempfile.TemporaryDirectory() as folder:
                (policies,) = METHODS[method][0](task, (TUNING_SEED,), Path(folder), **choices)
                results = {
                    team: bddg_training.evaluate(policies[team], suite, team) for team in TEAMS
                }
            gaps = {team: results[team].summary()["relative_gap_without_penalty"] for team in TEAMS}
            rows.append({"choices": choices, "validation_gaps": gaps})
            print(key, rows[-1], flush=True)
        TUNING.write_text(json.dumps(_trials() | {key: rows}, indent=1) + "\n")
    rows = sorted(_trials()[key], key=lambda row: sum(row["validation_gaps"].values()))
    return [row["choices"] for row in rows]


def _trials() -> dict[str, Any]:
    return json.loads(TUNING.read_text()) if TUNING.exists() else {"format_version": 1}


def main(methods: tuple[str, ...] = (*METHODS,), tasks: tuple[str, ...] = unaided.TASKS) -> None:
    """Tuning is kept in baselines.json; delete that to tune again."""
    for task, method in product(tasks, methods):
        train, covered, about = METHODS[method]
        if task not in covered:
            continue
        choices = ranked(method, TUNING_TASKS[task != "1v1"])[0]
        with tempfile.TemporaryDirectory() as folder:
            trained = train(task, unaided.SEEDS, Path(folder), **choices)
            runs = dict(zip(unaided.SEEDS, trained, strict=True))
            unaided.enter(
                method,
                lambda task, team, seed, runs=runs: runs[seed][team],
                OURS,
                steps=unaided.STEPS,
                about=f"{about}, from python benchmarks/baselines.py.",
                tasks=[task],
            )
        print(f"Entered {method} on {task}.", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
