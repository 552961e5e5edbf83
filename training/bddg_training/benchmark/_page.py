"""Writes the leaderboard: its page, its table for a paper, its figures and its export."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from bddg_env._support import check_outputs
from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.benchmark import _tables as tables
from bddg_training.benchmark._boards import Board, label, load_boards
from bddg_training.benchmark._entries import locked
from bddg_training.benchmark._marl_eval import marl_eval_tree
from bddg_training.benchmark._pictures import draw_curves, draw_scores
from bddg_training.benchmark._protocol import CURVE_STARTS, SKILLS, VERSION
from bddg_training.report._latex import latex_text
from bddg_training.report._tables import markdown_table, markdown_text

_FILES = "leaderboard.md", "leaderboard.tex", "leaderboard.png", "curves.png", "marl-eval.json"
_SCORE = """\
Each figure is a shortfall in percent: the share of its stake that a team was made to lose, in the
worst of three seeds and under the benchmark search. Optimal play has 0, and the most is 100. A
better opponent than the search finds may take more. An empty cell has not been run."""
_BOUND = """\
On a task marked * the optimal score V is only a bound, so no policy may reach 0. Compare with the
best known policy there."""
_OLDER = """\
An entry marked (older search) faced another search, so its figures may flatter it. Enter it again
to compare it."""
_FIRST_PROTOCOL = """\
**These figures cannot be compared with shortfalls, and may flatter.** Each is the worst seed's gap
without the breach penalty, in percent of V, on 100 starts under an older search. Pursuers that give
up an evader on purpose can score below 0, and the evaders' gap has no ceiling."""


def publish(folder: str | Path) -> tables.Rows:
    """Write the leaderboard of our entries and those in `folder`/entries, and return its tables.

    The files are leaderboard.md, .tex and .png, curves.png, and marl-eval.json. The result has, for
    each table, a row with only its title, then its header, and then a row for each entry.
    """
    folder = Path(folder)
    check_outputs(folder / name for name in _FILES)
    with locked(folder) if (folder / "entries").is_dir() else nullcontext():
        boards = load_boards(folder)
        texts = {
            "leaderboard.md": "\n\n".join(_page(boards)),
            "leaderboard.tex": "\n".join(_latex(boards[0])),
            "marl-eval.json": json.dumps(marl_eval_tree(boards)),
        }
        draw_scores(folder / "leaderboard.png", boards[0])
        draw_curves(folder / "curves.png", [b for b in boards if b.protocol == VERSION])
        for name, text in texts.items():
            with replacing(folder / name) as scratch:
                scratch.write_text(text + "\n", encoding="utf-8")
    return [row for board in boards for row in ([board.title], *tables.headline(board))]


def _page(boards: list[Board]) -> Iterator[str]:
    yield "# Leaderboard"
    yield f"<!-- format_version {FORMAT_VERSION}. `bddg leaderboard` writes this page. -->"
    yield _SCORE
    for board in boards:
        yield f"## {board.title}"
        yield from [_FIRST_PROTOCOL] * (board.protocol == 1)
        yield from (_markdown(tables.headline(board)), *map(markdown_text, _notes(board)))
        yield from ["![Each entry's shortfall by task](leaderboard.png)"] * board.is_main
        yield from [_markdown(tables.methods(board))] if board.entries else ()
    yield "## Curves"
    yield (
        f"Each line is a seed, against the saddle point on {CURVE_STARTS} validation starts. There "
        "is no search,\nso the score is usually higher than the curve's end."
    )
    yield "![Each entry's shortfall as it trains](curves.png)"
    yield "## By seed"
    yield "After the scores of all seeds, each figure is that of the worst seed, in percent."
    for board in filter(lambda board: board.entries, boards):
        yield from (f"### {board.title}, by seed", _markdown(tables.by_seed(board)))


def _notes(board: Board) -> Iterator[str]:
    if any(tables.is_bounded(board, task) for task in board.tasks):
        yield _BOUND
    if any(label(name, runs) != name for name, runs in board.entries.items()):
        yield _OLDER


def _markdown(rows: tables.Rows) -> str:
    """Whatever a cell holds stays text."""
    return markdown_table([[markdown_text(cell) for cell in row] for row in rows], "---")


def _latex(board: Board) -> Iterator[str]:
    """It needs no package, and fits the width of a page."""
    header, *body = ([*map(latex_text, row)] for row in tables.headline(board))
    helps = "; ".join(f"{name}: {tables.solver_use(runs)}" for name, runs in board.entries.items())
    caption = ["The pursuers on bddg-env's benchmark.", _SCORE, *_notes(board)]
    caption += [f"Help from the solver. {helps}."] * bool(helps)
    yield from (f"% format_version {FORMAT_VERSION}", r"\begin{table}", r"\centering\scriptsize")
    yield rf"\caption{{{latex_text(' '.join(caption))}}}"
    yield rf"\setlength{{\tabcolsep}}{{2pt}}\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}\hline"
    yield "".join(rf" & \multicolumn{{2}}{{c}}{{{skill}}}" for skill in SKILLS) + r" & \\"
    header = [r"\shortstack[r]{" + cell.replace("-", r"\\") + "}" for cell in header]
    yield " & ".join(header) + r" \\ \hline"
    yield from (" & ".join(row) + r" \\" for row in body)
    yield from (r"\hline", r"\end{tabular}", r"\end{table}")
