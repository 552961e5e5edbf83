"""A look-ahead planner on public names: it tries headings in branches, and keeps the best."""

import numpy as np

import bddg_env
import bddg_training

HEADINGS, DEPTH = 32, 2
SUITE = bddg_training.get_suite("2v2").validation(100)  # or one with a zone, such as 3v2-disc
SETTINGS = bddg_env.Settings.from_arguments(**SUITE.settings)
angles = np.linspace(0, 2 * np.pi, HEADINGS, endpoint=False)
CANDIDATES = np.column_stack([np.cos(angles), np.sin(angles)])


def best_headings(games: bddg_env.Games, pursuer: int) -> np.ndarray:
    """Hold each heading for a few steps while all others play optimally, then ask the value."""
    branches = games.branch(np.arange(len(games)).repeat(HEADINGS))
    for _ in range(DEPTH):
        actions = branches.optimal_actions()
        actions[:, pursuer] = np.tile(CANDIDATES, (len(games), 1))
        branches.step(actions)
    return CANDIDATES[branches.values().reshape(len(games), HEADINGS).argmax(axis=1)]


def planner(observations: np.ndarray) -> np.ndarray:
    """From (games, teammates, features) to (games, teammates, 2)."""
    games = bddg_env.Games.from_observations(observations[:, 0], SETTINGS)
    headings = [best_headings(games, pursuer) for pursuer in range(SETTINGS.n_pursuers)]
    return np.stack(headings, axis=1)


def chase(observations: np.ndarray) -> np.ndarray:
    """For comparison: straight along the line of sight."""
    return observations[..., [bddg_env.features.SIGHT_X, bddg_env.features.SIGHT_Y]]


for policy in (planner, chase):
    result = bddg_training.evaluate(policy, SUITE, search="none")
    print(f"{result.policy}: loses {result.shortfall:.2%} of its stake to optimal evaders")
