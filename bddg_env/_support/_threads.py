"""Threads that last for one piece of work, so that none is left over at a fork or at exit."""

import contextlib
import sys
import threading
from collections.abc import Callable, Sequence


def start_or_run(thread: threading.Thread, work: Callable[[], object]) -> None:
    """Where Python starts no more threads, as when it shuts down, this one does the work."""
    if not sys.is_finalizing():  # Python 3.11 would then wait for the thread for ever
        with contextlib.suppress(RuntimeError):
            thread.start()
            return
    work()


def run_side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """This thread does the first job. Even Ctrl-C waits for the others to end."""
    threads = {threading.Thread(target=job, name="bddg"): job for job in jobs[1:]}
    try:
        for thread, job in threads.items():
            start_or_run(thread, job)
        jobs[0]()
    finally:
        for thread in threads:
            while thread.is_alive():
                with contextlib.suppress(KeyboardInterrupt):  # pressed again
                    thread.join()
