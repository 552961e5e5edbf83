"""The wait for a score, beside that at another commit."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import torch
import tyro

from bddg_env import Games, Settings
from bddg_env._support import TEAMS
from bddg_training import evaluate, get_suite, suite_names, worst_case
from timing import machine, print_header, print_row, python_path

Case = tuple[str, str, str, str]  # the policy, the task, the team and the search
CASES: tuple[Case, ...] = (
    ("network", "2v2-committed", "pursuers", "benchmark"),
    ("network", "2v2-committed", "evaders", "benchmark"),
    ("general", "2v2-committed", "pursuers", "benchmark"),
    ("saddle-point", "2v1-noisy", "pursuers", "quick"),
)


def compare(commit: str = "63f3bc8") -> None:
    """CPU seconds on one thread, once the kernels are compiled.

    The policy "network" is a PyTorch MLP that imitates the saddle point.
    """
    print(machine())
    columns = "Shortfall, %", f"At {commit}", "Seconds", f"At {commit}", "Ratio"
    print_header("Policy", "Task", "Team", "Search", *columns)
    env = os.environ | {
        "PYTHONPATH": os.pathsep.join([python_path(commit), str(Path(__file__).parent)])
    }
    for case in CASES:
        code = f"import json, scoring; print(json.dumps(scoring.timed(*{case})))"
        then = json.loads(subprocess.check_output([sys.executable, "-P", "-c", code], env=env))
        found, seconds = timed(*case)
        times = f"{seconds:.0f}", f"{then[1]:.0f}", f"{seconds / then[1]:.2f}"
        print_row(*case, found, then[0], *times)


def defaults(policy: str = "saddle-point") -> None:
    """`evaluate` at its defaults on every suite. An optimal policy leaves the most to search."""
    print_header("Suite", "Shortfall, %", "CPU seconds")
    for task in suite_names(variants=True):
        found, seconds = timed(policy, task, "pursuers", "quick")
        print_row(task, found, f"{seconds:.1f}")


def timed(name: str, task: str, team: str, search: str) -> tuple[str, float]:
    """The shortfall on the searched starts, and the seconds. Older commits can run it too."""
    torch.set_num_threads(1)
    games = Games(1024, Settings.from_arguments(**get_suite(task).settings))
    games.reset(0)
    for side in TEAMS:  # large batches have kernels of their own
        games.observe(side)
        games.unlimited().observe(side)
    policy = _imitator(games, team) if name == "network" else name
    with warnings.catch_warnings(action="ignore"):
        if not games.settings.hand_over:  # compiles the search
            worst_case(policy, task, team, episodes=1, methods="references")
        began = time.process_time()
        result = evaluate(policy, task, team, search="quick" if search == "quick" else "none")
        if search == "benchmark":
            result = worst_case(policy, task, team, episodes=100)
    worst = result.worst_case or result
    found = f"{100 * worst.shortfall:.2f}" + ", cut short" * bool(
        worst.search and worst.search.cut_short
    )
    return found, time.process_time() - began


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
    tyro.extras.subcommand_cli_from_dict({"compare": compare, "defaults": defaults})
