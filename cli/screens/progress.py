"""A progress bar, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gridloop.model.formatting import amount, printable

if TYPE_CHECKING:
    from gridloop.v1.planner_pb2 import Progress


@contextmanager
def showing_progress(
    first_label: str, subject: str = "", *, game: bool = False
) -> Iterator[Callable[["Progress"], None] | None]:
    """Yield a function that moves the bar, or None where nobody is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    from gridloop.v1.planner_pb2 import STAGE_BOUND, STAGE_EXACT

    display = bars.Progress(
        bars.TextColumn("{task.fields[prefix]}{task.description}", markup=False),
        bars.BarColumn(bar_width=16),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[detail]}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
    )
    prefix = f"{printable(subject)}: " if subject else ""
    task = display.add_task(first_label, total=None, prefix=prefix, detail="")

    labels = {STAGE_BOUND: "Proving the bound", STAGE_EXACT: "Solving exactly"}

    def update(progress: "Progress") -> None:
        label = labels.get(progress.stage, "Trying prices" if game else "Trying designs")
        detail = _detail(progress, period="" if game else " a year")
        # A full bar would stop the clock, and another stage may follow.
        done = min(progress.done, 0.99)
        display.update(task, description=label, total=1, completed=done, detail=detail)

    with display:
        yield update


def _detail(progress: "Progress", period: str) -> str:
    if not progress.HasField("best_cost"):
        return (
            f"at least {amount(progress.lower_bound)}{period}" if progress.lower_bound > 0 else ""
        )
    return f"{progress.evaluations} tried, best {amount(progress.best_cost)}{period}"
