"""Long-lived worker processes. Killing one is the only sure way to stop a solver."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

from gridloop.client.errors import ServiceError
from gridloop.model.request_limits import MAX_QUEUED_BYTES, MAX_QUEUED_CALLS
from gridloop.model.resources import MB, MEMORY_VARIABLE, MemoryBudget, count_cores, resident_bytes
from gridloop.server import messages
from gridloop.server.crashes import CrashRecord
from gridloop.server.messages import (
    SHUTTING_DOWN,
    CallError,
    End,
    Failure,
    Reply,
    WorkerCall,
    WorkerRole,
)
from gridloop.server.process import WorkerProcess

# Registers a callback for the end of a call, or returns False if the call is over.
OnCallEnd = Callable[[Callable[[], None]], bool]
Ask = Callable[[WorkerCall], Generator[Reply, None, None]]

# The service itself answers health checks and small sites' streams, and outranks every worker.
_PLANNING_NICENESS, _LIVE_NICENESS = 10, 5
_WEIGH_SECONDS = 0.1
# An allocator seldom hands everything back, so a worker that a call left this large is replaced.
_IDLE_BYTES = 500 * MB
_CANCELLED = Failure("CANCELLED", "the call was cancelled")


@dataclass(eq=False)
class _Lease:
    """One call's claim on a worker."""

    request_bytes: int
    is_spent: bool
    worker: WorkerProcess | None = None
    # The worker has a request in hand, or is otherwise unfit for another call.
    is_busy: bool = False
    # Why the pool ended the call, if it did.
    failure: Failure | None = None


class Pool:
    """A process pool: each call runs in one of up to `size` workers, and `eager` start at once.

    A worker is killed when its call ends early, or when it passes the memory budget.
    """

    def __init__(
        self, role: WorkerRole, size: int, eager: int, *, niceness: int = _PLANNING_NICENESS
    ) -> None:
        try:
            self._limit_bytes = MemoryBudget.from_environment().limit
        except ValueError as error:
            raise ServiceError(str(error), "INVALID_ARGUMENT") from None
        self._role, self._size, self._niceness = role, size, niceness
        self._changed = threading.Condition()
        self._waiting: deque[_Lease] = deque()
        self._working: set[_Lease] = set()
        self._closed = False
        self._crashes = CrashRecord()
        self._in_use, self._ended = threading.Event(), threading.Event()
        # Linux ties a worker's life to the thread that started it, so one lasting thread does.
        self._launcher = ThreadPoolExecutor(1, f"{role}-launcher")
        self._idle = [self._launch() for _ in range(eager)]
        threading.Thread(target=self._watch_memory, name=f"{role}-memory", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            busy = [lease.worker for lease in self._working if lease.worker]
            for worker in (*self._idle, *busy):
                worker.process.kill()
            self._changed.notify_all()
        self._ended.set()
        self._in_use.set()
        for worker in self._idle:
            worker.stop()
        # The pipes of a busy worker are left for its own call to close.
        for worker in busy:
            worker.process.wait()
        self._launcher.shutdown()

    def run(self, call: WorkerCall, on_call_end: OnCallEnd) -> Generator[Reply, None, None]:
        """Stream a call's replies, or raise CallError."""
        with self.reserve(on_call_end, len(call.request)) as ask:
            yield from ask(call)

    @contextmanager
    def reserve(
        self, on_call_end: OnCallEnd, request_bytes: int = 0, *, is_spent: bool = False
    ) -> Iterator[Ask]:
        """Wait for a worker, and keep it for as many calls as the block asks of it.

        If it `is_spent` by them, as when it may solve on between calls, it ends with the block.
        """
        lease = _Lease(request_bytes, is_spent)
        if not on_call_end(lambda: self._end(lease, _CANCELLED)):
            raise CallError(_CANCELLED)
        worker = self._acquire(lease)
        try:
            yield partial(self._ask, lease, worker)
        finally:
            self._release(lease, worker)

    def _ask(
        self, lease: _Lease, worker: WorkerProcess, call: WorkerCall
    ) -> Generator[Reply, None, None]:
        # One that is still loading is spared, or calls with short deadlines would never get one.
        worker.is_ready = worker.is_ready or isinstance(messages.read(worker.replies), End)
        with self._changed:
            if lease.failure:
                raise CallError(lease.failure)
            lease.is_busy = True
        # A worker that has died shows in the read below.
        with suppress(BrokenPipeError):
            messages.write(worker.calls, call)
        while isinstance(message := messages.read(worker.replies), Reply):
            yield message
        if not isinstance(message, End):
            status = worker.stop()
            failure = lease.failure or (SHUTTING_DOWN if self._closed else None)
            raise CallError(failure or self._crashes.explain(call, status))
        with self._changed:
            lease.is_busy = lease.failure is not None
        if message.failure:
            raise CallError(message.failure)

    def _launch(self) -> WorkerProcess:
        return self._launcher.submit(WorkerProcess, self._role, self._niceness).result()

    def _acquire(self, lease: _Lease) -> WorkerProcess:
        def may_go() -> bool:
            has_turn = self._waiting[0] is lease and len(self._working) < self._size
            return has_turn or bool(lease.failure) or self._closed

        with self._changed:
            self._check_room(lease)
            self._waiting.append(lease)
            self._changed.wait_for(may_go)
            self._waiting.remove(lease)
            self._changed.notify_all()
            if lease.failure or self._closed:
                raise CallError(lease.failure or SHUTTING_DOWN)
            lease.worker = self._take_idle() or self._launch()
            self._working.add(lease)
            self._in_use.set()
            return lease.worker

    def _check_room(self, lease: _Lease) -> None:
        if len(self._waiting) >= MAX_QUEUED_CALLS:
            limit = f"{MAX_QUEUED_CALLS:,} queued calls"
        elif sum(one.request_bytes for one in (*self._waiting, lease)) > MAX_QUEUED_BYTES:
            limit = f"{MAX_QUEUED_BYTES / 2**30:g} GiB of queued requests"
        else:
            return
        message = f"the service is at its limit of {limit}; try again later, or add workers"
        raise CallError(Failure("RESOURCE_EXHAUSTED", message))

    def _take_idle(self) -> WorkerProcess | None:
        """The living worker that was used last, since it is the warmest."""
        while self._idle:
            worker = self._idle.pop()
            if worker.process.poll() is None:
                return worker
            worker.stop()
        return None

    def _release(self, lease: _Lease, worker: WorkerProcess) -> None:
        is_lean = resident_bytes(worker.process.pid) < min(_IDLE_BYTES, self._limit_bytes)
        with self._changed:
            lease.worker = None
            self._working.remove(lease)
            self._changed.notify_all()
            if is_lean and not (lease.is_busy or lease.is_spent or self._closed):
                self._idle.append(worker)
                return
            worker.process.kill()
            if not (lease.is_spent or self._closed):
                # A failure to start is reported by the next call, which tries again.
                with suppress(OSError):
                    self._idle.insert(0, self._launch())
        worker.stop()

    def _end(self, lease: _Lease, failure: Failure) -> None:
        with self._changed:
            lease.failure = lease.failure or failure
            if lease.worker and (lease.is_busy or lease.is_spent):
                lease.worker.process.kill()
            self._changed.notify_all()

    def _watch_memory(self) -> None:
        message = (
            f"the call took more than its memory budget of {self._limit_bytes // MB:,} MB; raise "
            f"--memory-mb ({MEMORY_VARIABLE}), or use fewer steps, assets or hours of horizon"
        )
        while self._in_use.wait() and not self._ended.wait(_WEIGH_SECONDS):
            with self._changed:
                workers = {lease: lease.worker for lease in self._working}
                if not workers and not self._closed:
                    self._in_use.clear()
            for lease, worker in workers.items():
                if worker and resident_bytes(worker.process.pid) > self._limit_bytes:
                    self._end(lease, Failure("RESOURCE_EXHAUSTED", message))


def ems_pool(workers: int | None = None, *, yielding: bool = True, eager: bool = True) -> Pool:
    size = workers or count_cores()
    return Pool("ems", size, eager=size * eager, niceness=_PLANNING_NICENESS * yielding)


def planner_pool(workers: int | None = None, *, yielding: bool = True) -> Pool:
    # A plan mostly waits for the EMS, and a quick evaluation should not queue behind it.
    size = workers or max(4, count_cores())
    return Pool("planner", size, eager=1, niceness=_PLANNING_NICENESS * yielding)


def live_pool(size: int, eager: int) -> Pool:
    """Workers for live steps, which must never queue behind a simulation."""
    return Pool("live", size, eager, niceness=_LIVE_NICENESS)
