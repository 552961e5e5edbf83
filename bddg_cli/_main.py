"""Parses the command line, and turns errors into messages."""

import atexit
import gc
import os
import select
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

import bddg_env
from bddg_cli._evaluate import Evaluate
from bddg_cli._leaderboard import Leaderboard
from bddg_cli._play import Play
from bddg_cli._printing import notify
from bddg_cli._reproduce import Reproduce
from bddg_cli._solve import Solve
from bddg_cli._train import Train
from bddg_env._compiler import compile_notice

_COMMANDS: dict[str, Any] = {
    "solve": Solve,
    "play": Play,
    "train": Train,
    "evaluate": Evaluate,
    "leaderboard": Leaderboard,
    "reproduce": Reproduce,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    atexit.register(gc.freeze)  # or Python walks all the compiler's objects as it exits
    try:
        try:
            return _run(arguments)
        finally:
            if sys.stdout:
                sys.stdout.flush()  # Python would otherwise meet a closed pipe as it exits
    except BrokenPipeError:
        for descriptor in _closed_pipes():
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return 141  # as from a command that SIGPIPE has ended


def _closed_pipes() -> list[int]:
    """Those of standard output and error whose reader has left, as `head` does."""
    if not hasattr(select, "poll"):  # Windows cannot tell
        return [1, 2]
    poll = select.poll()
    for descriptor in (1, 2):
        poll.register(descriptor, select.POLLERR)
    return [descriptor for descriptor, _ in poll.poll(0)]


def _run(arguments: Sequence[str] | None) -> int:
    command: Any = tyro.extras.subcommand_cli_from_dict(
        _COMMANDS,
        prog="bddg",
        description=f"bddg-env {bddg_env.__version__}: border defense with a known optimum.",
        args=arguments,
        config=(tyro.conf.FlagCreatePairsOff, tyro.conf.OmitArgPrefixes, tyro.conf.DisallowNone),
    )
    sys.path.append("")  # so that module:attribute finds a policy in the current folder
    try:
        with compile_notice.asked_for(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notify(f"Warning: {message}")
            command.run()
    except (ModuleNotFoundError, OSError, ValueError) as error:
        if isinstance(error, BrokenPipeError) and _closed_pipes():
            raise
        notify(f"Error: {error}")
        return 2
    except KeyboardInterrupt:
        notify("Stopped.")
        return 130
    return 0
