"""Pictures of games. Pygame loads only once a frame is drawn."""

from bddg_env.drawing._scene import (
    BELIEF_COLOURS,
    EVADER_COLOUR,
    PURSUER_COLOUR,
    player_label,
    region_outline,
)
from bddg_env.drawing._viewer import FPS, Viewer

__all__ = [
    "BELIEF_COLOURS",
    "EVADER_COLOUR",
    "FPS",
    "PURSUER_COLOUR",
    "Viewer",
    "player_label",
    "region_outline",
]
