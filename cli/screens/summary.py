"""The answer on one screen: what to build, what it costs, and how sure that is."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from gridloop.cli.failures import printable
from gridloop.client import Outcome
from gridloop.client.report import facts
from gridloop.model.site import Site


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot spell
    return Console(markup=False, highlight=False, emoji=False)


def print_warning(console: Console, warning: str) -> None:
    console.print(Text.assemble(("Warning: ", "bold yellow"), printable(warning)), end="\n\n")


def print_summary(outcome: Outcome, written: Sequence[Path]) -> None:
    console = open_console()
    result, site = outcome.result, Site.from_study(outcome.study)
    is_plan = result.HasField("evaluations")
    sections = {
        "What to build" if is_plan else "The design": facts.design(result, site),
        "Objectives": facts.objectives(result),
        "The front": facts.front(result),
        "What it costs": facts.costs(result, site),
        "Where the money goes": facts.breakdown(result),
        "Against building nothing": facts.business_case(result),
        "How it runs": facts.operation(result, site),
        "The controller's weights": facts.ems_weights(result),
        "Scenarios": facts.scenarios(result),
        "Sizing with perfect foresight instead": facts.foresight(result, site),
        "The exact model": facts.exact_model(result),
        "How close to the best": facts.gap(result),
    }
    if outcome.study.name:
        console.print(printable(outcome.study.name), style="bold underline", end="\n\n")
    print_sections(console, {title: list(rows) for title, rows in sections.items()})
    for warning in result.warnings:
        print_warning(console, warning)
    print_written(console, written)


def print_written(console: Console, written: Sequence[Path]) -> None:
    if written:
        *others, last = map(str, written)
        files = " and ".join(filter(None, [", ".join(others), last]))
        console.print(printable(f"Wrote {files}"), soft_wrap=True)


def print_sections(console: Console, sections: dict[str, list[facts.Row]]) -> None:
    """Line the figures up from one section to the next."""
    everything = [row for rows in sections.values() for row in rows]
    label_width = min(console.width // 3, max(len(label) for label, _, _ in everything))
    figure_width = max(len(figure) for _, figure, _ in everything)
    for title, rows in sections.items():
        if not rows:
            continue
        table = Table.grid(padding=(0, 1))
        table.add_column(width=label_width, overflow="fold")
        table.add_column(width=figure_width + 1, justify="right", style="cyan", overflow="fold")
        table.add_column(overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(title, style="bold")
        with console.capture() as capture:
            console.print(Padding.indent(table, 2))
        # Rich pads every line to the table's width.
        console.file.writelines(f"{line.rstrip()}\n" for line in capture.get().splitlines())
        console.print()
