"""Blame finds flaws that were planted in a known agent and step, and follows the score's loss."""

import json
import re

import numpy as np
import pytest

import bddg_agents
from bddg_cli import main
from bddg_env import Games, Settings, Zone
from bddg_training import get_suite, record_episode, worst_case

# Two duels that are far apart. The second evader is caught just above the border.
DUELS = {
    "pursuers": [[0, 4], [40, 1]],
    "evaders": [[3, 14], [45, 4]],
    "pursuer_speeds": 1,
    "evader_speeds": 0.5,
}
slow = pytest.mark.slow


class Flawed:
    """The saddle point, but for headings that are turned: {(teammate, step): degrees}."""

    def __init__(self, rules, turns):
        self._optimal = bddg_agents.make("saddle-point", Settings.from_arguments(**rules))
        self._turns, self._step = turns, 0

    def __call__(self, observations, episode_start):
        self._step = 0 if episode_start[0] else self._step + 1
        actions = np.array(self._optimal(observations))
        for (agent, step), degrees in self._turns.items():
            if step == self._step:
                turned = complex(*actions[0, agent, :2]) * np.exp(1j * np.radians(degrees))
                actions[0, agent, :2] = turned.real, turned.imag
        return actions


def play(rules, pursuers=None, evaders=None):
    return record_episode(Flawed(rules, pursuers or {}), Flawed(rules, evaders or {}), **rules)


def held(agent, steps, degrees):
    return {(agent, step): degrees for step in steps}


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"assignment": "committed"},
        pytest.param({"assignment": "switching"}, marks=slow),
        pytest.param({"scenario": DUELS | {"zone": Zone([[-9, -1], [60, -1]], 1)}}, marks=slow),
        pytest.param({"pursuer_limits": {"delay": 1}, "dt": 0.1}, marks=slow),
    ],
)
def test_a_planted_flaw_is_found(rules, team):
    turns = {(0, 7): 90, (0, 3): 30, (1, 5): 20}
    blames = play({"scenario": DUELS} | rules, **{team: turns}).blame
    blame = blames.pop(team)
    assert (blame.agent, blame.step, blame.cause) == (f"{team[:-1]}_0", 7, "action")
    assert blame.breacher is None
    (other,) = blames.values()
    assert (other.agent, other.step) == (None, None)
    assert "lost none" in other.verdict


def test_a_breach_outweighs_a_larger_regret():
    episode = play({"scenario": DUELS}, held(0, range(20), 180) | held(1, range(10, 30), 60))
    blame, regrets = episode.blame["pursuers"], episode.total_regrets
    assert regrets["pursuer_0"] > regrets["pursuer_1"]
    assert (blame.agent, blame.breacher) == ("pursuer_1", "evader_1")
    assert blame.loss == blame.stake == pytest.approx(episode.value)


def test_a_gift_that_is_handed_back_is_not_the_loss():
    turns = held(0, range(10, 18), 180) | held(1, range(2), 100)
    episode = play({"scenario": DUELS}, turns, held(0, range(8), 180))
    regrets = episode.total_regrets
    assert regrets["pursuer_0"] - regrets["evader_0"] < regrets["pursuer_1"] < regrets["pursuer_0"]
    assert episode.blame["pursuers"].agent == "pursuer_1"


def test_a_breach_that_v_expects_is_nobodys_fault():
    start = DUELS | {"pursuers": [[0, 4], [20, 1]]}
    episode = play({"scenario": start}, {(0, 4): 90})
    blame = episode.blame["pursuers"]
    assert episode.breaches == 1
    assert (blame.agent, blame.step, blame.breacher) == ("pursuer_0", 4, None)


def test_a_breach_that_the_evader_threw_away_is_not_the_one():
    early, late = held(1, range(10), 180), held(1, range(36, 120), 180)
    dawdling = held(1, range(10, 35), 180)
    first = play({"scenario": DUELS}, early).blame["pursuers"]
    second = play({"scenario": DUELS}, early | late, dawdling).blame["pursuers"]
    assert first.breacher == second.breacher == "evader_1"
    assert first.step < 10
    assert second.step >= 36


def test_nothing_is_charged_once_the_whole_stake_is_gone():
    """Both evaders run from the border in turn. The second gives away more, but too late."""
    start = {"pursuers": [[0, 4], [40, 1]], "evaders": [[0, 16], [40, 14]]}
    rules = {"scenario": DUELS | start | {"evader_weights": [1, 0.3]}}
    episode = play(rules, evaders=held(0, range(20), 180) | held(1, range(20, 200), 180))
    blame, regrets = episode.blame["evaders"], episode.total_regrets
    assert regrets["evader_1"] > regrets["evader_0"]
    assert (blame.agent, blame.step, blame.loss) == ("evader_0", 0, blame.stake)
    gone = np.argmax(episode.values - episode.value >= blame.stake) - 1
    assert f"the whole stake was gone in step {gone}," in blame.verdict


def breaches_after(witness, steps):
    """Those of optimal play after the witness's first steps."""
    games = Games(1, witness.settings)
    games.reset(0)
    for actions in witness.actions[:steps]:
        games.step(actions[None])
    while games.running[0]:
        games.step(games.optimal_actions())
    return games.breaches[0]


@slow
@pytest.mark.parametrize("task", ["3v2", "3v2-disc", "3v3-committed", "2v2-switching"])
@pytest.mark.parametrize("policy", ["pure-pursuit", "saddle-point~1.2"])
def test_optimal_pursuers_can_take_over_until_the_step_that_is_blamed(policy, task):
    result, checked = worst_case(policy, task, episodes=6, methods=()), 0
    for witness, loss in zip(result.witnesses, result.episodes["loss"], strict=True):
        blame = witness.replay().blame["pursuers"]
        assert blame.loss == pytest.approx(loss, abs=1e-9)
        if blame.breacher:
            assert breaches_after(witness, blame.step) == 0
            assert breaches_after(witness, blame.step + 1) > 0
            checked += 1
    assert checked == np.count_nonzero(result.episodes["settled_breaches"])
    assert checked or policy == "pure-pursuit"


@slow
def test_a_breach_that_raises_the_payoff_is_still_a_pursuers_fault():
    """Once the light evader is lost, both pursuers are free for the heavy one."""
    start = {"pursuers": [[-9, 2], [5, 2]], "evaders": [[0, 14], [9, 5]], "evader_weights": [5, 1]}
    episode = play({"scenario": DUELS | start, "assignment": "switching"}, held(1, range(12), 180))
    blame = episode.blame["pursuers"]
    assert episode.payoff > episode.value
    assert (blame.agent, blame.cause, blame.breacher) == ("pursuer_1", "action", "evader_1")


def test_a_choice_is_blamed_on_the_pursuer_that_is_missed():
    """The solver also sends the first pursuer to the second evader, but as a spare."""
    start = DUELS | {"pursuers": [[70, 9], [0, 4], [40, 1]]}
    rules = {"scenario": start, "assignment": "committed"}
    optimal = Flawed(rules, {})

    def all_on_the_first(observations, episode_start):
        return optimal(observations, episode_start) + np.array([0, 0, 2, 0], np.float32)

    episode = record_episode(all_on_the_first, **rules)
    blame = episode.blame["pursuers"]
    assert episode.targets[0].tolist() == [0, 0, 0]
    assert episode.solver_targets[0].tolist() == [1, 0, 1]
    assert (blame.agent, blame.step, blame.cause) == ("pursuer_2", 0, "choice")
    assert "No pursuer chose it. P2 chose E0, where the solver chooses E1." in blame.verdict


@slow
def test_the_limit_is_the_cause_only_if_the_agent_asked_for_the_right_heading():
    rules = {"scenario": DUELS, "pursuer_limits": {"turn_radius": 6}}
    # The first heading is free, so a wrong one takes many steps to mend.
    blame = play(rules, {(0, 0): 120}).blame["pursuers"]
    assert (blame.agent, blame.cause) == ("pursuer_0", "limit")
    assert "The turn limit is the cause" in blame.verdict
    blame = play(rules, held(0, range(999), 120)).blame["pursuers"]
    assert (blame.agent, blame.cause) == ("pursuer_0", "action")
    rules = {"scenario": DUELS, "evader_limits": {"turn_radius": 3}}
    blame = play(rules, evaders={(0, 0): 120}).blame["evaders"]
    assert (blame.agent, blame.cause) == ("evader_0", "limit")


@slow
@pytest.mark.parametrize("assignment", ["optimal", "committed"])
@pytest.mark.parametrize("action_type", ["vector", "angle", "discrete"])
def test_regrets_and_limit_costs_explain_each_step(action_type, assignment):
    """What is left is what optimal actions do to the value without limits."""
    rules = {"action_type": action_type, "assignment": assignment, "max_cycles": 30}
    rules |= {"pursuer_limits": {"turn_radius": 2}, "evader_limits": {"turn_radius": 1}}
    (witness,) = worst_case("random", "3v2", episodes=1, methods=(), **rules).witnesses
    episode, games = witness.replay(), Games(1, witness.settings)
    games.reset(0)
    explained = (episode.regrets + episode.limit_costs) @ [-1, -1, -1, 1, 1]
    assert np.abs(episode.limit_costs).max() > 0.01
    for actions, change in zip(witness.actions, explained, strict=True):
        ideal = games.unlimited()
        ideal.step(ideal.optimal_actions())
        games.step(actions[None])
        assert games.values() - ideal.values() == pytest.approx(change, abs=1e-6)


def test_no_agent_is_blamed_for_coarse_headings():
    rules = get_suite("1v1").only(0).settings | {"action_type": "discrete", "n_headings": 4}
    (blame,) = (blame for blame in record_episode(**rules).blame.values() if blame.cause)
    assert (blame.agent, blame.cause) == (None, "rules")
    assert "only 4 headings" in blame.verdict


def test_the_command_prints_the_verdict_of_the_team_that_lost(capsys):
    line = "play 2v2 --start 4 --pursuers pure-pursuit"
    assert main([*line.split(), "--json"]) == 0
    blames = json.loads(capsys.readouterr().out)["blame"]
    assert (blames["pursuers"]["agent"], blames["evaders"]["agent"]) == ("pursuer_1", None)
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    assert blames["pursuers"]["verdict"] in printed
    assert blames["evaders"]["verdict"] not in printed


def check_the_rule(episode, team):
    """The table of docs/report.md, from the episode's public arrays alone."""
    blame, settings = episode.blame[team], episode.settings
    if not blame.agent:
        return False
    agent, step, n = settings.agents.index(blame.agent), blame.step, settings.n_pursuers
    costs = episode.regrets + episode.limit_costs
    if blame.cause == "choice":
        assert episode.targets[step, agent] != episode.solver_targets[step, agent]
        assert episode.regrets[step, agent] > 0
    elif blame.cause == "action" and settings.player_limits("inertia")[agent]:
        assert episode.regrets[step, agent] > 1e-6
    else:
        assert costs[step, agent] > 1e-7
        if not blame.breacher:
            assert costs[step, agent] == pytest.approx(costs[: step + 1, agent].max(), rel=1e-5)
        elif settings.n_evaders == 1 and settings.action_type != "discrete":
            assert episode.values[step] > 0 >= episode.values[step + 1 :].max()
            totals = costs[: step + 1, :n].sum(axis=0)
            has_a_part = costs[step, :n] >= 0.01 * costs[step, :n].max()
            assert totals[agent] == totals[has_a_part].max()
    return True


@slow
@pytest.mark.parametrize(
    ("task", "rules"),
    [
        ("2v1", {}),
        ("2v1", {"action_type": "discrete", "n_headings": 16}),
        ("2v1-heavy", {}),
        ("2v1-turning", {}),
        ("2v1-shortsighted", {}),
        ("3v2-committed", {}),
        ("3v2-disc", {}),
        ("2v2-switching", {}),
    ],
    ids=str,
)
def test_the_named_agent_gave_value_away_in_the_named_step(task, rules):
    rng, named = np.random.default_rng(0), 0
    for pursuers in ("memoryless", "pure-pursuit", "saddle-point~1.2", "random"):
        for evaders in ("dodging", "saddle-point~0.5"):
            start = get_suite(task).only(int(rng.integers(1000))).settings | rules
            episode = record_episode(pursuers, evaders, **start | {"max_cycles": 200})
            named += sum(check_the_rule(episode, team) for team in episode.blame)
    assert named >= 4


@pytest.mark.parametrize("start", [0, 4, 9])
def test_a_pursuer_that_has_left_the_chase_does_not_lose_it(start):
    """The first gives most away, but in the end only the second can stop the evader."""
    episode = record_episode("fleeing", **get_suite("2v1").only(start).settings)
    assert episode.total_regrets["pursuer_0"] > episode.total_regrets["pursuer_1"]
    assert episode.blame["pursuers"].agent == "pursuer_1"
    assert check_the_rule(episode, "pursuers")


@slow
def test_a_breach_under_inertia_follows_the_same_rule():
    result = worst_case("memoryless", "2v1-heavy", episodes=8, methods=("sweep",), effort=0.25)
    for start in (1, 5, 7):
        episode = result.witnesses[start].replay()
        assert episode.blame["pursuers"].breacher
        assert check_the_rule(episode, "pursuers")


def test_a_verdict_says_why_more_was_given_away_than_lost():
    episode = play({"scenario": DUELS}, held(0, range(8, 24), 180), held(0, range(8), 180))
    blame = episode.blame["pursuers"]
    figures = re.search(
        r"pursuers gave away (\S+), and the evaders gave back (\S+)\.", blame.verdict
    )
    given, returned = map(float, figures.groups())
    assert returned > 0.1
    assert given - returned == pytest.approx(blame.loss, abs=2e-3)
