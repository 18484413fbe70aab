"""The status of a call whose worker died: worth another try the first time, and not the second."""

import hashlib
import logging
from collections import deque

from gridloop.server.messages import Failure, WorkerCall

_REMEMBERED = 1_000
_SIGKILL = 9


class CrashRecord:
    """The latest requests that a worker died on."""

    def __init__(self) -> None:
        self._digests: deque[bytes] = deque(maxlen=_REMEMBERED)

    def explain(self, call: WorkerCall, status: int) -> Failure:
        """Record a crash with this exit status. Callers retry only UNAVAILABLE."""
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        logging.getLogger("gridloop").warning("A worker stopped with %s in %s", cause, call.method)
        if (digest := hashlib.sha256(call.request).digest()) not in self._digests:
            self._digests.append(digest)
            message = f"a worker stopped with {cause} and was replaced; try again"
            return Failure("UNAVAILABLE", message)
        again = f"this request has stopped a second worker, with {cause}"
        if status == -_SIGKILL:
            advice = "add memory, run fewer workers or make the study smaller"
            message = f"{again}, which the system sends when memory runs out; {advice}"
            return Failure("RESOURCE_EXHAUSTED", message)
        return Failure("INTERNAL", f"{again}; see the service's log, and please report it")
