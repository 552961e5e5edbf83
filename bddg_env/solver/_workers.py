"""A thread for one piece of work, which never outlives the wait for it."""

import atexit
import contextlib
import os
import threading
from collections.abc import Callable

from bddg_env._support import start_or_run
from bddg_env.solver._deadline import Deadline
from bddg_env.solver._delays import explain_if_overdue

_POLL_SECONDS = 0.05
_running: dict[threading.Event, Deadline] = {}  # each piece of work, by the event that ends it
_exiting = threading.Event()


def run_in_thread(work: Callable[[], None], deadline: Deadline) -> None:
    """Do the work in another thread, so that this one can still receive Ctrl-C.

    If the wait is interrupted, the work is ended through its deadline, and waited for.
    """
    errors: list[BaseException] = []
    done = threading.Event()
    is_daemon = threading.current_thread().daemon

    def run() -> None:
        try:
            _running[done] = deadline
            if not (is_daemon and _exiting.is_set()):
                work()
        except BaseException as error:
            errors.append(error)
        finally:
            _running.pop(done, None)
            done.set()

    thread = threading.Thread(target=run, name="bddg-solver")
    try:
        start_or_run(thread, run)
        while not done.wait(_POLL_SECONDS):
            explain_if_overdue()
    except BaseException:
        deadline.expire()
        raise
    finally:
        while thread.is_alive():
            with contextlib.suppress(KeyboardInterrupt):  # pressed again
                done.wait()
                thread.join()
    if is_daemon and _exiting.is_set():
        raise SystemExit  # this ends the thread quietly, before it can use half an answer
    if errors:
        raise errors.pop()


@atexit.register
def _end_daemon_work() -> None:
    """Python aborts if it exits while a daemon thread is inside HiGHS, so end such work first.

    All other threads have finished by now. The main one may still solve, in an exit function.
    """
    _exiting.set()
    for done, deadline in _running.copy().items():
        deadline.expire()
        done.wait()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_running.clear)
