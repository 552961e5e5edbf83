"""A thread or a process for one piece of work, which never outlives the wait for it."""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bddg_env.solver._deadline import Deadline
from bddg_env.solver._delays import explain_if_overdue

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.05


def run_in_thread(work: Callable[[], None], deadline: Deadline) -> None:
    """If the wait is interrupted, the work is ended through its deadline, and waited for.

    Where Python starts no more threads, as when it shuts down, the work is done in this one.
    """
    job = _Job(work, deadline)
    thread = threading.Thread(target=job.run, name="bddg-solver")
    try:
        if not _starts(thread):
            job.run()
        while not job.done.wait(_POLL_SECONDS):
            explain_if_overdue()
    except BaseException:
        deadline.expire()
        raise
    finally:
        while thread.is_alive():
            with contextlib.suppress(KeyboardInterrupt):  # pressed again
                job.done.wait()
                thread.join()
    if job.is_abandoned:
        raise SystemExit  # ends a daemon thread quietly, and before it can use half an answer
    if job.errors:
        raise job.errors.pop()


class _Job:
    def __init__(self, work: Callable[[], None], deadline: Deadline) -> None:
        self.work, self.deadline, self.done = work, deadline, threading.Event()
        self.errors: list[BaseException] = []
        self._is_for_main = threading.current_thread() is threading.main_thread()

    @property
    def is_abandoned(self) -> bool:
        return _exiting.is_set() and not self._is_for_main

    def run(self) -> None:
        try:
            _running.add(self)
            if not self.is_abandoned:
                self.work()
        except BaseException as error:
            self.errors.append(error)
        finally:
            _running.discard(self)
            self.done.set()


class _LastAtExit:
    """Ends the jobs of daemon threads. Python would abort if it cut one off inside HiGHS."""

    def __del__(self) -> None:
        _exiting.set()
        for job in _running.copy():
            job.deadline.expire()
            job.done.wait()


_running: set[_Job] = set()
_exiting = threading.Event()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_running.clear)
# The argument is dropped once every exit function has run, and any of those may still solve.
atexit.register(id, _LastAtExit())


def _starts(thread: threading.Thread) -> bool:
    if sys.is_finalizing():  # Python 3.11 would wait for ever
        return False
    try:
        thread.start()
    except RuntimeError:
        return False
    return True


def run_in_process(work: Callable[[], _Result], deadline: Deadline) -> _Result:
    """For work that cannot be interrupted: its process is killed at the deadline."""
    if not sys.executable or getattr(sys, "frozen", False):
        return work()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "work")
        file.write_bytes(pickle.dumps(work))
        command = [sys.executable, "-P", "-c", f"import {__name__} as m; m._serve()", str(file)]
        paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}  # noqa: PTH100
        # A session of its own keeps the terminal's Ctrl-C from it.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, env=os.environ | paths, start_new_session=True
        ) as child:
            try:
                while child.poll() is None:
                    deadline.check()
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        child.wait(_POLL_SECONDS)
            finally:
                child.kill()
        if child.returncode:
            raise RuntimeError(f"The solver's process failed with code {child.returncode}.")
        return pickle.loads(file.read_bytes())


def _serve() -> None:
    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps(pickle.loads(file.read_bytes())()))
