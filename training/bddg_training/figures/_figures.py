"""Figures of episodes, regions and learning curves. Matplotlib loads on first use."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env import Scenario, Zone, solve
from bddg_env._support import check_outputs
from bddg_env.drawing import EVADER_COLOUR, PURSUER_COLOUR, player_label, region_outline
from bddg_training._files import replacing
from bddg_training.evaluation._episode import Episode
from bddg_training.evaluation._exactness import EXACT
from bddg_training.evaluation._regret import motion_limits
from bddg_training.figures._limit_marks import draw_limits

Axes = Any
Curve = Sequence[Mapping[str, Any]]

_LEAST_PERCENT = 0.01  # that a learning curve tells from 0
TEAM_STYLES = {
    "pursuers": {"color": PURSUER_COLOUR, "linestyle": "-"},
    "evaders": {"color": EVADER_COLOUR, "linestyle": "--"},
}


def check_figure_path(path: str | Path) -> None:
    """Raise a `ValueError` or an `OSError` unless a figure can be written to this file."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"Cannot write a figure to {path}. End the name in .png, .pdf or .svg.")
    check_outputs([path])


@contextmanager
def panels(
    path: str | Path,
    rows: int,
    columns: int,
    size: tuple[float, float] = (4.8, 3.8),
    **margins: float,
) -> Iterator[list[Axes]]:
    """A grid of axes, which is saved on leaving. No pyplot, so no display or global state.

    Without `margins` matplotlib fits the layout, which takes longer than drawing does.
    """
    from matplotlib.figure import Figure

    check_figure_path(path)
    figure = Figure(
        (columns * size[0], rows * size[1]), dpi=100, layout=None if margins else "constrained"
    )
    grid = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    yield grid
    with replacing(path) as scratch:
        figure.savefig(scratch)


def set_title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=10, parse_math=False)


def _draw_goal(axes: Axes, zone: Zone | None) -> None:
    if not zone:
        axes.axhline(0, color="black", linewidth=2)
        return
    edge = zone.outline()
    axes.fill(*edge.T, facecolor="0.9", edgecolor="black", linewidth=2, zorder=0)
    if not np.ptp(edge, axis=0).any():
        axes.plot(*edge[0], "s", color="black")


def _draw_field(axes: Axes, start: Scenario) -> None:
    points, n_pursuers = np.concatenate([start.pursuers, start.evaders]), start.n_pursuers
    _draw_goal(axes, start.zone)
    axes.plot(*points[:n_pursuers].T, "o", color=PURSUER_COLOUR)
    axes.plot(*points[n_pursuers:].T, "v", color=EVADER_COLOUR)
    for index, point in enumerate(points if len(points) <= 20 else []):
        axes.annotate(player_label(index, n_pursuers), point, (5, 4), textcoords="offset points")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x", ylabel="y")


def draw_paths(axes: Axes, episode: Episode) -> None:
    """Pursuers solid and evaders dashed; a star is a capture and a cross a breach."""
    for team, style in TEAM_STYLES.items():
        paths = episode.paths[:, episode.settings.team(team)]
        axes.plot(paths[..., 0], paths[..., 1], **style)
    ends = episode.paths[-1, episode.settings.team("evaders")]
    for end, height in zip(ends, episode.settings.heights(ends), strict=True):
        if height <= 0 or not episode.truncated:
            axes.plot(*end, "*" if height > 0 else "X", color="black", markersize=10)
    _draw_field(axes, episode.start)
    draw_limits(axes, episode)


def draw_regions(axes: Axes, scenario: Scenario, radius: float) -> None:
    """Every pair's region in outline, each crew's shaded, and optimal play."""
    solution, n = solve(scenario, radius), scenario.n_pursuers
    points = np.concatenate([scenario.pursuers, scenario.evaders])
    _draw_field(axes, scenario)
    for evader, aimpoint in enumerate(solution.aimpoints):
        crew = np.flatnonzero(solution.assignment == evader)
        for pursuer in np.flatnonzero(scenario.pursuer_speeds > scenario.evader_speeds[evader]):
            outline = region_outline(scenario, evader, [int(pursuer)], radius)
            axes.plot(*outline.T, "-" if pursuer in crew else ":", color="grey", linewidth=1)
        if len(crew):
            outline = region_outline(scenario, evader, crew, radius)
            axes.fill(*outline.T, color=EVADER_COLOUR, alpha=0.15)
            for player in (*crew, n + evader):
                style = TEAM_STYLES["pursuers" if player < n else "evaders"]
                axes.plot(*np.array([points[player], aimpoint]).T, **style)
            axes.plot(*aimpoint, "*", color="black", markersize=10)


def draw_curve(axes: Axes, curve: Curve) -> None:
    """Each team's shortfall against the saddle point. A checkpoint without one leaves a gap."""
    from matplotlib.ticker import EngFormatter, MaxNLocator

    for team, style in TEAM_STYLES.items():
        if rows := [row for row in curve if row["team"] == team]:
            steps, size = [row["steps"] for row in rows], 6 if len(rows) < 10 else 3
            shares = 100 * np.array([row.get("shortfall") for row in rows], float)
            axes.plot(steps, shares, "o", **style, linewidth=1.2, markersize=size, label=team)
    axes.update_datalim([(0, 0)], updatey=False)  # a short run may have only one point
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    standings = {row.get("value_is") or EXACT for row in curve} - {EXACT}
    doubt = "".join(f"\nV is {standing}" for standing in sorted(standings))
    low, high = axes.dataLim.intervaly
    # A logarithmic axis has numbers only at the powers of ten, so it must span a few.
    if high >= 100 * max(low, _LEAST_PERCENT):
        axes.set_yscale("symlog", linthresh=_LEAST_PERCENT, linscale=0.3)
    else:
        axes.update_datalim([(0, 0), (0, _LEAST_PERCENT)])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="steps", ylabel=f"shortfall against the saddle point, %{doubt}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def save_regret_figure(path: str | Path, episode: Episode) -> None:
    """An episode's paths, beside its value and each agent's regret over time."""
    totals = episode.total_regrets
    assert episode.regrets is not None
    costs = episode.regrets + (0 if episode.limit_costs is None else episode.limit_costs)
    so_far = np.vstack([np.zeros(len(totals)), costs.cumsum(axis=0)])
    n, unlimited = episode.settings.n_pursuers, ", without limits" * episode.settings.has_limits
    doubt = f" ({episode.value_is})" * (episode.value_is not in (EXACT, None))
    with panels(path, 1, 3) as (field, value, regret):
        draw_paths(field, episode)
        set_title(field, f"Score {episode.score:z.3f}, breaches {episode.breaches}")
        label = f"V = {episode.value:.3f}{doubt}"
        value.axhline(episode.value, color="grey", linestyle=":", label=label)
        label = f"value of the state{unlimited}"
        value.plot(episode.times, episode.values, color="black", label=label)
        value.set(xlabel="time")
        value.legend(edgecolor="none", framealpha=0.9)
        causes = "errors and limits" if unlimited else "errors"
        set_title(value, f"Pursuers' {causes} lower the value; evaders' raise it")
        for index, marker in zip(np.argsort(-so_far[-1])[:8], "osD^v<>p", strict=False):
            regret.plot(
                episode.times,
                so_far[:, index],
                **TEAM_STYLES["pursuers" if index < n else "evaders"],
                marker=marker,
                markevery=(0.02 * (index % 8), 0.16),
                label=player_label(index, n),
            )
        regret.set(xlabel="time")
        regret.legend(frameon=False)
        title = "Regret and limit cost" if motion_limits(episode.settings) else "Regret"
        set_title(regret, f"{title} so far" + ", against one who sees all" * bool(episode.beliefs))
        least = 0.01 * max(abs(episode.value), 1e-9)  # keeps rounding error from filling the axes
        for axes, level in ((value, episode.value), (regret, 0.0)):
            low, high = axes.get_ylim()
            axes.set_ylim(min(low, level - least), max(high, level + least))
