"""The hand-over: optimal play finishes an episode at once, under the targets in force."""

from bddg_env._compiler import inlined, kernel
from bddg_env._records import NOBODY, SHAPED, Record, Rules, geometry_of
from bddg_env._support import Array
from bddg_env.goals import height_after, height_of
from bddg_env.rules._dynamics import finish, freeze
from bddg_env.rules._rewards import potential, reward, score
from bddg_env.solver._engagement import best_run, heading_for, own_evader


@kernel
def hand_over(
    all_players: Array, games: Array, progress: Array, indices: Array, rules: Rules, rewards: Array
) -> None:
    """Finish these games as a part of the step that they have just played, and pay for it."""
    for g in indices:
        players, game, parts = all_players[g], games[g], progress[g]
        for target in range(len(players) - rules.n_pursuers):
            evader = players[rules.n_pursuers + target]
            before = potential(evader, game, rules)
            if evader.active:
                _play_out(players, game, rules, target)
            if len(parts):
                gain = potential(evader, game, rules) - before
                parts[target] += gain
                game.state_value += gain
        for player in players:
            freeze(player, 0.0)
        game.terminated, game.truncated, game.settlement, game.choosing = True, False, 0.0, False
        if rules.reward == SHAPED:
            game.state_value = score(game)
        rewards[g] = reward(game, rules)


@inlined
def _play_out(players: Array, game: Record, rules: Rules, target: int) -> None:
    """Move an evader and its crew straight to where optimal play ends."""
    n, geometry = rules.n_pursuers, geometry_of(rules)
    evader = players[n + target]
    run, capturer, _ = best_run(players, n, target, geometry)
    length = run.length
    if height_after(rules.goal, evader, run) <= 0:
        length, capturer = min(length, height_of(rules.goal, evader)), NOBODY
    evader.vx, evader.vy = evader.speed * run.ux, evader.speed * run.uy
    for i in range(n):
        if own_evader(players, n, i) == target:
            x, y = heading_for(players, n, i, run, geometry, 0.0)
            players[i].vx, players[i].vy = players[i].speed * x, players[i].speed * y
    finish(players, game, rules, target, length / evader.speed, capturer)
