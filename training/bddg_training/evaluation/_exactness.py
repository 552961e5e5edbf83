"""Whether V is the value of the game that is played, or only a bound on it."""

import numpy as np

from bddg_env import Games, switching_bounds
from bddg_env._support import Array

EXACT = "exact"
_WORDS = {
    (True, True): EXACT,
    (False, True): "only an upper bound",
    (True, False): "only a lower bound",
    (False, False): "not even a bound",
}
# Against an opponent that cannot get V, a team may have no shortfall and yet be far from its best.
FLATTERED = {"only an upper bound": "evaders", "only a lower bound": "pursuers"}


def guarantees(starts: Games) -> dict[str, Array]:
    """For each start, 1 if a team is proved able to make sure of V. The docs have the proofs."""
    settings = starts.settings
    pursuers, evaders = settings.limits("pursuers"), settings.limits("evaders")
    has_every_heading = settings.action_type != "discrete"
    travel = starts.speeds[:, : settings.n_pursuers].max(axis=1) * starts.dt * (1 + pursuers.delay)
    pursuers_can = travel <= settings.capture_radius * (1 + 1e-9)
    pursuers_can &= not (pursuers.noise or pursuers.sensing_range or pursuers.turn_radius)
    # Evaders need only know the start, and run straight.
    evaders_can = np.full(len(starts), not (evaders.noise or evaders.sensing_range))
    if settings.assignment == "switching":
        for g in np.flatnonzero(evaders_can).tolist():
            evaders_can[g] = np.equal(
                *switching_bounds(starts.scenario(g), settings.capture_radius)
            )
    return {
        "pursuers_guarantee": (pursuers_can & has_every_heading).astype(np.int64),
        "evaders_guarantee": (evaders_can & has_every_heading).astype(np.int64),
    }


def value_of_start_is(start: Games) -> str | None:
    return standing_of_value(guarantees(start))


def standing_of_value(episodes: dict[str, Array]) -> str | None:
    """What V is to the value of all these starts; None if that was not recorded."""
    if "pursuers_guarantee" not in episodes:
        return None
    pursuers, evaders = episodes["pursuers_guarantee"], episodes["evaders_guarantee"]
    return _WORDS[bool(pursuers.all()), bool(evaders.all())]
