"""The simple rules for choosing, the rows of entities, and the example that learns from those."""

import itertools

import numpy as np
import pytest
import torch

import bddg_agents
from bddg_env import Scenario, features
from bddg_training import evaluate, load_results
from helpers import random_scenario, run_example, started

DISC = {"points": [[0, 0]], "radius": 2}
COLUMN = {name: k for k, name in enumerate(features.ENTITY_COLUMNS)}


def choices(name, games):
    actions = bddg_agents.make(name, games.settings)(games.observe("pursuers"))
    return games.action_format.decode(actions)[1]


@pytest.mark.parametrize(("n", "m"), [(4, 4), (5, 3), (2, 4)])
def test_least_distance_is_the_best_of_all_matchings(n, m):
    games = started(20, n_pursuers=n, n_evaders=m, assignment="committed")
    for places, chosen in zip(games.positions, choices("least-distance", games), strict=True):
        distances = np.linalg.norm(places[:n, None] - places[n:], axis=2)
        matchings = [
            list(zip(pursuers, evaders, strict=True))
            for pursuers in itertools.combinations(range(n), min(n, m))
            for evaders in itertools.permutations(range(m), min(n, m))
        ]
        expected = distances.argmin(axis=1)
        for i, j in min(matchings, key=lambda pairs: sum(distances[pair] for pair in pairs)):
            expected[i] = j
        assert chosen.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("pursuers", "evaders", "zone", "expected"),
    [
        ([[9, 1], [1, 1], [5, 1]], [[2, 9], [8, 9], [3, 9]], None, [1, 0, 2]),
        ([[9, 1], [1, 1], [5, 1], [4, 1]], [[8, 9], [2, 9]], None, [0, 1, 0, 1]),
        ([[9, 1], [1, 1]], [[0, 9], [2, 9], [4, 9], [6, 9], [8, 9], [9, 9]], None, [4, 1]),
        pytest.param(
            [[-3, 1], [-3, -1]], [[-9, -1], [-9, -5]], DISC, [0, 1], marks=pytest.mark.slow
        ),
    ],
)
def test_left_to_right_keeps_the_order(pursuers, evaders, zone, expected):
    games = started(
        1, scenario=Scenario(pursuers, evaders, 1, 0.5, zone=zone), assignment="committed"
    )
    assert choices("left-to-right", games)[0].tolist() == expected


@pytest.mark.parametrize("name", ["left-to-right", "least-distance"])
def test_the_rules_play_the_whole_game_and_lose_only_by_their_choice(name):
    result = evaluate(name, "3v2-committed-v1", episodes=30, search="none")
    assert result.shortfall == pytest.approx(result.shortfall_from_choice, abs=1e-4)
    assert result.shortfall > 0.001
    assert result.remarks == ()
    assert evaluate(name, "2v2-switching-v1", episodes=10, search="none").shortfall < 0.5


@pytest.mark.parametrize("rules", [{}, {"pursuer_limits": {"sensing_range": 7}}])
@pytest.mark.parametrize("seed", range(3))
def test_relabelling_the_players_only_permutes_the_rows(seed, rules):
    rng = np.random.default_rng(seed)
    start, targets = random_scenario(rng, 4, 3, weights=True), rng.integers(-1, 3, 4)
    pursuers, evaders = rng.permutation(4), rng.permutation(3)
    relabelled = Scenario(
        *(start.pursuers[pursuers], start.evaders[evaders], start.pursuer_speeds[pursuers]),
        *(start.evader_speeds[evaders], start.evader_weights[evaders]),
    )
    new_targets = np.append(evaders.argsort(), -1)[targets[pursuers]]
    rows = []
    for scenario, assignment in ((start, targets), (relabelled, new_targets)):
        games = started(1, scenario=scenario, assignment=assignment.tolist(), **rules)
        rows.append(features.entities(games.observe()[0], games.settings))
    order = np.concatenate([pursuers, 4 + evaders])
    np.testing.assert_allclose(rows[1], rows[0][order][:, order], atol=1e-6)


def test_the_columns_are_those_of_the_game():
    start = Scenario([[0, 1], [4, 2], [2, 0]], [[30, 8], [3, 6]], [1, 1.1, 1.2], [0.5, 0.6], [1, 2])
    rules = {"assignment": (1, 1, -1), "observation_units": (1, 1, 1)}
    games = started(1, scenario=start, pursuer_limits={"sensing_range": 9}, **rules)
    expected = [
        [0, 0, 1, 1, -4, -1, 1, 0, 1, 1, 3, 5, 1],
        [0, 1, 1, 1, 0, 0, 1.1, 0, 1, 1, -1, 4, 2],
        [0, 0, 1, 1, -2, -2, 1.2, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [1, 0, 1, 1, -1, 4, 0.6, 2, 1, 2, -1, -4.5, 6],
    ]
    seen = games.observe()[0, 1]
    np.testing.assert_allclose(features.entities(seen, games.settings), expected, atol=1e-6)
    tensor = features.entities(torch.tensor(seen, requires_grad=True), games.settings)
    assert (tensor.dtype, tensor.requires_grad) == (torch.float32, True)
    np.testing.assert_allclose(tensor.detach(), expected, atol=1e-6)
    with pytest.raises(ValueError, match="Reshape"):
        features.entities(games.observe().ravel(), games.settings)


@pytest.mark.slow
def test_with_a_zone_each_row_leads_to_its_corners():
    corners = [[0, 0], [3, 1]]
    games = started(4, zone={"points": corners, "radius": 1})
    rows = features.entities(games.observe(), games.settings) * games.settings.units[0]
    goal = rows[:, 0, :, len(COLUMN) :].reshape(4, 4, 2, 3)
    np.testing.assert_allclose(goal[..., :2] + games.positions[:, :, None] - corners, 0, atol=1e-5)
    assert (goal[..., 2] == 1).all()


@pytest.mark.slow
def test_the_example_learns_to_choose_in_turn_for_other_sizes(tmp_path):
    options = "--task 3v3-choice --total-games 100000 --num-starts 64 --out ."
    options += " --score-on 3v3-choice 4v4-choice"
    assert "hand-over to optimal play" in run_example(f"choice.py {options}", tmp_path)
    assert [r.shortfall < 0.3 for r in load_results(tmp_path / "results.json")] == [True, True]
