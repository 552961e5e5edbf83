"""The default search, and a policy's own name and observation function."""

import numpy as np
import pytest

from bddg_env import features
from bddg_training import evaluate, worst_case


def test_it_searches_unless_an_opponent_is_named():
    assert evaluate("held-heading", "1v1", episodes=2).shortfall == 1
    for arguments in ({"opponent": "saddle-point"}, {"search": "none"}):
        plain = evaluate("held-heading", "1v1", episodes=2, **arguments)
        assert (plain.search, plain.opponent) == (None, "saddle-point")
        assert plain.shortfall < 1e-5
    assert evaluate("held-heading", "1v1", episodes=2, opponent="random", search="quick").search


def swapped_sight(games):
    return games.observe()[..., [features.SIGHT_Y, features.SIGHT_X]]


def chase(observations):
    return observations[..., :2]


def chase_by_swapped_sight(observations):
    assert observations.shape[-1] == 2
    return observations[..., ::-1]


@pytest.mark.parametrize("score", [evaluate, worst_case])
def test_an_observation_function_changes_only_what_the_policy_is_shown(score):
    arguments = {"episodes": 2} | ({"effort": 0.05} if score is worst_case else {})
    standard = score(chase, "1v1", **arguments)
    own = score(chase_by_swapped_sight, "1v1", name="mine", observation=swapped_sight, **arguments)
    assert own.summary() == standard.summary() | {"policy": "mine"}
    np.testing.assert_array_equal(own.flaw_map.regrets, standard.flaw_map.regrets)
    worst = own.worst_case or own
    assert worst.policy == "mine"
    episode = worst.witnesses[0].replay(chase_by_swapped_sight, observation=swapped_sight)
    assert episode.score == pytest.approx(worst.episodes["score"][0])
