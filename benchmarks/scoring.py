"""The wait for a score: the CPU time of `evaluate` by suite and by search."""

import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch
import tyro

from bddg_env import Games, Settings
from bddg_env._support import TEAMS
from bddg_training import evaluate, get_suite, worst_case
from timing import machine, print_header, print_row

HERE = Path(__file__).parent


def main(
    tasks: tuple[str, ...] = ("2v1", "2v2-committed", "1v1-heavy", "2v1-spotter", "1v2-bluff"),
    policies: tuple[str, ...] = ("network",),
    teams: tuple[str, ...] = ("pursuers",),
    searches: tuple[str, ...] = ("quick", "benchmark"),
    against: Path | None = None,
) -> None:
    """Time `evaluate` on one thread, once its kernels are compiled.

    Args:
        policies: Names of agents. "network" is a PyTorch MLP that imitates the saddle point.
        against: A checkout of another commit, to time as well.
    """
    cases = list(itertools.product(tasks, policies, teams, searches))
    print(machine())
    columns = ["Task", "Policy", "Team", "Search", "Starts", "Shortfall, %", "CPU s"]
    print_header(*columns, *["Starts there", "Shortfall there, %", "Time / there"] * bool(against))
    others = _timed_in(against, cases) if against else [None] * len(cases)
    for case, other in zip(cases, others, strict=True):
        *found, seconds = timed(*case)
        there = [*other[:2], f"{seconds / other[2]:.2f}"] if other else []
        print_row(*case, *found, f"{seconds:.1f}", *there)


def timed(task: str, name: str, team: str, search: str) -> tuple[str, str, float]:
    """The starts that were searched, the shortfall on those, and the seconds."""
    torch.set_num_threads(1)
    games = Games(1024, Settings.from_arguments(**get_suite(task).settings))
    games.reset(0)
    for side in TEAMS:  # large batches have kernels of their own
        games.observe(side)
        games.unlimited().observe(side)
    policy = _imitator(games, team) if name == "network" else name
    worst_case(policy, task, team, episodes=1, methods="references")
    began = time.process_time()
    worst = evaluate(policy, task, team, search=search).worst_case
    starts = f"{worst.search.starts}" + ", cut short" * worst.search.cut_short
    return starts, f"{100 * worst.shortfall:.2f}", time.process_time() - began


def _timed_in(checkout: Path, cases: list[tuple[str, ...]]) -> list[list]:
    folders = [checkout, checkout / "agents", checkout / "training", HERE]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    code = f"import json, scoring; print(json.dumps([scoring.timed(*case) for case in {cases}]))"
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code], env=env))


def _imitator(games: Games, team: str) -> torch.nn.Module:
    """An untrained network would lose every start at once, and leave nothing to search."""
    rng, seen, best = np.random.default_rng(0), [], []
    for step in range(60):
        actions = games.optimal_actions()
        if games.choosing.any() or step % 4 == 0:
            seen.append(games.observe(team)[games.running])
            best.append(actions[games.running, games.settings.team(team)])
        actions[..., :2] += rng.normal(0, 0.5, actions[..., :2].shape)
        games.step(actions)
    inputs, targets = (torch.from_numpy(np.concatenate(rows)) for rows in (seen, best))
    torch.manual_seed(0)
    linear, tanh = torch.nn.Linear, torch.nn.Tanh()
    layers = linear(inputs.shape[-1], 64), tanh, linear(64, 64), tanh, linear(64, targets.shape[-1])
    network = torch.nn.Sequential(*layers)
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)
    for batch in torch.randint(len(inputs), (1000, 128)):
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(network(inputs[batch]), targets[batch]).backward()
        optimizer.step()
    return network


if __name__ == "__main__":
    tyro.cli(main)
