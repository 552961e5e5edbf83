"""Plays a policy against optimal play, and measures what it loses."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games, Settings
from bddg_env._support import advance, one_of, other_team, progress_bar, whole_number
from bddg_training.evaluation._bluff import Bluff
from bddg_training.evaluation._match import Match, share_played
from bddg_training.evaluation._results import Evaluation, worst_first
from bddg_training.evaluation._suites import Suite, Task, prepare, scored_batches
from bddg_training.evaluation._tally import Figures, Tally, costliest, expected, joined, on_paper
from bddg_training.evaluation._witness import Witness
from bddg_training.evaluation.search._worst_case import SEARCHES, scored_player, searched

_WITNESSES = 5  # of the worst starts
_REPEATS = 8  # of a bluff's episodes, by which the reply to random steering is picked
_MOST_RECORDED = 2**27  # bytes of a batch's actions, beyond which it has no witnesses


def evaluate(
    policy: Any,
    task: Task = "2v2",
    team: str = "pursuers",
    *,
    opponent: Any = None,
    seed: int = 0,
    episodes: int | None = None,
    search: str | None = None,
    name: str | None = None,
    observation: Callable[[Games], Any] | None = None,
    messages: str = "heard",
    stochastic: bool = False,
    **settings: Any,
) -> Evaluation:
    """Play one episode from each start of a suite, and search for worse opponents.

    The result's `shortfall` is the share of its stake that the policy lost. Without a search
    that is against one opponent only, and another may punish the policy far harder. At the step
    limit the saddle point takes over the opponents, and the policy plays on for an overtime.

    Args:
        policy: A name for `bddg_agents.make`, a run folder, an SB3 model or its .zip, a PyTorch
            module, anything with `predict`, or a callable from (games, teammates, features) to
            those agents' actions; or a `Mixture`, or a dict from agent to one of those.
            "module:attribute" imports one.
        task: A suite or its name, a scenario, or a list of scenarios.
        team: The team that `policy` plays.
        opponent: The other team's policy, in any of the same forms. By default the saddle point.
        seed: For the search, and for policies that draw random numbers. The starts are fixed.
        episodes: Play only the first starts, or more of the same kind; for a scenario, repeat it.
        search: "quick", "benchmark" (the leaderboard's) or "full" also finds the result's
            `worst_case`, and "none" does not. The default is "quick", or "none" if an opponent is
            named. A choice with `hand_over="choice"` is scored exactly, and is never searched.
        name: The policy's name in the result.
        observation: A function from `Games` to (games, agents, features), whose rows the policy
            is shown in place of the standard observation.
        messages: "muted" silences the team, and "shuffled" gives it the messages of another game.
            A policy that needs its messages then loses more.
        stochastic: The policy samples its actions. Without this, a policy is refused if it gives
            other actions when it is asked again, and a model or a distribution plays its mode.
            With a hidden carrier, a model or a PyTorch module always samples its first action.
        **settings: Environment arguments that replace the suite's, such as `action_type`.
    """
    if search is None:
        search = "quick" if opponent is None else "none"
    one_of("search", search, SEARCHES)
    suite, rules = prepare(task, episodes, settings)
    if rules.hand_over == "choice":
        search = "none"
    how = {"name": name, "observation": observation, "messages": messages, "stochastic": stochastic}
    rival = TeamPolicy("saddle-point" if opponent is None else opponent, rules, other_team(team))
    player, rules = scored_player(policy, suite, rules, team, how, [rival])
    with player.sampling_from(whole_number("seed", seed, 0)), rival.sampling_from(seed):
        result, bluff = play(player, rival, suite, rules, seed)
        if search != "none":
            worst = searched(search, player, rival, suite, seed, rules, bluff)
            result = replace(result, worst_case=worst, search=worst.search, flaw_map=worst.flaw_map)
    return replace(result, remarks=player.remarks)


def play(
    player: TeamPolicy, rival: TeamPolicy, suite: Suite, rules: Settings, seed: int
) -> tuple[Evaluation, Bluff | None]:
    """The result without remarks, and with a hidden carrier the draws on the first starts."""
    parts, witnesses, choices = list[Figures](), dict[int, Witness](), dict[int, Any]()
    team, done, rng = player.team, 0, np.random.default_rng([seed, suite.seed])
    matches, first_bluff = list[Match](), None
    with progress_bar(f"Evaluating {player.label}", suite.size) as bar:
        for starts in scored_batches(suite, rules):
            bluff = Bluff(starts, player, rng) if rules.carrier else None
            first_bluff = first_bluff or bluff
            chances, pairings = _pairings(starts, player, rival, bluff)
            n_repeats = _REPEATS * (player.is_stochastic or rival.is_stochastic)
            if bluff:
                pairings += [(*episode[:2], rival) for episode in bluff.episodes] * (1 + n_repeats)
            recordings = []
            for k, (games, member, opponent) in enumerate(pairings):
                if k == len(matches):  # a match keeps its random numbers from batch to batch
                    sides = {team: member, rival.team: opponent}
                    matches.append(Match(rules, **sides, seed=seed + k * bool(bluff)))
                tally = Tally(games := games.branch(), team, _MOST_RECORDED / len(pairings))
                for actions in matches[k].turns(games):
                    tally.step(actions)
                    advance(bar, done + (k * len(games) + share_played(games)) / len(pairings))
                recordings.append(tally.recording())
            figures = expected(recordings[: len(chances)], chances) | on_paper(starts)
            if bluff:
                steered = [recording.figures for recording in recordings[len(chances) :]]
                losses = np.reshape([f["loss"] for f in steered], (1 + n_repeats, -1, len(starts)))
                foreseen = losses[-max(n_repeats, 1) :].mean(axis=0)
                figures |= bluff.losses(steered[: len(bluff.episodes)], foreseen)
            parts.append(figures)
            for g in worst_first(figures)[:_WITNESSES]:
                if bluff:
                    choices[done + g] = bluff.likeliest_choices(g)
                if (recording := costliest(recordings, g)).actions:
                    drawn_with = suite.seed + done + g
                    witnesses[done + g] = recording.witness(
                        starts, g, team, rival.label, drawn_with
                    )
            done += len(starts)
    figures = joined(parts)
    worst = sorted(worst_first(figures)[:_WITNESSES])
    result = Evaluation(
        player.label,
        suite.name,
        team,
        rival.label,
        rules.to_dict(),
        figures,
        messages=player.messages,
        default_name=player.default_name,
        opponent_witnesses={start: witnesses[start] for start in worst if start in witnesses},
        choices={start: choices[start] for start in worst if start in choices},
    )
    return result, first_bluff


def _pairings(
    starts: Games, player: TeamPolicy, rival: TeamPolicy, bluff: Bluff | None
) -> tuple[list[float], list[tuple[Games, TeamPolicy, TeamPolicy]]]:
    """Mixtures play member by member. Each pair of members has a chance, and its games."""
    chances, pairings = [], []
    for (chance, member), (rivals_chance, opponent) in product(player.members, rival.members):
        chances.append(chance * rivals_chance)
        pairings.append((bluff.one_draw(member, opponent) if bluff else starts, member, opponent))
    return chances, pairings
