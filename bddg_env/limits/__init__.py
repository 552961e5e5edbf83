"""A stage around the true game: what each team can do in it, and what it is shown of it.

Each kernel takes the stage first. Without limits that is None, and they compile to nothing.
Nothing here is public: users have `bddg_env.Limits`.
"""

from bddg_env.limits._assigning import assign_as_sensed
from bddg_env.limits._messages import send_messages
from bddg_env.limits._motion import bent, limit_motion
from bddg_env.limits._sensing import observe_through, read_beliefs
from bddg_env.limits._stage import (
    Stage,
    begin_stage,
    begin_stages,
    is_shown_guesses,
    keep_past,
    largest_turn,
    new_stage,
    solver_would_tell,
    unpickled_stage,
)

__all__ = [
    "Stage",
    "assign_as_sensed",
    "begin_stage",
    "begin_stages",
    "bent",
    "is_shown_guesses",
    "keep_past",
    "largest_turn",
    "limit_motion",
    "new_stage",
    "observe_through",
    "read_beliefs",
    "send_messages",
    "solver_would_tell",
    "unpickled_stage",
]
