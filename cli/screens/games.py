"""A price game's result on one screen."""

from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloop.cli.screens.console import open_console, print_sections, print_title, print_warning
from gridloop.client import GameOutcome
from gridloop.model.formatting import printable
from gridloop.reports.distribution import facts as distribution
from gridloop.reports.transmission import facts as transmission
from gridloop.v1.distribution_pb2 import DistributionResult


def print_game(outcome: GameOutcome[Any, Any]) -> None:
    console, study, result = open_console(), outcome.study, outcome.result
    print_title(console, study.name)
    if isinstance(result, DistributionResult):
        _print_pricings(console, result)
    else:
        console.print(printable(transmission.headline(study, result)), end="\n\n")
        print_sections(console, transmission.sections(study, result))
    for warning in result.warnings:
        print_warning(console, warning)


def _print_pricings(console: Console, result: DistributionResult) -> None:
    console.print(printable(distribution.headline(result)), end="\n\n")
    methods = [distribution.LABELS[pricing.method] for pricing in result.pricings]
    for comparison in distribution.comparisons(result):
        table = Table.grid(padding=(0, 2))
        table.add_column(width=30, overflow="fold")
        for _ in methods:
            table.add_column(min_width=12, justify="right", overflow="fold")
        table.add_row(Text(printable(comparison.title)), *methods, style="bold")
        for label, *cells in comparison.rows:
            table.add_row(Text(f"  {printable(label)}"), *(Text(cell, "cyan") for cell in cells))
        console.print(table)
        console.print()
    if rows := distribution.exact_rows(result):
        console.print("The exact model", style="bold")
        width = max(len(figure) for _, figure, _ in rows)
        for label, figure, words in rows:
            console.print(Text.assemble(f"  {label:19}", (figure.rjust(width), "cyan"), " ", words))
        console.print()
