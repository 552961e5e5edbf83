"""Plays a policy against optimal play, and measures what it loses."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bddg_env import Games
from bddg_env._support import Array, one_of, other_team
from bddg_training._progress import advance, progress_bar
from bddg_training.evaluation._match import Match, share_played
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._suites import Task, prepare
from bddg_training.evaluation._tally import Tally, joined, on_paper
from bddg_training.evaluation.search._worst_case import SEARCHES, scored_player, searched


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
        seed: For reference agents that draw random numbers. The starts do not depend on it.
        episodes: Play only the first starts, or more of the same kind; for a scenario, repeat it.
        search: "quick" or "full" also finds the result's `worst_case`, and "none" does not. The
            default is "quick", or "none" if an opponent is named.
        name: The policy's name in the result.
        observation: A function from `Games` to (games, agents, features), whose rows the policy
            is shown in place of the standard observation.
        messages: "muted" silences the team, and "shuffled" gives it the messages of another game.
            A policy that needs its messages then loses more.
        **settings: Environment arguments that replace the suite's, such as `action_type`.
    """
    if search is None:
        search = "quick" if opponent is None else "none"
    one_of("search", search, SEARCHES)
    suite, rules = prepare(task, episodes, settings)
    player = scored_player(policy, suite, rules, team, name, observation, messages)
    sides = {team: player, other_team(team): "saddle-point" if opponent is None else opponent}
    match = Match(rules, sides["pursuers"], sides["evaders"], seed)
    label, opposing = (match.policies[side].label for side in sides)
    parts: list[dict[str, Array]] = []
    with progress_bar(f"Evaluating {label}", suite.size) as bar:
        for games in suite.batches(rules):
            done = sum(len(part["gap"]) for part in parts)
            tally, known = Tally(games, team), on_paper(games)
            for actions in match.turns(games):
                tally.step(actions)
                advance(bar, done + share_played(games))
            parts.append(tally.figures() | known)
    names, remarks = (label, suite.name, team, opposing), match.policies[team].remarks
    result = Evaluation(*names, rules.to_dict(), joined(parts), remarks=remarks)
    if search == "none":
        return result
    worst = searched(search, match.policies[team], suite, seed, rules)
    return replace(result, worst_case=worst, search=worst.search, flaw_map=worst.flaw_map)
