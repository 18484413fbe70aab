"""What every screen is made of: titles, sections, tables and warnings."""

import io
import sys

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from gridloop.model.formatting import printable
from gridloop.reports.html import facts


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot spell
    return Console(markup=False, highlight=False, emoji=False)


def print_title(console: Console, title: str) -> None:
    if title:
        console.print(printable(title), style="bold underline", end="\n\n")


def print_warning(console: Console, warning: str) -> None:
    console.print(Text.assemble(("Warning: ", "bold yellow"), printable(warning)), end="\n\n")


def print_sections(console: Console, sections: dict[str, list[facts.Fact]]) -> None:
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
        print_table(console, title, table)


def print_table(console: Console, title: str, table: Table) -> None:
    console.print(title, style="bold")
    with console.capture() as capture:
        console.print(Padding.indent(table, 2))
    # Rich pads every line to the table's width.
    console.file.writelines(f"{line.rstrip()}\n" for line in capture.get().splitlines())
    console.print()
