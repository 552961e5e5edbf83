import math
import sys
from dataclasses import replace

import gymnasium
import numba
import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_agents import TeamPolicy
from bddg_agents.value_iteration import _agent, _tables
from bddg_agents.value_iteration._agent import ValueIteration
from bddg_agents.value_iteration._engagements import engagements_of
from bddg_agents.value_iteration._model import Duel, range_at, steered, stepped, wish
from bddg_agents.value_iteration._solver import solve
from bddg_env import Games, Scenario, Settings, Views, Zone
from bddg_env._compiler import code_digest
from bddg_training import evaluate, get_suite, worst_case

NAME = "value-iteration"
# No length or speed is 1, so that a wrong unit shows.
RADIUS, DT, SPEED, RATIO = 2.0, 0.1, 3.0, 0.65
VEHICLES = {"turning": {"turn_radius": 5.5}, "heavy": {"inertia": 16.0}}
STARTS = {
    "x": (0, 24),
    "pursuer_y": (0, 10),
    "evader_y": (12, 28),
    "pursuer_speeds": (SPEED, SPEED),
    "evader_speeds": (RATIO * SPEED, RATIO * SPEED),
}
each_vehicle = pytest.mark.parametrize("limits", VEHICLES.values(), ids=list(VEHICLES))


def rules(limits, **changes):
    game = {"n_pursuers": 1, "n_evaders": 1, "capture_radius": RADIUS, "dt": DT, "starts": STARTS}
    return game | {"pursuer_limits": limits} | changes


def started(size, limits, **changes):
    games = Games(size, Settings.from_arguments(**rules(limits, **changes)))
    games.reset(0)
    return games


def unit(angles):
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def as_complex(points):
    return points @ [1, 1j]


def step(games, actions):
    """(games, players, 2): the velocities in this step, of those who do not finish in it."""
    before = games.positions.copy()
    games.step(actions)
    return (games.positions - before) / DT


@pytest.fixture(autouse=True)
def _coarse_grids(monkeypatch):
    monkeypatch.setattr(ValueIteration, "fineness", 0.5)


@each_vehicle
def test_the_model_moves_and_captures_as_the_environment_does(limits):
    stride, rng, n_captures = SPEED * DT / RADIUS, np.random.default_rng(0), 0
    duel = Duel(RATIO, stride, limits.get("turn_radius", 0) / RADIUS, limits.get("inertia", 0))
    games = started(40, limits, starts=STARTS | {"x": (0, 4), "pursuer_y": (7, 9)})
    velocities = step(games, unit(np.tile([np.pi / 2, -np.pi / 2], (40, 1))))
    for _ in range(30):
        before, actions, expected = games.branch(), np.zeros((40, 2)), {}
        for g in np.flatnonzero(games.running):
            pursuer, evader = as_complex(games.positions[g]) / RADIUS
            velocity = as_complex(velocities[g, 0]) / SPEED
            sight, angle = np.angle(evader - pursuer), wish(duel, rng.integers(5), 5)
            actions[g] = np.angle(velocity) + angle, sight + np.pi + rng.normal(0, 0.7)
            speed, turn = steered(duel, abs(velocity), angle)
            course, heading = np.angle(velocity) + turn - sight, actions[g, 1] - sight
            expected[g] = sight, *stepped(duel, abs(evader - pursuer), speed, course, heading)
        velocities = step(games, unit(actions))
        for g, (sight, share, distance, turn) in expected.items():
            pursuer, evader = as_complex(games.positions[g]) / RADIUS
            run = abs(evader - as_complex(before.positions[g, 1]) / RADIUS)
            assert run == pytest.approx(share * RATIO * stride, abs=1e-5)
            assert games.running[g] == (share == 1)
            if share == 1:
                offset = distance * np.exp(1j * (sight + turn))
                assert evader - pursuer == pytest.approx(offset, abs=1e-5)
            n_captures += share < 1
    assert n_captures > 10


def test_the_model_turns_as_tightly_as_the_environment_allows():
    games = started(1, VEHICLES["turning"])
    games.step(unit(np.zeros((1, 2))))
    velocities = step(games, unit(np.full((1, 2), 2.0)))
    tightest = wish(Duel(RATIO, SPEED * DT / RADIUS, 5.5 / RADIUS, 0.0), 4, 5)
    assert np.angle(as_complex(velocities[0, 0])) == pytest.approx(tightest)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pursuer_limits": None}, "use saddle-point"),
        ({"pursuer_limits": {"turn_radius": 1, "inertia": 1}}, "both a turn radius and inertia"),
        ({"pursuer_limits": {"inertia": 1, "delay": 1}}, "see the true game"),
        ({"evader_limits": {"turn_radius": 1}}, "evaders without limits"),
        ({"zone": Zone([[0, 0]], 2)}, "only for the border"),
        ({"capture_radius": 0}, "point capture"),
        ({"action_type": "discrete"}, "discrete headings"),
        ({"pursuer_limits": {"turn_radius": 200}}, "its limit is 1e.10.*is 100 capture radii"),
        ({"pursuer_limits": {"inertia": 1000}}, "its limit is 1e.10.*is 150 capture radii"),
    ],
)
def test_it_refuses_with_the_cause_before_it_computes(changes, cause, monkeypatch):
    monkeypatch.delattr(_tables, "solve")
    with pytest.raises(ValueError, match=cause):
        bddg_agents.make(NAME, Settings.from_arguments(**rules({"inertia": 1}) | changes))


def test_it_warns_where_a_lone_pursuer_is_not_sure_of_a_capture():
    with pytest.warns(UserWarning, match="only up to a speed ratio of 0.37"):
        bddg_agents.make(NAME, Settings.from_arguments(**rules({"turn_radius": 20})))


def test_the_digest_of_the_tables_covers_their_own_folder():
    assert code_digest(_tables.__name__) != code_digest("bddg_env.core._step")
    assert code_digest(_tables.__name__) == code_digest(solve.__module__)


@pytest.mark.slow
def test_without_limits_the_table_approaches_the_solver():
    duel, errors = Duel(0.65, 0.16, 0.0, 0.0), []
    for fineness in (0.25, 0.5):
        grid = _tables.grid_for(duel, fineness)._replace(n_sweeps=200)
        table = solve(duel, grid, uses_formula=False)[0, :, 0, 0]
        nodes = [(i, j) for i, j in np.ndindex(table.shape) if range_at(grid, i) < 6 and j % 5 == 0]
        evaders = [range_at(grid, i) * unit(math.tau * j / grid.n_angles) for i, j in nodes]
        starts = [
            Scenario(
                pursuers=[[0, 50]], evaders=[[x, 50 + y]], pursuer_speeds=1, evader_speeds=0.65
            )
            for x, y in evaders
        ]
        exact = [bddg_env.solve(start, 1).value - start.evaders[0, 1] for start in starts]
        errors.append(np.abs([table[node] for node in nodes] - np.array(exact)).mean())
    assert errors[1] < 0.06
    assert errors[1] < errors[0] / 2


@each_vehicle
@pytest.mark.parametrize("assignment", ["optimal", "committed"])
@pytest.mark.slow
def test_an_evader_tells_the_velocity_of_its_nearest_pursuer(limits, assignment):
    starts = STARTS | {"pursuer_speeds": (2.5, 3.5)}
    games = started(20, limits, n_pursuers=3, n_evaders=2, starts=starts, assignment=assignment)
    memory, rows = np.full((20, 6), np.inf), np.arange(20)
    players = [TeamPolicy("saddle-point~1", games.settings, t) for t in ("pursuers", "evaders")]
    velocities = np.zeros((20, 5, 2))
    for _ in range(6):
        views = Views(games.observe("evaders")[:, 1], games.settings)
        told = engagements_of(views, games.settings.player_limits("inertia")[:3], memory)
        distances = np.linalg.norm(games.positions[:, :3] - games.positions[:, 4:], axis=2)
        nearest = np.where(games.assignments == 1, distances, np.inf).argmin(axis=1)
        real = velocities[rows, nearest] / games.speeds[rows, nearest, None]
        is_engaged = (games.assignments == 1).any(axis=1) & games.active[:, 4]
        seen = np.stack([told["vx"], told["vy"]], axis=1)
        np.testing.assert_allclose(seen[is_engaged], real[is_engaged], atol=1e-4)
        velocities = step(games, np.concatenate([player.act(games) for player in players], axis=1))
    assert is_engaged.sum() > 10


@each_vehicle
@pytest.mark.slow
def test_on_a_users_own_scale_it_holds_where_the_formula_is_dodged(limits):
    how = rules(limits, episodes=10, effort=0.25)
    assert worst_case(NAME, "1v1", **how).shortfall < 0.06
    assert worst_case("memoryless", "1v1", **how).shortfall > 0.3
    duel = rules(limits, episodes=50)
    assert evaluate("memoryless", "1v1", opponent=NAME, **duel).shortfall > 0.1
    assert evaluate("memoryless", "1v1", opponent="saddle-point", **duel).shortfall < 1e-3


@pytest.mark.slow
def test_a_pair_holds_the_corner_better_than_two_lone_pursuers(monkeypatch):
    game = rules({"turn_radius": 1.0}, n_pursuers=2, starts=STARTS | {"cooperative": True})
    together = evaluate(NAME, "2v1", episodes=50, search="none", **game).shortfall
    monkeypatch.setattr("bddg_agents.value_iteration._engagements._tilts", lambda *_: 0)
    assert together < evaluate(NAME, "2v1", episodes=50, search="none", **game).shortfall / 2


@pytest.mark.parametrize(
    "changes",
    [
        {"assignment": "committed", "action_type": "angle"},
        {"assignment": "switching", "action_type": "velocity"},
        {"assignment": "optimal", "dt": None},
    ],
    ids=lambda changes: changes["assignment"],
)
@pytest.mark.slow
def test_it_serves_a_mixed_team(changes):
    limits = {"turn_radius": [4, None, None], "inertia": [0, 2, 0]}
    game = rules(limits, n_pursuers=3, n_evaders=2, episodes=30, search="none") | changes
    assert evaluate(NAME, "3v2", **game).shortfall < 0.06
    assert evaluate(NAME, "3v2", "evaders", **game).shortfall < 0.3


@pytest.mark.slow
def test_varying_speeds_are_rounded_up_to_a_few_tables(monkeypatch):
    starts = STARTS | {"pursuer_speeds": (2, 3), "evader_speeds": (1, 1.4)}
    games, duels = started(200, VEHICLES["heavy"], starts=starts), []

    def note(_table, _grid, duel, engagements, is_served, headings):
        own, headings[:] = engagements[is_served], 0
        assert (own["ratio"] < duel.ratio + 1e-4).all()
        assert (own["ratio"] > duel.ratio - 0.05).all()
        assert (own["stride"] < duel.stride + 1e-4).all()
        assert (own["stride"] > duel.stride / 1.2501).all()
        duels.append(duel)

    monkeypatch.setattr(_agent, "table_for", lambda *_: (None, None))
    monkeypatch.setattr(_agent, "steer", note)
    bddg_agents.make(NAME, games.settings)(games.observe("pursuers"))
    assert 5 < len(duels) < 16


@pytest.mark.parametrize(
    ("team", "assignment", "ratio"),
    [("pursuers", (0, 0), 0.5), ("pursuers", (0, -1), RATIO), ("evaders", (0, 0), RATIO)],
)
@pytest.mark.slow
def test_only_a_pursuer_with_a_teammate_plays_a_slower_table(team, assignment, ratio, monkeypatch):
    games, duels = started(3, {"turn_radius": 12}, n_pursuers=2, assignment=assignment), []
    monkeypatch.setattr(_agent, "table_for", lambda duel, _: duels.append(duel) or ())
    monkeypatch.setattr(_agent, "steer", lambda *given: given[-1].fill(0))
    bddg_agents.make(NAME, games.settings)(games.observe(team))
    assert [duel.ratio for duel in duels] == [pytest.approx(ratio)]


@pytest.mark.slow
def test_it_is_an_opponent_that_starts_each_episode_afresh():
    game = rules(VEHICLES["turning"], max_cycles=5)
    game["starts"] = [started(1, VEHICLES["turning"]).scenario(0)]
    env = gymnasium.make_vec("bddg_env:bddg/Pursuers-v1", 2, opponent=NAME, **game)
    first = env.reset(seed=0)[0].copy()
    seen = [first] + [env.step(np.ones((2, 2), np.float32))[0].copy() for _ in range(11)]
    again = next(k for k in range(1, 7) if np.array_equal(seen[k], first))
    np.testing.assert_array_equal(seen[:5], seen[again : again + 5])


@pytest.mark.slow
def test_the_full_search_tries_its_evader_and_the_quick_one_does_not():
    suite = replace(get_suite("1v1"), settings=rules(VEHICLES["turning"]), size=20)
    for effort, is_tried in ((1, True), (0.25, False)):
        found = worst_case("memoryless", suite, methods=["references"], effort=effort).witnesses
        assert any(witness.found_by == NAME for witness in found) == is_tried


@pytest.mark.slow
def test_a_bad_cache_costs_only_the_computation(tmp_path, monkeypatch, capsys):
    duel, solved = Duel(0.5, 0.5, 1.0, 0.0), []
    monkeypatch.setattr(_tables, "solve", lambda *given: solved.append(given) or solve(*given))

    def fetched(duel=duel, fineness=0.25):
        """Past the tables in memory, as in a new process."""
        return _tables.table_for.__wrapped__(duel, fineness)[0]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first = fetched()
    (file,) = tmp_path.glob("*/table-*.zip")
    assert np.array_equal(fetched(), first)
    assert len(solved) == 1
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"flip" + whole[middle + 4 :]):
        file.write_bytes(damaged)
        assert np.array_equal(fetched(), first)
    assert np.array_equal(fetched(), first)
    assert len(solved) == 3
    for field in Duel._fields:
        fetched(duel._replace(**{field: getattr(duel, field) + 0.1}))
    fetched(fineness=0.3)
    monkeypatch.setattr(_tables, "code_digest", lambda module: "edited")
    fetched()
    assert len(solved) == 9
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(file))  # no folder can be made there
    assert np.array_equal(fetched(), first)
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_terminal_is_shown_the_progress(monkeypatch, capsys):
    duel = Duel(0.65, 0.16, 2.5, 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("tqdm.std.time", iter(range(10**6)).__next__)
    solve(duel, _tables.grid_for(duel, 0.25))
    assert "Computing a table" in capsys.readouterr().err
