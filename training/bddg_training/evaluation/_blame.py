"""Which agent lost an episode, in which step, and why. It follows the loss of _stakes.py."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bddg_env._support import Array, other_team
from bddg_env.drawing import player_label
from bddg_training.evaluation._ledger import Ledger
from bddg_training.evaluation._regret import PAYOFF, SCORE, motion_limits
from bddg_training.evaluation._stakes import LEAST_GAIN
from bddg_training.evaluation._wording import enumerated

_LEAST_LOSS = 5e-5  # of a stake. Less is printed as a shortfall of 0.00%.
_ROUNDING = 1e-7  # of a stake, in the cost of one step
_LEAST_PART = 0.01  # of a step's largest cost. An agent with less has no part in that step.


@dataclass(frozen=True)
class Blame:
    """Who lost one team's part of an episode, and when. Without a loss, the last four are None.

    Attributes:
        loss, stake: As the shortfall counts them.
        verdict: All of this in words.
        agent: The name of the agent that lost it, unless the cause is the rules.
        step: The step that made a breach certain, or else the costliest. The agent gave value away
            in it. docs/report.md has the rule.
        cause: The agent's "action", the pursuers' "choice" of targets, a "limit" on motion, or
            "rules" under which optimal actions lose as well.
        breacher: The name of the evader whose breach cost the whole stake, if one did.
    """

    loss: float
    stake: float
    verdict: str
    agent: str | None = None
    step: int | None = None
    cause: str | None = None
    breacher: str | None = None


class _Finding(NamedTuple):
    """Agents are numbered through both teams, and evaders from 0. Steps before `end` count."""

    agent: int
    evader: int
    step: int
    cause: str
    end: int


def blame_of(ledger: Ledger, team: str) -> Blame:
    loss, stake = float(ledger.losses[team][-1]), ledger.stakes[team]
    if loss <= _LEAST_LOSS * stake:
        return Blame(loss, stake, f"The {team} lost none of their stake.")
    agents, counts = ledger.settings.agents, ledger.breaches.sum(axis=1)
    if team == "pursuers" and counts[-1] > counts[0]:
        found = _find_breach(ledger)
        breacher, story = agents[ledger.settings.n_pursuers + found.evader], _breach_story
        charge = f"A breach that V does not expect costs the whole stake, {stake:.3f}."
    else:
        found = _find_loss(ledger, team)
        breacher, story = None, _loss_story
        charge = f"The {team} lost {loss:.3f} of their stake of {stake:.3f}"
        charge += ", and no more is ever charged." if loss >= stake else "."
    sentences = [*story(ledger, found), *_reasons(ledger, team, found)]
    if found.cause == "limit" or not (breacher or found.cause == "rules"):
        sentences += _balance(ledger, team, found)
    verdict = " ".join([*sentences, charge])
    agent = None if found.cause == "rules" else agents[found.agent]
    return Blame(loss, stake, verdict, agent, found.step, found.cause, breacher)


def _find_breach(ledger: Ledger) -> _Finding:
    """The first breach beyond those that V expects, and the step that made it certain."""
    expected, assignment = ledger.breaches[0].sum(), ledger.settings.assignment
    certain_from = _holds_from(ledger.breaches)
    evader = int(np.argsort(certain_from, kind="stable")[expected])
    engagement, end = _engagement(ledger, evader), int(certain_from[evader])
    if engagement is None:
        # The pursuers may still pick which evader to let through, so only the count is certain.
        end = int(_holds_from(ledger.breaches.sum(axis=1) > expected))
    elif assignment == "committed" and end == ledger.settings.opening_steps:
        return _find_choice(ledger, evader)
    if not (last_fault := _last_fault(ledger, engagement, end)):
        return _Finding(0, evader, end - 1, "rules", end)
    agent, step = last_fault
    cause = _cause(ledger, "pursuers", engagement, agent, end)
    if cause == "action" and _coasts(ledger, agent):
        # A mistake that the evader handed back did not lose the game.
        payoffs = ledger.payoffs[: end + 1, evader]
        first = max(int(_holds_from(payoffs < payoffs[0])) - 1, ledger.settings.opening_steps)
        regrets = ledger.regrets[first:end, PAYOFF, agent]
        if (regrets > _ROUNDING * ledger.stakes["pursuers"]).any():
            step = first + _peak(regrets)
    return _Finding(agent, evader, end - 1 if cause == "rules" else step, cause, end)


def _last_fault(ledger: Ledger, evader: int | None, end: int) -> tuple[int, int] | None:
    """The last step in which the crew gave value away, and who of its culprits gave most in all.

    A pursuer that is too far off to stop the evader moves no value, so it is no culprit.
    """
    members = _members(ledger, "pursuers", evader)
    costs = _costs(ledger, end, SCORE if evader is None else PAYOFF)[:, members]
    (steps,) = np.nonzero((costs > _ROUNDING * ledger.stakes["pursuers"]).any(axis=1))
    if not len(steps):
        return None
    last = costs[steps[-1]]
    # Switching pursuers also err in other chases, and only the penalty tells which was this one.
    totals = last if evader is None else costs.sum(axis=0)
    culprit = np.where(last >= _LEAST_PART * last.max(), totals, -np.inf).argmax()
    return int(members[culprit]), int(steps[-1])


def _find_loss(ledger: Ledger, team: str) -> _Finding:
    """The engagement that lost most, until the whole stake was gone and no more was charged."""
    losses, assignment = ledger.losses[team], ledger.settings.assignment
    end = int(np.clip(_holds_from(losses >= ledger.stakes[team]), 1, len(losses) - 1))
    falls = _falls(ledger, team, end)
    evader = int(falls.sum(axis=0).argmax())
    if assignment == "committed" and team == "pursuers":
        by_choice = _lost_by_choice(ledger)
        if by_choice.sum() >= falls[:, evader].sum():
            return _find_choice(ledger, int(by_choice.argmax()))
    engagement = _engagement(ledger, evader)
    members = _members(ledger, team, engagement)
    agent = int(members[_costs(ledger, end)[:, members].sum(axis=0).argmax()])
    cause = _cause(ledger, team, engagement, agent, end)
    if cause == "rules":
        return _Finding(agent, evader, _peak(_fall(ledger, team, engagement, end)), cause, end)
    return _Finding(agent, evader, _costliest_step(ledger, agent, cause, end), cause, end)


def _engagement(ledger: Ledger, evader: int) -> int | None:
    """This evader's, or None where the engagements cannot be told apart."""
    return None if ledger.settings.targets_may_change else evader


def _find_choice(ledger: Ledger, evader: int) -> _Finding:
    """The pursuer that is missed most at this evader. The solver also sends spares there."""
    step = _choice_step(ledger)
    has_left = (ledger.solver_targets[step] == evader) & (ledger.targets[step] != evader)
    agent = np.lexsort([-ledger.lone_choice_costs, ~has_left])[0]
    return _Finding(int(agent), evader, step, "choice", step + 1)


def _choice_step(ledger: Ledger) -> int:
    """The first with targets. It follows that of the first messages."""
    return min(int(ledger.settings.message_size > 0), len(ledger.targets) - 1)


def _lost_by_choice(ledger: Ledger) -> Array:
    """(evaders,): the payoff that a commitment lost."""
    return ledger.payoffs[0] - ledger.payoffs[_choice_step(ledger) + 1]


def _coasts(ledger: Ledger, agent: int) -> bool:
    return bool(ledger.settings.player_limits("inertia")[agent])


def _costliest_step(ledger: Ledger, agent: int, cause: str, end: int) -> int:
    """Inertia spreads what a wrong action costs over later steps, but its regret is all there."""
    if cause == "action" and _coasts(ledger, agent):
        opening = min(ledger.settings.opening_steps, end - 1)
        return opening + _peak(ledger.regrets[opening:end, PAYOFF, agent])
    return _peak(_costs(ledger, end)[:, agent])


def _holds_from(flags: Array) -> Array:
    """The first row from which each column is true to the end; if none, the number of rows."""
    return len(flags) - np.logical_and.accumulate(flags[::-1]).sum(axis=0)


def _peak(costs: Array) -> int:
    """The costliest step, or the first of several that differ only by rounding."""
    return int(np.isclose(costs, costs.max(), rtol=1e-6, atol=0).argmax())


def _falls(ledger: Ledger, team: str, end: int) -> Array:
    """(end, evaders): the payoff that the team lost by each step's moves."""
    falls = np.diff(ledger.payoffs[: end + 1], axis=0) * (-1 if team == "pursuers" else 1)
    falls[: ledger.settings.opening_steps] = 0
    return falls


def _fall(ledger: Ledger, team: str, evader: int | None, end: int) -> Array:
    """(end,): the same in this evader's engagement, or in all."""
    falls = _falls(ledger, team, end)
    return falls.sum(axis=1) if evader is None else falls[:, evader]


def _costs(ledger: Ledger, end: int, figure: int = PAYOFF) -> Array:
    """(end, agents): the payoff, or the score, that each agent gave away by each step's move."""
    costs = ledger.regrets[:end, figure] + ledger.limit_costs[:end, figure]
    costs[: ledger.settings.opening_steps] = 0
    return costs


def _members(ledger: Ledger, team: str, evader: int | None) -> Array:
    """The team's agents in this evader's engagement, or all of them."""
    settings = ledger.settings
    if evader is None:
        return np.arange(len(settings.agents))[settings.team(team)]
    if team == "evaders":
        return np.array([settings.n_pursuers + evader])
    return np.flatnonzero(ledger.targets[_choice_step(ledger)] == evader)


def _cause(ledger: Ledger, team: str, evader: int | None, agent: int, end: int) -> str:
    lost = _fall(ledger, team, evader, end).sum()
    # It is negative where a breach frees switching pursuers for a larger payoff.
    explained = _costs(ledger, end)[:, _members(ledger, team, evader)].sum()
    if lost - explained > abs(explained) + LEAST_GAIN * ledger.stakes[team]:
        return "rules"
    regret, limit_cost = _given_away(ledger, agent, end)
    return "limit" if limit_cost > max(regret, 0) else "action"


def _given_away(ledger: Ledger, agent: int, end: int) -> tuple[float, float]:
    """The payoff that an agent's moves lost by its actions, and by the limits on them."""
    limit_cost = ledger.limit_costs[:end, PAYOFF, agent].sum()
    return _costs(ledger, end)[:, agent].sum() - limit_cost, limit_cost


def _breach_story(ledger: Ledger, found: _Finding) -> list[str]:
    agent, evader = _label(ledger, found.agent), _evader_label(ledger, found.evader)
    crew = [_label(ledger, member) for member in _members(ledger, "pursuers", found.evader)]
    culprit = {"choice": "The choice of targets", "rules": "The pursuers"}.get(found.cause, agent)
    opening = f"{culprit} lost the game in step {found.step:,}: from then on"
    if found.step < found.end - 1:
        opening = f"{culprit} lost the game by its move in step {found.step:,}:"
        opening += f" from step {found.end - 1:,} on"
    ending = "got through" if ledger.finished[found.evader] else "was on its way when time ran out"
    if ledger.settings.targets_may_change:
        story = [f"{opening} no choice of targets could prevent the breach, and {evader} {ending}."]
    else:
        story = [f"{opening} {evader} could not be stopped, and it {ending}."]
        whose = "Its pursuers were" if len(crew) > 1 else "Its pursuer was"
        story.append(f"{whose} {enumerated(crew)}." if crew else "No pursuer chose it.")
    others = np.flatnonzero(ledger.breaches[-1] & ledger.finished).tolist()
    if names := [_evader_label(ledger, other) for other in others if other != found.evader]:
        story.append(f"{enumerated(names)} got through as well.")
    return story


def _loss_story(ledger: Ledger, found: _Finding) -> list[str]:
    if found.cause == "choice":
        lost = _lost_by_choice(ledger).sum()
        return [f"The choice of targets in step {found.step} lost most: {lost:.3f}."]
    if found.cause == "rules":
        evader = _evader_label(ledger, found.evader)
        return [f"Most was lost in the chase of {evader}, and fastest in step {found.step:,}."]
    lost = sum(_given_away(ledger, found.agent, found.end))
    until = f" before the whole stake was gone in step {found.end - 1:,}"
    until *= found.end < len(ledger.regrets)
    return [
        f"{_label(ledger, found.agent)} lost most: it gave away {lost:.3f}{until}, "
        f"and its costliest step was {found.step:,}."
    ]


def _reasons(ledger: Ledger, team: str, found: _Finding) -> list[str]:
    settings, agent, reasons = ledger.settings, _label(ledger, found.agent), []
    if found.cause == "limit":
        regret, limit_cost = _given_away(ledger, found.agent, found.end)
        limits = motion_limits(settings, team)
        reasons.append(
            f"The {enumerated(limits)} {'are' if len(limits) > 1 else 'is'} the cause: {agent} "
            f"lost {limit_cost:.3f} by not moving as it asked, and {regret:z.3f} by what it asked."
        )
    if found.cause == "rules":
        rule = "steps of this length"
        if settings.action_type == "discrete":
            rule = f"only {settings.n_headings} headings"
        elif settings.assignment == "switching":
            rule = "pursuers that may switch"
        reasons.append(f"No agent is the cause: with {rule}, optimal actions lose as well.")
    elif team == "pursuers" and (found.cause == "choice" or settings.assignment == "switching"):
        chosen, best = (t[found.step, found.agent] for t in (ledger.targets, ledger.solver_targets))
        if chosen != best:
            chosen, best = _evader_label(ledger, chosen), _evader_label(ledger, best)
            reasons.append(f"{agent} chose {chosen}, where the solver chooses {best}.")
    return reasons


def _balance(ledger: Ledger, team: str, found: _Finding) -> list[str]:
    """Why the figure that a verdict gives for its culprit is not the team's loss."""
    end, other = found.end, other_team(team)
    named = sum(_given_away(ledger, found.agent, end))
    if found.cause == "choice":
        named, end = _lost_by_choice(ledger).sum(), len(ledger.regrets)
    if f"{named:.3f}" == f"{ledger.losses[team][-1]:.3f}":
        return []
    costs = _costs(ledger, end).sum(axis=0)
    totals = {side: costs[ledger.settings.team(side)].sum() for side in (team, other)}
    if ledger.settings.assignment == "committed":
        totals["pursuers"] += _lost_by_choice(ledger).sum()
    when = f"Up to step {end - 1:,}" if end < len(ledger.regrets) else "In all"
    return [
        f"{when} the {team} gave away {totals[team]:z.3f}, "
        f"and the {other} gave back {totals[other]:z.3f}."
    ]


def _label(ledger: Ledger, agent: int) -> str:
    return player_label(int(agent), ledger.settings.n_pursuers)


def _evader_label(ledger: Ledger, evader: int) -> str:
    return _label(ledger, ledger.settings.n_pursuers + evader)
