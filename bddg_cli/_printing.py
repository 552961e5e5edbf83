"""Results go to standard output, as JSON or tables; everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bddg_training import Evaluation

FORMAT_VERSION = 1
_PARTS = "choice", "steering"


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


def print_results(results: Sequence[Evaluation]) -> None:
    """A row for each result, and below the table whatever must be said beside its figure."""
    notes = list(dict.fromkeys(map(_note, results)))
    header = ["policy", "task", "team", "shortfall", "95% interval", "with a breach"]
    is_split = any(result.shortfall_from_choice > 0 for result in results)
    header += ["from choice", "from steering"] * is_split
    rows = []
    for result in results:
        summary, mark = result.summary(), f" [{1 + notes.index(_note(result))}]" * (len(notes) > 1)
        breaches = summary.get("worst_case_breach_rate", summary["breach_rate"])
        shortfall = percent(summary["shortfall"]) if summary["stake"] else "nothing at stake"
        low, high = summary["shortfall_low"], summary["shortfall_high"]
        interval = "-" if low is None else f"{percent(low)} to {percent(high)}"
        figures = [shortfall + mark, interval, percent(breaches)]
        figures += [percent(summary[f"shortfall_from_{part}"]) for part in _PARTS] * is_split
        rows.append([result.policy, result.task, result.team, *figures])
    print_table(header, rows)
    for index, note in enumerate(notes, 1):
        print(f"[{index}] " * (len(notes) > 1) + note)


def print_details(results: Sequence[Evaluation]) -> None:
    """Every figure of the summaries, three results at a time."""
    for first in range(0, len(results), 3):
        summaries = [result.summary() for result in results[first : first + 3]]
        keys = dict.fromkeys(key for summary in summaries for key in summary)
        header, *rows = ([key, *(_cell(key, s.get(key)) for s in summaries)] for key in keys)
        print_table(header, rows)


def _note(result: Evaluation) -> str:
    count = result.n_starts
    return f"{count:,} start{'s' * (count != 1)} against {result.opponent}; {result.basis}."


def _cell(key: str, value: Any) -> str:
    is_share = any(word in key for word in ("shortfall", "relative", "rate"))
    return percent(value) if is_share else number(value)
