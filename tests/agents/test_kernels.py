"""What the reference agents' kernels, which check nothing themselves, rely on."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bddg_agents
from bddg_env import Games, Settings, Views

SWITCHING = Settings(n_pursuers=3, n_evaders=3, assignment="switching")


def started(settings, size=20, seed=0):
    games = Games(size, settings)
    games.reset(seed)
    return games


def evaders_rows(games):
    return games.observe("evaders").reshape(-1, games.settings.observation_size)


def test_an_agent_writes_to_a_part_of_a_larger_memory_and_refuses_one_of_another_size():
    agent, rows = bddg_agents.make("saddle-point", SWITCHING), evaders_rows(started(SWITCHING))
    actions, state = agent.predict(rows)
    larger = np.full((len(rows), 2 + agent.memory_size), np.inf, np.float32)
    assert (agent.act(rows, larger[:, 2:]) == actions).all()
    assert (larger[:, 2:] == state.astype(np.float32)).all()
    assert np.isinf(larger[:, :2]).all()
    with pytest.raises(ValueError, match=r"memory must have shape \(60, 11\)"):
        agent.act(rows, larger[:, 3:])


def test_threads_share_no_scratch_arrays():
    agent = bddg_agents.make("saddle-point", SWITCHING)
    batches = [evaders_rows(started(SWITCHING, 500, 500 * k)) for k in range(4)] * 4
    alone = [np.hstack(agent.predict(rows)) for rows in batches]
    with ThreadPoolExecutor(4) as pool:
        together = list(map(np.hstack, pool.map(agent.predict, batches)))
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(("n", "m"), [(2, 3), (3, 2)])
def test_switching_pursuers_are_conceded_the_best_of_all_assignments(n, m):
    sizes = {"n_pursuers": n, "n_evaders": m}
    games = started(Settings(**sizes, assignment="switching"))
    rows, down = games.observe()[:, 0], np.broadcast_to([0.0, -1.0], (len(games), m, 2))
    committed = Views(rows, Settings(**sizes, assignment="committed"))

    def standings(views):
        worths = views.conceded_heights(down) * views.weights
        return 1e4 * (worths > 0).sum(axis=1) + worths.sum(axis=1)

    each = [
        standings(committed.under(np.tile(targets, (len(games), 1))))
        for targets in itertools.product(range(m), repeat=n)
    ]
    np.testing.assert_allclose(standings(Views(rows, games.settings)), np.max(each, axis=0))


def test_an_evader_turns_only_as_far_as_its_radius_allows():
    games = started(Settings(evader_limits={"turn_radius": 2}))
    views, shape = Views(games.observe()[:, 0], games.settings), (len(games), 2, 2)
    wishes = np.broadcast_to([[0.0, -1.0], [0.0, 1.0]], shape)
    taken, descends = views.evader_steps(wishes, np.broadcast_to([1.0, 0.0], shape))
    turns = games.speeds[:, 2:] * games.dt[:, None] / 2 * [-1, 1]
    np.testing.assert_allclose(np.arctan2(taken[..., 1], taken[..., 0]), turns, rtol=1e-6)
    assert (descends == [True, False]).all()


def test_evaders_without_a_choice_still_give_the_optimal_actions():
    games = started(Settings.from_arguments(assignment="committed", hand_over="choice"))
    actions = bddg_agents.TeamPolicy("saddle-point", games.settings, "evaders").act(games)
    np.testing.assert_array_equal(actions, games.optimal_actions("evaders"), strict=True)
