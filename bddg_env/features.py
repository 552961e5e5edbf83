"""The columns of an observation, by name. docs/environment.md says what each one means.

distances = observations[..., features.DISTANCE]
offsets = features.roster(observations)[..., [features.DX, features.DY]]
"""

from bddg_env._support import Array as _Array

# The agent's engagement: two sight lines from a pursuer to the evader, and what is at stake.
SIGHT_X, SIGHT_Y, DISTANCE, SPEED_RATIO = range(4)
SECOND_SIGHT_X, SECOND_SIGHT_Y, SECOND_DISTANCE, SECOND_SPEED_RATIO = range(4, 8)
SHARE, EVADER_HEIGHT, EVADER_WEIGHT, IS_ACTIVE = range(8, 12)
# The agent itself.
IS_EVADER, CHOOSING, OWN_INDEX, OWN_HEIGHT = range(12, 16)
# From here on, a row for each player.
ROSTER, ROW_SIZE = 16, 4
# Within a row. SPEED is negated once finished; ROLE is a pursuer's target or an evader's weight.
DX, DY, SPEED, ROLE = range(ROW_SIZE)
# With a zone, more rows follow: first the unit headings to it, of the agent and of its evader,
DOWNHILL_X, DOWNHILL_Y, EVADER_DOWNHILL_X, EVADER_DOWNHILL_Y = range(ROW_SIZE)
# and then one for each corner, with DX, DY and this.
ZONE_RADIUS = 2
# With limits, these come last. ELAPSED is the steps played, over STEPS_UNIT.
LIMIT_COLUMNS, STEPS_UNIT = 3, 64
HEADING_X, HEADING_Y, ELAPSED = range(-LIMIT_COLUMNS, 0)

LIMIT = 1024.0  # at which features are clipped


def size(n_players: int) -> int:
    """The length of one agent's observation without a zone or limits, and where theirs begin."""
    return ROSTER + ROW_SIZE * n_players


def roster(observations: _Array, n_players: int | None = None) -> _Array:
    """(..., players, 4): the rows of the players, from single agents' observations.

    A zone's rows follow those, unless you give `n_players`.
    """
    count = n_players or (observations.shape[-1] - ROSTER) // ROW_SIZE
    return observations[..., ROSTER : size(count)].reshape(
        *observations.shape[:-1], count, ROW_SIZE
    )
