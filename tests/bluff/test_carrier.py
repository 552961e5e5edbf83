"""The game with a hidden carrier, and its solution."""

import itertools
import json

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from scipy.optimize import linprog

import bddg_agents
import bddg_env
from bddg_cli import main
from bddg_env import BatchEnv, Games, Scenario, features, solve
from bddg_training import SB3VecEnv, record_episode
from helpers import EXAMPLE, changed, random_scenario, searched_height, started

BLUFF = {"assignment": "committed", "carrier": "hidden"}
DISC = {"points": [[0, 0]], "radius": 2}
MIRRORED = Scenario([[-1, 2], [1, 2]], [[-4, 9], [0, 9], [4, 9]], 1, 0.6)


def searched_matrix(scenario, radius):
    n, m, heights = scenario.n_pursuers, scenario.n_evaders, {}
    rows = list(itertools.product(range(m), repeat=n))
    crews = [[(j, tuple(np.flatnonzero(np.equal(row, j)))) for j in range(m)] for row in rows]
    for key in set(itertools.chain(*crews)):
        heights[key] = max(searched_height(scenario, *key, radius), 0)
    return np.array([[heights[key] for key in row] for row in crews])


def value_by_scipy(matrix):
    count, m = matrix.shape
    costs, bounds = [0] * count + [-1], [(0, None)] * count + [(None, None)]
    below = np.column_stack([-matrix.T, np.ones(m)])
    return -linprog(costs, below, np.zeros(m), [[1] * count + [0]], [1], bounds).fun


@pytest.mark.slow
def test_v_is_scipys_on_an_independent_matrix():
    rng = np.random.default_rng(0)
    sizes = [(1, 2), (1, 4), (2, 2), (2, 3), (3, 2), (3, 4)]
    scenarios = [
        random_scenario(rng, *size, width=10, slow=k > 1) for size in sizes for k in range(3)
    ]
    twins = Scenario([[0, 2], [0, 2]], [[3, 9], [3, 9], [-3, 9]], 1, 0.6)
    values = []
    for scenario in (*scenarios, MIRRORED, twins, changed(MIRRORED, evader_speeds=[0.6, 2, 0.6])):
        matrix, solution = searched_matrix(scenario, 0.3), solve(scenario, 0.3, carrier="hidden")
        values.append(value := value_by_scipy(matrix))
        np.testing.assert_allclose(solution.payoffs, matrix, atol=1e-6)
        assert solution.value == pytest.approx(value, abs=1e-6)
        assert (solution.pursuer_probabilities @ matrix).min() == pytest.approx(value, abs=1e-6)
        assert (matrix @ solution.evader_probabilities).max() == pytest.approx(value, abs=1e-6)
    assert 3 <= np.isclose(values, 0).sum() <= 12


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 8), (2, 3), (3, 4), (5, 3), (6, 4)])
def test_neither_team_can_gain_on_a_grid_full_of_ties(n, m):
    rng = np.random.default_rng([n, m])
    for _ in range(30):
        places = rng.integers(3, size=(n + m, 2)) * 2 + np.repeat([[0, 1], [0, 6]], [n, m], axis=0)
        solution = solve(Scenario(places[:n], places[n:], 1, 0.5), carrier="hidden")
        p, q = solution.pursuer_probabilities, solution.evader_probabilities
        assert (p.sum(), q.sum()) == pytest.approx((1, 1))
        assert (solution.payoffs @ q).max() == pytest.approx(solution.value, abs=1e-8)


@pytest.mark.parametrize("penalty", [None, 3])
@pytest.mark.parametrize("reward", [None, "progress", "shaped", "capture"])
@pytest.mark.parametrize("zone", [None, pytest.param(DISC, marks=pytest.mark.slow)])
def test_each_return_is_its_cell_of_the_matrix_plus_a_constant(reward, zone, penalty):
    starts = started(4, n_evaders=3, reward=reward, zone=zone, breach_penalty=penalty, **BLUFF)
    matrices, cells = starts.payoff_matrices(), list(itertools.product(range(3), repeat=3))
    np.testing.assert_allclose(starts.start_value, [value_by_scipy(m) for m in matrices], atol=1e-7)
    np.testing.assert_allclose(starts.values(), starts.start_value)
    games, choices = starts.branch(np.arange(4).repeat(27)), np.tile(cells, (4, 1))
    targets = np.column_stack([choices, np.zeros((108, 2), int)])  # only the first evader's counts
    returns = games.step(games.action_format.encode(np.zeros((108, 5, 2)), targets))
    np.testing.assert_array_equal(games.weights, np.eye(3)[choices[:, 2]])
    while games.running.any():
        returns += games.step(games.optimal_actions())
    assert not games.truncated.any()
    np.testing.assert_allclose(games.score, matrices.ravel(), atol=1e-3)
    assert np.ptp((returns - games.score).reshape(4, 27), axis=1).max() < 1e-6


def test_each_team_sees_only_its_own_coin_and_nothing_of_the_choice():
    env = BatchEnv(2000, scenario=MIRRORED, hand_over="choice", autoreset_mode="same-step", **BLUFF)
    first, second = env.reset(seed=0)[0], env.step(np.zeros((2000, 5), int))[0]
    assert (first[..., :-1] == first[0, :, :-1]).all()
    assert (env.state() == env.state()[0]).all()
    coins = np.hstack([first[..., features.COIN], second[..., features.COIN]])
    teams = [0, 0, 2, 2, 2, 5, 5, 7, 7, 7]
    np.testing.assert_array_equal(coins, coins[:, teams])
    np.testing.assert_allclose(np.corrcoef(coins[:, [0, 2, 5, 7]].T), np.eye(4), atol=0.08)
    np.testing.assert_allclose(np.sort(coins[:, 0]), np.linspace(0, 1, 2000), atol=0.04)
    np.testing.assert_array_equal(env.reset(seed=0)[0], first)


@pytest.mark.parametrize("action_type", ["vector", "discrete"])
def test_agents_draw_one_optimal_choice_from_their_own_observations(action_type):
    games = started(1000, scenario=MIRRORED, action_type=action_type, **BLUFF)
    for team in ("pursuers", "evaders"):
        games.set_coins(team, (np.arange(1000) + 0.5) / 1000)
    seen, agent = games.observe(), bddg_agents.make("saddle-point", games.settings)
    choices = np.stack([games.action_format.decode(agent(seen[:, k]))[1] for k in range(5)], 1)
    np.testing.assert_array_equal(choices, games.action_format.decode(games.optimal_actions())[1])
    matrix, value = games.payoff_matrices()[0], games.start_value[0]
    assert matrix[choices[:, :2] @ [3, 1]].mean(axis=0).min() == pytest.approx(value, rel=5e-3)
    assert matrix[:, choices[:, 2]].mean(axis=1).max() == pytest.approx(value, rel=5e-3)
    again = Games.from_observations(seen[:, 0], games.settings)
    np.testing.assert_allclose(again.start_value, value, atol=1e-5)
    np.testing.assert_array_equal(again.observe()[:, 0, -1], seen[:, 0, -1])


def test_a_start_is_holdable_if_some_crew_can_stop_each_evader():
    kept, drawn = (
        started(200, n_evaders=3, starts={"holdable": h}, **BLUFF) for h in (True, False)
    )
    is_holdable = drawn.payoff_matrices().max(axis=1).min(axis=1) > 0
    assert 0 < is_holdable.sum() < 200
    np.testing.assert_array_equal(is_holdable, drawn.start_value > 0)
    np.testing.assert_array_equal(is_holdable, (kept.positions == drawn.positions).all(axis=(1, 2)))


@pytest.mark.parametrize("hand_over", [None, "choice"])
def test_every_interface_plays_it(hand_over):
    rules = {"n_evaders": 3, "hand_over": hand_over, **BLUFF}
    parallel_api_test(bddg_env.parallel_env(**rules), 20)
    for team in ("Pursuers", "Evaders"):
        check_env(gymnasium.make(f"bddg/{team}-v1", **rules).unwrapped, skip_render_check=True)
    starts = {"x": (0, 4), "pursuer_y": (0, 1), "evader_y": (2, 3)}
    env = SB3VecEnv(300, "evaders", starts=starts, **rules)
    env.seed(0)
    policy, observations, gaps = bddg_agents.make("saddle-point", env), env.reset(), {}
    while len(gaps) < 300:
        observations, _, dones, infos = env.step(policy(observations))
        gaps = {g: infos[g]["score"] - infos[g]["value"] for g in np.flatnonzero(dones)} | gaps
    assert abs(np.mean([*gaps.values()])) < 0.15 < np.std([*gaps.values()])


def test_a_file_and_the_commands(tmp_path, capsys):
    path = tmp_path / "bluff.json"
    path.write_text(json.dumps(MIRRORED.to_dict() | {"rules": BLUFF | {"capture_radius": 0.2}}))
    value = solve(MIRRORED, 0.2, carrier="hidden").value
    assert bddg_env.parallel_env(scenario=path).reset()[1]["evader_0"]["value"] == value
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == value
    assert main(["solve", str(path)]) == main(["play", str(path), "--pursuers", "greedy"]) == 0
    assert capsys.readouterr().out.count(f"V = {value:.6f}") == 2


def test_nobody_is_blamed_for_one_draw():
    episodes = [record_episode(scenario=MIRRORED, seed=seed, **BLUFF) for seed in range(8)]
    assert {episode.breaches for episode in episodes} == {0, 1}
    for episode in episodes:
        assert [blame.cause for blame in episode.blame.values()] == [None, None]
        assert np.abs(episode.regrets).max() < 1e-4


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"assignment": "switching"}, "assignment='committed'"),
        ({"carrier": "secret"}, "hidden"),
        ({"pursuer_limits": {"delay": 1}}, "limits"),
        ({"starts": {"evader_weights": (1, 2)}}, "evader_weights"),
        ({"scenario": changed(EXAMPLE, evader_weights=2)}, "evader_weights"),
        ({"starts": lambda rng: changed(EXAMPLE, evader_weights=2)}, "evader_weights"),
        ({"starts": {"cooperative": True}}, "filters"),
        ({"n_pursuers": 6, "n_evaders": 5}, "4,096"),
    ],
)
def test_what_would_make_v_wrong_is_refused(rules, cause):
    with pytest.raises(ValueError, match=cause):
        bddg_env.parallel_env(**BLUFF | rules).reset()
