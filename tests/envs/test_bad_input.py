import copy
import json
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import bddg_env
from helpers import EXAMPLE, changed, sample_actions


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pursuers": [1, 2]}, "pursuers.*shape"),
        ({"pursuers": []}, "one or more"),
        ({"evaders": [[1, 2], [3]]}, "evaders.*equal length"),
        ({"evaders": [[1, np.nan], [3, 4]]}, "evaders.*NaN"),
        ({"evaders": [[1, "2"], [3, 4]]}, "only numbers"),
        ({"evaders": [[1, 2], [3, -1]]}, r"evaders\[1\] is below the border"),
        ({"pursuer_speeds": [1, 0]}, "pursuer_speeds must be positive"),
        ({"evader_speeds": [1, 1, 1]}, "evader_speeds has shape"),
        ({"evader_speeds": 10**400}, "finite"),
        ({"evader_weights": -1}, "evader_weights"),
        ({"pursuers": np.zeros((2001, 2))}, "limit is 2,000"),
    ],
)
def test_bad_scenarios(fields, message):
    with pytest.raises(ValueError, match=message):
        changed(EXAMPLE, **fields)


def test_a_scenario_is_immutable():
    positions = np.array([[0.0, 1.0], [2.0, 3.0]])
    scenario = changed(EXAMPLE, pursuers=positions)
    positions[0] = 9
    assert scenario.pursuers[0].tolist() == [0, 1]
    assert len({scenario, copy.deepcopy(scenario)}) == 1
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(scenario).pursuers[0] = 9
    with pytest.raises(AttributeError):
        scenario.pursuers = positions


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_persuers": 3}, "Did you mean 'n_pursuers'"),
        ({"n_pursuers": 0}, "n_pursuers"),
        ({"n_evaders": 10**9}, "from 1 to 1,000"),
        ({"reward": "dense"}, "terminal, capture, shaped"),
        ({"assignment": "comitted"}, "Did you mean 'committed'"),
        ({"capture_radius": 0}, "explicit dt"),
        ({"dt": -1}, "dt must be greater than 0"),
        ({"max_cycles": 0}, "max_cycles"),
        ({"scenario": EXAMPLE, "n_evaders": 3}, "scenario is 2v2"),
        ({"starts": {"evader_y": [-1, 3]}}, "evader_y"),
        ({"starts": {"evader_weights": [1, 2, 3]}}, "evader_weights"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"autoreset_mode": "later"}, "next-step"),
        ({"num_threads": 0}, "num_threads"),
        ({"num_envs": 10**12}, "limit of 8 GiB"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        bddg_env.BatchEnv(**{"num_envs": 2} | settings)


def test_a_long_step_warns():
    with pytest.warns(UserWarning, match="no longer sure to get V"):
        bddg_env.parallel_env(dt=0.17)


def test_starts_that_cannot_be_drawn_end_in_an_error():
    with pytest.warns(UserWarning, match="only a slower evader"):
        env = bddg_env.BatchEnv(100, starts={"evader_speeds": [2, 3]})
    with pytest.raises(ValueError, match="holdable"):
        env.reset()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda env, a: env.step(a | {"evader_1": [np.nan, 0]}), "evader_1.*NaN"),
        (lambda env, a: env.step(a | {"evader_1": [1, 0, 0]}), r"evader_1.*shape \(2,\)"),
        (lambda env, a: env.step(a | {"evader_1": "up"}), "evader_1.*numbers"),
        (lambda env, a: env.step(a | {"evader_2": [1, 0]}), "Unknown agent 'evader_2'"),
        (lambda env, a: env.step({"pursuer_0": [1, 0]}), "pursuer_1.*missing"),
        (lambda env, a: env.step(np.zeros((4, 2))), "must be a dict"),
        (lambda env, a: env.reset(seed=-1), "seed"),
        (lambda env, a: env.reset(options={"scenarios": [EXAMPLE]}), "Did you mean 'scenario'"),
        (lambda env, a: env.reset(options={"Scenario": EXAMPLE}), "Did you mean 'scenario'"),
        (lambda env, a: env.reset(options={"mask": [True]}), "Did you mean 'reset_mask'"),
        (lambda env, a: env.reset(options=EXAMPLE.to_dict()), "Give the players as"),
        (lambda env, a: env.reset(options={"seed": 1}), r"reset\(seed="),
        (lambda env, a: env.reset(options={"starts": {}}), "environment with starts="),
        (lambda env, a: env.reset(options=EXAMPLE), "options must be a dict"),
        (lambda env, a: env.reset(seed=1, options={"scenario": "decoy"}), "is 2v3"),
        (
            lambda env, a: env.reset(options={"scenario": changed(EXAMPLE, evader_speeds=1e6)}),
            "scale",
        ),
    ],
)
def test_misuse_leaves_the_episode_unchanged(misuse, message):
    env = bddg_env.parallel_env()
    env.reset(seed=0)
    twin, actions = copy.deepcopy(env), sample_actions(env)
    with pytest.raises(ValueError, match=message):
        misuse(env, actions)
    assert data_equivalence(env.step(actions), twin.step(actions), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize("action", [16, -1, 0.5])
def test_discrete_actions_out_of_range(action):
    env = bddg_env.BatchEnv(2, action_type="discrete")
    before = env.reset()[0], env.state()
    with pytest.raises(ValueError, match="0 to 15"):
        env.step(np.full((2, 4), action))
    np.testing.assert_array_equal(env.state(), before[1])


def test_a_bad_aec_action_fails_on_its_own_turn():
    env = bddg_env.env()
    env.reset()
    with pytest.raises(ValueError, match="pursuer_0"):
        env.step([np.inf, 0])
    assert env.agent_selection == "pursuer_0"


def test_stepping_needs_a_running_episode():
    team = bddg_env.TeamEnv("pursuers", max_cycles=1)
    vector = gymnasium.make_vec("bddg/Evaders-v1", 2)
    for env in (bddg_env.parallel_env(), bddg_env.env(), bddg_env.BatchEnv(2), team, vector):
        with pytest.raises(RuntimeError, match=r"reset\(\)"):
            env.step({})
    team.reset()
    team.step(np.zeros(4))
    with pytest.raises(RuntimeError, match="episode is over"):
        team.step(np.zeros(4))


@pytest.mark.parametrize(
    "rule",
    [{"pursuer_limits": {"delay": 3}}, {"capture_radius": 0.5}, {"assignment": "committed"}],
)
@pytest.mark.slow
def test_a_reset_refuses_a_scenario_with_other_rules(rule, tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(EXAMPLE.to_dict() | rule))
    env = bddg_env.parallel_env()
    with pytest.raises(ValueError, match=f"its own {min(rule)}.*load_scenario"):
        env.reset(options={"scenario": path})
    env.reset(options={"scenario": bddg_env.load_scenario(path)})
    alike = bddg_env.parallel_env(**rule)
    alike.reset(options={"scenario": path})
    assert env.scenario == alike.scenario == EXAMPLE


def test_the_options_of_wrappers_pass():
    env = bddg_env.parallel_env()
    options = {"options": 1, "minari_autoseed": False, "reset_noise": 0.1}
    assert data_equivalence(env.reset(seed=0, options=options), env.reset(seed=0), exact=True)


@pytest.mark.parametrize(
    ("make", "actions"),
    [
        (bddg_env.parallel_env, {"pursuer_0": 1, "pursuer_1": 5, "evader_0": 9, "evader_1": 2}),
        (partial(bddg_env.parallel_env, n_pursuers=1, team="pursuers"), {"pursuer_0": 3}),
        (partial(bddg_env.TeamEnv, "pursuers", n_pursuers=1), 3),
        (partial(bddg_env.TeamEnv, "pursuers"), [3, 7]),
        (partial(bddg_env.TeamVectorEnv, 2, "evaders", n_evaders=1), [3, 7]),
        (partial(bddg_env.BatchEnv, 2), [[1, 5, 9, 2], [0, 3, 4, 15]]),
    ],
)
def test_a_discrete_action_may_have_the_shape_of_one_number(make, actions):
    if isinstance(actions, dict):
        columns = {agent: np.array([action]) for agent, action in actions.items()}
    else:
        columns = np.array(actions)[..., None]
    env = make(action_type="discrete")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    assert data_equivalence(env.step(columns), twin.step(actions), exact=True)
