import json

import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_cli import main
from bddg_env import features
from bddg_training import evaluate, get_suite, worst_case

TEAMS = pytest.mark.parametrize("team", ["pursuers", "evaders"])
DUELS = get_suite("1v1").validation(12)
OPTIMAL = bddg_agents.make("saddle-point", bddg_env.Settings(**DUELS.settings))


def replayed_score(witness, policy):
    """In PettingZoo, with the live policy against the recorded opponent."""
    env = bddg_env.parallel_env(**witness.settings.to_dict())
    player, (observations, infos) = bddg_agents.make(policy, env), env.reset()
    own = [agent for agent in env.agents if agent.startswith(witness.team[:-1])]
    for recorded in witness.opponent_actions:
        actions = dict(zip([a for a in env.agents if a not in own], recorded, strict=True))
        observations, *_, infos = env.step(actions | player({a: observations[a] for a in own}))
    assert not env.agents
    final = env._games.values()[0]
    assert infos[own[0]]["score"] == pytest.approx(final) or env._games.truncated[0]
    return final


@TEAMS
@pytest.mark.parametrize(
    "task", [*bddg_training.suite_names(), "2v1-delayed", "1v1-disc", "3v2-disc", "3v2-polygon"]
)
@pytest.mark.slow
def test_nothing_beats_the_saddle_point(task, team):
    result = worst_case("saddle-point", task, team, episodes=4, effort=0.1, methods="sweep")
    assert np.abs(result.episodes["gap"]).max() < 1e-5
    assert result.shortfall < 1e-5


def test_the_held_heading_is_perfect_by_the_value_gap_and_not_by_this():
    assert abs(evaluate("held-heading", "2v2", episodes=30, search="none").relative_gap) < 1e-5
    assert worst_case("held-heading", "2v2", episodes=10, methods="references").shortfall > 0.99


@pytest.mark.slow
def test_the_first_2v1_evaders_can_be_herded():
    result = worst_case("pretrained-v0", "2v1", "evaders", episodes=10, effort=0.25)
    summary = result.summary()
    assert evaluate("pretrained-v0", "2v1", "evaders", episodes=10, search="none").shortfall < 0.02
    assert summary["shortfall"] > 0.5
    gaps = result.episodes["gap"][result.episodes["truncated"] == 1]
    assert summary["relative_gap_at_time_limit"] == pytest.approx(
        gaps.sum() / 10 / summary["value"]
    )
    k = summary["worst_start"]
    assert replayed_score(result.witnesses[k], "pretrained-v0") == pytest.approx(
        result.episodes["score"][k]
    )


def blind_sector(observations):
    """Stands still while its evader is on its right, less than 45 degrees up."""
    is_blind = observations[..., [features.SIGHT_X]] > 0.7
    return OPTIMAL(observations) * ~is_blind


class Delayed:
    def __call__(self, observations, episode_start):
        self.seen = [observations] * 4 if episode_start.all() else [*self.seen[1:], observations]
        return OPTIMAL(self.seen[0])


def wrong_near_the_sky(observations):
    """Pure pursuit of an evader that is above all starts."""
    is_high = observations[..., [features.EVADER_HEIGHT]] > 14 / 16
    return np.where(is_high, -observations[..., :2], OPTIMAL(observations))


def flees_from_above(observations):
    """An evader that runs upwards once its pursuer is close and to its right."""
    is_scared = (observations[..., [features.SIGHT_X]] < -0.9) & (
        observations[..., [features.SIGHT_Y]] > 0.2
    )
    return np.where(
        is_scared & (observations[..., [features.DISTANCE]] < 0.05), [0, 1], OPTIMAL(observations)
    )


@pytest.mark.parametrize(
    ("flawed", "team"),
    [
        (blind_sector, "pursuers"),
        (Delayed(), "pursuers"),
        (wrong_near_the_sky, "pursuers"),
        (flees_from_above, "evaders"),
    ],
)
@pytest.mark.slow
def test_planted_flaws_are_found(flawed, team):
    plain, worst = (
        evaluate(flawed, DUELS, team, search="none"),
        worst_case(flawed, DUELS, team, effort=0.25, max_cycles=120),
    )
    assert (worst.episodes["gap"] >= plain.episodes["gap"]).all()
    assert worst.relative_gap > 0.002 + 1.5 * plain.relative_gap
    assert ((plain.episodes["gap"] < 1e-5) & (worst.episodes["gap"] > 0.01)).any()


@pytest.mark.slow
def test_the_sweep_finds_more_and_repeats_with_its_seed():
    def gap(methods, seed):
        return worst_case("pure-pursuit", DUELS, methods=methods, effort=0.1, seed=seed).gap

    plain = evaluate("pure-pursuit", DUELS, search="none")
    assert plain.gap < gap("sweep", 0) == gap(["sweep"], 0) != gap("sweep", 1)
    with pytest.raises(ValueError, match="Did you mean 'sweep'"):
        gap("swep", 0)


@pytest.mark.slow
def test_opposing_pursuers_try_other_choices():
    def expects_the_optimum(observations, episode_start):
        """Holds the heading that would be right if the pursuers chose optimally."""
        held[:] = [optimal(observations)] if episode_start.all() else held
        return held[0]

    suite, held = get_suite("2v2-committed").validation(40), []
    optimal = bddg_agents.make("saddle-point", bddg_env.Settings(**suite.settings))
    assert evaluate(expects_the_optimum, suite, "evaders", search="none").gap < 1e-5
    result = worst_case(expects_the_optimum, suite, "evaders", methods="sweep", effort=0.25)
    chosen = [witness.opponent_actions[0, :, 2:].argmax(axis=1) for witness in result.witnesses]
    assert result.gap > 0.01
    assert (chosen != bddg_env.solve_batch(suite.scenarios(), 0.2).assignment).any()


@pytest.mark.parametrize(
    ("policy", "task", "team", "settings"),
    [
        ("pretrained-v0", "3v2", "evaders", {}),
        (
            "constant-bearing",
            "2v2-committed",
            "pursuers",
            {"action_type": "angle", "max_cycles": 60},
        ),
        (
            "wrong-assignment",
            "2v2-switching",
            "evaders",
            {"action_type": "discrete", "max_cycles": 60},
        ),
        ("greedy", "example-1", "evaders", {"assignment": [1, 0], "max_cycles": 9}),
    ],
)
@pytest.mark.slow
def test_every_witness_replays_to_its_figure_also_from_a_file(
    policy, task, team, settings, tmp_path
):
    result = worst_case(policy, task, team, episodes=3, effort=0.1, **settings)
    bddg_training.save_results(tmp_path / "a.json", [result])
    (loaded,) = bddg_training.load_results(tmp_path / "a.json")
    assert loaded.summary() == result.summary()
    for witness, score in zip(loaded.witnesses, result.episodes["score"], strict=True):
        assert replayed_score(witness, policy) == pytest.approx(score, abs=1e-9)
    assert loaded.witnesses[0].replay().score == pytest.approx(
        result.episodes["score"][0], abs=1e-9
    )


@pytest.mark.parametrize("from_step", [0, 10])
@pytest.mark.slow
def test_luck_is_not_counted(from_step):
    """This pursuer throws one episode in four away, whatever the evader does."""

    def unlucky(observations, episode_start):
        asleep[:] = [rng.random(len(observations)) < 0.25] if episode_start.all() else asleep
        asleep.append(asleep[0])  # and so counts the steps
        return OPTIMAL(observations) * ~(asleep[0] & (len(asleep) > from_step))[:, None, None]

    rng, asleep, suite = np.random.default_rng(0), [], get_suite("1v1").validation(100)
    result = worst_case(unlucky, suite, effort=0.05, methods="sweep", stochastic=True)
    assert 0.12 < np.mean(result.episodes["gap"] > 1e-3) < 0.4
    for k in range(5):
        assert result.witnesses[k].replay().score == pytest.approx(result.episodes["score"][k])


def test_a_time_limit_warns():
    with pytest.warns(UserWarning, match="cut short"):
        result = worst_case("greedy", DUELS, time_limit=1e-9)
    assert result.gap == evaluate("greedy", DUELS, search="none").gap
    assert result.search.cut_short


@pytest.mark.slow
def test_the_command_shows_saves_and_replays_it(tmp_path, capsys, monkeypatch):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    assert "starts searched" in run("evaluate pure-pursuit --task 1v1 --episodes 5 --out a.json")
    assert "no search" in run("evaluate pure-pursuit --episodes 1 --search none --out b.json")
    (result,) = bddg_training.load_results("a.json")
    for policy in ("", "--pursuers pure-pursuit"):
        played = json.loads(run(f"play --witness a.json --figure a.png --json {policy}"))
        worst = max((result, result.worst_case), key=lambda part: part.summary()["worst_loss"])
        assert played["value"] - played["score"] == pytest.approx(worst.summary()["worst_gap"])
        assert played["regrets"]["pursuer_0"] > 0
    assert "lost" in run("play --witness b.json")
    for line in ("a.json --evaders random", "a.json --start 9", "a.json --dt 0.1"):
        assert main(f"play --witness {line}".split()) == 2
