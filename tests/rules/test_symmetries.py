"""A game that is shifted, mirrored, scaled or relabelled is played alike."""

import numpy as np
import pytest

from bddg_env import Scenario, features
from helpers import random_scenario, started

N, M, SIZE, RADIUS = 3, 2, 25, 0.5
POLYGON = np.array([[0.0, -3], [9, -2], [5, 2]])


def played(starts, headings, targets, **rules):
    """Each step's rewards, and the games at the end. Every other step is an optimal one."""
    games, rewards = started(SIZE, scenarios=starts, n_pursuers=N, **rules), []
    for step, own in enumerate(headings):
        best, _ = games.action_format.decode(games.optimal_actions())
        is_best = step % 2 and not games.settings.pursuers_choose  # a choice may be a tie
        rewards.append(games.step(games.action_format.encode(best if is_best else own, targets)))
    return np.array(rewards), games


@pytest.mark.parametrize("zone", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("assignment", ["given", "committed", "switching"])
@pytest.mark.parametrize("change", ["shift", "mirror", "scale", "relabel"])
def test_rewards_paths_and_values_follow_the_change(change, assignment, zone):
    rng = np.random.default_rng([len(change), len(assignment), zone])
    starts = [random_scenario(rng, N, M, width=8, weights=True) for _ in range(SIZE)]
    headings = rng.normal([0, -0.7], 0.5, (40, SIZE, N + M, 2))
    targets, given = rng.integers(M, size=(SIZE, N + M)), np.array([1, 0, 1])
    scale, mirror = 8 if change == "scale" else 1, [-1 if change == "mirror" else 1, 1]
    shift = [100 * (change == "shift"), 0]
    pursuers, evaders = ([2, 0, 1], [1, 0]) if change == "relabel" else ([0, 1, 2], [0, 1])
    order, new_index = [*pursuers, *np.add(evaders, N)], np.argsort(evaders)

    def moved(points):
        return points * mirror * scale + shift

    def rules(corners, radius, listed):
        goal = {"points": corners, "radius": radius} if zone else None
        chosen = listed.tolist() if assignment == "given" else assignment
        lengths = {"capture_radius": radius, "observation_units": (32 * radius, 1, 1)}
        return {"zone": goal, "assignment": chosen, **lengths}

    changed = [
        Scenario(
            *(moved(s.pursuers[pursuers]), moved(s.evaders[evaders]), s.pursuer_speeds[pursuers]),
            *(s.evader_speeds[evaders], s.evader_weights[evaders]),
        )
        for s in starts
    ]
    plain_rules = rules(POLYGON, RADIUS, given)
    new_rules = rules(moved(POLYGON), RADIUS * scale, new_index[given[pursuers]])
    starts, changed = (
        [Scenario(**s.to_dict(), zone=own["zone"]) for s in group]
        for group, own in ((starts, plain_rules), (changed, new_rules))
    )
    rewards, games = played(starts, headings, targets, **plain_rules)
    new_headings, new_targets = headings[:, :, order] * mirror, new_index[targets[:, order]]
    new_rewards, new_games = played(changed, new_headings, new_targets, **new_rules)

    assert games.breaches.any()
    assert (~games.active[:, N:] & (games.heights[:, N:] > 0)).any()
    np.testing.assert_allclose(new_rewards / scale, rewards, atol=1e-3)
    np.testing.assert_allclose(new_games.positions, moved(games.positions[:, order]), atol=1e-2)
    np.testing.assert_allclose(new_games.start_value / scale, games.start_value, atol=1e-8)
    np.testing.assert_array_equal(new_games.active, games.active[:, order])
    unsigned = [features.DISTANCE, features.SHARE, features.EVADER_HEIGHT, features.OWN_HEIGHT]
    seen, new_seen = games.observe()[:, order], new_games.observe()
    np.testing.assert_allclose(new_seen[:, :N, unsigned], seen[:, :N, unsigned], atol=1e-3)
