"""The bookkeeping of an episode: its opening, its value and its rewards."""

import math

from bddg_env._jit import inlined, kernel
from bddg_env._records import (
    CAPTURE,
    FIXED,
    NOBODY,
    SHAPED,
    SWITCHING,
    Array,
    Record,
    Rules,
    can_capture,
)
from bddg_env.solver._assignment import employ_spares
from bddg_env.solver._engagement import appraise


@kernel
def begin(teams: Array, games: Array, indices: Array, rules: Rules, solver_assigned: bool) -> None:
    """Open an episode in games whose players are placed and whose targets set the value."""
    n = rules.n_pursuers
    for g in indices:
        players, game = teams[g], games[g]
        top_speed = stakes = 0.0
        for pursuer in players[:n]:
            top_speed = max(top_speed, pursuer.speed)
        for evader in players[n:]:
            stakes += evader.weight * evader.y
        game.choosing = rules.assignment != FIXED
        game.dt = rules.dt if rules.dt > 0 else rules.radius / top_speed
        default_penalty = stakes if game.choosing else 0.0
        game.penalty = rules.breach_penalty if rules.breach_penalty >= 0 else default_penalty
        game.start_value = game.state_value = appraise(players, n, rules.radius, game.penalty)
        game.payoff = game.paid = 0.0
        game.episodes += 1
        game.steps = game.breaches = 0
        game.terminated = game.truncated = False
        if solver_assigned:
            employ_spares(players, n, rules.radius, False)
        enough_steps = int(min(_longest_duration(players, rules) / game.dt, 1e18)) + 3
        game.step_limit = rules.max_cycles if rules.max_cycles > 0 else enough_steps
        if game.choosing:
            for pursuer in players[:n]:
                pursuer.target = NOBODY


@inlined
def _longest_duration(players: Array, rules: Rules) -> float:
    """A time within which optimal pursuers finish, as derived in docs/mathematics.md."""
    n, switching = rules.n_pursuers, rules.assignment == SWITCHING
    duration = 0.0
    for target in range(len(players) - n):
        evader = players[n + target]
        u, slowest = evader.speed, math.inf
        for pursuer in players[:n]:
            if pursuer.target == target or (switching and can_capture(pursuer, evader)):
                slowest = min(slowest, pursuer.speed)
        time = evader.y / u * (1 + 2 * u / (slowest - u))
        duration = duration + time if switching else max(duration, time)
    return duration


@kernel
def appraise_games(teams: Array, games: Array, rules: Rules) -> None:
    """Update each state's value, under the targets in `teams`."""
    for g in range(len(games)):
        game = games[g]
        game.state_value = appraise(teams[g], rules.n_pursuers, rules.radius, game.penalty)


@inlined
def score(game: Record) -> float:
    return game.payoff - game.penalty * game.breaches


@inlined
def collect(game: Record, rules: Rules) -> float:
    """The pursuers' reward since the last call: what they have earned by now, less what is paid."""
    if rules.reward == SHAPED:
        earned = game.state_value - game.start_value
    else:
        earned = score(game) if rules.reward == CAPTURE or game.terminated else 0.0
    reward, game.paid = earned - game.paid, earned
    return reward


@kernel
def pay(games: Array, rules: Rules, rewards: Array, terminated: Array, truncated: Array) -> None:
    """Fill in every agent's reward, and its terminated and truncated flags."""
    for k in range(rewards.size):  # as they are after most steps
        rewards.flat[k], terminated.flat[k], truncated.flat[k] = 0.0, False, False
    for g in range(len(games)):
        game = games[g]
        reward = collect(game, rules)
        if reward != 0 or game.terminated or game.truncated:
            for i in range(rewards.shape[1]):
                rewards[g, i] = reward if i < rules.n_pursuers else 0.0 - reward
                terminated[g, i], truncated[g, i] = game.terminated, game.truncated


@kernel
def report(games: Array, value: Array, payoff: Array, scores: Array, breaches: Array) -> None:
    for g in range(len(games)):
        game = games[g]
        value[g], payoff[g], scores[g] = game.start_value, game.payoff, score(game)
        breaches[g] = game.breaches


@kernel
def list_ended(games: Array, indices: Array) -> int:
    """Write the indices of the games that are over, and count them."""
    count = 0
    for g in range(len(games)):
        if games[g].terminated or games[g].truncated:
            indices[count] = g
            count += 1
    return count
