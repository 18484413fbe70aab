"""A transmission operator's answer on one screen."""

from rich.console import Console

from gridloop.cli.failures import printable
from gridloop.cli.screens.summary import print_sections
from gridloop.client.transmission import facts
from gridloop.v1.transmission_pb2 import TransmissionResult, TransmissionStudy


def print_summary(console: Console, study: TransmissionStudy, result: TransmissionResult) -> None:
    if study.name:
        console.print(printable(study.name), style="bold underline", end="\n\n")
    console.print(printable(facts.headline(study, result)), end="\n\n")
    print_sections(console, facts.sections(study, result))
