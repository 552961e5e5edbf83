"""`remove_finished=True` either leaves the saddle point's play as it is, or is refused."""

import pickle

import pytest

import bddg_agents
import bddg_env
from bddg_env import Zone
from helpers import play

TALKING = {"message_size": 2}


@pytest.mark.parametrize("make", [bddg_env.parallel_env, bddg_env.env])
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_removal_that_would_silence_an_agent_is_refused(make, team):
    rules, error = {f"{team[:-1]}_limits": TALKING}, f"silence {team}.*remove_finished=False"
    with pytest.raises(ValueError, match=error):
        make(remove_finished=True, **rules)
    env = make(team=team, **rules)
    with pytest.raises(ValueError, match=error):
        env.remove_finished = True
    assert env.remove_finished is False


@pytest.mark.parametrize(
    "rules",
    [{"n_evaders": 1}, {"n_pursuers": 1, "starts": {"holdable": False}}, {"team": "evaders"}],
    ids=str,
)
def test_removal_that_silences_nobody_is_allowed(rules):
    env = bddg_env.parallel_env(remove_finished=True, pursuer_limits=TALKING, **rules)
    assert pickle.loads(pickle.dumps(env)).remove_finished is True


@pytest.mark.parametrize(
    "rules",
    [
        {"assignment": "switching"},
        {"assignment": "switching", "pursuer_limits": {"delay": 1, "inertia": 1}},
        {"assignment": "switching", "evader_limits": {"delay": 2, "turn_radius": 2}},
        {"assignment": "committed", "zone": Zone([[0, 0]], 2), "evader_limits": {"inertia": 2}},
        {
            "n_evaders": 1,
            "pursuer_limits": {"shared_view": False, "teammate_range": 0, "message_size": 3},
        },
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_saddle_point_plays_the_same_when_agents_leave(rules):
    ends = []
    for removes in (False, True):
        common = {"n_pursuers": 3, "capture_radius": 1.5, "dt": 0.4, "remove_finished": removes}
        env = bddg_env.parallel_env(**common, **rules)
        pursuers, evaders = (bddg_agents.make("saddle-point", env) for _ in range(2))
        play(env, pursuers, evaders, seed=1)
        ends.append(env.games.positions.tolist())
    assert ends[0] == ends[1]
