"""Process shutdown: on a signal, or because the parent process has gone."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.2
# Long enough for the log's last lines.
_EXIT_SECONDS = 3


def stop_signals() -> list[int]:
    numbers: list[int] = [signal.SIGTERM, signal.SIGINT]
    # A closed terminal stops a service too, unless it was started under nohup.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


@contextmanager
def stop_requests() -> Iterator[SimpleQueue[int]]:
    """A queue that signals to stop arrive in. Unlike an Event, it is safe in a handler."""
    requests: SimpleQueue[int] = SimpleQueue()
    before = {
        number: signal.signal(number, lambda received, _: requests.put(received))
        for number in stop_signals()
    }
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_soon() -> None:
    """End this process with status 0 shortly. Python would wait for a thread that still solves."""
    timer = threading.Timer(_EXIT_SECONDS, os._exit, [0])
    timer.daemon = True
    timer.start()


def die_with(parent_pid: int) -> None:
    """End this process when its parent ends, whatever either is doing."""
    if sys.platform == "linux":
        import ctypes

        # The kernel needs no GIL, which a long C call may be holding.
        if ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0) == 0:
            if os.getppid() != parent_pid:
                os._exit(1)
            return
    if sys.platform != "win32":
        threading.Thread(target=_watch, args=(parent_pid,), daemon=True).start()


def _watch(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(_POLL_SECONDS)
    os._exit(1)
