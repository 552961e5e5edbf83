"""The closing reward."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

import bddg_agents
import bddg_env
from bddg_env import Games, Settings
from bddg_training import SB3VecEnv, TrainConfig, unaided
from bddg_training.evaluation._exactness import guarantees

DISC = {"points": [[0, 0]], "radius": 2}
MODES = {
    "optimal": {},
    "given": {"assignment": [0, 0, -1]},
    "committed": {"assignment": "committed"},
    "switching": {"assignment": "switching"},
    "zone": {"assignment": "switching", "zone": DISC, "max_cycles": 35},
    "limits": {"pursuer_limits": {"delay": 2, "turn_radius": 1}, "dt": 0.05},
}
RISKY = {"evader_y": (1, 5), "evader_weights": (0.5, 2), "holdable": False}


def started(size, **settings):
    games = Games(size, Settings.from_arguments(**settings))
    games.reset(0)
    return games


def returns(games, pursuers, evaders):
    """The pursuers' in each game."""
    games, total = games.branch(), 0
    teams = [bddg_agents.make(name, games.settings, seed=0) for name in (pursuers, evaders)]
    while games.running.any():
        seen = games.observe("pursuers"), games.observe("evaders")
        total += games.step(np.hstack([act(rows) for act, rows in zip(teams, seen, strict=True)]))
    return total


def distances(positions):
    """(games, pursuers, evaders) of 3v2."""
    return np.linalg.norm(positions[:, :3, None] - positions[:, None, 3:], axis=-1)


def misses(positions, targets, widest):
    crews = np.where(targets[..., None] == np.arange(2), distances(positions), np.inf).min(axis=1)
    return np.where(np.isinf(crews), widest[:, None], (crews - 0.2).clip(min=0))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_it_is_the_progress_reward_less_half_the_change_in_the_misses(mode):
    rules = {"n_pursuers": 3, "starts": RISKY, "max_cycles": 70, "breach_penalty": 5} | MODES[mode]
    games, plain = started(150, **rules), started(150, reward="progress", **rules)
    policy = bddg_agents.make("saddle-point~1", games.settings, seed=0)
    widest = distances(games.positions).max(axis=(1, 2))
    last = first = misses(games.positions, games.assignments, widest)
    heights, total = (games.weights * games.heights[:, 3:]).sum(axis=1), 0
    expects_breach = games.settings.pursuers_choose  # since these starts are not filtered
    constants = widest[:, None] * games.weights.mean(axis=1, keepdims=True) / games.weights
    while games.running.any():
        actions, before = policy(games.observe()), games.branch()
        rewards, _ = games.step(actions), plain.step(actions)
        now = np.where(
            games.active[:, 3:], misses(games.positions, games.assignments, widest), last
        )
        for g, j in np.argwhere(before.active[:, 3:] & ~games.active[:, 3:]):
            now[g, j] = miss_at_the_finish(before, games, actions, widest, g, j)
        is_uncaught = np.where(games.active, games.truncated[:, None], games.heights == 0)[:, 3:]
        now = np.where(expects_breach & is_uncaught, constants, now)
        parts = plain.progress - games.weights * (now - last) / 2
        np.testing.assert_allclose(games.progress, parts, atol=1e-6)
        np.testing.assert_allclose(rewards, parts.sum(axis=1), atol=1e-6)
        np.testing.assert_allclose([games.misses, plain.misses], [now, now], atol=1e-6)
        last, total = now, total + rewards
    assert min(games.truncated.sum(), games.terminated.sum(), games.breaches.sum()) > 0
    stated = games.score - heights - (games.weights * (last - first)).sum(axis=1) / 2
    np.testing.assert_allclose(total, stated, atol=1e-6)


def miss_at_the_finish(before, after, actions, widest, g, j):
    """A crew freezes with its evader. In switching play it runs on, so it is set back."""
    places, targets = after.positions[g], after.assignments[g]
    if after.heights[g, 3 + j] > 0:
        return 0
    if after.settings.assignment == "switching":
        headings, chosen = after.action_format.decode(actions[g])
        time = np.linalg.norm(places[3 + j] - before.positions[g, 3 + j]) / after.speeds[g, 3 + j]
        places = before.positions[g] + headings * after.speeds[g, :, None] * time
        targets = np.where(before.active[g, :3], chosen[:3], -1)
    return misses(places[None], targets[None], widest[[g]])[0, j]


@pytest.mark.parametrize("rules", [{}, {"zone": DISC}, {"assignment": "committed"}], ids=str)
@pytest.mark.parametrize("sizes", [(1, 1), (3, 2)], ids=str)
@pytest.mark.slow
def test_neither_team_gains_by_leaving_the_saddle_point_on_a_start_that_can_be_held(sizes, rules):
    games = started(40, n_pursuers=sizes[0], n_evaders=sizes[1], **rules)
    optimal, others = returns(games, "saddle-point", "saddle-point"), ["saddle-point~0.3", "random"]
    for name in [*others, "fleeing", "dodging", "pure-pursuit", "nearest-target"]:
        assert (returns(games, name, "saddle-point") <= optimal + 1e-4).all(), name
    for name in [*others, "fleeing", "dodging", "straight-to-border", "wrong-assignment"]:
        assert (returns(games, "saddle-point", name) >= optimal - 1e-4).all(), name


def straying_returns(games, team, rng):
    """The pursuers' returns, if this team at times swerves, and names any target that it likes."""
    games, total, own = games.branch(), 0, games.settings.team(team)
    optimal, form = bddg_agents.make("saddle-point", games.settings), games.action_format
    boldness, fickleness = rng.choice([0, 0, 0.3, 3], (2, len(games), 1))
    first, last = np.sort(rng.integers(-20, 80, (2, len(games), 1)), axis=0)
    swerves = rng.normal(size=(*games.active.shape, 2))[:, own] * boldness[..., None]
    while games.running.any():
        actions = optimal(games.observe())
        headings, targets = form.decode(actions[:, own])
        errs = (first <= games.steps[:, None]) & (games.steps[:, None] <= last)
        if targets is not None:
            others = rng.integers(games.settings.n_evaders, size=targets.shape)
            targets = np.where(errs & (rng.random(targets.shape) < fickleness), others, targets)
        actions[:, own] = form.encode(headings + swerves * errs[..., None], targets)
        total += games.step(actions)
    return total


@pytest.mark.parametrize("assignment", ["optimal", "given", "committed", "switching"])
@pytest.mark.parametrize("sizes", [(1, 1), (1, 2), (1, 3), (2, 3), (2, 2), (3, 2)], ids=str)
@pytest.mark.slow
def test_whoever_is_sure_of_v_is_sure_of_the_optimal_return(sizes, assignment):
    (n, m), rng = sizes, np.random.default_rng([*sizes, len(assignment)])
    starts = {"x": (0, 8), "pursuer_y": (0, 3), "evader_y": (2, 7), "holdable": False}
    rules = {"assignment": rng.integers(m, size=n) if assignment == "given" else assignment}
    rules |= {"n_pursuers": n, "n_evaders": m, "capture_radius": 0.5}
    for weights in (1, rng.permutation([1, 2, 5, 0][: m + (m > 2)])[:m]):
        games = started(100, starts=starts | {"evader_weights": weights}, **rules)
        if not games.settings.pursuers_choose or m == 1 or np.ndim(weights):
            # Given as scenarios, the same starts have the reward that may ask the solver.
            scenarios, games = list(map(games.scenario, range(100))), Games(100, Settings(**rules))
            games.reset(0, {"scenario": scenarios})
        optimal, sure = returns(games, "saddle-point", "saddle-point"), guarantees(games)
        is_exact = (sure["pursuers_guarantee"] & sure["evaders_guarantee"]) == 1
        assert is_exact.sum() > 10
        for team, sign in (("pursuers", 1), ("evaders", -1)):
            gains = sign * (straying_returns(games, team, rng) - optimal)
            assert gains[is_exact].max() < 1e-3, team


@pytest.mark.parametrize("pursuers", ["saddle-point", "saddle-point~1", "pure-pursuit", "random"])
@pytest.mark.parametrize("reward", ["closing", "progress", "capture", "terminal"])
@pytest.mark.slow
def test_fleeing_earns_less_than_optimal_play(reward, pursuers):
    games = started(60, reward=reward)
    gains = returns(games, pursuers, "saddle-point") - returns(games, pursuers, "fleeing")
    assert gains.mean() < 0
    # Random pursuers do not close in, so on a rare start a wider miss outweighs a crossing.
    assert gains.max() < 0 or (reward, pursuers) == ("closing", "random")


def test_an_evader_without_a_pursuer_earns_nothing_by_running_along_the_border():
    games = started(20, n_pursuers=1, n_evaders=1, assignment=[-1], max_cycles=30)
    sideways = np.broadcast_to([1.0, 0.0], (20, 2, 2)) * [[1], [-1]]
    assert not np.any([games.step(sideways) for _ in range(30)])


def test_it_is_the_default_everywhere_but_in_version_0_of_the_ids():
    defaults = [bddg_env.parallel_env(), bddg_env.env(), bddg_env.BatchEnv(1), SB3VecEnv(1)]
    assert {thing.reward for thing in [*defaults, Settings(), TrainConfig()]} == {"closing"}
    assert unaided.training_settings("1v1")["reward"] == "closing"
    for version, reward in enumerate(["terminal", "closing"]):
        for name in ("Pursuers", "Evaders", "ZonePursuers", "ZoneEvaders"):
            assert gymnasium.make(f"bddg/{name}-v{version}").unwrapped.reward == reward
            assert gymnasium.make_vec(f"bddg/{name}-v{version}", 2).reward == reward
        for kind in ("parallel", "aec") * hasattr(pettingzoo, "make"):
            for goal in ("border", "zone"):
                env = pettingzoo.make(kind, f"bddg/{goal}_defense-v{version}")
                assert env.unwrapped.reward == reward
    assert gymnasium.make("bddg/Pursuers-v0", reward="closing").unwrapped.reward == "closing"


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_every_interface_pays_what_the_games_do(mode):
    batch, single = bddg_env.BatchEnv(200, autoreset_mode=mode), bddg_env.parallel_env()
    batch.reset(seed=0), single.reset(seed=0)
    for _ in range(150):
        actions, twin = batch.games.optimal_actions(), batch.games.branch()
        _, rewards, _, _, info = batch.step(actions)
        np.testing.assert_allclose(
            rewards, np.outer(twin.step(actions), [1, 1, -1, -1]), atol=1e-12
        )
        np.testing.assert_allclose(info["progress"].sum(axis=1), rewards[:, 0], atol=1e-12)
        if single.agents:
            paid = single.step(dict(zip(single.agents, actions[0], strict=True)))[1]
            assert list(paid.values()) == pytest.approx(rewards[0])
    assert (batch.games.episodes > 1).any()
