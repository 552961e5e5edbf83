"""The rules of the environment, on episodes whose outcome is known by hand or by another method."""

import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_env import Scenario, parallel_env, solve
from helpers import EXAMPLE, changed, play, random_scenario, sample_actions

UP, DOWN, STAY = [0, 1], [0, -1], [0, 0]


def started(scenario, **settings):
    env = parallel_env(scenario=scenario, **settings)
    env.reset()
    return env


def step(env, *actions):
    return env.step(dict(zip(env.agents, actions, strict=True)))


@pytest.mark.filterwarnings("ignore:dt=")
def test_a_capture_inside_a_step_freezes_both_at_its_exact_time():
    env = started(Scenario([[0, 2]], [[0, 5.2]], 1, 0.5), dt=10, reward="terminal")
    _, rewards, terminations, _, infos = step(env, UP, DOWN)
    assert env.scenario.pursuers[0] == pytest.approx([0, 4])
    assert env.scenario.evaders[0] == pytest.approx([0, 4.2])
    assert rewards == pytest.approx({"pursuer_0": 4.2, "evader_0": -4.2})
    assert all(terminations.values())
    assert infos["evader_0"]["active"] is False


@pytest.mark.filterwarnings("ignore:dt=")
@pytest.mark.slow
def test_steps_match_a_fine_simulation():
    rng, events = np.random.default_rng(0), set()
    times = np.linspace(0, 6, 60_001)
    for _ in range(150):
        s = random_scenario(rng, 3, 2, width=4)
        targets = rng.integers(-1, 2, 3)
        env = started(s, dt=6, capture_radius=1.5, assignment=targets)
        actions = rng.normal([0, -0.5], 1, (5, 2))
        step(env, *actions)
        velocities = actions / np.linalg.norm(actions, axis=1, keepdims=True)
        velocities *= np.concatenate([s.pursuer_speeds, s.evader_speeds])[:, None]
        paths = np.vstack([s.pursuers, s.evaders]) + times[:, None, None] * velocities
        expected = paths[-1].copy()
        for j in range(2):
            crew = np.flatnonzero(targets == j)
            caught = (np.linalg.norm(paths[:, crew] - paths[:, [3 + j]], axis=2) <= 1.5).any(axis=1)
            over = caught | (paths[:, 3 + j, 1] <= 0)
            events.add((over.any(), caught[over.argmax()]))
            if over.any():
                expected[[*crew, 3 + j]] = paths[over.argmax(), [*crew, 3 + j]]
        found = np.vstack([env.scenario.pursuers, env.scenario.evaders])
        np.testing.assert_allclose(found, expected, atol=2e-4)
    assert len(events) == 3  # captures, breaches and neither


def test_a_pursuer_captures_only_its_own_evader():
    env = started(Scenario([[0, 5]], [[0, 5], [9, 9]], 1, 0.5), assignment=[1])
    assert step(env, STAY, STAY, STAY)[4]["evader_0"]["active"]


@pytest.mark.parametrize(
    ("settings", "action", "heading"),
    [
        ({}, [0.03, 0.04], [0.6, 0.8]),
        ({}, [3e300, -4e300], [0.6, -0.8]),
        ({}, [-1e-320, 0], [-1, 0]),
        ({}, STAY, STAY),
        ({"action_type": "angle"}, [0.5], UP),
        ({"action_type": "angle"}, 3.5, DOWN),
        ({"action_type": "discrete", "n_headings": 8}, 4, [-1, 0]),
    ],
)
def test_actions_set_a_heading_at_full_speed(settings, action, heading):
    env = started(Scenario([[0, 0]], [[5, 5]], 2, 1), **settings)
    step(env, action, action)
    assert env.dt == 0.1
    assert env.scenario.pursuers[0] == pytest.approx(0.2 * np.array(heading), abs=1e-14)


@pytest.mark.parametrize("assignment", ["optimal", [1, 0, 0], "committed", "switching"])
def test_the_three_rewards_add_up_as_stated(assignment):
    totals = {}
    for reward in ("terminal", "capture", "shaped"):
        starts = {"holdable": False, "evader_weights": [1, 2]}
        env = parallel_env(
            n_pursuers=3, assignment=assignment, reward=reward, breach_penalty=5, starts=starts
        )
        policy = bddg_agents.make("greedy", env)
        for seed in range(8):
            totals, info = play(env, policy, policy, seed=seed)
            score = info["payoff"] - 5 * info["breaches"]
            assert info["score"] == score
            assert info["payoff"] == pytest.approx(env.scenario.evaders[:, 1] @ [1, 2])
            assert totals["pursuer_2"] == pytest.approx(
                score - info["value"] * (reward == "shaped")
            )
            assert totals["evader_0"] == -totals["pursuer_0"]


@pytest.mark.parametrize(("reward", "first", "last"), [("terminal", 0, 14), ("capture", 5, 9)])
def test_when_rewards_are_paid_and_that_a_truncation_settles(reward, first, last):
    scenario = Scenario([[0, 5], [9, 2]], [[0, 5], [9, 9]], 1, 0.5)
    env = started(scenario, reward=reward, max_cycles=2)
    assert step(env, *[STAY] * 4)[1]["pursuer_1"] == first
    assert env.agents == env.possible_agents
    _, rewards, terminations, truncations, _ = step(env, *[STAY] * 4)
    assert rewards["pursuer_1"] == last
    assert (terminations["evader_1"], truncations["evader_1"]) == (True, True)
    assert env.agents == []


def test_a_decoy_crosses_without_a_breach():
    env = parallel_env(scenario="decoy", breach_penalty=100)
    policy = bddg_agents.make("saddle-point", env)
    _, info = play(env, policy, policy)
    assert env.scenario.evaders[0, 1] == 0
    assert (info["breaches"], info["score"]) == (0, pytest.approx(info["value"]))


def test_the_committed_choice_moves_nobody_and_binds():
    env = started(EXAMPLE, assignment="committed", reward="shaped")
    assert env.assignment.tolist() == [-1, -1]
    rewards = step(env, [1, 0, 0, 1], [1, 0, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0])[1]
    assert env.scenario == EXAMPLE
    loss = solve(EXAMPLE, 0.2, [1, 0]).value - solve(EXAMPLE, 0.2).value
    assert rewards["pursuer_0"] == pytest.approx(loss)
    step(env, *[[1, 0, 1, 0]] * 4)
    assert env.assignment.tolist() == [1, 0]


def test_in_switching_play_only_the_capturer_is_spent():
    scenario = Scenario([[0, 5], [3, 3]], [[0, 5], [9, 9]], 1, 0.5)
    env = started(scenario, assignment="switching", action_type="discrete")
    infos = step(env, *[0] * 4)[4]
    assert [info["active"] for info in infos.values()] == [False, True, False, True]
    step(env, *[16] * 4)
    assert env.assignment.tolist() == [-1, 1]


def test_where_optimal_play_has_breaches_the_value_carries_their_penalty():
    scenario = bddg_env.load_scenario("outnumbered")
    info = parallel_env(scenario=scenario, assignment="committed").reset()[1]["evader_0"]
    assert info["value"] == pytest.approx(solve(scenario, 0.2).value - (10 + 7 + 12))


@pytest.mark.parametrize("reward", ["terminal", "capture"])
def test_a_removed_agent_leaves_with_the_score_so_far(reward):
    env = parallel_env(scenario=EXAMPLE, remove_finished=True, reward=reward)
    policy = bddg_agents.make("saddle-point", env)
    totals, _ = play(env, policy, policy)
    solution = solve(EXAMPLE, 0.2)
    assert totals["pursuer_1"] == -totals["evader_1"] == pytest.approx(solution.aimpoints[1, 1])
    assert totals["pursuer_0"] == pytest.approx(solution.value)


def test_observations_follow_the_documented_layout():
    scenario = Scenario([[0, 4], [11, 8]], [[3, 8]], [1, 1.25], 0.5, evader_weights=[1])
    observations = parallel_env(scenario=scenario, assignment=[0, 0]).reset()[0]
    first, second = [0.6, 0.8, 5 / 8, 0.5], [-1, 0, 1, 0.4]
    roster = [0, 0, 1, 1, 11 / 8, 0.5, 1.25, 1, 3 / 8, 0.5, 0.5, 1]
    expected = [*first, *second, 4.8 / 12.6, 1, 1, 1, 0, 0, 0, 0.5, *roster]
    assert observations["pursuer_0"] == pytest.approx(expected)
    assert observations["pursuer_1"][:8] == pytest.approx(second + first)
    assert observations["evader_0"][:16] == pytest.approx([*expected[:12], 1, 0, 2 / 3, 1])


def test_a_runaway_stays_inside_the_observation_space():
    env = started(EXAMPLE, capture_radius=0, dt=3e4)
    observation = step(env, [-1, 0], DOWN, [1, 0], UP)[0]["evader_1"]
    assert observation in env.observation_space("evader_1")
    assert (observation.min(), observation.max(), env.state().max()) == (-1024, 1024, 1024)


def test_observations_do_not_change_with_scale_or_a_shift_in_x():
    moved = {team: getattr(EXAMPLE, team) * 1024 + [1e7, 0] for team in ("pursuers", "evaders")}
    near = started(EXAMPLE)
    far = started(changed(EXAMPLE, **moved), capture_radius=0.2 * 1024)
    actions = sample_actions(near)
    for a, b in zip(near.step(actions)[0].values(), far.step(actions)[0].values(), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-6)
    np.testing.assert_allclose(near.state(), far.state(), atol=1e-6)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 4), (5, 3), (12, 6), (20, 10), (100, 100)])
def test_random_starts_are_in_range_and_holdable(n, m):
    env = bddg_env.BatchEnv(6, n_pursuers=n, n_evaders=m)
    values = env.reset(seed=0)[1]["value"]
    for scenario, value in zip(env.scenarios, values, strict=True):
        solution = solve(scenario, 0.2)
        assert (solution.breaches, solution.value) == (max(m - n, 0), pytest.approx(value))
        assert 0 <= scenario.pursuers[:, 1].min() <= scenario.pursuers[:, 1].max() <= 5
        assert 6 <= scenario.evaders[:, 1].min() <= scenario.evaders[:, 1].max() <= 14
        assert 0.5 <= scenario.evader_speeds.min() <= scenario.evader_speeds.max() <= 0.85
