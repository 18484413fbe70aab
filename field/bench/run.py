"""A plant, a gateway and an EMS, run together over loopback sockets."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridloop.client.services.ems import EmsClient
from gridloop.field.bench.record import DeliveryLog, Excursion, Tracking
from gridloop.field.config import is_prompt, read_config
from gridloop.field.gateway.cycle import Cycle
from gridloop.field.gateway.loop import Gateway
from gridloop.field.plant.faults import EMS, Fault
from gridloop.field.plant.plant import Plant
from gridloop.field.plant.wiring import gateway_config
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.field_ranges import short_name
from gridloop.model.schedule import Table, from_schedule, join
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.control_pb2 import QUALITY_UNSPECIFIED, Quality
from gridloop.v1.ems_pb2 import SimulateRequest

# The share of the peak load by which a limit may be passed without counting.
_SLACK = 0.005


@dataclass(frozen=True)
class Timing:
    """The pace of a run. With no `speed`, the plant waits for each round.

    `deadline_seconds` is in real time.
    """

    period_seconds: float
    speed: float | None = None
    deadline_seconds: float = 1.0


@dataclass
class Rounds:
    """How the gateway's rounds went. Times are real."""

    round_seconds: list[float] = field(default_factory=list)
    ems_seconds: list[float] = field(default_factory=list)
    missed_deadlines: int = 0
    qualities: Counter[str] = field(default_factory=Counter)
    # Rounds in which a device was at fault, by device and what was wrong.
    device_faults: Counter[tuple[str, str]] = field(default_factory=Counter)

    # The same for every other alarm, by its source and code.
    alarms: Counter[tuple[str, str]] = field(default_factory=Counter)

    def add(self, cycle: Cycle, deadline_seconds: float) -> None:
        self.alarms.update(
            (one.source, one.code) for one in cycle.alarms if one.code != "communication"
        )
        self.round_seconds.append(cycle.seconds)
        self.ems_seconds.append(cycle.ems_seconds)
        self.device_faults.update(cycle.faults.items())
        quality = cycle.response.quality if cycle.response else QUALITY_UNSPECIFIED
        if quality != QUALITY_UNSPECIFIED:
            self.qualities[short_name(Quality.DESCRIPTOR, quality)] += 1
        answered_seconds = math.inf if quality == QUALITY_UNSPECIFIED else cycle.ems_seconds
        self.missed_deadlines += answered_seconds > deadline_seconds


@dataclass(frozen=True)
class BenchRun:
    """The outcome of a hardware-in-the-loop run, beside the simulation of the same span."""

    delivered: Table
    simulated: Table
    tracking: dict[str, Tracking]
    excursions: dict[str, Excursion]
    rounds: Rounds


def run_bench(
    site: Site,
    design: Design,
    ems: str,
    timing: Timing,
    faults: Sequence[Fault] = (),
    *,
    legacy: bool = False,
) -> BenchRun:
    """Run the whole of a site's series through Modbus, and simulate the same without faults."""
    with EmsClient(ems) as client:
        replies = client.simulate(SimulateRequest(study=site.study, design=design))
        simulated = join(from_schedule(reply.schedule) for reply in replies)
    demand_kw = site.roles(site.series, design).on(ELECTRICITY).demand_kw
    record, rounds = DeliveryLog(_SLACK * max(float(np.max(demand_kw)), 1.0)), Rounds()
    cuts = [one for one in faults if one.device == EMS and EMS not in {a.name for a in site.assets}]
    with Plant(site, design, faults=faults, legacy=legacy, witness=record.witness) as plant:
        settings = gateway_config(plant) | {
            "study": site.study,
            "ems": ems,
            "period_seconds": timing.period_seconds,
            "deadline_seconds": timing.deadline_seconds,
            "timeout_seconds": timing.deadline_seconds,
        }
        if not is_prompt(timing.period_seconds):
            settings["valid_seconds"] = timing.period_seconds
            settings["max_age_seconds"] = timing.period_seconds / 2
        config = read_config(settings)
        with Gateway(config, write=True, lockstep=True, ends_with_series=True) as gateway:
            for skipped in _keep_time(plant, timing):
                is_cut = any(cut.holds_at(plant.seconds) for cut in cuts)
                cycle = gateway.cycle(plant.now, ask=not is_cut)
                record.command(cycle.response)
                rounds.add(cycle, math.inf if is_cut else timing.deadline_seconds)
                rounds.missed_deadlines += skipped
    tracking = {
        asset.name: record.tracking[asset.name] for asset in site.assets if asset.quantities
    }
    # Ancillary services are no flows that a device could report: they follow from the flows.
    delivered = record.table(site.columns)
    for asset in site.assets:
        delivered |= asset.ancillary(delivered, site.series)
    return BenchRun(delivered, simulated, tracking, record.excursions, rounds)


def _keep_time(plant: Plant, timing: Timing) -> Iterator[int]:
    """Yield as each round falls due, with the number that an overrun has cost since the last."""
    calendar, period = plant.site.calendar, timing.period_seconds
    end = calendar.steps * calendar.step_seconds
    count = math.ceil(end / period - 1e-9)
    # The plant is held for the first round, which also finds the devices.
    yield 0
    if timing.speed is None:
        for due in range(1, count):
            plant.run_until(due * period)
            yield 0
    else:
        with plant.paced(timing.speed, end) as clock:
            done = 0
            while done + 1 < count:
                time.sleep(max((done + 1) * period - clock(), 0) / timing.speed)
                due = min(max(math.floor(clock() / period), done + 1), count - 1)
                plant.run_until(max(min(clock(), end - period / 2), due * period))
                yield due - done - 1
                done = due
    plant.run_until(end)
