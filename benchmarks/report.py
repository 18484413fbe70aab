"""A row's figures in words, each beside its target."""

from benchmarks.comparisons import Comparison
from benchmarks.processes import Usage

MEMORY_TARGET_MB = 500


def describe(comparison: Comparison, target_ratio: float | None) -> list[str]:
    ratio = _ratio(comparison.time_ratio)
    if target_ratio is not None:
        ratio += f"; target {_ratio(target_ratio)}: {_verdict(comparison.time_ratio, target_ratio)}"
    peak_mb = max(comparison.ours.peaks_mb, default=0)
    memory = f"target {MEMORY_TARGET_MB} MB a process: {_verdict(peak_mb, MEMORY_TARGET_MB)}"
    return [
        f"Gridloop  {_usage(comparison.work, comparison.ours)}",
        f"Peer      {_usage(comparison.peer_work, comparison.peer)}",
        f"Time      {ratio}",
        *([f"Memory    {peak_mb:.0f} MB; {memory}"] if peak_mb else []),
        comparison.note,
    ]


def _usage(work: str, usage: Usage) -> str:
    peaks = ", ".join(f"{peak_mb:.0f}" for peak_mb in usage.peaks_mb)
    return f"{_duration(usage.seconds):>8}  {work}" + f"; peak MB by process: {peaks}" * bool(peaks)


def _duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    return f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"


def _ratio(ratio: float) -> str:
    return f"{1 / ratio:,.0f} times faster" if ratio < 0.1 else f"{ratio:.2f} times the peer's"


def _verdict(value: float, most: float) -> str:
    return "met" if value <= most else f"MISSED by {value / most - 1:.0%}"
