"""The sweep finds planted flaws, whatever the policy's memory, noise or batch sizes."""

from types import SimpleNamespace

import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_cli import main
from bddg_env import features
from bddg_training import evaluate, get_suite, worst_case
from bddg_training.evaluation.search._best_plans import BestPlans
from bddg_training.evaluation.search._schedule import Schedule
from bddg_training.evaluation.search._sweep import Sweeps
from planted import Flaw, swept_losses

DUELS = get_suite("1v1").validation(6)
OPTIMAL = bddg_agents.make("saddle-point", bddg_env.Settings(**DUELS.settings))
PANIC = Flaw("1v1", "evaders", bearing=(300, 15), factor=-1)


@pytest.mark.parametrize(
    "flaw",
    [
        Flaw("2v2", "pursuers", (30, 15), (0, 1.2), factor=-1, teammate=1),
        Flaw("3v2-committed", "pursuers", (0, 180), (1, np.inf), (8.75, 9.25), teammate=2),
        Flaw("1v1", "pursuers", (25, 12), factor=-1, memory="latch"),
        PANIC,
    ],
    ids=lambda flaw: f"{flaw.task} {flaw.team}",
)
@pytest.mark.slow
def test_it_finds_what_a_plain_sweep_does(flaw):
    suite, (losses, stakes) = flaw.suite(2), swept_losses(flaw, 2)
    swept = losses.sum() / stakes.sum()
    assert evaluate(flaw.policy(), suite, flaw.team, search="none").shortfall < swept / 2
    assert worst_case(flaw.policy(), suite, flaw.team, methods="sweep").shortfall > 0.9 * swept


class Replanner:
    """Optimal for 8 steps, and from then on plans only at every 7th."""

    def __call__(self, observations, episode_start):
        self.step = 0 if episode_start.all() else self.step + 1
        if self.step < 8 or self.step % 7 == 0:
            self.held = OPTIMAL(observations)
        return self.held


class Stale:
    """Acts on its previous observation, and tells a new episode by the jump."""

    last = np.empty((0, 1, 24))

    def __call__(self, seen):
        last, self.last = self.last if len(self.last) == len(seen) else seen, seen
        is_new = np.abs(seen - last)[..., features.ROSTER :].max(axis=-1, keepdims=True) > 0.03
        return OPTIMAL(np.where(is_new, seen, last))


def test_a_memory_of_its_own_is_searched_and_an_undeclared_one_is_refused():
    assert evaluate(Replanner(), DUELS, search="none").shortfall < 1e-5
    assert worst_case(Replanner(), DUELS, methods="sweep", effort=0.2).shortfall > 0.1
    with pytest.raises(ValueError, match="memory that it does not declare"):
        evaluate(Stale(), DUELS, search="none")


def test_branches_share_their_first_action_and_find_the_same(monkeypatch):
    def search():
        def counted(seen):
            asked.append(len(seen))
            return flawed(seen)

        asked, flawed = [], PANIC.policy()
        result = worst_case(counted, DUELS, "evaders", methods="sweep", effort=0.25)
        return result.episodes["loss"], sum(asked)

    losses, rows = search()
    monkeypatch.setattr(Sweeps, "_ask_once_a_parent", lambda self, *rest: self._arena.ask(*rest))
    plain_losses, plain_rows = search()
    assert losses.max() > 1
    assert losses.tolist() == plain_losses.tolist()
    assert rows < 0.8 * plain_rows


@pytest.mark.parametrize(
    ("taken_at", "covered"),
    [
        ([], [60, 25]),  # the references took as much
        ([0], [60, 59]),  # a flaw that only a sweep finds is looked for again
        ([1], [60, 25, 59]),  # a retry finds more, so all starts are swept again
        ([0, 1, 2, 3, 4], [60, 59, 58, 57, 56]),  # even repeats that pay end
    ],
)
def test_sweeps_are_repeated_only_while_that_may_pay(taken_at, covered):
    stakes, found = np.ones(60), []
    arena = SimpleNamespace(
        starts=stakes,
        stakes=SimpleNamespace(amounts=stakes),
        settings=bddg_env.Settings(n_pursuers=1, n_evaders=1, action_type="angle"),
        policy=SimpleNamespace(needs_replay=False),
        opposing="evaders",
        n_opponents=1,
        rng=None,
    )
    schedule, best = Schedule(arena.settings), BestPlans(stakes, stakes > 0, 1)
    schedule.leads, best.losses = True, 0.1 * stakes
    for count, (_, starts) in enumerate(schedule.passes(arena, best, 0.1 * stakes, True)):
        found.append(len(starts))
        best.losses[count] = 1 if count in taken_at else best.losses[count]
    assert found == covered


def test_which_policies_may_remember():
    def may_remember(policy):
        return bddg_agents.TeamPolicy(policy, OPTIMAL.settings, "pursuers").may_remember

    assert all(map(may_remember, ["held-heading", Replanner(), {"pursuer_0": "constant-bearing"}]))
    assert not any(map(may_remember, ["pretrained", "random", OPTIMAL, lambda seen: seen]))


@pytest.mark.slow
def test_a_little_noise_does_not_hide_a_flaw_that_takes_fine_steering():
    def noisy(seen):
        return flawed(seen) + rng.normal(0, 0.03, (len(seen), 1, 2))

    rng, flawed = (
        np.random.default_rng(0),
        Flaw("1v1", "evaders", (172, 15), (0, 1.3), factor=-1).policy(),
    )
    assert evaluate(noisy, DUELS, "evaders", search="none", stochastic=True).shortfall < 0.01
    worst = worst_case(noisy, DUELS, "evaders", methods="sweep", effort=0.5, stochastic=True)
    assert worst.shortfall > 0.7


def test_rounding_that_depends_on_the_batch_hides_no_flaw():
    def like_pytorch(seen):
        return herded(seen) + np.float32(3e-7 * (len(seen) == 10))

    herded = bddg_agents.make("pretrained-v0", bddg_env.Settings(n_pursuers=2, n_evaders=1))
    result = worst_case(like_pytorch, "2v1", "evaders", episodes=10, effort=0.25, methods="sweep")
    assert result.shortfall > 0.95


@pytest.mark.parametrize("memory", [None, "late"])
@pytest.mark.slow
def test_a_policy_gets_few_batch_sizes(memory):
    def counting(seen, **told):
        sizes.add(len(seen))
        return flawed(seen, **told)

    sizes, flawed = set(), Flaw("1v1", "pursuers", height=(9, 10), memory=memory).policy()
    policy = (
        (lambda seen, episode_start: counting(seen, episode_start=episode_start))
        if memory
        else counting
    )
    worst_case(policy, "1v1", episodes=37, effort=0.1, methods="sweep", max_cycles=100)
    assert 2 < len(sizes) <= 20


def test_the_map_shows_the_blind_sector_and_nothing_else(tmp_path):
    result = evaluate(PANIC.policy(), DUELS, "evaders", search="full")
    bddg_training.save_results(tmp_path / "a.json", [result])
    flaws = bddg_training.load_results(tmp_path / "a.json")[0].flaw_map
    assert (flaws.visits == result.flaw_map.visits).all()
    visits, regrets = flaws.visits.sum(axis=(0, 2)), flaws.regrets.sum(axis=(0, 2))
    is_blind = (flaws.edges[1][:-1] >= 285) & (flaws.edges[1][1:] <= 315)
    assert visits.all()
    assert (regrets[is_blind] / visits[is_blind]).min() > 0.02
    assert regrets[~is_blind].max() < 1e-4
    assert not flaws.visits[0].any(), "nobody is that far within the capture radius"


@pytest.mark.slow
def test_the_command_draws_the_map_or_says_why_not(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "evaluate greedy random --task 1v1 --episodes 2 --map"
    assert main(f"{line} a.png".split()) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for rest, cure in (("b.gif", ".png"), ("b.png --search none", "--search quick")):
        assert main(f"{line} {rest}".split()) == 2
        assert cure in capsys.readouterr().err
    with pytest.raises(ValueError, match="Only a search"):
        bddg_training.save_flaw_map("b.png", evaluate("greedy", DUELS, search="none"))
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


@pytest.mark.parametrize("action_type", ["vector", "angle", "discrete"])
def test_decoding_undoes_encoding(action_type):
    form = bddg_env.ActionFormat(bddg_env.Settings(assignment="switching", action_type=action_type))
    angles, targets = np.arange(6).reshape(3, 2) * np.pi / 4, np.array([[0, 1], [1, 1], [0, 0]])
    headings = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    decoded = form.decode(form.encode(headings, targets))
    np.testing.assert_allclose(decoded[0], headings, atol=1e-6)
    assert (decoded[1] == targets).all()
