"""The paper's Examples 1.1 to 1.4, played in the real environment, and its figures."""

from pathlib import Path
from typing import Any, NamedTuple

from bddg_env import load_scenario, solve
from bddg_training.evaluation._episode import record_episode
from bddg_training.figures._figures import draw_paths, draw_regions, panels, set_title

_POINT_CAPTURE = {"capture_radius": 0.0, "dt": 0.01}
# Curved paths need a radius to be caught at all. This one adds about 0.003 to the payoff.
_SMALL_RADIUS = {"capture_radius": 0.001, "max_cycles": 100_000}
_MISTAKEN_EVADERS = {"evaders": "wrong-assignment", **_SMALL_RADIUS}
_MISTAKEN_PURSUERS = {"assignment": [1, 0], **_POINT_CAPTURE}


class _Example(NamedTuple):
    name: str
    title: str
    printed: float | None  # for 1.3 the paper says only that the first evader gets through
    printed_breaches: int
    arguments: dict[str, Any]


_EXAMPLES = (
    _Example("1.1", "optimal play", 10.696, 0, _POINT_CAPTURE),
    _Example("1.2", "evaders assume the wrong assignment", 16.632, 0, _MISTAKEN_EVADERS),
    _Example("1.3", "pure pursuit", None, 1, {"pursuers": "pure-pursuit", **_SMALL_RADIUS}),
    _Example("1.4", "pursuers take the wrong assignment", 8.288, 0, _MISTAKEN_PURSUERS),
)
_COOPERATION = ("cooperative-2v1", "cooperative-3v2", "cooperative-3v1")
_FIGURES = ("example-1.png", "apollonius-circles.png")


def reproduce(folder: str | Path) -> dict[str, list[Any]]:
    """Play the paper's "examples" against the printed payoffs, and write its "figures"."""
    rows = []
    with panels(Path(folder, _FIGURES[0]), 2, 2) as grid:
        for axes, example in zip(grid, _EXAMPLES, strict=True):
            episode = record_episode(scenario="example-1", regret=False, **example.arguments)
            draw_paths(axes, episode)
            set_title(axes, f"{example.name}: {example.title}, J = {episode.payoff:.3f}")
            rows.append(
                {
                    "example": example.name,
                    "play": example.title,
                    "capture_radius": episode.settings.capture_radius,
                    "printed": example.printed,
                    "measured": episode.payoff,
                    "printed_breaches": example.printed_breaches,
                    "measured_breaches": episode.breaches,
                }
            )
    with panels(Path(folder, _FIGURES[1]), 1, 3, (4.4, 4.4)) as grid:
        for axes, name in zip(grid, _COOPERATION, strict=True):
            scenario = load_scenario(name)
            draw_regions(axes, scenario, 0.0)
            set_title(axes, f"{name}, V = {solve(scenario).value:.3f}")
    return {"examples": rows, "figures": [str(Path(folder, name)) for name in _FIGURES]}
