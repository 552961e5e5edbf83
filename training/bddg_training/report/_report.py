"""Gathers what the page shows, and fills in its template."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from html import escape
from itertools import combinations
from pathlib import Path
from typing import Any

import bddg_env
from bddg_env._support import name_of
from bddg_env.drawing import EVADER_COLOUR, PURSUER_COLOUR
from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.evaluation._flaw_map import FlawMap
from bddg_training.evaluation._regret import motion_limits
from bddg_training.evaluation._results import Evaluation, plain, shortfall_difference
from bddg_training.evaluation._wording import counted
from bddg_training.figures._figures import Curve, draw_curve
from bddg_training.figures._flaw_figure import FLAW_PANELS
from bddg_training.report._charts import loss_chart, picture, share_axis
from bddg_training.report._replays import replays_of, worst_cases

_MOST_BYTES = 4_800_000  # witnesses get what the rest of the page leaves of it
_MOST_IN_PAIRS = 5  # policies on one task, of which every two are compared


@dataclass(frozen=True)
class Training:
    """What a report says of the run behind its policy. `curve` is that of `RunFolder`."""

    command: str
    solver_use: Sequence[str]
    curve: Curve

    @property
    def steps(self) -> int | None:
        """Those that were trained, which may be more than the command asks for."""
        return self.curve[-1]["steps"] if self.curve else None

    @cached_property
    def picture(self) -> str | None:
        """The learning curve. An old run has noted no shortfalls, and so has none."""
        if all(row.get("shortfall") is None for row in self.curve):
            return None
        return picture(lambda figure: draw_curve(figure.add_subplot(), self.curve), (4, 3))


class Report:
    """A page about evaluations, as one HTML file that needs no network. A notebook shows it.

    Args:
        evaluations: From `evaluate`, `worst_case` or `load_results`. Each gets a player for its
            worst witnesses, and with a search also its map of flaws.
        title: The page's heading.
    """

    _training: Training | None = None

    def __init__(
        self, evaluations: Evaluation | Iterable[Evaluation], title: str = "Evaluation report"
    ) -> None:
        self._evaluations, self._title = listed(evaluations), title

    def __repr__(self) -> str:
        return f"<Report: {'; '.join(f'{e.policy}, {e.verdict}' for e in self._evaluations)}>"

    @cached_property
    def html(self) -> str:
        """The whole page."""
        sections = [_section(evaluation) for evaluation in self._evaluations]
        playable = [section for section in sections if section["cases"]]
        room = _MOST_BYTES - len(self._filled(sections).encode())
        for section in playable:
            section["replays"] = replays_of(section["cases"], room // len(playable))
        return self._filled(sections)

    @cached_property
    def _differences(self) -> list[dict[str, Any]]:
        """For each pair on one task, the worse first. In a large group, each with the best."""
        groups: dict[tuple[str, str, str], list[Evaluation]] = {}
        for result in self._evaluations:
            if not math.isnan(result.shortfall) and result.episodes["stake"].any():
                groups.setdefault((result.task, result.team, result.opponent), []).append(result)
        rows = []
        for group in groups.values():
            pairs = list(combinations(sorted(group, key=lambda result: result.shortfall), 2))
            kept = pairs if len(group) <= _MOST_IN_PAIRS else pairs[: len(group) - 1]
            rows += [_difference(worse, better) for better, worse in kept]
        return rows

    def save(self, path: str | Path) -> None:
        """Write the page to an .html file."""
        if Path(path).suffix.lower() != ".html":
            raise ValueError(f"Cannot write a report to {path}. End the name in .html.")
        page = self.html.encode()
        with replacing(path) as scratch:
            scratch.write_bytes(page)

    def _repr_html_(self) -> str:
        """In a frame of its own, so that no style, script or id meets the notebook's."""
        return (
            f'<iframe title="{escape(self._title)}" sandbox="allow-scripts" '
            f'style="width: 100%; height: 56rem; border: 0" srcdoc="{escape(self.html)}"></iframe>'
        )

    def _filled(self, sections: list[dict[str, Any]]) -> str:
        ends = [s["summary"][key] or 0 for s in sections for key in ("shortfall", "shortfall_high")]
        page = _template().render(
            title=self._title,
            sections=sections,
            scale=share_axis("", max(ends)),
            differences=self._differences,
            training=self._training,
        )
        return page.encode(errors="backslashreplace").decode()  # a path need not be valid text


class RunReport(Report):
    """The report of a training run, which also says how its policy came about."""

    def __init__(self, evaluations: Iterable[Evaluation], training: Training) -> None:
        super().__init__(evaluations, "Training report")
        self._training = training


# A notebook shows an evaluation as its report. The evaluator itself knows nothing of reports.
Evaluation._repr_html_ = lambda result: Report(result)._repr_html_()  # type: ignore[attr-defined]


def listed(evaluations: Evaluation | Iterable[Evaluation]) -> list[Evaluation]:
    given = list(evaluations) if isinstance(evaluations, Iterable) else [evaluations]
    if not given:
        raise ValueError("There are no evaluations to save or show.")
    if not all(isinstance(entry, Evaluation) for entry in given):
        raise TypeError(
            f"Expected results of evaluate, worst_case or load_results, not {evaluations!r:.100}."
        )
    return given


def _section(result: Evaluation) -> dict[str, Any]:
    worst = result.worst_case or (result if result.witnesses else None)
    return {
        "result": result,
        "summary": result.summary(),
        "worst": worst,
        "cases": worst_cases(result),
        "losses": [(part, loss_chart(part)) for part in (result.worst_case, result) if part],
        "flaws": result.flaw_map and _flaw_pictures(result.flaw_map),
        "replays": [],
    }


def _difference(worse: Evaluation, better: Evaluation) -> dict[str, Any]:
    try:
        points = [plain(100 * share) for share in shortfall_difference(worse, better)]
    except ValueError:  # other rules, starts or search
        points = None
    return {"worse": worse, "better": better, "points": points}


@lru_cache(1)
def _flaw_pictures(flaws: FlawMap) -> list[str]:
    return [picture(partial(draw, flaws=flaws), (3.6, 3.3)) for draw in FLAW_PANELS]


def _limits_in_words(limits: bddg_env.Limits, team: str) -> str:
    """Such as "a delay of 9 steps; sensing range unlimited for P0, 8 for P1"."""
    phrases = [f"a delay of {counted(limits.delay, 'step')}"] * bool(limits.delay)
    phrases += ["each player has only its own view"] * (not limits.shared_view)
    for name, given in limits.to_dict().items():
        is_amount = name not in ("delay", "shared_view", "message_size")
        if is_amount and given != getattr(bddg_env.Limits, name):
            amounts = [f"{x:g}".replace("inf", "unlimited") for x in limits.each(name)]
            if isinstance(given, tuple):
                amounts = [f"{x} for {team[0].upper()}{k}" for k, x in enumerate(amounts)]
            phrases.append(f"{name.replace('_', ' ')} {', '.join(amounts)}")
    if limits.message_size:
        phrases.append(f"messages of {counted(limits.message_size, 'number')}")
    return "; ".join(phrases)


@cache
def _template() -> Any:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["percent"] = lambda share: "-" if share is None else f"{share:z.2%}"
    pages.filters["number"] = lambda number: "-" if number is None else f"{number:z.3f}"
    pages.filters["json"] = partial(json.dumps, default=name_of)
    pages.filters["limits"] = _limits_in_words
    pages.filters["count"] = "{:,}".format
    pages.globals.update(
        counted=counted,
        motion_limits=motion_limits,
        version=bddg_env.__version__,
        format_version=FORMAT_VERSION,
        colours={"pursuers": PURSUER_COLOUR, "evaders": EVADER_COLOUR},
    )
    return pages.get_template("report.html.jinja")
