"""The log on standard error, as text or JSON, by GRIDLOOP_LOG_FORMAT and GRIDLOOP_LOG_LEVEL."""

import json
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from queue import SimpleQueue

from gridloop.client.services.tracing import current_trace
from gridloop.model.formatting import printable

_MOST_WAITING = 10_000
_FLUSH_SECONDS = 2
_GATHER_SECONDS = 0.1


@contextmanager
def logging_as(service: str, *, chatty: str | None = None) -> Iterator[None]:
    """Write Gridloop's log. Unless a level is set, the logger named `chatty` gives info too."""
    as_json = os.environ.get("GRIDLOOP_LOG_FORMAT") == "json"
    chosen = logging.getLevelNamesMapping().get(os.environ.get("GRIDLOOP_LOG_LEVEL", "").upper())
    handler = _Background()
    handler.setFormatter(_Json(service) if as_json else _Text())
    logger = logging.getLogger("gridloop")
    logger.setLevel(chosen or (logging.INFO if as_json else logging.WARNING))
    if chatty:
        logging.getLogger(chatty).setLevel(chosen or logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
        handler.finish()


class _Background(logging.Handler):
    """Writes from a thread of its own, so that a slow reader of the log never delays a call."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: SimpleQueue[str] = SimpleQueue()
        self._finished = threading.Event()
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _MOST_WAITING:
            self._lines.put(self.format(record) + "\n")

    def finish(self) -> None:
        self._finished.set()
        self._lines.put("")
        self._writer.join(_FLUSH_SECONDS)

    def _write(self) -> None:
        while not (self._finished.is_set() and self._lines.empty()):
            lines = [self._lines.get()]
            lines += [self._lines.get() for _ in range(self._lines.qsize())]
            # A full disk may have room again for a later line.
            with suppress(OSError):
                sys.stderr.write("".join(lines))
                sys.stderr.flush()
            # Waking for every line would take the interpreter from the calls.
            self._finished.wait(_GATHER_SECONDS)


def _facts(record: logging.LogRecord) -> dict[str, object]:
    trace_id = current_trace()
    return {**({"trace_id": trace_id} if trace_id else {}), **getattr(record, "facts", {})}


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        level = f"{record.levelname.title()}: " if record.levelno >= logging.WARNING else ""
        facts = "".join(f" {name}={value}" for name, value in _facts(record).items())
        line = printable(f"{stamp} {level}{record.getMessage()}{facts}")
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class _Json(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
            **_facts(record),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)
