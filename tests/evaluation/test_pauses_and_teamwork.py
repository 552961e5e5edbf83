"""The search lets opponents stand still, and moves them together."""

import numpy as np
import pytest

import bddg_agents
from bddg_env import Settings, features
from bddg_training import evaluate, get_suite, worst_case
from bddg_training.evaluation.search import _worst_case
from planted import MeetingFlaw

DUELS = get_suite("1v1").validation(3)


class UpsetByAPause(bddg_agents.Policy):
    """Optimal, until its opponent has stood still for `length` steps on end after step `after`.

    From then on it runs upwards.
    """

    name, memory_size = "upset-by-a-pause", 5

    def __init__(self, length, after):
        super().__init__(Settings(**DUELS.settings))
        self.length, self.after = length, after
        self.optimal = bddg_agents.make("saddle-point", self.settings)

    def act(self, rows, memory):
        opponents = 1 - rows[:, features.IS_EVADER].astype(int)
        memory[np.isinf(memory)] = 0
        offsets = features.roster(rows)[np.arange(len(rows)), opponents, :2]
        steps, still, is_upset = memory[:, 2:].T
        has_paused = np.abs(offsets - memory[:, :2]).max(axis=1) < 1e-6
        steps += 1
        still[:] = (still + 1) * (has_paused & (steps > self.after))
        is_upset += still >= self.length
        actions = np.where(is_upset[:, None], [0, 1], self.optimal(rows))
        strides = features.roster(rows)[np.arange(len(rows)), 1 - opponents, features.SPEED]
        strides = strides * 0.2 / 16 / features.roster(rows)[:, 0, features.SPEED]
        memory[:, :2] = offsets - actions * strides[:, None]  # if the opponent stays where it is
        return actions


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize(
    ("length", "after", "method"), [(1, 0, "sweep"), (2, 10, "sweep"), (10, 0, "references")]
)
def test_a_flaw_that_only_a_pause_shows_is_found(team, length, after, method):
    policy = UpsetByAPause(length, after)
    assert evaluate(policy, DUELS, team, opponent="saddle-point").shortfall < 1e-5
    assert worst_case(policy, DUELS, team, effort=0.25, methods=method).shortfall > 0.6


@pytest.mark.parametrize(
    "flaw", [MeetingFlaw("pursuers", 0.7), MeetingFlaw("evaders", 1, -1)], ids=lambda f: f.team
)
@pytest.mark.slow
def test_it_takes_what_two_opponents_take_by_meeting(flaw):
    suite = get_suite("2v2").validation(4)
    taken = evaluate(flaw.policy(), suite, flaw.team, opponent=flaw.cooperating()).shortfall
    assert evaluate(flaw.policy(), suite, flaw.team, search="none").shortfall < 1e-5
    found = worst_case(flaw.policy(), suite, flaw.team, effort=0.25, methods="sweep").shortfall
    assert found > 0.95 * taken > 0.4


@pytest.mark.slow
def test_teamwork_that_pays_on_the_first_starts_is_tried_on_the_later_ones(monkeypatch):
    monkeypatch.setattr(_worst_case, "_SCOUTED_STARTS", 6)
    flaw, suite = MeetingFlaw("pursuers", 0.7), get_suite("2v2").validation(11)
    taken = evaluate(flaw.policy(), suite, opponent=flaw.cooperating()).episodes["loss"]
    found = worst_case(flaw.policy(), suite, effort=0.5, methods="sweep").episodes["loss"]
    assert found[6:].sum() > 0.95 * taken[6:].sum() > 10
