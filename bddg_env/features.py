"""The columns of an observation, by name. docs/environment.md says what each one means.

Lengths, speeds and weights are in `Settings.units`. For example::

    distances = observations[..., features.DISTANCE]
    offsets = features.roster(observations)[..., [features.DX, features.DY]]
"""

from bddg_env._support import Array as _Array

SIGHT_X, SIGHT_Y, DISTANCE, SPEED_RATIO = range(4)
"""From a pursuer to the evader: the unit vector, the distance, and evader over pursuer speed."""
SECOND_SIGHT_X, SECOND_SIGHT_Y, SECOND_DISTANCE, SECOND_SPEED_RATIO = range(4, 8)
"""The same from the nearest other pursuer of that evader; zero without one."""
SHARE, EVADER_HEIGHT, EVADER_WEIGHT, IS_ACTIVE = range(8, 12)
"""What is at stake in the agent's engagement."""
IS_EVADER, CHOOSING, OWN_INDEX, OWN_HEIGHT = range(12, 16)
"""The agent itself."""
ROSTER, ROW_SIZE = 16, 4
"""Where the rows of the players begin, and the length of each."""
DX, DY, SPEED, ROLE = range(ROW_SIZE)
"""Within a row. `SPEED` is negated once finished; `ROLE` is a target, or an evader's weight."""
DOWNHILL_X, DOWNHILL_Y, EVADER_DOWNHILL_X, EVADER_DOWNHILL_Y = range(ROW_SIZE)
"""With a zone, within the next row: the unit headings to it, of the agent and of its evader."""
ZONE_RADIUS = 2
"""Then comes a row for each corner of the zone, with `DX`, `DY` and this."""
LIMIT_COLUMNS, STEPS_UNIT = 3, 64
"""How many columns limits add, and the number of steps that `ELAPSED` shows as 1."""
HEADING_X, HEADING_Y, ELAPSED = range(-LIMIT_COLUMNS, 0)
"""With limits, the last columns: the agent's heading, and the steps played."""
INERTIA_COLUMNS = 2
"""How many more inertia adds."""
VELOCITY_X, VELOCITY_Y = range(-LIMIT_COLUMNS - INERTIA_COLUMNS, -LIMIT_COLUMNS)
"""With inertia, the columns before those: the agent's velocity. Messages come before them all."""

LIMIT = 1024.0
"""The size at which features are clipped."""


def size(n_players: int) -> int:
    """The length of one agent's observation without a zone or limits, and where theirs begin."""
    return ROSTER + ROW_SIZE * n_players


def roster(observations: _Array, n_players: int | None = None) -> _Array:
    """(..., players, 4): the rows of the players, from single agents' observations.

    With a zone, messages or inertia, further columns follow as rows unless you give `n_players`.
    """
    count = n_players or (observations.shape[-1] - ROSTER) // ROW_SIZE
    return observations[..., ROSTER : size(count)].reshape(
        *observations.shape[:-1], count, ROW_SIZE
    )
