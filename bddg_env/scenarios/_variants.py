"""The settings that a hand-over needs, and those that cannot work beside one."""

from typing import Any

import numpy as np

from bddg_env._support import one_of

HAND_OVERS = ("choice", "sight")
_AFTER_THE_CHOICE = ("delay", "turn_radius", "inertia", "message_size")


def check_hand_over(settings: Any) -> None:
    if settings.hand_over is None:
        return
    is_choice = one_of("hand_over", settings.hand_over, HAND_OVERS) == "choice"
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
