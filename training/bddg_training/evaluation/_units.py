"""The units in which a scored policy is shown its observations, if it does not know its own.

An environment fits its units to its scenario or its ranges, but the suites share theirs. A plain
network may have learned in either, and scores wrongly in the other without any sign of it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games, Settings
from bddg_env._support import Array
from bddg_training.evaluation._suites import Suite

_PROBED_STARTS, _PROBED_STEPS = 16, 4


def are_in_doubt(rules: Settings) -> bool:
    return not rules.observation_units and rules.units != rules.shared_units


def units_error(who: str, rules: Settings) -> ValueError:
    own, shared = (
        f"({', '.join(f'{u:g}' for u in us)})" for us in (rules.units, rules.shared_units)
    )
    return ValueError(
        f"{who} depends on the units of its observations, and does not say in which it learned. "
        f"Pass observation_units={shared} if it learned on a suite or on your own list or function "
        f"of starts, or observation_units={own} if it learned in an environment of this task."
    )


def with_settled_units(rules: Settings, suite: Suite, policies: Iterable[TeamPolicy]) -> Settings:
    """These rules in the suites' units, if that changes no action; or else an error."""
    policies = list(policies)
    plain = [policy for policy in policies if not policy.knows_units]
    if not (are_in_doubt(rules) and plain) or any(policy.is_bound for policy in policies):
        return rules
    shared = replace(rules, observation_units=rules.shared_units)
    for policy in plain:
        actions, others = _opening(policy, suite, shared), _opening(policy, suite, rules)
        if not np.allclose(actions, others, rtol=1e-5, atol=1e-5):
            if policy is policies[0]:  # the one that is scored may also differ from itself
                policy.check_repeats(first_starts(suite, rules))
            raise units_error(f"The policy {policy.label}", rules)
    return shared


def first_starts(suite: Suite, rules: Settings) -> Games:
    return next(replace(suite, size=min(suite.size, _PROBED_STARTS)).batches(rules))


def _opening(policy: TeamPolicy, suite: Suite, rules: Settings) -> Array:
    """The policy's actions in the first steps of optimal play from a few starts."""
    player, actions = TeamPolicy(policy, rules, policy.team), []
    player.seed(0)
    games = first_starts(suite, rules)
    with player.sampling_from(0):
        for _ in range(_PROBED_STEPS):
            actions.append(player.act(games))
            games.step(games.optimal_actions())
    return np.array(actions)
