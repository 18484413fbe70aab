"""A worker process, as the service that started it holds it."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from gridloop.server.messages import WorkerRole

# There is already a worker for each core, and idle BLAS threads spin.
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# gRPC logs every connection that a stopping server drops, and the call's error says as much.
_QUIET = {"GRPC_VERBOSITY": "ERROR"}
_PIPE_BYTES = 2**20


class WorkerProcess:
    """A worker and its pipes. It runs `niceness` below the service, and is ready once loaded."""

    def __init__(self, role: WorkerRole, niceness: int) -> None:
        # -P keeps files in the working directory from shadowing modules.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridloop.server.worker", role, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **_QUIET, **os.environ},
        )
        self.is_ready = False
        if niceness and sys.platform != "win32":
            with suppress(OSError):
                own = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PROCESS, self.process.pid, own + niceness)
        assert self.process.stdin and self.process.stdout
        self.calls, self.replies = self.process.stdin, self.process.stdout
        if sys.platform == "linux":
            import fcntl

            # When memory runs out, the kernel should take a worker and not the service.
            with suppress(OSError):
                Path(f"/proc/{self.process.pid}/oom_score_adj").write_text("1000")
            # A message that fits its pipe crosses without the two ends taking turns.
            for pipe in (self.calls, self.replies):
                with suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def stop(self) -> int:
        self.process.kill()
        with suppress(BrokenPipeError):
            self.calls.close()
        self.replies.close()
        return self.process.wait()
