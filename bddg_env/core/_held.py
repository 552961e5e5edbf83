"""What becomes of evaders that hold their headings, whatever the pursuers do."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._geometry import StraightRun, reach, threat_to
from bddg_env._records import SWITCHING, Rules, can_capture, geometry_of
from bddg_env._support import Array
from bddg_env.goals import height_of, sure_height
from bddg_env.limits import bent, largest_turn
from bddg_env.rules._episodes import step_length
from bddg_env.solver._matching import best_matchings

FLOAT32_ERROR = 1e-6  # of a position, in units
_FAR = 1e6  # units


def conceded_heights(all_players: Array, headings: Array, is_heavy: Array, rules: Rules) -> Array:
    """(games, evaders): where they end if the pursuers catch the most, and then the highest."""
    heights = np.zeros((len(all_players), rules.n_pursuers + 1, headings.shape[1]))
    _intercept(all_players, headings, is_heavy, rules, heights)
    interceptions, finished = heights[:, :-1], heights[:, -1]
    if rules.assignment == SWITCHING:  # each capture spends its pursuer
        worths = interceptions * all_players["weight"][:, None, rules.n_pursuers :]
        bonus = 2 * worths.max(axis=1, keepdims=True).sum(axis=2, keepdims=True)
        interceptions = interceptions * best_matchings(worths + bonus * (worths > 0))
    return interceptions.max(axis=1) + finished


@kernel
def _intercept(
    all_players: Array, headings: Array, is_heavy: Array, rules: Rules, out: Array
) -> None:
    """Row i gets how high pursuer i can catch each evader, and the last what comes on top."""
    n = rules.n_pursuers
    for g in range(len(all_players)):
        players, dt = all_players[g], step_length(all_players[g], rules)
        for j in range(len(players) - n):
            evader, ux, uy = players[n + j], headings[g, j, 0], headings[g, j, 1]
            height = height_of(rules.goal, evader)
            if not evader.active and height > FLOAT32_ERROR * rules.length_unit:
                out[g, n, j] = height
            for i in range(n):
                may_chase = rules.assignment == SWITCHING or players[i].target == j
                if may_chase and can_capture(players[i], evader):
                    length = reach(threat_to(evader, players[i], geometry_of(rules)), ux, uy)
                    height = sure_height(rules.goal, evader, StraightRun(ux, uy, length), dt)
                    out[g, i, j] = max(height, 0.0)
            # One that cannot stop is sure of nothing on a line that passes the goal by.
            endless = StraightRun(ux, uy, _FAR * rules.length_unit)
            if is_heavy[j] and evader.active and sure_height(rules.goal, evader, endless, dt) > 0:
                out[g, n, j] = height_of(rules.goal, evader)


@kernel
def turn_evaders(
    all_players: Array,
    headings: Array,
    turn_radii: Array,
    rules: Rules,
    wishes: Array,
    descends: Array,
) -> None:
    """Bend each wish as the game will, and note whether that step leads lower."""
    for g in range(len(all_players)):
        dt = step_length(all_players[g], rules)
        for j in range(wishes.shape[1]):
            evader, wish = all_players[g, rules.n_pursuers + j], (wishes[g, j, 0], wishes[g, j, 1])
            if wish[0] or wish[1]:
                heading = headings[g, j, 0], headings[g, j, 1]
                most = largest_turn(evader, dt, turn_radii[rules.n_pursuers + j])
                ux, uy = bent(wish, heading, most)
                height = sure_height(rules.goal, evader, StraightRun(ux, uy, evader.speed * dt), dt)
                wishes[g, j, 0], wishes[g, j, 1] = ux, uy
                descends[g, j] = height < height_of(rules.goal, evader)
