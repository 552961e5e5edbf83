"""A paper's table of shortfalls, with a row for each method and a column for each task."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.evaluation._estimate import interval
from bddg_training.evaluation._results import (
    Evaluation,
    check_same_search,
    check_same_task,
    resampled_shortfalls,
)
from bddg_training.evaluation._wording import counted
from bddg_training.report._latex import latex_text

_CAPTION = (
    "Shortfall in percent: the share of its stake that a team was made to lose. Lower is better, "
    "and a stronger opponent than those tried may take more. With several seeds, a cell has their "
    "mean ± their standard deviation, and the worst seed in parentheses. Square brackets hold the "
    "95% interval over starts."
)


class Table(NamedTuple):
    """`notes` says how the figures came about. `marks` leads to them, if there are several."""

    rows: list[list[str]]  # a header first
    marks: dict[tuple[int, int], str]
    notes: dict[str, str]


def write_markdown(path: str | Path, evaluations: Sequence[Evaluation]) -> None:
    table = tabulate(evaluations)
    rows = [[markdown_text(cell) for cell in row] for row in table.rows]
    for (row, column), mark in table.marks.items():
        rows[row][column] += f"<sup>{mark}</sup>"
    header, caption = f"<!-- format_version {FORMAT_VERSION} -->", markdown_text(_caption(table))
    _write(path, [header, "", markdown_table(rows, "---:"), "", caption])


def markdown_table(rows: list[list[str]], rule: str) -> str:
    """From a header and rows of Markdown. The `rule` aligns all columns but the first."""
    header, *body = rows
    ruled = header, ["---", *[rule] * (len(header) - 1)], *body
    return "\n".join(f"| {' | '.join(row)} |" for row in ruled)


def write_latex(path: str | Path, evaluations: Sequence[Evaluation]) -> None:
    """It needs no package."""
    table = tabulate(evaluations)
    rows = [[latex_text(cell) for cell in row] for row in table.rows]
    for (row, column), mark in table.marks.items():
        rows[row][column] += f"\\textsuperscript{{{mark}}}"
    header, *body = (f"{' & '.join(row)} \\\\" for row in rows)
    lines = [f"% format_version {FORMAT_VERSION}", r"\begin{table}", r"\centering"]
    lines += [f"\\caption{{{latex_text(_caption(table))}}}"]
    lines += [f"\\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"]
    lines += [r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{table}"]
    _write(path, lines)


def tabulate(evaluations: Sequence[Evaluation]) -> Table:
    """Results with the same name, task and team are the seeds of one method."""
    columns: dict[tuple[str, str], list[Evaluation]] = {}
    for result in evaluations:
        columns.setdefault((result.task, result.team), []).append(result)
    for results in columns.values():
        check_same_task(results)
    rows = [["Method", *(f"{task}, {team}" for task, team in columns)]]
    marks, letters = {}, dict[str, str]()
    for method in dict.fromkeys(map(_method, evaluations)):
        rows.append([method])
        for results in columns.values():
            if seeds := [result for result in results if _method(result) == method]:
                _check_seeds(seeds)
                mark = letters.setdefault(_note(seeds), _letters(len(letters)))
                marks[len(rows) - 1, len(rows[-1])] = mark
            rows[-1].append(_figures(seeds))
    return Table(rows, marks if len(letters) > 1 else {}, {v: k for k, v in letters.items()})


def markdown_text(text: str) -> str:
    """So that none of it is read as markup."""
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(text.split()))


def _method(result: Evaluation) -> str:
    is_usual = result.opponent in ("saddle-point", "worst case")
    return result.policy if is_usual else f"{result.policy} against {result.opponent}"


def _figures(seeds: list[Evaluation]) -> str:
    percents = 100 * np.array([result.shortfall for result in seeds])
    if not seeds or np.isnan(percents).any() or not seeds[0].episodes["stake"].any():
        return "-"
    cell = f"{percents.mean():.2f}"
    if len(seeds) > 1:
        cell += f" ± {percents.std(ddof=1):.2f} ({percents.max():.2f})"
    low, high = interval(100 * np.mean([resampled_shortfalls(result) for result in seeds], axis=0))
    return cell if np.isnan(low) else f"{cell} [{low:.2f}, {high:.2f}]"


def _check_seeds(seeds: list[Evaluation]) -> None:
    check_same_search(seeds)
    if len(seeds) > 1 and any(result.policy == result.default_name for result in seeds):
        raise ValueError(
            f"{len(seeds)} results on {seeds[0].task} are called {seeds[0].policy}, which nobody "
            "chose, so they may be of different methods. Give evaluate a name=: the same for the "
            "seeds of one method, and another for each other method."
        )


def _note(seeds: list[Evaluation]) -> str:
    bases = " or ".join(dict.fromkeys(result.basis for result in seeds))
    return f"{counted(len(seeds), 'seed')} on {counted(seeds[0].n_starts, 'start')}; {bases}"


def _letters(index: int) -> str:
    """a to z, and then aa, ab and so on."""
    return "".join(list(product(["", *ascii_lowercase], ascii_lowercase))[index])


def _caption(table: Table) -> str:
    notes = (f"{f'({mark}) ' * bool(table.marks)}{note}." for mark, note in table.notes.items())
    return " ".join([_CAPTION, *notes])


def _write(path: str | Path, lines: list[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="backslashreplace")
