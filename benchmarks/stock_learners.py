"""Stock learners in self-play on the unaided benchmark, for baselines.py.

Each trains one seed on the team's progress reward, with a network that teammates share. It leaves
its policies in a folder, where its `stages` function finds them.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bddg_training
from bddg_env._support import TEAMS, other_team
from bddg_training import unaided

GAMES, ROLLOUT, MINIBATCH, EPOCHS, GAE_LAMBDA = 125, 50, 1250, 4, 0.95
REWARD_SCALE = 1 / 16
STAGES = 10  # policies kept, for the curve
SNAPSHOTS = 30  # policies kept, where they also serve as old opponents


class Choices(NamedTuple):
    entropy: float = 0.0
    old_opponents: float = 0.0  # the share of play against an earlier self
    learning_rate: float = 3e-3
    discount: float = 0.99  # at 1, evaders may learn to stall: see discount.py


def train_sb3(task: str, seed: int, steps: int, choices: Choices, folder: Path) -> None:
    """The teams take turns, so each sees half of the steps."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.utils import ConstantSchedule
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    rules, models = unaided.training_settings(task, reward="progress"), {}
    for side, team in enumerate(TEAMS):
        env = bddg_training.SB3VecEnv(GAMES, team, opponent="random", shared=True, **rules)
        models[team] = PPO(
            "MlpPolicy",
            VecNormalize(env, gamma=choices.discount),
            n_steps=ROLLOUT,
            batch_size=MINIBATCH * env.num_envs // GAMES,
            n_epochs=EPOCHS,
            gamma=choices.discount,
            gae_lambda=GAE_LAMBDA,
            ent_coef=choices.entropy,
            use_sde=True,  # with fresh noise at every step, a pursuer never meets its evader
            sde_sample_freq=16,
            policy_kwargs={"log_std_init": -2},
            seed=(2 * seed + side) * GAMES,  # game i gets seed + i
            device="cpu",
        )
        models[team].set_logger(Logger(None, []))
        models[team].seed = None  # or each load of an old opponent would restart all the noise
    turns, rng = steps // (2 * GAMES * ROLLOUT), np.random.default_rng(seed)
    earlier: dict[str, list[Any]] = {team: [] for team in TEAMS}
    for turn, team in product(range(1, turns + 1), TEAMS):
        model, other = models[team], other_team(team)
        is_old = earlier[other] and rng.random() < choices.old_opponents
        opponent = earlier[other][rng.integers(len(earlier[other]))] if is_old else models[other]
        model.env.set_attr("opponent", opponent)
        model.lr_schedule = ConstantSchedule(choices.learning_rate * (1 - (turn - 1) / turns))
        model.learn(ROLLOUT * model.env.num_envs, reset_num_timesteps=False, log_interval=None)
        is_stage = _ends_part(turn, turns, STAGES)
        if is_stage or _ends_part(turn, turns, SNAPSHOTS):
            stem = folder / f"{team}-{2 * turn * GAMES * ROLLOUT}{'' if is_stage else '-old'}"
            model.save(f"{stem}.zip")
            model.env.save(f"{stem}.pkl")
            earlier[team].append(f"{stem}.zip+{stem}.pkl")


def sb3_stages(folder: Path, team: str) -> dict[int, Any]:
    stems = [path.with_suffix("") for path in folder.glob(f"{team}-*[0-9].zip")]
    return {_steps_in(stem): f"{stem}.zip+{stem}.pkl" for stem in stems}


def train_jax(
    algorithm: Any, task: str, seed: int, steps: int, choices: Choices, folder: Path
) -> None:
    from bddg_training.jax_ppo import Config, jax, train

    # Seeds then share their compiled code.
    jax.config.update("jax_compilation_cache_dir", str(Path("runs/jax-cache").resolve()))
    config = Config(
        task,
        "both",
        algorithm,
        "progress",
        (seed,),
        steps,
        games=GAMES,
        rollout=ROLLOUT,
        minibatch=MINIBATCH * bddg_training.get_suite(task).settings["n_pursuers"],
        epochs=EPOCHS,
        gamma=choices.discount,
        gae_lambda=GAE_LAMBDA,
        reward_scale=REWARD_SCALE,
        unaided=True,
        keep_stages=True,
        entropy=choices.entropy,
        old_opponents=choices.old_opponents,
        learning_rate=choices.learning_rate,
    )
    train(config, folder)


def jax_stages(folder: Path, team: str) -> dict[int, Any]:
    return {_steps_in(path): str(path) for path in folder.glob("seed-*/checkpoints/*")}


def train_benchmarl(task: str, seed: int, steps: int, choices: Choices, folder: Path) -> None:
    import torch
    from benchmarl.algorithms import MappoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.experiment.callback import Callback
    from benchmarl.models import MlpConfig

    from bddg_training.benchmarl import Task, TrainedPolicy

    torch.set_num_threads(1)
    config, batch = ExperimentConfig.get_from_yaml(), GAMES * ROLLOUT
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = GAMES, batch
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = MINIBATCH, EPOCHS
    config.lr, config.gamma = choices.learning_rate, choices.discount
    config.max_n_frames, config.save_folder = steps // batch * batch, str(folder)
    config.evaluation, config.loggers, config.create_json = False, [], False
    algorithm, network = MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    algorithm.lmbda, algorithm.entropy_coef = GAE_LAMBDA, choices.entropy
    algorithm.use_tanh_normal = False  # with which training ended in NaN
    network.num_cells = [64, 64]

    def keep_stage(_: Any, team: str) -> None:
        frames = experiment.total_frames
        if _ends_part(frames // batch, steps // batch, STAGES):
            torch.save(TrainedPolicy(experiment, team), folder / f"{team}-{frames}.pt")

    game = Task(task, **unaided.training_settings(task, reward="progress"))
    experiment = Experiment(game, algorithm, network, seed, config, callbacks=[Callback()])
    experiment.callbacks[0].on_train_end = keep_stage  # only now, as BenchMARL pickles callbacks
    experiment.run()


def benchmarl_stages(folder: Path, team: str) -> dict[int, Any]:
    import torch

    files = folder.glob(f"{team}-*.pt")
    return {_steps_in(path): torch.load(path, weights_only=False) for path in files}


def last(stages: dict[int, Any]) -> Any:
    return stages[max(stages)]


def _ends_part(turn: int, turns: int, parts: int) -> bool:
    return turn * parts // turns > (turn - 1) * parts // turns


def _steps_in(path: Path) -> int:
    return int(path.stem.rpartition("-")[2])


class Method(NamedTuple):
    about: str
    train: Callable[[str, int, int, Choices, Path], None]
    stages: Callable[[Path, str], dict[int, Any]]  # a team's policies, by steps of games
    tasks: tuple[str, ...] = unaided.TASKS
    budgets: tuple[int, ...] = unaided.BUDGETS
    has_old_opponents: bool = True


METHODS = {
    "jax-ippo": Method("IPPO of bddg_training.jax_ppo", partial(train_jax, "ippo"), jax_stages),
    "jax-mappo": Method("MAPPO of bddg_training.jax_ppo", partial(train_jax, "mappo"), jax_stages),
    "sb3-ppo": Method("Stable-Baselines3's PPO with gSDE and VecNormalize", train_sb3, sb3_stages),
    "benchmarl-mappo": Method(
        "BenchMARL's MAPPO, without old opponents",
        train_benchmarl,
        benchmarl_stages,
        unaided.TASKS[:2],
        unaided.BUDGETS[:1],
        has_old_opponents=False,
    ),
}
