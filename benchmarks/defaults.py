"""What ordinary PPO learns with nothing changed: SB3's, and that of examples/ippo.py.

It goes on where it was stopped, and jobs with other rows or seeds may run side by side.
"""

import runpy
from pathlib import Path
from typing import Any

import gymnasium
import torch
import tyro
from stable_baselines3 import PPO

import bddg_env
from bddg_training import get_suite, unaided
from bddg_training.unaided._protocol import score
from ledger import Ledger
from timing import print_header, print_row

ROOT = Path(__file__).parent.parent
LEDGER = Ledger(ROOT / "benchmarks/defaults.json")
IPPO = runpy.run_path(str(ROOT / "examples/ippo.py"))
SB3_STEPS = 300_000
ROWS: dict[str, dict[str, Any]] = {
    "sb3": {"task": "2v2", "team": "pursuers"},
    "ippo-pursuers": {"task": "2v2", "team": "pursuers"},
    "ippo-evaders": {"task": "2v2", "team": "evaders"},
    "ippo-self-play": {"task": "1v1", "team": "both", "unaided": True},
}


def sb3_policies(seed: int, folder: Path) -> dict[str, Any]:
    if not (path := folder / "model.zip").exists():
        PPO("MlpPolicy", gymnasium.make("bddg/Pursuers-v1"), seed=seed).learn(SB3_STEPS).save(path)
    return {"pursuers": path}


def ippo_policies(row: str, seed: int, folder: Path) -> dict[str, Any]:
    args = IPPO["Args"](seed=seed, **ROWS[row])
    if not (path := folder / "agents.pt").exists():
        torch.save({team: agent.state_dict() for team, agent in IPPO["train"](args).items()}, path)
    env, agents = bddg_env.BatchEnv(1, **get_suite(args.task).settings), {}
    for team, weights in torch.load(path).items():
        agents[team] = IPPO["Agent"](env, args)
        agents[team].load_state_dict(weights)
    return agents


def main(
    rows: tuple[str, ...] = tuple(ROWS),
    seeds: tuple[int, ...] = unaided.SEEDS,
    runs: Path = ROOT / "runs/defaults",
    train_only: bool = False,
) -> None:
    """Train, score as the leaderboard does, and print the table of all that has been scored."""
    torch.set_num_threads(1)
    for row, seed in ((r, s) for r in rows for s in seeds if not LEDGER.read(r, str(s))):
        (folder := runs / f"{row}-{seed}").mkdir(parents=True, exist_ok=True)
        policies = sb3_policies(seed, folder) if row == "sb3" else ippo_policies(row, seed, folder)
        if not train_only:
            scores = {team: score(policies[team], ROWS[row]["task"], team) for team in policies}
            LEDGER.add(row, str(seed), record=scores)
    print_header("Row", "Team", "Shortfall by seed, %")
    for row in ROWS:
        by_seed = [scores for _, scores in sorted(LEDGER.read(row).items())]
        for team in by_seed[0] if by_seed else ():
            print_row(row, team, ", ".join(f"{100 * s[team]['shortfall']:.1f}" for s in by_seed))


if __name__ == "__main__":
    tyro.cli(main)
