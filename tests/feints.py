"""Pursuers that feint, and starts on which they mislead evaders that solve anew at every step."""

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Scenario, Views

# The bounds of switching play meet on these, but not on every state that pursuers can bring about.
FEINTS = [
    Scenario([[0.56, 4.13], [5.9, 5.88]], [[1.7, 7.78], [0.16, 8.95]], [1.09, 1.06], [0.72, 0.86]),
    Scenario([[5.33, 5.45]], [[3.27, 8.06], [1.26, 9.24]], 1.05, [0.52, 0.89], [1, 2]),
]


def gains_by_feints(games, rng):
    """What pursuers get beyond V from `saddle-point` evaders, by one feint in each game.

    For some steps each pursuer holds a heading or chases one evader. It then plays optimally, or
    chases another, or stands. An evader that never finishes counts at its height: it is no breach.
    """
    settings, form = games.settings, games.action_format
    n, shape = settings.n_pursuers, (len(games), settings.n_pursuers)
    evaders, lengths = TeamPolicy("saddle-point", settings, "evaders"), rng.integers(1, 9, shape)
    courses, chased = (
        rng.normal(size=(*shape, 2)),
        rng.integers(settings.n_evaders, size=(2, *shape)),
    )
    plans = rng.choice(["hold", "chase"], shape), rng.choice(["best", "chase", "stand"], shape)
    while games.running.any():
        is_early = games.steps[:, None] < lengths
        plan, actions = np.where(is_early, *plans), games.optimal_actions()
        headings, targets = form.decode(actions[:, :n])
        if targets is not None:
            targets = np.where(plan == "chase", np.where(is_early, *chased), targets)
            views = Views(games.observe("pursuers")[:, 0], settings).under(targets)
            headings = views.headings_after(0.0, 0.0)[:, :n]
        headings = np.where((plan == "hold")[..., None], courses, headings)
        actions[:, :n] = form.encode(headings * (plan != "stand")[..., None], targets)
        actions[:, n:] = evaders.act(games)
        games.step(actions)
    return games.score - games.start_value
