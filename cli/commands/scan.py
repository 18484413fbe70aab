"""`gridloop scan`: list the SunSpec devices at one address."""

import json
from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.model.formatting import printable

if TYPE_CHECKING:
    from gridloop.field.modbus import Endpoint
    from gridloop.field.sunspec.survey import SurveyedUnit

# The first few, and the numbers that some makers' inverters and meters come with.
_USUAL_UNITS = "1-10,100,126,200,240,247"


class ParityChoice(StrEnum):
    """The parity of a serial line."""

    NONE = "none"
    EVEN = "even"
    ODD = "odd"


def scan(
    address: Annotated[
        str, typer.Argument(metavar="HOST:PORT", help="A Modbus server, or a serial port's path.")
    ],
    units: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The units to ask, such as 1-5,126.", show_default=_USUAL_UNITS
        ),
    ] = None,
    base: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65532,
            metavar="ADDRESS",
            help="Where the SunSpec map begins, if it is nowhere usual.",
        ),
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.01, max=60, metavar="SECONDS", help="The wait for each answer.")
    ] = 1.0,
    rtu: Annotated[bool, typer.Option("--rtu", help="Send RTU frames over TCP.")] = False,
    baud: Annotated[int, typer.Option(min=50, metavar="N", help="Of a serial port.")] = 9600,
    parity: Annotated[ParityChoice, typer.Option(help="Of a serial port.")] = ParityChoice.NONE,
    stop_bits: Annotated[
        int, typer.Option(min=1, max=2, metavar="N", help="Of a serial port.")
    ] = 1,
) -> None:
    """List the SunSpec devices at one address, with their lines for the gateway's file.

    It never writes.
    """
    from gridloop.field.modbus import Channel, DeviceError, Endpoint, is_serial, whole_address
    from gridloop.field.sunspec.survey import survey

    try:
        address = whole_address(address)
    except ValueError as error:
        fail(ExitCode.USAGE, f"Error: the address {error}")
    is_rtu = rtu or is_serial(address)
    endpoint = Endpoint(address, "rtu" if is_rtu else "tcp", baud, parity.value, stop_bits)
    numbers, found = _units(units or _USUAL_UNITS, is_rtu), []
    with reporting_failures(), closing(Channel(endpoint, timeout)) as channel:
        try:
            for unit in survey(channel, numbers, base, go_on=units is None):
                found.append(unit)
                typer.echo("\n".join(map(printable, _described(unit))))
        except DeviceError as error:
            if not found:
                fail(ExitCode.SERVICE, f"Error: {address} {error}.")
            typer.echo(printable(f"# The scan ended early: {address} {error}."))
    if not any(unit.assets for unit in found):
        advice = "Try --units 1-247, or --base; a device without SunSpec needs a register map."
        fail(ExitCode.SERVICE, f"Error: no SunSpec meter or inverter at {address}. {advice}")
    if any(asset.name == "pv" for unit in found for asset in unit.assets):
        typer.echo("# When the gateway stops, pv is limited to 0 unless you add `safe: release`.")
    typer.echo("# For the gateway's file. Change each asset to its name in the study.\ndevices:")
    names: list[str] = []
    for unit in found:
        for asset in unit.assets:
            names.append(asset.name)
            name = asset.name + (f"-{count}" if (count := names.count(asset.name)) > 1 else "")
            keys = {"asset": name, **_place(endpoint), "unit": unit.unit, "sunspec": True}
            pairs = (f"{key}: {_plain(value)}" for key, value in (keys | asset.keys).items())
            typer.echo(printable(f"  - {{{', '.join(pairs)}}}"))


def _units(text: str, is_rtu: bool) -> list[int]:
    least, most = (1, 247) if is_rtu else (0, 255)
    numbers: list[int] = []
    for part in text.split(","):
        ends = [end.strip() for end in part.split("-")]
        is_sound = len(ends) <= 2 and all(end.isdecimal() and len(end) < 4 for end in ends)
        if not is_sound or not least <= int(ends[0]) <= int(ends[-1]) <= most:
            fail(
                ExitCode.USAGE,
                f"Error: --units takes numbers from {least} to {most}, as in 1-5,126",
            )
        numbers += range(int(ends[0]), int(ends[-1]) + 1)
    return list(dict.fromkeys(numbers))


def _described(unit: "SurveyedUnit") -> list[str]:
    """As comments, so that the whole output can go into the file."""
    if unit.fault:
        return [f"# Unit {unit.unit} {unit.fault}."]
    lines = [f"# Unit {unit.unit}: {unit.label}", f"#   models {', '.join(map(str, unit.models))}"]
    return lines + [f"#   {asset.name}: {asset.readings}" for asset in unit.assets]


def _place(endpoint: "Endpoint") -> dict[str, object]:
    from gridloop.field.modbus import is_serial

    keys: dict[str, object] = {"address": endpoint.address}
    if is_serial(endpoint.address):
        return keys | {
            "baud": endpoint.baud,
            "parity": endpoint.parity,
            "stop_bits": endpoint.stop_bits,
        }
    return keys | ({"framing": "rtu"} if endpoint.framing == "rtu" else {})


def _plain(value: object) -> str:
    return (
        value
        if isinstance(value, str) and value[:1].isalpha() and ":" not in value
        else json.dumps(value)
    )
