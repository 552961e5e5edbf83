"""A value function's estimates against the exact values."""

from pathlib import Path

import numpy as np

from bddg_env._support import Array
from bddg_training.evaluation._value_errors import ValueErrors, describe, reference
from bddg_training.figures._figures import Axes, panels, set_title

_MOST_POINTS = 5000
_BINS = 20


def save_value_figure(path: str | Path, errors: ValueErrors) -> None:
    """Estimates against exact values on starts and along play, and the error as the end nears."""
    with panels(path, 1, 3, (4.4, 4.2)) as (on_starts, along_play, by_descent):
        _draw_estimates(on_starts, errors, errors.starts, "Starts")
        _draw_estimates(along_play, errors, errors.play, "Along play")
        _draw_by_descent(by_descent, errors)
        heading = f"{errors.task}: {errors.target}, for the {errors.team}"
        if errors.seems_to_give:
            heading += f"\nThe function seems to give {errors.seems_to_give}"
        colour = "firebrick" if errors.seems_to_give else "black"
        on_starts.figure.suptitle(heading, fontsize=11, color=colour, parse_math=False)


def _draw_estimates(axes: Axes, result: ValueErrors, states: dict[str, Array], name: str) -> None:
    errors = np.abs(states["estimate"] - states["exact"])
    # Evenly through the errors' order, so that the worst is among those shown.
    shown = np.argsort(-errors)[:: len(errors) // _MOST_POINTS + 1]
    for has_breach, colour in ((False, "C0"), (True, "C3")):
        if len(chosen := shown[states["breach"][shown] == has_breach]):
            points = states["exact"][chosen], states["estimate"][chosen]
            label = "with a breach" if has_breach else "all evaders are caught"
            axes.plot(*points, ".", markersize=2.5, alpha=0.5, color=colour, label=label)
    if states["breach"][shown].any():
        axes.legend(frameon=False, markerscale=4, fontsize=9)
    middle = states["exact"].mean() if len(shown) else 0
    axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
    axes.set(xlabel=reference(result, states), ylabel="estimate")
    set_title(axes, f"{name}\n{describe(result, states)}".replace(" (against", "\n(against"))


def _draw_by_descent(axes: Axes, result: ValueErrors) -> None:
    states = result.play
    errors, order = states["estimate"] - states["exact"], np.argsort(states["descent"])
    if len(order):
        groups = np.array_split(order, min(_BINS, len(order)))
        descents = [np.median(states["descent"][group]) for group in groups]
        low, middle, high = np.transpose([np.percentile(errors[g], [5, 50, 95]) for g in groups])
        axes.fill_between(descents, low, high, alpha=0.25, linewidth=0)
        axes.plot(descents, middle)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlabel="descent still to come", ylabel=f"estimate - {reference(result, states)}")
    set_title(axes, "Along play\nthe median error, and 90% of them")
