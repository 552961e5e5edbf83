"""Wherever a team's guarantee is claimed, its `saddle-point` agent keeps V against any opponent."""

import itertools
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import Games, Scenario, Settings, Zone, solve
from bddg_env._support import TEAMS, other_team
from bddg_training import get_suite
from bddg_training.evaluation._exactness import guarantees, standing_of_value
from feints import FEINTS, gains_by_feints

POINT = Zone([[0, 0]])
GOALS = {
    "border": None,
    "point": POINT,
    "segment": Zone([[-1, 0], [1, 0.5]]),
    "disc": Zone([[0, 0]], 1.5),
    "wedge": Zone([[-1, 0], [1, 0], [0, 2]], 0.05),
}
ASSIGNMENTS = ("optimal", "given", "committed", "switching")
LIMITS = {
    "free": {},
    "late": {"delay": 2},
    "turning": {"turn_radius": 3},
    "late-turning": {"delay": 1, "turn_radius": 1},
}
RULES = list(itertools.product(GOALS, ASSIGNMENTS, LIMITS, ("vector", "angle")))
ACTIONS = ("vector", "velocity", "angle")
TOLERANCE = 1e-4  # actions and observations are float32


def varied_settings(rng, goal, assignment, limits, action_type, team):
    """Close starts, which end within a few steps, under rules that chance fills in."""
    n, m = [(1, 1), (2, 1), (1, 2), (2, 2), (3, 2), (2, 3), (3, 3)][rng.integers(7)]
    delay, radius = LIMITS[limits].get("delay", 0), rng.choice([0.4, 1])
    longest = radius / 1.3 / (1 + delay)
    steps = [(radius, longest), (radius, longest if delay else None)]
    steps += [(radius, 1.5), (0, 0.5)] * (team == "evaders")
    radius, dt = steps[rng.integers(len(steps))]
    starts = {
        "x": (0, 120) if GOALS[goal] else (0, 4),
        "pursuer_y": (0, 2.5),
        "evader_y": (0.5, 4),
        "pursuer_speeds": (rng.choice([0.7, 1]), 1.3),
        "evader_speeds": (0.4, 0.9),
        "evader_weights": rng.permutation([1, 1, 4, 0])[:m] if m > 1 else 1,
        "holdable": False,
    }
    return Settings.from_arguments(
        n_pursuers=n,
        n_evaders=m,
        starts=starts,
        zone=GOALS[goal],
        capture_radius=radius,
        dt=dt,
        max_cycles=[4, 40, 40][rng.integers(3)],
        assignment=rng.integers(-1, m, n) if assignment == "given" else assignment,
        breach_penalty=[None, None, 0, 1][rng.integers(4)],
        action_type=action_type,
        **{f"{team[:-1]}_limits": LIMITS[limits]},
    )


def losses(games, team, rng, policy="saddle-point"):
    """What the team loses to opponents that play well, but swerve, pause and pick other targets."""
    settings, size, form = games.settings, len(games), games.action_format
    player, others = TeamPolicy(policy, settings, team), settings.team(other_team(team))
    shape = size, others.stop - others.start
    boldness = rng.choice([0.1, 0.3, 1, 9], (size, 1, 1))
    laziness, fickleness = rng.choice([0, 0, 0.2, 0.7], (2, size, 1))
    first, last = np.sort(rng.integers(-4, 14, (2, size, 1)), axis=0)
    swerves = rng.normal(size=(*shape, 2))
    while games.running.any():
        errs = (first <= games.steps[:, None]) & (games.steps[:, None] <= last)
        swerves = np.where(rng.random((size, 1, 1)) < 0.15, rng.normal(size=swerves.shape), swerves)
        actions = games.optimal_actions()
        headings, targets = form.decode(actions[:, others])
        headings += boldness * swerves * errs[..., None]
        headings[errs & (rng.random(shape) < laziness)] = 0
        if targets is not None:
            strays = errs & (rng.random(shape) < fickleness)
            targets = np.where(strays, rng.integers(settings.n_evaders, size=shape), targets)
        actions[:, others] = form.encode(headings, targets)
        actions[:, player.agents] = player.act(games)
        games.step(actions)
    return (games.start_value - games.values()) * (1 if team == "pursuers" else -1)


def claimed_losses(rules, team, seed, size=150):
    rng = np.random.default_rng([seed, RULES.index(rules), TEAMS.index(team)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dt=.* is longer")
        games = Games(size, varied_settings(rng, *rules, team))
        games.reset(int(rng.integers(2**32)))
        claimed = np.flatnonzero(guarantees(games)[f"{team}_guarantee"])
    return losses(games.branch(claimed), team, rng) if len(claimed) else np.empty(0)


@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.slow
def test_every_claim_holds_under_every_combination_of_rules(goal, team):
    lost = {rules: claimed_losses(rules, team, 0) for rules in RULES if rules[0] == goal}
    assert {rules: row.max() for rules, row in lost.items() if (row > TOLERANCE).any()} == {}
    assert sum(map(len, lost.values())) > 1200


def more_limits(rng, kind, n):
    """For a team of n: inertia for most, and in two kinds a view that needs messages."""
    limits = {"inertia": rng.choice([0, 1, 2.5], n), "delay": int(rng.integers(2))}
    if kind == "heavy-turning":
        limits["turn_radius"] = 2
    if kind == "apart":
        limits |= {"shared_view": False, "teammate_range": rng.choice([0, 2]), "message_size": 3}
    if kind == "spotter":
        ranges = rng.permutation([None, 0, 1][:n]).tolist()
        limits |= {"shared_view": False, "sensing_range": ranges, "teammate_range": ranges}
        limits["message_size"] = 4
    return limits


@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.parametrize("goal", ["border", "disc", "wedge"])
@pytest.mark.slow
def test_every_claim_holds_under_inertia_and_own_views(goal, team):
    rng, worst, counts = np.random.default_rng([*goal.encode(), len(team)]), {}, Counter()
    kinds = ("heavy", "heavy-turning", "apart", "spotter")
    for kind, assignment, action_type in itertools.product(kinds, ASSIGNMENTS, ACTIONS):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "dt=.* is longer")
            rules = varied_settings(rng, goal, assignment, "free", action_type, team)
            limits = more_limits(rng, kind, getattr(rules, f"n_{team}"))
            dt = 1 / 1.3 / (1 + (kind == "spotter") + limits["delay"] + limits["inertia"].max())
            own = {f"{team[:-1]}_limits": limits, "capture_radius": 1, "dt": dt}
            games = Games(60, replace(rules, **own))
        games.reset(int(rng.integers(2**32)))
        if len(claimed := np.flatnonzero(guarantees(games)[f"{team}_guarantee"])):
            counts[kind] += len(claimed)
            worst[kind, assignment, action_type] = losses(games.branch(claimed), team, rng).max()
    assert {rules: loss for rules, loss in worst.items() if loss > TOLERANCE} == {}
    needed = ("heavy", "apart", "spotter" if team == "pursuers" else "heavy-turning")
    assert min(counts[kind] for kind in needed) > 100


def feinted_settings(rng, goal, assignment):
    """Evaders with a mix of limits and maybe a decoy, and time enough to finish."""
    n, m = [(1, 1), (1, 2), (1, 2), (2, 2), (2, 3), (3, 2)][rng.integers(6)]
    limits = {
        "inertia": rng.choice([0, 0, 2, 20], m) * rng.integers(2),
        "turn_radius": rng.choice([None, 1, 10], m).tolist() if rng.integers(2) else None,
        "delay": int(rng.choice([0, 0, 2])),
    }
    rules = varied_settings(rng, goal, assignment, "free", ACTIONS[rng.integers(3)], "evaders")
    weights = rng.permutation([1, 1, 3, 0])[:m] if m > 1 else 1
    starts = replace(rules.starts, evader_y=(2, 7), pursuer_y=(1, 5), evader_weights=weights)
    return Settings.from_arguments(
        n_pursuers=n,
        n_evaders=m,
        starts=starts,
        zone=rules.zone,
        capture_radius=0.5,
        dt=rng.choice([0.2, 0.38]),
        max_cycles=200,
        assignment=rng.integers(-1, m, n) if assignment == "given" else assignment,
        action_type=rules.action_type,
        evader_limits=limits,
    )


def claimed_gains(goal, assignment, seed, size=60):
    rng = np.random.default_rng([seed, *goal.encode(), len(assignment)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dt=.* is longer")
        games = Games(size, feinted_settings(rng, goal, assignment))
    games.reset(seed)
    claimed = np.flatnonzero(guarantees(games)["evaders_guarantee"])
    return gains_by_feints(games.branch(claimed.repeat(3)), rng) if len(claimed) else np.empty(0)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.slow
def test_every_claim_of_the_evaders_holds_against_feints(goal):
    cases = enumerate([*ASSIGNMENTS, *["switching"] * 8])
    gains = {seed: claimed_gains(goal, assignment, seed) for seed, assignment in cases}
    assert {seed: row.max() for seed, row in gains.items() if (row > TOLERANCE).any()} == {}
    assert sum(map(len, gains.values())) > 300


def copies(start, count=1, **rules):
    games = Games(count, Settings.from_arguments(scenario=start, **rules))
    games.reset(0)
    return games


def evaders_are_sure(games):
    return guarantees(games)["evaders_guarantee"].all()


@pytest.mark.slow
def test_where_no_step_makes_sure_of_the_value_it_is_a_bound():
    start = Scenario([[-0.62, 1.44]], [[0.07, -0.56]], 1.05, 0.8, zone=POINT)
    games = copies(start, 362 * 60, capture_radius=1)
    assert standing_of_value(guarantees(games.branch([0]))) == "only a lower bound"
    ways = np.append(np.exp(2j * np.pi * np.arange(360) / 360), [0, 0])
    pairs = np.stack(np.meshgrid(ways[:360:6], ways), axis=-1).reshape(-1, 2)
    surest = games.optimal_actions("evaders")[0, 0] @ [1, 1j]
    pairs[-60:, 1] = surest
    games.step(pairs.view(float).reshape(-1, 2, 2))
    sure = games.values().reshape(362, 60).max(axis=1)
    assert games.start_value[0] + TOLERANCE < sure[-1] == sure.min() < 1.01 * games.start_value[0]


@pytest.mark.parametrize("goal", ["point", "segment", "wedge"])
@pytest.mark.slow
def test_evaders_that_a_mistake_draws_to_a_corner_keep_what_they_had(goal):
    starts = {"x": (0, 200), "pursuer_y": (1.5, 3), "evader_y": (1, 2)}
    rules = {"n_pursuers": 1, "n_evaders": 1, "zone": GOALS[goal], "capture_radius": 1}
    games = Games(6000, Settings.from_arguments(starts=starts, **rules))
    games.reset(0)
    lost = losses(games.branch(), "evaders", np.random.default_rng(0))
    claimed = guarantees(games)["evaders_guarantee"] == 1
    assert lost[claimed].max() < TOLERANCE < lost[~claimed].max()
    assert claimed.mean() > 0.8


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.slow
def test_evaders_with_a_turn_radius_stop_before_they_pass_the_zone(delay):
    rules = {"zone": POINT, "evader_limits": {"turn_radius": 9, "delay": delay}, "max_cycles": 40}
    start = Scenario([[2, 0]], [[0, 3]], 1, 0.6, zone=POINT)
    games = copies(start, 200, capture_radius=0.5, **rules)
    assert evaders_are_sure(games)
    assert losses(games.branch(), "evaders", np.random.default_rng(0)).max() < TOLERANCE
    assert losses(games, "evaders", np.random.default_rng(0), "memoryless").max() > 0.1
    assert not evaders_are_sure(copies(start, action_type="angle", **rules))


@pytest.mark.parametrize("task", ["1v1-disc", "3v2-disc", "3v2-polygon", "2v2-switching"])
@pytest.mark.slow
def test_released_suites_are_exact_on_every_start(task):
    assert {standing_of_value(guarantees(games)) for games in get_suite(task).batches()} == {
        "exact"
    }


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(
    ("start", "radius"), [(FEINTS[0], 1), (FEINTS[1], 0.7)], ids=["2v2", "1v2"]
)
@pytest.mark.slow
def test_switching_pursuers_gain_nothing_by_a_feint(start, radius, limits):
    rules = {"assignment": "switching", "capture_radius": radius, "evader_limits": LIMITS[limits]}
    games = copies(start, 1500, **rules)
    assert evaders_are_sure(games.branch([0]))
    assert losses(games.branch(), "evaders", np.random.default_rng(0)).max() < TOLERANCE
    if limits == "free":
        assert losses(games, "evaders", np.random.default_rng(0), "memoryless").max() > 0.01


@pytest.mark.parametrize("turn_radius", [None, 1])
@pytest.mark.filterwarnings("ignore:An evader gets through")
@pytest.mark.slow
def test_a_decoy_that_coasts_past_a_corner_opens_no_feint(turn_radius):
    pair, wall = FEINTS[1], Zone([[-30, 0], [12, 0]])
    start = Scenario(
        [*pair.pursuers, [11, 0.4]],
        [*pair.evaders, [12.2, 0.5]],
        [*pair.pursuer_speeds, 0.5],
        [*pair.evader_speeds, 0.45],
        [*pair.evader_weights, 0],
        zone=wall,
    )
    limits = {"inertia": [0, 0, 15], "turn_radius": [None, None, turn_radius]}
    games = copies(start, 800, assignment="switching", capture_radius=0.7, evader_limits=limits)
    assert evaders_are_sure(games.branch([0]))
    assert gains_by_feints(games, np.random.default_rng(0)).max() < TOLERANCE


@pytest.mark.parametrize(
    ("assignment", "limits", "dt", "is_claimed"),
    [
        ([-1], {"inertia": 200}, 0.002, False),
        ([-1], {"inertia": 200}, 0.1, True),
        ([-1], {"turn_radius": 1e9}, 0.002, False),
        ([-1], {"turn_radius": 50}, 0.005, True),
        ("switching", {}, 0.002, False),
        ("switching", {"inertia": 5}, 0.16, True),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_point_is_hit_wherever_a_breach_is_claimed(assignment, limits, dt, is_claimed):
    starts = {"evader_y": (3, 4), "pursuer_y": (9, 10), "holdable": False}
    rules = {"n_pursuers": 1, "n_evaders": 1, "zone": POINT, "starts": starts, "dt": dt}
    games = Games(60, Settings.from_arguments(assignment=assignment, evader_limits=limits, **rules))
    games.reset(0)
    assert (guarantees(games)["evaders_guarantee"] == is_claimed).all()
    if is_claimed:
        assert gains_by_feints(games, np.random.default_rng(0)).max() < TOLERANCE
        assert games.breaches.all()


@pytest.mark.slow
def test_near_a_zone_a_throttle_stops_an_evader_on_its_aimpoint():
    start = Scenario([[-0.62, 1.44]], [[0.07, -0.56]], 1.05, 0.8, zone=POINT)
    games = copies(start, capture_radius=1, action_type="velocity")
    assert not evaders_are_sure(games)
    way = solve(start, 1).aimpoints[0] - start.evaders[0]
    games.step([[[0, 0], way / (0.8 * games.dt[0])]])
    assert games.heights[0, 1] == pytest.approx(games.start_value[0])


def test_switching_evaders_still_punish_mistakes_and_need_no_reset():
    games = Games(100, Settings(assignment="switching"))
    games.reset(0)
    used, fresh = (bddg_agents.make("saddle-point", games.settings) for _ in range(2))
    for _ in range(5):
        used(games.observe("evaders"))
    games.reset(100)
    while games.running.any():
        actions, seen = games.optimal_actions(), games.observe("evaders")
        actions[:, :2, :2], actions[:, 2:] = 0, used(seen)
        assert (actions[:, 2:] == fresh(seen)).all()
        games.step(actions)
    assert (games.breaches > 0).mean() > 0.9


def test_where_a_breach_would_pay_the_value_is_a_bound():
    rules = {"assignment": "committed", "starts": {"evader_weights": (9, 1)}}
    for penalty, pays in ((0, True), (None, False)):
        games = Games(200, Settings.from_arguments(breach_penalty=penalty, **rules))
        games.reset(0)
        claimed, actions = guarantees(games)["evaders_guarantee"] == 1, games.optimal_actions()
        actions[:, :2, 2:] = [1, 0]  # both take the heavy evader
        games.step(actions)
        has_gained = games.values() > games.start_value + TOLERANCE
        assert has_gained.any() == pays != claimed.all()
        assert not (has_gained & claimed).any()


@pytest.mark.slow
def test_a_choice_that_is_not_proved_best_is_no_optimum():
    rng = np.random.default_rng(0)
    bases = np.tile([[0, 0], [16, 0]], (75, 1)) + rng.normal(0, 0.01, (150, 2))
    crowd = Scenario(bases, rng.normal([8, 10], 0.01, (100, 2)), 1, 0.8)
    assert not solve(crowd, 0.2).optimal
    assert standing_of_value(guarantees(copies(crowd, assignment="committed"))) != "exact"
