"""The settings that a hand-over or a hidden carrier needs, and those that cannot go with one."""

from typing import Any

import numpy as np

from bddg_env._support import Array, one_of
from bddg_env.scenarios._starts import Starts, listed

MAX_ASSIGNMENTS, MAX_CARRIERS = 4096, 32  # the rows and columns of a hidden carrier's matrix game
_AFTER_THE_CHOICE = ("delay", "turn_radius", "inertia", "message_size")


def check_hand_over(settings: Any) -> None:
    if settings.hand_over is None:
        return
    is_choice = settings.hand_over == "choice"
    if cause := (_against_choice if is_choice else _against_sight)(settings):
        raise ValueError(f"hand_over={settings.hand_over!r} {cause}")


def _against_choice(settings: Any) -> str | None:
    if settings.assignment != "committed":
        return "ends the episode when the pursuers have committed. Give assignment='committed'."
    if settings.action_type != "discrete" or settings.n_headings != type(settings).n_headings:
        return "makes an action one target, with no heading. Leave out action_type and n_headings."
    if settings.evader_limits:
        return "lets the evaders play optimally, without limits. Leave out evader_limits."
    for name in _AFTER_THE_CHOICE:
        if getattr(settings.limits("pursuers"), name):
            return (
                f"has one step, in which nobody moves, so {name} could have no effect. Leave it "
                "out of pursuer_limits, or play the whole game."
            )
    return None


def _against_sight(settings: Any) -> str | None:
    limits = settings.limits("pursuers")
    if np.isinf(limits.each("sensing_range")).any():
        return (
            "ends the episode when the pursuers see every evader, which here they do from the "
            "start. Give every pursuer a range, as with pursuer_limits={'sensing_range': 8}."
        )
    if not (limits.shared_view and limits.each("sensing_range").any()):
        return "needs pursuers who can see, and share what they see. Give a range and shared_view."
    if settings.assignment == "committed":
        return (
            "pays for the best assignment, so a commitment would count for nothing. Give another "
            "assignment, such as 'optimal'."
        )
    return None


def check_carrier(settings: Any) -> None:
    if settings.carrier is None:
        return
    starts = [settings.scenario] if settings.scenario else listed(settings.starts)
    weights = np.hstack([1, *(start.evader_weights for start in starts)])
    check_bluff(settings.carrier, settings.n_pursuers, settings.n_evaders, weights)
    if settings.assignment != "committed":
        raise ValueError(
            "A hidden carrier is named while the pursuers commit. Give assignment='committed'."
        )
    if settings.has_limits:
        raise ValueError(
            "With limits or messages, the matrix game of a hidden carrier would not be the value "
            "of the game. Leave out pursuer_limits and evader_limits."
        )
    if any(isinstance(start, Starts) and (start.cooperative or start.tight) for start in starts):
        raise ValueError(
            "A hidden carrier has no single best assignment, which the filters cooperative and "
            "tight go by. Leave them out."
        )


def check_bluff(carrier: Any, n_pursuers: int, n_evaders: int, weights: Array) -> None:
    one_of("carrier", carrier, ["hidden"])
    if n_evaders > MAX_CARRIERS or n_evaders**n_pursuers > MAX_ASSIGNMENTS:
        raise ValueError(
            f"A hidden carrier needs at most {MAX_CARRIERS} evaders and {MAX_ASSIGNMENTS:,} "
            f"assignments, but {n_pursuers}v{n_evaders} has {n_evaders}^{n_pursuers}. Use smaller "
            "teams, such as 6v4 or 5v5."
        )
    if (weights != 1).any():
        raise ValueError(
            "With a hidden carrier the evaders' choice sets their weights, to 1 for the carrier "
            "and 0 for the others. Leave out evader_weights."
        )
