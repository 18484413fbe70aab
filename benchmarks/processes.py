"""Wall time and peak memory of a command, and of every process that it starts."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
_POLL_SECONDS = 0.1


class BenchmarkError(Exception):
    """A row that could not be measured, or whose two sides did not solve the same problem."""


@dataclass(frozen=True)
class Usage:
    """The wall time of a command, and the peak memory of its processes."""

    seconds: float
    peaks_mb: tuple[float, ...]
    """One for each process, largest first."""


def run(command: Sequence[str | Path]) -> Usage:
    """Run a command to its end, keeping its output only to explain a failure."""
    peaks_mb: dict[int, float] = {}
    ended = threading.Event()

    def watch(pid: int) -> None:
        while not ended.wait(_POLL_SECONDS):
            for member, peak_mb in family_peaks_mb(pid).items():
                peaks_mb[member] = max(peak_mb, peaks_mb.get(member, 0))

    with tempfile.TemporaryFile("w+", errors="replace") as log:
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT) as process:
            watcher = threading.Thread(target=watch, args=[process.pid], daemon=True)
            watcher.start()
            process.wait()
        seconds = time.perf_counter() - start
        ended.set()
        watcher.join()
        if process.returncode:
            log.seek(0)
            raise BenchmarkError(f"{' '.join(map(str, command))} failed:\n{log.read()[-2000:]}")
    return Usage(seconds, tuple(sorted(peaks_mb.values(), reverse=True)))


def own_peaks_mb() -> tuple[float, ...]:
    """Those of this process and of the services that it has started, largest first."""
    return tuple(sorted(family_peaks_mb(os.getpid()).values(), reverse=True))


def family_peaks_mb(pid: int) -> dict[int, float]:
    """The peak resident memory so far of a process and its descendants, by process id."""
    peaks_mb = {}
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error, OSError):
                if peak_bytes := _peak_bytes(process):
                    peaks_mb[process.pid] = peak_bytes / 1e6
    return peaks_mb


def _peak_bytes(process: psutil.Process) -> int:
    """Zero for a process that has just ended."""
    if not psutil.LINUX:
        # Elsewhere no high-water mark can be read, and the present size is the nearest thing.
        return int(process.memory_info().rss)
    status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return sum(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM:"))
