"""The methods that we enter on the leaderboard: how each is trained, and how its file is played.

Every learner has its library's usual settings, and no search was made over them. It trains both
teams in self-play. Only that of the open tasks has help from the solver: the suite's own starts.
"""

import runpy
import shutil
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

import bddg_env
import bddg_training
from bddg_agents import TeamPolicy, networks
from bddg_env._support import TEAMS, other_team
from bddg_training import TrainConfig, unaided
from bddg_training.learning._export import to_network

ROOT = Path(__file__).parent.parent
STAGES = 10  # policies kept during a run, for its curve
SB3_GAMES, SB3_ROLLOUT = 16, 2048  # the rollout is as long as SB3's default, over several games


class Method(NamedTuple):
    """`train(task, seed, steps, folder)` leaves a file for each stage, named after its steps.

    A rule has no `train`, and plays as the agent of its name.
    """

    about: str
    train: Callable[[str, int, int, Path], None] | None = None
    load: Callable[[Path, str, str], Any] = lambda file, task, team: str(file)
    budgets: tuple[int, ...] = unaided.BUDGETS[:1]
    track: str = "general"
    tasks: tuple[str, ...] = unaided.TASKS
    plays_any_task: bool = False


@cache
def ippo_script() -> dict[str, Any]:
    return runpy.run_path(str(ROOT / "examples/ippo.py"))


def train_ippo(
    task: Any, seed: int, steps: int, folder: Path, team: str = "both", **options: Any
) -> None:
    args = ippo_script()["Args"](task, team, seed=seed, total_steps=steps, **options)
    batch = args.num_envs * args.num_steps

    def keep(done: int, agents: dict[str, Any]) -> None:
        if _ends_stage(done // batch, steps // batch):
            actors = {team: agent.actor.state_dict() for team, agent in agents.items()}
            torch.save(actors, folder / f"{done}.pt")

    ippo_script()["train"](args, keep)


def load_ippo(file: Path, task: Any, team: str, **options: Any) -> Any:
    env = bddg_env.BatchEnv(1, **bddg_training.get_suite(task).settings)
    agent = ippo_script()["Agent"](env, ippo_script()["Args"](**options))
    agent.actor.load_state_dict(torch.load(file)[team])
    agent.solver_use = [] if options.get("unaided") else TeamPolicy.solver_use_in(env.settings)
    return agent.eval()


def train_sb3(task: str, seed: int, steps: int, folder: Path) -> None:
    """As in the README, one network steers a team. The teams take turns, and share the steps."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    rules, models = unaided.training_settings(task), {}
    for side, team in enumerate(TEAMS):
        env = bddg_training.SB3VecEnv(SB3_GAMES, team, opponent="random", **rules)
        first_seed = (2 * seed + side) * SB3_GAMES  # game i gets seed + i
        models[team] = PPO("MlpPolicy", env, n_steps=SB3_ROLLOUT // SB3_GAMES, seed=first_seed)
        models[team].set_logger(Logger(None, []))
    for team, model in models.items():
        model.env.set_attr("opponent", models[other_team(team)])
    turns = steps // (2 * SB3_ROLLOUT)
    for turn, team in product(range(1, turns + 1), TEAMS):
        models[team].learn(SB3_ROLLOUT, reset_num_timesteps=False, log_interval=None)
        if team == TEAMS[-1] and _ends_stage(turn, turns):
            actors = {
                side: to_network([model.policy.mlp_extractor.policy_net, model.policy.action_net])
                for side, model in models.items()
            }
            networks.save_networks(folder / f"{2 * turn * SB3_ROLLOUT}.npz", actors, {})


def load_sb3(file: Path, task: str, team: str) -> Callable[[np.ndarray], np.ndarray]:
    """What the model's `predict` does. Its own file would be a pickle, and six times as large."""
    actor = networks.load_networks(file)[0][team]
    return lambda rows: networks.forward(actor, rows.reshape(len(rows), -1)).clip(-1, 1)


def train_jax(task: str, seed: int, steps: int, folder: Path) -> None:
    from bddg_training.jax_ppo import Config, jax, train

    # Seeds then share their compiled code.
    jax.config.update("jax_compilation_cache_dir", str(ROOT / "runs/jax-cache"))
    config = Config(
        task, "both", "mappo", seeds=(seed,), steps=steps, unaided=True, keep_stages=True
    )
    _collect_checkpoints(train(config, folder).folders[0], folder)


def train_ours(task: str, seed: int, steps: int, folder: Path, **options: Any) -> None:
    config = TrainConfig(task, steps=steps, seed=seed, **options)
    bddg_training.train(config, folder / "run", search="none")
    _collect_checkpoints(folder / "run", folder)


def _collect_checkpoints(run: Path, folder: Path) -> None:
    for file in run.glob("checkpoints/*/policy.npz"):
        shutil.copyfile(file, folder / f"{int(file.parent.name)}.npz")
    shutil.rmtree(run)


def _ends_stage(turn: int, turns: int) -> bool:
    return turn * STAGES // turns > (turn - 1) * STAGES // turns


def _ippo(flags: str, tasks: tuple[str, ...] = unaided.TASKS, **options: Any) -> Method:
    about = f"python examples/ippo.py --team both {flags}"
    return Method(about, partial(train_ippo, **options), partial(load_ippo, **options), tasks=tasks)


def _rule(about: str, *tasks: str) -> Method:
    return Method(f"Our agent of this name: {about}", track="structured", tasks=tasks)


METHODS = {
    "ippo": _ippo("--unaided", unaided=True),
    "mappo": _ippo("--unaided --algorithm mappo", unaided=True, algorithm="mappo"),
    "sb3-ppo": Method(
        "Stable-Baselines3's PPO at its defaults, with one network for each team",
        train_sb3,
        load_sb3,
    ),
    "jax-mappo": Method(
        "python -m bddg_training.jax_ppo --algorithm mappo --team both --unaided",
        train_jax,
        budgets=unaided.BUDGETS,
    ),
    "general": Method(
        "bddg train --algorithm general",
        partial(train_ours, algorithm="general"),
        budgets=unaided.BUDGETS,
    ),
    "unaided": Method(
        "bddg train --unaided. One run of each seed plays all five tasks",
        partial(train_ours, unaided=True),
        track="structured",
        plays_any_task=True,
    ),
    "saddle-point": _rule(
        "the solver's formulas, and a protocol for messages", *unaided.OPEN_TASKS
    ),
    "silent": _rule("it counts on no message", "2v1-spotter", "3v2-apart"),
    "filtered": _rule("the formulas on tracks of the opponents", "2v1-shortsighted"),
    "memoryless": _rule("the formulas on what it is shown", "2v1-heavy"),
    "pure-pursuit": _rule("it heads at the evader", "2v1-turning", "2v1-heavy"),
    "constant-bearing": _rule("a collision course", "2v1-turning", "2v1-heavy"),
    "counter-steering": _rule("it steers against its drift", "2v1-heavy"),
    "recurrent-ippo": _ippo("--recurrent", unaided.OPEN_TASKS, recurrent=True),
}
