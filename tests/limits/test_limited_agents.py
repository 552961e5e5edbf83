"""The proof for delays as a property, and the other agents under limits."""

import numpy as np
import pytest

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import BatchEnv, Games, Settings, Zone, parallel_env
from bddg_training import Suite, evaluate, worst_case
from helpers import play

UNEQUAL = {"pursuer_speeds": (1, 1.25), "evader_speeds": (0.7, 0.9), "pursuer_y": (2, 7)}
GAMES = {
    "duel": {"n_pursuers": 1, "n_evaders": 1},
    "pair": {"n_pursuers": 2, "n_evaders": 1, "starts": UNEQUAL | {"cooperative": True}},
    "crowd": {"n_pursuers": 4, "n_evaders": 1, "assignment": [0] * 4},
    "committed": {"n_pursuers": 3, "assignment": "committed"},
    "switching": {"n_pursuers": 3, "assignment": "switching"},
    "zone": {"n_pursuers": 3, "zone": Zone([[0, 0], [3, 1]], 1)},
}


def rules(name, team, delay):
    """With the longest step that the proof allows."""
    limits = {f"{team[:-1]}_limits": {"delay": delay}}
    step = {"capture_radius": 1.5, "dt": 1.5 / 1.25 / (delay + 1)}
    return {"starts": UNEQUAL, **step, **limits} | GAMES[name]


def final_gains(name, team, delay):
    """What the team gets beyond V, against opponents that play well until close, then swerve."""
    games = Games(200, Settings.from_arguments(**rules(name, team, delay)))
    games.reset(0)
    rng, policy = np.random.default_rng(0), "saddle-point"
    player, shape = TeamPolicy(policy, games.settings, team), (*games.active.shape, 2)
    boldness, swerves = rng.choice([0, 0.3, 1, 9], (200, 1, 1)), np.zeros(shape)
    nerve, n = rng.uniform(1.5, 4, 200), games.settings.n_pursuers
    while games.running.any():
        places = games.positions
        gaps = np.linalg.norm(places[:, :n, None] - places[:, None, n:], axis=-1).min(axis=(1, 2))
        swerves = np.where(rng.random((200, 1, 1)) < 0.15, rng.normal(size=shape), swerves)
        actions = games.optimal_actions()
        actions[..., :2] += boldness * swerves * (gaps < nerve)[:, None, None]
        actions[:, player.agents] = player.act(games)
        games.step(actions)
    assert team == "evaders" or games.terminated.all()
    return (games.values() - games.start_value) * (1 if team == "pursuers" else -1)


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("delay", [1, 6])
@pytest.mark.slow
def test_late_pursuers_still_get_the_value(name, delay):
    assert final_gains(name, "pursuers", delay).min() > -2e-5


@pytest.mark.parametrize("name", ["duel", "pair", "committed", "zone"])
@pytest.mark.slow
def test_late_evaders_do_too(name):
    assert final_gains(name, "evaders", 4).min() > -2e-5


@pytest.mark.slow
def test_nor_does_the_search_find_a_loss_unless_the_memory_is_taken_away():
    suite = Suite("unequal", rules("pair", "pursuers", 9), size=8)
    assert worst_case("saddle-point", suite, effort=0.3).shortfall < 1e-5
    assert worst_case("memoryless", suite, effort=0.3).shortfall > 1e-3


@pytest.mark.slow
def test_the_saddle_point_tells_episodes_apart_by_itself():
    settings = {"capture_radius": 2, "dt": 0.2, "pursuer_limits": {"delay": 7}}
    env = BatchEnv(20, evader_limits={"delay": 3}, **settings)
    policy, observations, ended = bddg_agents.make("saddle-point", env), env.reset(seed=0)[0], 0
    while ended < 60:
        observations, _, terminated, _, info = env.step(policy(observations))
        assert (np.abs(info["score"] - info["value"]) < 1e-4)[terminated[:, 0]].all()
        ended += terminated[:, 0].sum()


@pytest.mark.slow
def test_agents_keep_their_memories_when_others_leave():
    late = {"capture_radius": 2, "dt": 0.16, "pursuer_limits": {"delay": 9}}
    env = parallel_env(remove_finished=True, **late)
    policy = bddg_agents.make("saddle-point", env)
    for seed in range(6):
        info = play(env, policy, policy, seed=seed)[1]
        assert info["score"] == pytest.approx(info["value"], abs=1e-5)


def test_a_memory_that_is_kept_outside_plays_the_same():
    games = Games(5, Settings(pursuer_limits={"delay": 2, "noise": 0.3, "sensing_range": 9}))
    games.reset(0)
    keeps, borrows = (TeamPolicy("filtered", games.settings, "pursuers") for _ in range(2))
    state = None
    for _ in range(20):
        actions = games.optimal_actions()
        actions[:, :2] = keeps.act(games)
        own, state = borrows.predict(games.observe("pursuers"), state, games.steps == 0)
        assert (own == actions[:, :2]).all()
        games.step(actions)
    assert np.isfinite(state).any()


@pytest.mark.slow
def test_the_filter_helps_against_noise_and_is_idle_without():
    raw, smooth = (evaluate(name, "2v1-noisy", episodes=200) for name in ("memoryless", "filtered"))
    assert 0 < smooth.shortfall < raw.shortfall / 2
    assert evaluate("filtered", "2v1-delayed", episodes=50).shortfall < 1e-5
    assert evaluate("filtered", "2v2", episodes=50).shortfall < 1e-5


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.slow
def test_every_agent_plays_under_all_limits(team, assignment):
    limits = {"delay": 2, "noise": 3, "sensing_range": 7, "turn_radius": 1}
    settings = {"pursuer_limits": limits, "evader_limits": limits, "max_cycles": 8}
    for name in set(bddg_agents.names(team)) - {"value-iteration", "random-subset"}:
        # The search treats all agents alike, apart from a memory and random numbers.
        how = {"episodes": 20, "search": "quick" if name in ("filtered", "random") else "none"}
        with np.errstate(all="raise", under="ignore"):
            result = evaluate(name, "3v2", team, assignment=assignment, **how, **settings)
        assert 0 <= result.shortfall <= 1
