"""The opening of an episode: its step length, breach penalty, value and time limit."""

import math

from bddg_env._compiler import inlined, kernel, merged, subroutine
from bddg_env._records import (
    BLUFFING,
    COMMITTED,
    FIXED,
    NOBODY,
    SWITCHING,
    Record,
    Rules,
    can_capture,
    geometry_of,
)
from bddg_env._support import Array
from bddg_env.goals import height_of
from bddg_env.rules._rewards import begin_misses
from bddg_env.solver._assignment import employ_spares
from bddg_env.solver._engagement import is_breach, worth


@kernel
def begin_each(
    all_players: Array, games: Array, indices: Array, rules: Rules, solver_assigned: bool
) -> None:
    for g in indices:
        begin(all_players[g], games[g], rules, solver_assigned)


@merged
def begin(players: Array, game: Record, rules: Rules, solver_assigned: bool) -> None:
    """Open an episode once the players are placed, with targets that set the value."""
    n, geometry = rules.n_pursuers, geometry_of(rules)
    game.episodes += 1
    game.steps = game.breaches = 0
    game.payoff = game.paid = game.settlement = 0.0
    game.terminated = game.truncated = False
    game.choosing = rules.assignment != FIXED
    game.dt, game.penalty = step_length(players, rules), _breach_penalty(players, rules)
    expects_breach = _set_start_value(players, game, rules)
    if rules.is_unaided:  # then any start with a choice of targets may be one with a breach
        expects_breach = game.choosing and len(players) - n > 1
    if solver_assigned:
        employ_spares(players, n, geometry, False)
    enough_steps = int(min(_longest_duration(players, rules) / game.dt, 1e18)) + 3
    enough_steps += rules.message_size > 0
    game.step_limit = rules.max_cycles if rules.max_cycles > 0 else enough_steps
    if game.choosing:
        for pursuer in players[:n]:
            pursuer.target = NOBODY
    begin_misses(players, game, rules, expects_breach)


@subroutine
def _set_start_value(players: Array, game: Record, rules: Rules) -> bool:
    """Returns whether optimal play has a breach."""
    value, payoff, has_breach = 0.0, 0.0, False
    for target in range(len(players) - rules.n_pursuers):
        part = worth(players, rules.n_pursuers, target, geometry_of(rules), 0.0)
        breaches = is_breach(players[rules.n_pursuers + target], part)
        value, payoff = value + (-game.penalty if breaches else part), payoff + part
        has_breach |= breaches
    game.start_value = game.state_value = value
    game.start_value_without_penalty = payoff
    return has_breach


@inlined
def step_length(players: Array, rules: Rules) -> float:
    top_speed = 0.0
    for pursuer in players[: rules.n_pursuers]:
        top_speed = max(top_speed, pursuer.speed)
    return rules.dt if rules.dt > 0 else rules.radius / top_speed


@inlined
def _breach_penalty(players: Array, rules: Rules) -> float:
    stakes = 0.0
    for evader in players[rules.n_pursuers :]:
        stakes += evader.weight * height_of(rules.goal, evader)
    default = 0.0 if rules.assignment in (FIXED, BLUFFING) else stakes
    return rules.breach_penalty if rules.breach_penalty >= 0 else default


@inlined
def _longest_duration(players: Array, rules: Rules) -> float:
    """A time within which either team's optimal play ends the game: see docs/mathematics.md."""
    n, switching = rules.n_pursuers, rules.assignment == SWITCHING
    duration = 0.0
    for target in range(len(players) - n):
        evader = players[n + target]
        u, slowest_in_crew, slowest_to_choose = evader.speed, math.inf, math.inf
        for pursuer in players[:n]:
            may_choose = rules.assignment != FIXED and can_capture(pursuer, evader)
            if pursuer.target == target or (rules.assignment != COMMITTED and may_choose):
                slowest_in_crew = min(slowest_in_crew, pursuer.speed)
            if may_choose:
                slowest_to_choose = min(slowest_to_choose, pursuer.speed)
        walk = height_of(rules.goal, evader) / u
        chase = walk * (1 + 2 * u / (slowest_in_crew - u))
        time = max(chase, walk / math.sqrt(1 - (u / slowest_to_choose) ** 2))
        duration = duration + time if switching else max(duration, time)
    return duration
