"""A worker process: `python -m gridloop.server.worker ROLE PARENT_PID` answers calls on stdin."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from gridloop.client.services.tracing import adopt_trace
from gridloop.server import messages
from gridloop.server.lifetime import die_with, stop_signals
from gridloop.server.logs import logging_as
from gridloop.server.memory import keep_freed_memory, share_one_heap
from gridloop.server.messages import End, Reply, WorkerCall


def main(role: str, parent_pid: int) -> None:
    # A terminal or a supervisor signals the whole group, and the service decides what stops when.
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)
    die_with(parent_pid)
    keep_freed_memory()
    # Whatever a solver prints must go to the log, not into the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    run = _import_runner(role)
    from gridloop.server.failures import describe

    messages.write(replies, End())
    while isinstance(call := messages.read(sys.stdin.buffer), WorkerCall):
        adopt_trace(call.trace_id)
        end = End()
        try:
            run(call, lambda reply: messages.write(replies, reply))
        except BrokenPipeError:
            raise
        except Exception as error:
            end = End(describe(error))
        messages.write(replies, end)


def _import_runner(role: str) -> Callable[[WorkerCall, Callable[[Reply], None]], None]:
    # Imports make many objects and no garbage, so collecting among them only costs time.
    gc.disable()
    if role == "ems":
        from gridloop.server.calls.ems import run
    elif role == "live":
        from gridloop.server.calls.control import run, warm_up

        warm_up()
    else:
        from gridloop.server.calls.planner import run
    gc.freeze()
    gc.enable()
    return run


if __name__ == "__main__":
    share_one_heap()  # before the log starts the first thread
    with suppress(BrokenPipeError), logging_as(sys.argv[1]):
        main(sys.argv[1], int(sys.argv[2]))
