"""Tells whoever waits for the compiler what is going on."""

import contextlib
import multiprocessing
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event


class _Notice(event.Listener):
    """Given once in a process, and only to a terminal unless it is asked for."""

    def __init__(self) -> None:
        self._is_given = self._is_asked_for = False

    def on_start(self, compilation: Any) -> None:
        is_ours = str(compilation.data["dispatcher"].py_func.__module__).startswith("bddg_env.")
        if is_ours and not self._is_given and (self._is_asked_for or _has_audience()):
            self._is_given = True
            message = "Compiling the game for this machine. The result is cached for next time."
            print(message, file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass

    @contextlib.contextmanager
    def asked_for(self) -> Iterator[None]:
        before, self._is_asked_for = self._is_asked_for, True
        try:
            yield
        finally:
            self._is_asked_for = before


def _has_audience() -> bool:
    return is_terminal(sys.stderr) and not multiprocessing.parent_process()  # not each worker


def is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # absent, replaced by a logger, or closed
        return False


compile_notice = _Notice()
event.register("numba:compile", compile_notice)
