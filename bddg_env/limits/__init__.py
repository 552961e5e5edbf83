"""A stage around the true game: what each team can do in it, and what it is shown of it.

Each kernel takes the stage first. Without limits that is None, and they compile to nothing.
Nothing here is public: users have `bddg_env.Limits`.
"""

from bddg_env.limits._sensing import observe_through, read_beliefs
from bddg_env.limits._stage import Stage, begin_stage, begin_stages, keep_past, new_stage
from bddg_env.limits._turning import limit_turns

__all__ = [
    "Stage",
    "begin_stage",
    "begin_stages",
    "keep_past",
    "limit_turns",
    "new_stage",
    "observe_through",
    "read_beliefs",
]
