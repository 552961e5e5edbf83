"""Threads that lend a hand. No work depends on one, so it is no fault if one cannot start."""

import contextlib
import os
import sys
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue


class Helper:
    """A thread that calls whatever is put into its `inbox`, until that is None."""

    def __init__(self) -> None:
        self.inbox = SimpleQueue[Callable[[], object] | None]()
        self._busy = threading.Lock()
        threading.Thread(target=self._serve, name="bddg", daemon=True).start()

    def wait(self) -> None:
        """Until it has let go of its work, and so of memory that the next step can use again."""
        with self._busy:
            pass

    def _serve(self) -> None:
        while work := self.inbox.get():
            with self._busy:
                work()
                del work


class Helpers:
    """Up to `count` helpers, from their first use until `dismiss` or until this is collected."""

    def __init__(self, count: int) -> None:
        self.count, self._process = count, 0
        self._running: list[Helper] = []
        weakref.finalize(self, _dismiss, self._running).atexit = False

    def running(self) -> list[Helper]:
        if sys.is_finalizing():  # no other thread will ever run again
            return []
        if self._process != os.getpid():  # a fork leaves the threads behind
            self.dismiss()
            with contextlib.suppress(RuntimeError):  # at Python's exit, or at the system's limit
                for _ in range(self.count):
                    self._running.append(Helper())
            self._process = os.getpid()
        return self._running

    def dismiss(self) -> None:
        self._process = 0
        _dismiss(self._running)


def _dismiss(helpers: list[Helper]) -> None:
    while helpers:
        helpers.pop().inbox.put(None)
