"""The methods that we enter on the leaderboard: how each is trained, and how its file is played.

A setting that is not its script's default was chosen on validation starts.
"""

import runpy
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch

import bddg_training
from bddg_agents import Mixture, TeamPolicy, networks
from bddg_env import ActionFormat, BatchEnv, Settings, features
from bddg_training import Suite, TrainConfig, get_suite
from bddg_training.benchmark import SKILLS, TASKS

ROOT = Path(__file__).parent.parent
STAGES = 10  # policies kept during a run, for its curve
PILOTS_TASK = "3v2"  # it has crews of one and of two
SB3_GAMES = 125
SB3_SETTINGS = {"n_steps": 32, "batch_size": 1000, "n_epochs": 4, "learning_rate": 1e-3}
SPARRING = Mixture(["value-iteration", "dodging", "saddle-point"], [2, 1, 1])


class Method(NamedTuple):
    """`train(task, seed, steps, folder)` leaves a file for each stage, named after its steps."""

    about: str
    train: Callable[[Any, int, int, Path], None]
    load: Callable[[Path, Any], Any]
    tasks: tuple[str, ...] = TASKS


@cache
def example(name: str) -> Any:
    return SimpleNamespace(**runpy.run_path(str(ROOT / f"examples/{name}.py")))


def train_ippo(task: Any, seed: int, steps: int, folder: Path, **options: Any) -> None:
    args = example("ippo").Args(task, seed=seed, total_steps=steps, **options)
    batch = args.num_envs * args.num_steps

    def keep(done: int, agents: dict[str, Any]) -> None:
        if _ends_stage(done // batch, steps // batch):
            weights = agents["pursuers"].state_dict()
            torch.save(
                {k: v for k, v in weights.items() if "critic" not in k}, folder / f"{done}.pt"
            )

    example("ippo").train(args, keep)


def load_ippo(file: Path, task: Any, **options: Any) -> Any:
    args, env = example("ippo").Args(**options), BatchEnv(1, **get_suite(task).settings)
    agent = example("ippo").Agent(env, args)
    del agent.critic
    agent.load_state_dict(torch.load(file))
    opponent = None if args.team == "both" else args.opponent
    agent.solver_use = TeamPolicy.solver_use_in(env.settings, opponent)
    return agent.eval()


def train_sb3(task: str, seed: int, steps: int, folder: Path) -> None:
    model = _sb3_model(task, seed)
    rollouts = steps // (SB3_GAMES * model.n_steps)
    for rollout in range(1, rollouts + 1):
        model.learn(1, reset_num_timesteps=False, log_interval=None)
        if _ends_stage(rollout, rollouts):
            weights = {k: v for k, v in model.policy.state_dict().items() if "value" not in k}
            torch.save(weights, folder / f"{rollout * SB3_GAMES * model.n_steps}.pt")


def load_sb3(file: Path, task: str) -> Any:
    """The model's own file would be a pickle, and six times as large."""
    model = _sb3_model(task, 0)
    model.policy.load_state_dict(model.policy.state_dict() | torch.load(file))
    return model


def _sb3_model(task: str, seed: int) -> Any:
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    env = bddg_training.SB3VecEnv(SB3_GAMES, shared=True, **get_suite(task).settings)
    model = PPO("MlpPolicy", env, seed=1000 * seed, **SB3_SETTINGS)  # game i gets seed + i
    model.set_logger(Logger(None, []))
    return model


def train_general(task: str, seed: int, steps: int, folder: Path) -> None:
    config = TrainConfig(task, algorithm="general", steps=steps, seed=seed)
    bddg_training.train(config, folder / "run", search="none")
    for file in folder.glob("run/checkpoints/*/policy.npz"):
        shutil.copyfile(file, folder / f"{int(file.parent.name)}.npz")
    shutil.rmtree(folder / "run")


def train_chooser(task: Any, seed: int, steps: int, folder: Path) -> None:
    """A network learns the choice alone. For a whole game, a pilot first learns to steer."""
    stored, steered = dict[str, Any](), 0
    if not _settings(task).hand_over:
        config = TrainConfig(PILOTS_TASK, steps=steps // 2, seed=seed)
        run = bddg_training.train(config, folder / "run", search="none")
        layers = networks.load_networks(folder / "run/policy.npz")[0]["pursuers"]
        pilot = [(torch.tensor(w), torch.tensor(b), activation) for w, b, activation in layers]
        stored, steered = {"pilot": pilot, "solver_use": list(run.solver_use)}, run.steps
        shutil.rmtree(folder / "run")
    learn = _learn_to_bluff if _settings(task).carrier else _learn_to_choose
    for games, chooser in learn(task, seed, steps - steered):
        torch.save(stored | {"chooser": chooser}, folder / f"{steered + games}.pt")


def _learn_to_choose(task: Any, seed: int, games: int) -> list[tuple[int, dict[str, Any]]]:
    args = example("choice").Args(_choice_of(task), seed=seed, total_games=games, num_starts=64)
    batch, stages = args.num_starts * args.num_samples, []

    def keep(done: int, chooser: Any) -> None:
        if _ends_stage(done // batch, games // batch):
            stages.append((done, _copied(chooser)))

    example("choice").train(args, keep)
    return stages


def _learn_to_bluff(task: Any, seed: int, games: int) -> list[tuple[int, dict[str, Any]]]:
    args = example("bluff").Args(task, seed=seed, num_rounds=STAGES, num_starts=32, num_samples=8)
    args.updates_per_round = games // (STAGES * args.num_starts * args.num_samples)
    return [(done, _copied(teams["pursuers"])) for done, teams in example("bluff").train(args)]


def load_chooser(file: Path, task: Any) -> Any:
    weights, settings = torch.load(file), _settings(task)
    if settings.carrier:
        chooser = example("bluff").Team(settings, "pursuers")
        choose = chooser.act
    else:
        chooser = example("choice").Chooser(example("choice").Args())
        choose = partial(chooser.act, settings)
    chooser.load_state_dict(weights["chooser"])
    layers, form = weights.get("pilot", ()), ActionFormat(settings)
    pilot = [networks.Layer(w.numpy(), b.numpy(), activation) for w, b, activation in layers]

    def policy(observations: np.ndarray) -> np.ndarray:
        if not pilot:
            return choose(observations)
        headings = networks.forward(pilot, networks.pilot_features(observations)).clip(-1, 1)
        is_choosing = observations[..., features.CHOOSING].any()
        return form.encode(headings, choose(observations) if is_choosing else 0)

    policy.solver_use = TeamPolicy.solver_use_in(_settings(_choice_of(task)))
    policy.solver_use += weights.get("solver_use", [])
    return policy


def _settings(task: Any) -> Settings:
    return Settings.from_arguments(**get_suite(task).settings)


def _choice_of(task: Any) -> Suite:
    suite = get_suite(task)
    return replace(suite, settings={**suite.settings, "hand_over": "choice"})


def _copied(network: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {name: tensor.clone() for name, tensor in network.state_dict().items()}


def _ends_stage(turn: int, turns: int) -> bool:
    return turn * STAGES // turns > (turn - 1) * STAGES // turns


def ippo(about: str, tasks: tuple[str, ...] = TASKS, **options: Any) -> Method:
    return Method(about, partial(train_ippo, **options), partial(load_ippo, **options), tasks)


METHODS = {
    "ippo": ippo("examples/ippo.py at its defaults"),
    "mappo": ippo("examples/ippo.py --algorithm mappo", algorithm="mappo"),
    "sb3-ppo": Method(
        "Stable-Baselines3's PPO, with the settings of the README's example", train_sb3, load_sb3
    ),
    "general": Method(
        "bddg train --algorithm general",
        train_general,
        lambda file, task: str(file),
        SKILLS["Steer"],
    ),
    "in-turn": Method(
        "examples/choice.py chooses. In a whole game, bddg train --task 3v2 steers",
        train_chooser,
        load_chooser,
        SKILLS["Choose"],
    ),
    "sparring": ippo(
        "examples/ippo.py against a Mixture of value-iteration, dodging and saddle-point, 2:1:1",
        SKILLS["Anticipate"],
        opponent=SPARRING,
    ),
    "self-play": ippo("examples/ippo.py --team both", SKILLS["Talk"], team="both"),
    "regularised": Method(
        "examples/bluff.py chooses. bddg train --task 3v2 steers",
        train_chooser,
        load_chooser,
        SKILLS["Bluff"],
    ),
}
