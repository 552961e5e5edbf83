import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_env import Scenario, parallel_env, solve
from bddg_training import Suite, evaluate, record_episode
from helpers import EXAMPLE, all_assignments, play, random_scenario

SIZES = pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (2, 2), (3, 2), (5, 3)])
OPPONENTS = ["random", "greedy", "dodging", "fleeing", "saddle-point~0.05"]


def starts(n, m, size=1000, **settings):
    return Suite("test", {"n_pursuers": n, "n_evaders": m, **settings}, size, seed=0)


@SIZES
@pytest.mark.parametrize("rules", [{}, {"capture_radius": 0, "dt": 0.1}], ids=["radius", "point"])
def test_optimal_play_ends_at_the_value(n, m, rules):
    episodes = evaluate("saddle-point", starts(n, m, **rules)).episodes
    assert np.abs(episodes["gap"]).max() < 1e-5
    assert not episodes["truncated"].any()


@pytest.mark.parametrize(
    "settings",
    [
        {"assignment": "committed"},
        {"action_type": "angle"},
        {"assignment": "committed", "starts": {"holdable": False, "evader_weights": [0, 1, 3]}},
        {"starts": {"holdable": False, "pursuer_speeds": [0.6, 1.2]}},
    ],
)
@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.slow
def test_optimal_play_ends_at_the_value_under_other_rules(n, settings):
    assert (
        np.abs(evaluate("saddle-point", starts(n, 3, 200, **settings)).episodes["gap"]).max() < 1e-5
    )


@SIZES
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_no_opponent_beats_the_value(n, m, team):
    for opponent in OPPONENTS:
        result = evaluate("saddle-point", starts(n, m, 300), team, opponent=opponent)
        assert result.episodes["gap"].max() < 1e-5
        assert result.gap < -1e-3  # and their mistakes are punished
        assert not result.episodes["truncated"].any()


@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 2), (3, 3), (2, 3)])
@pytest.mark.slow
def test_no_committed_choice_scores_above_the_value(n, m):
    suite, best = starts(n, m, 100, assignment="committed"), np.inf
    optimal = bddg_agents.make("saddle-point", bddg_env.Settings(**suite.settings))
    for targets in all_assignments(n, m):
        if min(targets) >= 0:

            def choose(observations, targets=targets):
                actions = optimal(observations)
                actions[..., 2:] = np.eye(m)[list(targets)]
                return actions

            best = np.minimum(best, evaluate(choose, suite).episodes["gap"])
    assert np.abs(best).max() < 1e-5


@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 2), (2, 3), (4, 3)])
@pytest.mark.slow
def test_switching_pursuers_get_at_least_the_value(n, m):
    for opponent in ["saddle-point", *OPPONENTS]:
        suite = starts(n, m, 100, assignment="switching")
        assert evaluate("saddle-point", suite, opponent=opponent).episodes["gap"].max() < 1e-5


def test_a_start_where_switching_gets_more():
    # The optimal paths cross a dispersal surface, beyond which the other assignment is better.
    scenario = Scenario([[16.8, 0.6], [1.2, 3.1]], [[11.9, 8.9], [8.6, 9.9]], [1.1, 1], [0.5, 0.8])
    committed, switching = (
        record_episode(scenario=scenario, assignment=mode) for mode in ("committed", "switching")
    )
    assert committed.score == pytest.approx(switching.value)
    assert switching.score > switching.value + 0.1


@pytest.mark.parametrize("assignment", ["committed", "switching"])
@pytest.mark.slow
def test_a_team_never_splits_over_a_tie_even_when_asked_one_by_one(assignment):
    rng = np.random.default_rng(0)
    env = parallel_env(assignment=assignment)
    policies = {agent: bddg_agents.make("saddle-point", env) for agent in env.possible_agents}
    for _ in range(300):
        x, spread, height = rng.uniform([0, 1, 9], [20, 3, 12])
        pursuers = [[x, y] for y in rng.uniform(2, 5, 2)]
        tie = Scenario(pursuers, [[x - spread, height], [x + spread, height]], 1.1, 0.6)
        observations = env.reset(options={"scenario": tie})[0]
        env.step({agent: policies[agent](observations[agent]) for agent in env.agents})
        assert sorted(env.assignment) == [0, 1]


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
def test_a_spare_pursuer_chases_an_evader_that_it_cannot_stop(assignment):
    settings = {"scenario": Scenario([[6, 6]], [[0, 4]], 1, 0.8), "assignment": assignment}
    assert solve(settings["scenario"], 0.2).assignment.tolist() == [-1]
    assert record_episode(**settings).breaches == 1
    assert record_episode(evaders="random", max_cycles=1000, **settings).payoff > 0


@pytest.mark.parametrize("action_type", ["vector", "angle", "discrete"])
@pytest.mark.parametrize("assignment", ["optimal", "committed"])
def test_every_agent_answers_dicts_batches_and_teams_inside_the_space(action_type, assignment):
    settings = {"n_pursuers": 3, "action_type": action_type, "assignment": assignment}
    env = parallel_env(**settings)
    observations = env.reset(seed=0)[0]
    for team in ("pursuers", "evaders"):
        own = {agent: row for agent, row in observations.items() if agent.startswith(team[:-1])}
        rows, whole = np.array(list(own.values())), bddg_env.TeamEnv(team, **settings)
        for name in set(bddg_agents.names(team)) - {"value-iteration", "random-subset"}:
            actions = bddg_agents.make(name, env, seed=0)(own)
            assert all(env.action_space(agent).contains(actions[agent]) for agent in own)
            batch = bddg_agents.make(name, env, seed=0)(rows[None])
            np.testing.assert_array_equal(batch[0], list(actions.values()))
            assert whole.action_space.contains(bddg_agents.make(name, env).predict(rows.ravel())[0])


def test_constant_bearing_keeps_the_line_of_sight_still():
    paths = record_episode("constant-bearing", scenario=EXAMPLE).paths
    sight = paths[1:20, 2] - paths[1:20, 0]
    straight = record_episode("constant-bearing", "straight-to-border", scenario=EXAMPLE).paths
    assert np.ptp(np.arctan2(*sight.T)) < 1e-3
    assert np.ptp(np.arctan2(*(straight[:20, 2] - straight[:20, 0]).T)) < 1e-5


@pytest.mark.slow
def test_nearest_target_loses_only_by_its_assignment_and_noise_is_a_ladder():
    summary = evaluate("nearest-target", starts(2, 2, 200, assignment="committed")).summary()
    assert summary["assignment_loss"] > 0.1
    assert summary["guidance_loss"] == pytest.approx(0, abs=1e-6)
    gaps = [evaluate(f"saddle-point~{noise}", starts(1, 1, 200)).gap for noise in (0, 0.1, 0.5)]
    assert gaps[0] + 1e-3 < gaps[1] < gaps[2]


@pytest.mark.slow
def test_large_teams_commit_to_the_optimum():
    scenario = random_scenario(np.random.default_rng(0), 20, 12)
    env = parallel_env(scenario=scenario, assignment="committed")
    policy = bddg_agents.make("saddle-point", env)
    info = play(env, policy, policy)[1]
    assert info["score"] == pytest.approx(info["value"], abs=1e-5)


def test_misuse_is_named():
    env = parallel_env()
    observations = env.reset()[0]
    with pytest.raises(ValueError, match="Did you mean 'saddle-point'"):
        bddg_agents.make("saddlepoint", env)
    with pytest.raises(ValueError, match="only the pursuers"):
        bddg_agents.make("pure-pursuit", env)(observations)
    with pytest.raises(ValueError, match="32 features"):
        bddg_agents.make("random", env)(np.zeros(7))
    with pytest.raises(TypeError, match="environment"):
        bddg_agents.make("random", None)
