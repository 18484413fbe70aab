"""A comparison on the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from rich.cells import cell_len
from rich.text import Text

from gridloop.cli.screens.console import open_console, print_warning
from gridloop.model.formatting import amount, fine_percent, printable
from gridloop.model.relevance import co2_note
from gridloop.reports.comparison import PER_UNIT, SHARE, Line, baseline_cost
from gridloop.v1.result_pb2 import Result


def print_comparison(results: Mapping[str, Result], lines: Sequence[Line]) -> None:
    """Print the table without Rich, which would cut figures short on a narrow terminal."""
    console = open_console()
    names = ["", *map(printable, results)]
    rows = [[_label(line), *(_figure(value, line.unit) for value in line.values)] for line in lines]
    widths = [max(map(cell_len, column)) for column in zip(names, *rows, strict=True)]

    def print_row(cells: list[str], style: str) -> None:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        figures = "".join(f"  {gap}{cell}" for gap, cell in zip(gaps[1:], cells[1:], strict=True))
        console.print(Text.assemble(cells[0] + gaps[0], (figures, style)), soft_wrap=True)

    print_row(names, "bold")
    for section, group in groupby(zip(lines, rows, strict=True), key=lambda pair: pair[0].section):
        console.print(section, style="bold")
        for _, cells in group:
            print_row(cells, "cyan")
        console.print()
    concerned = defaultdict(list)
    for name, warning in _warnings(results):
        concerned[warning].append(name)
    for warning, columns in concerned.items():
        print_warning(console, f"{', '.join(columns)}: {warning}")


def _label(line: Line) -> str:
    unit = "" if line.unit in (PER_UNIT, SHARE) else f", {line.unit}"
    return printable(f"  {line.label}{unit}")


def _figure(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit == PER_UNIT:
        return f"{round(value, 3) + 0.0:.3f}"
    return fine_percent(value) if unit == SHARE else amount(value)


def _warnings(results: Mapping[str, Result]) -> Iterator[tuple[str, str]]:
    first, unit = next((name, baseline_cost(result)) for name, result in results.items())
    for name, result in results.items():
        # Less than this does not show in three decimals.
        if not math.isclose(baseline_cost(result), unit, rel_tol=5e-4):
            yield (
                name,
                (
                    f"its site as it stands differs from that of {first}. Its business case "
                    f"is against its own, and its costs per unit are against that of {first}."
                ),
            )
        if result.foresight.broken_limits:
            limits = ", ".join(result.foresight.broken_limits)
            yield name, f"the jointly sized design breaks {limits} under this controller."
        if note := co2_note(result):
            yield name, note
        yield from ((name, warning) for warning in result.warnings)
