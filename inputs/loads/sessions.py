"""Charging sessions from a table, such as the export of a charge point operator."""

import math
import re
from datetime import datetime, timedelta, timezone
from itertools import count
from pathlib import Path

import numpy as np

from gridloop.inputs.series.dates import is_date, parse_times
from gridloop.inputs.series.layout import DataTable, TableCache
from gridloop.inputs.series.numbers import read_numbers
from gridloop.inputs.series.table import CellGrid, fold
from gridloop.inputs.series.units import Dimension, unit_in_heading
from gridloop.inputs.text import FileError
from gridloop.model import request_limits
from gridloop.model.assets.kinds import specs
from gridloop.model.calendar import Calendar
from gridloop.model.formatting import counted
from gridloop.model.sessions import SessionTimetable
from gridloop.v1.assets_pb2 import ChargingSession, DeferrableLoad
from gridloop.v1.source_pb2 import DATE_ORDER_UNSPECIFIED, SeriesSource, SessionSource
from gridloop.v1.study_pb2 import Study

_HEADINGS = {
    "start_column": r"\b(start|begin|arriv|plug(ged)?[ -]?in|connect)",
    "end_column": r"\b(end(?!e?ner)|stop|depart|deadline|plug(ged)?[ -]?out|unplug|disconnect)",
    "energy_column": r"^(?!.*(meter|start|stop|cost|price|fee|per |/)).*((\b[km]?|k)wh|\benergy)",
}
_CLOCK = r"\d?\d[:.h]\d\d(:\d\d(\.\d+)?)? ?([ap]\.?m\.?)?"
# A spreadsheet's count of days, with the time of day as its fraction.
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30)


def read_sessions(keys: SessionSource, folder: Path) -> tuple[list[ChargingSession], list[str]]:
    """The file's sessions, and notes of what was left out. Raises FileError."""
    source, files = (
        SeriesSource(file=keys.file, sheet=keys.sheet, decimal=keys.decimal),
        TableCache(),
    )
    grid = files.open(source, folder)
    if not isinstance(grid, CellGrid):
        raise FileError("this is a meter's data, and not a table of sessions")
    body = files.body(grid, keys.start_column)
    body = body.keeping([bool(row) for row in body.cells])
    starts, ends = (_times(body, key, getattr(keys, key)) for key in ("start_column", "end_column"))
    (energy,) = _columns(body, "energy_column", keys.energy_column)
    _filled(body, energy)
    moments = _moments(starts + ends, body, keys)
    sessions, empty = [], 0
    for row, begins, leaves, kwh in zip(
        body.rows.tolist(),
        moments,
        moments[len(starts) :],
        _kwh(body, energy, source),
        strict=False,
    ):
        if not kwh >= 0:
            raise FileError(f"{body.name(energy)} must be a number, and not negative", row)
        if leaves == begins and not kwh:
            empty += 1
        elif leaves <= begins:
            raise FileError("the session ends no later than it starts; mend or remove it", row)
        else:
            session = ChargingSession(start=begins.isoformat(), end=leaves.isoformat(), kwh=kwh)
            sessions.append(session)
    if not sessions:
        raise FileError("no session in it has any length or energy")
    notes = list(body.notes)
    if empty:
        notes.append(f"{counted(empty, 'session')} with no length and no energy left out")
    if twice := len(body.cells) - len({tuple(row) for row in body.cells}):
        notes.append(f"{counted(twice, 'row')} the same as another, each taken as a vehicle")
    return sessions, notes


def _times(body: DataTable, key: str, heading: str) -> list[str]:
    """Each row's date with its time of day, which may stand in the next column."""
    columns = [_filled(body, index) for index in _columns(body, key, heading)]
    cells = [" ".join(parts) for parts in zip(*columns, strict=True)]
    if all(map(_SERIAL.fullmatch, cells)) and not all(map(str.isdigit, cells)):
        seconds = (round(86_400 * float(cell.replace(",", "."))) for cell in cells)
        return [(_SERIAL_ORIGIN + timedelta(seconds=one)).isoformat() for one in seconds]
    for row, cell in zip(body.rows.tolist(), cells, strict=True):
        if not _has_time(cell) or _is_clock(cell):
            raise FileError(f"{cell!r} is not a date with a time of day", row)
    return cells


def _has_time(cell: str) -> bool:
    return bool(re.search(r"(^|[\sT,])\d?\d[:.h]\d\d\b(?!\.\d{4}\b).{0,16}$|T\d{4}", cell))


def _is_clock(cell: str) -> bool:
    return bool(re.fullmatch(_CLOCK, cell.strip(), re.IGNORECASE))


def _filled(body: DataTable, index: int) -> list[str]:
    cells = [cell.strip() for cell in body.column(index)]
    if "" in cells:
        row = int(body.rows[cells.index("")])
        raise FileError(f"{body.name(index)} is empty; fill it in, or remove the row", row)
    return cells


def _columns(body: DataTable, key: str, heading: str) -> list[int]:
    """The one column with such a heading and such cells, and any with its time of day."""

    def first(index: int) -> str:
        return next((cell.strip() for cell in body.column(index) if cell.strip()), "")

    spaced = (fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", one)) for one in body.headings)
    found = [index for index, one in enumerate(spaced) if re.search(_HEADINGS[key], one)]
    if heading:
        found = [body.index(heading)]
    elif len(found) > 1 and key != "energy_column":
        found = [one for one in found if is_date(first(one)) and not _is_clock(first(one))]
    if len(found) != 1:
        what = key.removesuffix("_column")
        raise FileError(
            f"the column of each session's {what} is not clear; give `{key}`: {body.advice()}"
        )
    (index,) = found
    is_day = key != "energy_column" and is_date(first(index)) and not _has_time(first(index))
    has_clock = index + 1 < len(body.headings) and _is_clock(first(index + 1))
    return [index, index + 1] if is_day and has_clock else [index]


def _moments(cells: list[str], body: DataTable, keys: SessionSource) -> list[datetime]:
    rows = np.tile(body.rows, 2)
    times = parse_times(
        [one.strip() for one in cells], rows, keys.date_order, DATE_ORDER_UNSPECIFIED
    )
    if not times.has_year:
        raise FileError("the dates have no year; add it", int(rows[0]))
    moments = [datetime(1970, 1, 1) + timedelta(seconds=one) for one in times.wall.tolist()]
    if times.offsets is None:
        return moments
    zones = (timezone(timedelta(seconds=one)) for one in times.offsets.tolist())
    return [moment.replace(tzinfo=zone) for moment, zone in zip(moments, zones, strict=True)]


def _kwh(body: DataTable, index: int, source: SeriesSource) -> list[float]:
    labels = [body.headings[index], *body.units[index : index + 1]]
    unit = next(filter(None, (unit_in_heading(one, Dimension.POWER) for one in labels)), None)
    if unit and not unit.is_energy:
        raise FileError(f"{body.name(index)} is a power; give `energy_column`, in kWh")
    cells = body.column(index)
    if not unit or unit.factor == 1:
        cells = [re.sub(r"(?i) *kwh *$", "", cell) for cell in cells]
    try:
        values = read_numbers(cells, body.rows, source, body.separator, ())
    except FileError as error:  # a session cannot be passed over as a gap
        raise FileError(
            str(error).removesuffix(", or list it under `missing`"), error.line
        ) from None
    kwh: list[float] = (values * (unit.factor if unit else 1.0)).tolist()
    return kwh


def assign_chargers(
    study: Study, load: DeferrableLoad, sessions: list[ChargingSession], calendar: Calendar
) -> list[str]:
    """Give sessions that share a step a charger each, as copies of the load. Return notes.

    Taking the first free charger in order of arrival uses the fewest (interval colouring).
    """
    stays = SessionTimetable(sessions, calendar).dated
    within = [i for i, stay in stays.items() if stay.end > 0 and stay.start < calendar.steps]
    within = [i for i, stay in stays.items() if stay.end > 0] if calendar.endless else within
    if not within:
        first, last = (calendar.time_of(step) for step in (0, calendar.steps - 1))
        raise FileError(f"no session falls within the study, {first:%Y-%m-%d} to {last:%Y-%m-%d}")
    chargers: list[list[int]] = []
    for index in sorted(within, key=stays.__getitem__):
        is_free = (one for one in chargers if math.ceil(stays[one[-1]].end) <= stays[index].start)
        if (charger := next(is_free, None)) is None:
            chargers.append(charger := [])
        charger.append(index)
        if len(chargers) > request_limits.MAX_ASSETS:
            raise FileError(f"more than {request_limits.MAX_ASSETS} sessions overlap; use `count`")

    taken = {name for _, name, _, _ in specs(study)}
    names = (name for number in count(2) if (name := f"{load.name}-{number}") not in taken)
    del load.sessions[:]
    for charger in chargers[1:]:
        study.deferrable_loads.append(load)
        copy = study.deferrable_loads[-1]
        copy.name = next(names)
        copy.sessions.extend(sessions[index] for index in charger)
    load.sessions.extend(sessions[index] for index in chargers[0])

    notes = []
    if outside := len(sessions) - len(within):
        notes.append(f"{outside} of {len(sessions)} sessions fall outside the study's time")
    span = stays[max(within, key=stays.__getitem__)].end - min(stays[i].start for i in within)
    if span < calendar.steps / 2 and calendar.steps > 14 * calendar.steps_per_day:
        notes.append("the sessions span less than half of the study, and are not repeated")
    if len(chargers) > 1:
        notes.append(
            f"up to {len(chargers)} sessions share a step, so they have a charger each: "
            f"{load.name} to {study.deferrable_loads[-1].name}"
        )
    return notes
