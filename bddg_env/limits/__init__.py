"""Limits on what each team can do in the true game, and on what it is shown of that game.

Each kernel takes a `LimitState` first. Without limits it is None, and the kernel does nothing.
Nothing here is public: users have `bddg_env.Limits`.
"""

from bddg_env.limits._assigning import assign_as_sensed
from bddg_env.limits._messages import send_messages
from bddg_env.limits._motion import bent, limit_motion
from bddg_env.limits._sensing import observe_through, read_beliefs
from bddg_env.limits._state import (
    LimitState,
    assignment_would_leak,
    is_shown_guesses,
    keep_past,
    largest_turn,
    new_limit_state,
    reset_limit_state,
    reset_limit_states,
)

__all__ = [
    "LimitState",
    "assign_as_sensed",
    "assignment_would_leak",
    "bent",
    "is_shown_guesses",
    "keep_past",
    "largest_turn",
    "limit_motion",
    "new_limit_state",
    "observe_through",
    "read_beliefs",
    "reset_limit_state",
    "reset_limit_states",
    "send_messages",
]
