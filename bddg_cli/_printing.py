"""Results go to standard output, as JSON or tables; everything else to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

FORMAT_VERSION = 1


def notify(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps({"format_version": FORMAT_VERSION, **content}, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Cells are Text, so that nothing in a user's names is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(number(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def number(value: Any, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:z.{digits}f}" if isinstance(value, float) else str(value)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:z.2f}%"


def _interval(summary: Mapping[str, Any], key: str, show: Callable[[Any], str]) -> str:
    if summary[f"{key}_low"] is None:
        return "-"
    return f"{show(summary[f'{key}_low'])} to {show(summary[f'{key}_high'])}"


def _cut_mark(s: Mapping[str, Any]) -> str:
    return " (cut short)" if s["search_cut_short"] else ""


def _shortfall_rows(s: Mapping[str, Any]) -> dict[str, Any]:
    search = "none"
    if s["search_starts"]:
        search = f"{s['search_starts']:,} starts, effort {s['search_effort']:g}{_cut_mark(s)}"
    marks = _cut_mark(s) + " (V is not exact)" * (s["value_is_exact"] is False)
    return {
        "shortfall": percent(s["shortfall"]) + marks if s["stake"] else "nothing at stake",
        "  95% interval   ": _interval(s, "shortfall", percent),
        "  search": search,
        "  measured against V, which is": s["value_is"],
        "  against the opponent alone": percent(s["shortfall_against_opponent"]),
    }


def _worst_case_rows(s: Mapping[str, Any]) -> dict[str, Any]:
    if "worst_case_gap" not in s:
        return {}
    worst = {key.removeprefix("worst_case_"): s[key] for key in s if key.startswith("worst_case_")}
    return {
        "worst-case gap": percent(worst["relative_gap"]) + _cut_mark(s),
        "  95% interval  ": _interval(worst, "relative_gap", percent),
        "  without breach penalty ": percent(worst["relative_gap_without_penalty"]),
        "  settled at the time limit": percent(worst["relative_gap_at_time_limit"]),
        "  episodes with a breach": percent(worst["breach_rate"]),
        "  worst ": f"{number(worst['worst_gap'])} (start {worst['worst_start']})",
    }


def print_summaries(summaries: Sequence[Mapping[str, Any]]) -> None:
    """Evaluations side by side."""
    columns = [
        {
            **_shortfall_rows(s),
            "task": s["task"],
            "team": s["team"],
            "opponent": s["opponent"],
            "starts": s["episodes"],
            "mean stake": s["stake"],
            "mean V": s["value"],
            "mean V with point capture": s["point_capture_value"],
            "mean score": s["score"],
            "value gap": s["gap"],
            "  95% interval": _interval(s, "gap", number),
            "  from assignment": s["assignment_loss"],
            "  from guidance": s["guidance_loss"],
            "  worst": f"{number(s['worst_gap'])} (start {s['worst_start']})",
            "relative gap": percent(s["relative_gap"]),
            "  95% interval ": _interval(s, "relative_gap", percent),
            "  without breach penalty": percent(s["relative_gap_without_penalty"]),
            "episodes with a breach": percent(s["breach_rate"]),
            "episodes truncated": percent(s["truncation_rate"]),
            **_worst_case_rows(s),
        }
        for s in summaries
    ]
    rows = ([name, *(column.get(name) for column in columns)] for name in max(columns, key=len))
    print_table(["policy", *(s["policy"] for s in summaries)], rows)
