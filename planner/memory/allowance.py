"""A call's memory budget, shared out among its sites, runs, setpoints and linear programs.

What does not fit is done in turn or done again, so a small budget costs time. A worker answers one
call at a time, so the allowance is the process's.
"""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gridloop.model.problems import Problem, StudyError

_UNLIMITED = 2**62


class Room:
    """Room for things whose memory goes with their steps, counted in steps."""

    def __init__(self, steps: int = _UNLIMITED) -> None:
        # The garbage collector may give room back in a thread that is taking some.
        self._free, self._lock = steps, threading.RLock()

    def take(self, holder: object, steps: int) -> bool:
        """Take room for as long as `holder` lives, if there is any."""
        with self._lock:
            if has_room := steps <= self._free:
                self._give(-steps)
                weakref.finalize(holder, self._give, steps)
            return has_room

    def _give(self, steps: int) -> None:
        with self._lock:
            self._free += steps


@dataclass
class Allowance:
    """How much of each thing a call may hold at once. By default there is room for everything."""

    sites: Room = field(default_factory=Room)
    programs: Room = field(default_factory=Room)
    # Years of setpoints, for each evaluator.
    most_tables: int = _UNLIMITED
    most_runs: int = _UNLIMITED
    most_solves: int = _UNLIMITED
    # Why not even one linear program can be solved, if so.
    solve_refusal: Problem | None = None
    # Whether there is room for Numba, to bound a site with one store.
    may_compile: bool = True

    def __post_init__(self) -> None:
        self._solves = threading.Semaphore(self.most_solves)
        self._runs = threading.Semaphore(self.most_runs)

    def running(self) -> threading.Semaphore:
        """What to hold while a simulation is received and costed."""
        return self._runs

    def solving(self) -> threading.Semaphore:
        """What to hold while a linear program is written or solved."""
        if self.solve_refusal:
            raise StudyError([self.solve_refusal])
        return self._solves


_current = Allowance()


def allowance() -> Allowance:
    """That of the call under way."""
    return _current


@contextmanager
def allowing(granted: Allowance) -> Iterator[None]:
    global _current
    before, _current = _current, granted
    try:
        yield
    finally:
        _current = before
