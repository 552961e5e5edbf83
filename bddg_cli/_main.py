"""Parses the command line, and turns errors into messages."""

import atexit
import gc
import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import tyro

import bddg_env
from bddg_cli._evaluate import Evaluate
from bddg_cli._leaderboard import Leaderboard
from bddg_cli._play import Play
from bddg_cli._printing import notify
from bddg_cli._reproduce import Reproduce
from bddg_cli._solve import Solve
from bddg_cli._streams import Outlet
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
    output, messages = (Outlet(stream or io.StringIO()) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(output), redirect_stderr(messages):
        try:
            status = _run(arguments)
        finally:
            output.flush()
        if isinstance(output.error, BrokenPipeError):
            return status or 141  # as from a command that SIGPIPE has ended
        if output.error:
            notify(f"Error: Cannot print the results: {output.error.strerror}.")
            return status or 2
    return status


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
        with compile_notice.asked_for(), _stopping_on_sigterm(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notify(f"Warning: {message}")
            command.run()
    except (ModuleNotFoundError, OSError, ValueError) as error:
        notify(f"Error: {error}")
        return 2
    except KeyboardInterrupt as stop:
        notify("Stopped.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    return 0


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which schedulers send. It keeps finished work just as Ctrl-C does."""


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    def stop(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the saving short
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():  # only that one gets signals
        yield
        return
    usual = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
