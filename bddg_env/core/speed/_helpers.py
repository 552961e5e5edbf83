"""Threads that lend a hand. Nobody waits for one, so it is no fault if one cannot start."""

import contextlib
import os
import sys
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue

Inbox = SimpleQueue[Callable[[], object] | None]


class Helpers:
    """Up to `count` threads, from their first use until `dismiss` or until this is collected."""

    def __init__(self, count: int) -> None:
        self.count, self._process = count, 0
        self._inboxes: list[Inbox] = []
        weakref.finalize(self, _dismiss, self._inboxes).atexit = False

    def inboxes(self) -> list[Inbox]:
        """One for each thread that runs. It calls whatever is put there."""
        if sys.is_finalizing():  # no other thread will ever run again
            return []
        if self._process != os.getpid():  # a fork leaves the threads behind
            self.dismiss()
            with contextlib.suppress(RuntimeError):  # at Python's exit, or at the system's limit
                for _ in range(self.count):
                    inbox = Inbox()
                    threading.Thread(target=_serve, args=[inbox], name="bddg", daemon=True).start()
                    self._inboxes.append(inbox)
            self._process = os.getpid()
        return self._inboxes

    def dismiss(self) -> None:
        self._process = 0
        _dismiss(self._inboxes)


def _serve(inbox: Inbox) -> None:
    while work := inbox.get():
        work()
        del work  # and its arrays, whose memory the next step can then use


def _dismiss(inboxes: list[Inbox]) -> None:
    while inboxes:
        inboxes.pop().put(None)
