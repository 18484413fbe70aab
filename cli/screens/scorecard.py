"""A bench report on one screen."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloop.cli.screens.console import open_console, print_table
from gridloop.field.bench.report import Report
from gridloop.model.formatting import amount, counted, percent, printable
from gridloop.model.site import Site


def print_report(site: Site, report: Report) -> None:
    console = open_console()
    pace = f"at {amount(report.speed)} times real time" if report.speed else "in lockstep"
    console.print(printable(site.study.name or "Bench"), style="bold underline")
    console.print(f"{counted(report.span_hours, 'hour')} {pace}, {counted(report.rounds, 'round')}")
    console.print()
    _print_tracking(console, report)
    _print_outcome(console, report, site.study.finance.currency)
    _print_timing(console, report)
    if report.device_faults:
        rows = [(f"{one.device}: {one.fault}", one.rounds) for one in report.device_faults]
        _print_figures(console, "Faults that the gateway saw", ["rounds"], rows)
    if report.alarms:
        rows = [
            (f"{one.source}: {one.code.replace('_', ' ')}", one.rounds) for one in report.alarms
        ]
        _print_figures(console, "Alarms", ["rounds"], rows)
    if spells := [
        (name.replace("_", "-"), one.seconds, one.longest_seconds, one.worst_kw)
        for name, one in report.excursions.items()
        if one.seconds
    ]:
        _print_figures(console, "Excursions", ["seconds", "longest", "worst kW"], spells)
    for failure in report.failures:
        console.print(Text.assemble(("Failed: ", "bold red"), failure))
    if report.passed:
        console.print("Passed", style="bold green")


def _print_tracking(console: Console, report: Report) -> None:
    title = f"Delivered against commanded: {percent(report.tracking_error_percent / 100)} apart"
    headings = ["commanded kWh", "delivered kWh", "error kWh", "worst kW"]
    rows = [
        (name, one.commanded_kwh, one.delivered_kwh, one.error_kwh, one.worst_error_kw)
        for name, one in report.tracking.items()
    ]
    _print_figures(console, title, headings, rows)


def _print_outcome(console: Console, report: Report, currency: str) -> None:
    cost, unserved, gap = report.operating_cost, report.unserved_kwh, report.cost_gap_percent
    title = (
        f"Cost against the simulation: {percent(abs(gap) / 100)} {'less' if gap < 0 else 'more'}"
    )
    rows = [
        (f"operating cost {currency}", cost.simulated, cost.delivered),
        ("unserved kWh", unserved.simulated, unserved.delivered),
    ]
    _print_figures(console, title, ["simulated", "delivered"], rows)


def _print_timing(console: Console, report: Report) -> None:
    answers = [f"{count:,} {name.replace('_', '-')}" for name, count in report.qualities.items()]
    title = "Timing: " + ", ".join([counted(report.missed_deadlines, "missed deadline"), *answers])
    latencies = {"EMS": report.ems_latency_ms, "whole round": report.round_latency_ms}
    rows = [(name, ms.median, ms.p99, ms.worst) for name, ms in latencies.items()]
    _print_figures(console, title, ["median ms", "p99 ms", "worst ms"], rows)


def _print_figures(
    console: Console,
    title: str,
    headings: Sequence[str],
    rows: Iterable[tuple[str, *tuple[float, ...]]],
) -> None:
    table = Table(box=None, pad_edge=False, header_style="dim")
    table.add_column(overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", style="cyan", overflow="fold")
    for label, *figures in rows:
        table.add_row(Text(printable(label)), *(amount(round(value, 2)) for value in figures))
    print_table(console, title, table)
