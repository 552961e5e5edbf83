"""The columns of an observation, by name. docs/environment.md says what each one means.

Lengths, speeds and weights are in `Settings.units`. For example::

    distances = observations[..., features.DISTANCE]
    offsets = features.roster(observations)[..., [features.DX, features.DY]]
"""

from importlib import import_module as _import_module
from typing import Any as _Any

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
COIN = -1
"""With a hidden carrier, the last column: the team's own random number from 0 to 1."""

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


ENTITY_COLUMNS = (
    *("is_evader", "is_observer", "is_seen", "is_active", "dx", "dy", "speed", "weight"),
    *("is_in_observers_engagement", "n_partners", "partner_dx", "partner_dy"),
)
"""The first columns of `entities`. The columns that describe the goal follow."""


def entities(observations: _Any, settings: _Any) -> _Any:
    """(..., players, columns): a row for each player, from single agents' observations.

    It takes a NumPy, PyTorch or JAX array. No column depends on how the players are numbered.

    `ENTITY_COLUMNS` names the columns. `dx` and `dy` lead from the observer to the player. A
    pursuer's partner is its target, and an evader's partners are its pursuers. `partner_dx` and
    `partner_dy` lead from the player to the mean of its partners. The last column is the player's
    height above the border. With a zone there are instead three columns for each corner: the offset
    from the player to that corner, and the zone's radius. The row of a player that is out of range
    is zero, except for `is_evader`.
    """
    n, m = settings.n_pursuers, settings.n_evaders
    if observations.shape[-1] != settings.observation_size:
        raise ValueError(
            f"An agent has {settings.observation_size} features here, not {observations.shape[-1]}."
            f" Reshape a team's observations to (..., agents, {settings.observation_size})."
        )
    is_torch = not hasattr(observations, "__array_namespace__")
    xp = _import_module("torch") if is_torch else observations.__array_namespace__()
    n_rows = n + m + (1 + len(settings.zone.points) if settings.zone else 0)
    rows = roster(observations, n_rows)
    dx, dy, speed, role = (rows[..., : n + m, column] for column in (DX, DY, SPEED, ROLE))
    ones = xp.ones_like(speed)
    index = xp.cumsum(ones, -1) - 1
    is_evader, is_seen = ones * (index >= n), speed != 0
    is_observer = ones * (index == xp.round(observations[..., OWN_INDEX, None] * (n + m)))
    target = xp.where(index < n, xp.round(role * m) + (n - 1), -ones)  # as an index of a player
    chases = (target[..., :, None] == index[..., None, :]) & (index[..., None, :] >= n)
    links = ones[..., None] * (chases | xp.swapaxes(chases, -1, -2))
    n_partners = links.sum(-1)
    to_partners = [
        (links * (x[..., None, :] - x[..., :, None])).sum(-1) / xp.maximum(n_partners, ones)
        for x in (dx, dy)
    ]
    engagement = xp.where(index < n, target, index)
    own_engagement = (engagement * is_observer).sum(-1)[..., None]
    is_engaged = ones * ((engagement == own_engagement) & (engagement >= n))
    goal = [] if settings.zone else [observations[..., OWN_HEIGHT, None] + dy]
    for k in range(n + m + 1, n_rows):
        corner = rows[..., k : k + 1, :]
        goal += [corner[..., DX] - dx, corner[..., DY] - dy, corner[..., ZONE_RADIUS] * ones]
    own = [is_observer, ones, ones * (speed > 0), dx, dy, abs(speed), role * is_evader]
    sensed = [*own, is_engaged, n_partners, *to_partners, *goal]
    return xp.stack([is_evader, *(column * is_seen for column in sensed)], -1)
