"""The CSV files of a transmission result: one row a step."""

from collections.abc import Sequence

import numpy as np

from gridloop.model.calendar import Calendar
from gridloop.model.schedule import Table, from_schedule
from gridloop.model.series import to_array
from gridloop.model.site import Site
from gridloop.reports.files.dispatchfile import to_columns
from gridloop.v1.network_pb2 import Network
from gridloop.v1.transmission_pb2 import OperatorSchedule, TransmissionResult, TransmissionStudy

_OWN = ("price_per_mw_hour", "response_up_mw", "response_down_mw", "import_mw")


def calendar_of(study: TransmissionStudy, result: TransmissionResult) -> Calendar:
    return Calendar.of(study.time, len(result.with_response.import_mw.values))


def branch_names(network: Network) -> list[str]:
    """Such as "4-5", and "4-5 (2)" for a second branch between the same buses."""
    ends = [f"{branch.from_bus}-{branch.to_bus}" for branch in network.branches]
    earlier = [ends[:index].count(name) for index, name in enumerate(ends)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(ends, earlier, strict=True)]


def tables(
    study: TransmissionStudy, result: TransmissionResult
) -> dict[str, dict[str, Sequence[object]]]:
    chosen = result.with_response
    flows = zip(branch_names(study.network), chosen.flow_mw, strict=True)
    files = {
        "schedule.csv": _schedule(chosen) | _bands(result),
        "flows.csv": {f"{name}.flow_mw": to_array(series) for name, series in flows},
        "microgrid.csv": to_columns(_selling_site(study), from_schedule(chosen.microgrid)),
    }
    if result.HasField("without_response"):
        files["without_response.csv"] = _schedule(result.without_response)
    stamps = calendar_of(study, result).timestamps()
    return {
        name: {"time": stamps, **{key: (mw.round(9) + 0.0).tolist() for key, mw in table.items()}}
        for name, table in files.items()
    }


def _selling_site(study: TransmissionStudy) -> Site:
    """The microgrid with an offer for its demand response, which gives it those columns."""
    site, nothing = Site.from_study(study.microgrid.study), np.zeros(1)
    return site.with_offer(study.microgrid.dispatchable_load, nothing, nothing, nothing)


def _schedule(schedule: OperatorSchedule) -> Table:
    return {field: to_array(getattr(schedule, field)) for field in _OWN} | {
        f"{station.name}.{field}": to_array(getattr(station, field))
        for station in schedule.stations
        for field in ("output_mw", "reserve_up_mw", "reserve_down_mw")
    }


def _bands(result: TransmissionResult) -> Table:
    return {
        f"{band.name}.{field}": to_array(getattr(band, field))
        for band in result.wind
        for field in ("low_mw", "high_mw")
    }
