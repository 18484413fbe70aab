"""A watchdog for callers that have stopped reading, since each holds a worker and a thread."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from gridloop.model.request_limits import MAX_UNREAD_SECONDS


class StallWatchdog:
    """A watchdog that cancels a call whose replies go unread.

    Its thread runs only while replies are being sent.
    """

    def __init__(self, limit_seconds: float = MAX_UNREAD_SECONDS) -> None:
        self._limit_seconds = limit_seconds
        self._lock = threading.Lock()
        self._since: dict[grpc.ServicerContext, float] = {}
        self._is_watching = False

    @contextmanager
    def sending(self, context: grpc.ServicerContext) -> Iterator[None]:
        """Cancel the call if the block lasts beyond the limit."""
        with self._lock:
            self._since[context] = time.monotonic()
            if not self._is_watching:
                threading.Thread(target=self._watch, name="stalls", daemon=True).start()
                self._is_watching = True
        try:
            yield
        finally:
            with self._lock:
                self._since.pop(context, None)

    def _watch(self) -> None:
        is_needed = True
        while is_needed:
            time.sleep(self._limit_seconds / 10)
            with self._lock:
                oldest = time.monotonic() - self._limit_seconds
                stalled = [context for context, since in self._since.items() if since < oldest]
                for context in stalled:
                    del self._since[context]
                is_needed = self._is_watching = bool(self._since)
            for context in stalled:
                logging.getLogger("gridloop").warning(
                    "A call was cancelled: its caller read nothing for the limit of %g seconds",
                    self._limit_seconds,
                )
                context.cancel()


STALLS = StallWatchdog()
