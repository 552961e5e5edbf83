"""Holds a learned value function against the exact one."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_env import Games
from bddg_env._support import Array, advance, are_numbers, one_of, other_team, progress_bar
from bddg_training.evaluation._exactness import guarantees
from bddg_training.evaluation._match import Match, share_played
from bddg_training.evaluation._suites import Task, prepare
from bddg_training.evaluation._tally import joined
from bddg_training.evaluation._units import are_in_doubt, units_error
from bddg_training.evaluation._value_errors import ValueErrors

_REWARDS = ("terminal", "capture", "progress", "closing")
_BETTER = 4  # how many times smaller another convention's error must be to raise a doubt


def evaluate_value(
    function: Callable[[Any], Any],
    task: Task = "2v2",
    team: str = "pursuers",
    *,
    inputs: str = "state",
    reward: str | None = None,
    pursuers: Any = "saddle-point~0.5",
    evaders: Any = "saddle-point~0.5",
    seed: int = 0,
    episodes: int | None = None,
    **settings: Any,
) -> ValueErrors:
    """The errors of a value function on a suite's starts, and on the states of play from them.

    The exact value is that of optimal play by both teams from the state on, in the game's own
    lengths, with no discount and no step limit. If the function fits another sign, reward or scale
    far better than the one asked for, that warns, and the result says so. Under limits it
    is the value of the game without them, which is the limited game's only on some starts.

    Args:
        function: From a batch of `inputs` to a number for each game. From observations it may
            instead give a number for each agent, and then those of active agents count.
        task, episodes, **settings: As for `evaluate`.
        team: Whose sign the values have: the evaders' are the negative of the pursuers'.
        inputs: "state" for (games, features), as from `env.state()`; "observations" for the
            team's (games, teammates, features); "games" for `Games`, which has exact positions.
        reward: None asks for V: the whole payoff, finished evaders included, with no penalty.
            The name of any reward but the shaped one asks for what a critic learns: the sum of
            those rewards that is still to come, with the game's breach penalty.
        pursuers, evaders: The policies whose play leads to the states. By default noisy ones,
            which also leave the optimal paths.
        seed: For policies that draw random numbers.
    """
    if not callable(function):
        raise TypeError(f"A value function is a callable, not {function!r:.100}.")
    one_of("inputs", inputs, ("state", "observations", "games"))
    if reward == "shaped":
        raise ValueError("Optimal play earns a shaped reward of 0, so there is no value to learn.")
    if reward is not None:
        one_of("reward", reward, _REWARDS)
    sign = 1 if other_team(team) == "evaders" else -1
    suite, rules = prepare(task, episodes, settings)
    if inputs != "games" and are_in_doubt(rules):
        raise units_error("A value function", rules)
    match, parts, done = Match(rules, pursuers, evaders, seed), [], 0
    with progress_bar("Evaluating values", suite.size) as bar:
        for games in suite.batches(rules):
            for actions in match.turns(games):
                now = games.branch(running := np.flatnonzero(games.running))
                columns = _facts(now) | {"start": done + running}
                rows, estimates = _estimates(function, now, inputs, team)
                parts.append({"estimate": estimates} | {k: v[rows] for k, v in columns.items()})
                games.step(actions)
                advance(bar, done + share_played(games))
            done += len(games)
    states = joined(parts)
    targets = {name: sign * states.pop(name or "V") for name in (None, *_REWARDS)}
    states["exact"] = targets[reward]
    if reward == "closing":  # nothing says by how much optimal pursuers miss in a breach
        states["is_bound"] |= states["breach"]
    if doubt := _better_convention(states["estimate"], targets, reward):
        warnings.warn(f"The value function seems to give {doubt}. Check it.", stacklevel=2)
    is_start = states["step"] == 0
    starts, play = ({k: v[chosen] for k, v in states.items()} for chosen in (is_start, ~is_start))
    return ValueErrors(suite.name, team, _words(reward), starts, play, doubt, rules.has_limits)


def _facts(games: Games) -> dict[str, Array]:
    """Each convention's value for the pursuers, and what else is known of the states."""
    n = games.settings.n_pursuers
    payoffs, score = games.evader_values(penalty=False), games.values()
    heights, running = games.weights * games.heights[:, n:], games.active[:, n:]
    progress = score - games.score - (heights * running).sum(axis=1)
    return {
        "V": payoffs.sum(axis=1),
        "terminal": score,
        "capture": score - games.score,
        "progress": progress,
        "closing": progress + (games.weights * games.misses * running).sum(axis=1) / 2,
        "descent": (heights - payoffs).sum(axis=1),
        "breach": ((payoffs <= 0) & (games.weights > 0)).any(axis=1),
        "is_bound": _is_bound(games),
        "step": games.steps,
    }


def _is_bound(games: Games) -> Array:
    """Whether V is not proved to be the value of each game's state."""
    settings = games.settings
    if games.steps.any() and (settings.has_limits or settings.assignment == "switching"):
        return np.ones(len(games), bool)  # what the teams have seen and done now matters
    return ~np.all(list(guarantees(games).values()), axis=0)


def _estimates(
    function: Callable[[Any], Any], games: Games, inputs: str, team: str
) -> tuple[Array, Array]:
    """Each estimate's game, and the estimates."""
    active = games.active[:, games.settings.team(team)]
    shapes: list[tuple[int, ...]] = [(len(games),)]
    if inputs == "observations":
        answer = function(games.observe(team))
        shapes.append(active.shape)
    else:
        answer = function(games.states() if inputs == "state" else games.branch())
    answer = answer.detach().cpu() if hasattr(answer, "detach") else answer  # PyTorch's
    numbers = np.asarray(answer)
    shape = next((shape for shape in shapes if numbers.shape in (shape, (*shape, 1))), None)
    if shape is None or not are_numbers(numbers):
        raise ValueError(
            f"The value function must return numbers of shape {' or '.join(map(str, shapes))}, "
            f"not {numbers.dtype} of shape {numbers.shape}."
        )
    counted = np.nonzero(active) if len(shape) == 2 else (np.arange(len(games)),)
    estimates = numbers.reshape(shape)[counted].astype(np.float64)
    if not np.isfinite(estimates).all():
        raise ValueError(f"The value function gave NaN or infinity at step {games.steps[0]}.")
    return counted[0], estimates


def _better_convention(
    estimates: Array, targets: dict[str | None, Array], reward: str | None
) -> str | None:
    """Words for the reward, sign and scale that explain most of the error, if any does."""
    asked = np.abs(estimates - targets[reward]).mean()
    if asked <= 0.01 * targets[reward].std():
        return None
    fits = []
    for name in dict.fromkeys((reward, *targets)):
        target = targets[name]
        fitted = estimates @ target / (target @ target or 1)
        for factor, handicap in ((1, 1), (-1, 1), (fitted, 2)):  # a free factor always fits best
            error = np.abs(estimates - factor * target).mean()
            is_near_one = handicap > 1 and 2 / 3 < abs(factor) < 3 / 2  # a plain error, no scale
            explains = _BETTER * error < asked and 2 * error < abs(factor) * target.std()
            if explains and not is_near_one:
                fits.append((handicap * (error + 1e-4 * asked), name, factor))
    if not fits:
        return None
    _, name, factor = min(fits, key=lambda fit: fit[0])
    scale = {1: "", -1: "the negative of "}.get(factor, f"{factor:.3g} times ")
    return f"{scale}{_words(name)} (reward={name!r})"


def _words(reward: str | None) -> str:
    return f"the {reward} reward still to come" if reward else "V, the whole payoff"
