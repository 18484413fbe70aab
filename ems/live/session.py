"""One control stream, from its opening to its last reading."""

from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

import numpy as np

from gridloop.ems.controller import Controller
from gridloop.ems.decision import Decision, LiveStep
from gridloop.ems.live import progress
from gridloop.ems.live.clock import Clock
from gridloop.ems.live.deadline import DeadlineDispatcher
from gridloop.ems.live.overrides import OverrideReader
from gridloop.ems.live.telemetry import CleanedReadings, Telemetry
from gridloop.ems.readings import state_problems, step_limit, with_outages
from gridloop.ems.warnings import warnings_for
from gridloop.ems.work import Work
from gridloop.model import schedule
from gridloop.model.field_ranges import LARGEST, fill_defaults, rule_problems
from gridloop.model.problems import Problem, StudyError, raise_any
from gridloop.model.site import Site
from gridloop.model.tariff.meter import meter_at
from gridloop.model.validation.size_limits import live_problems
from gridloop.v1 import control_pb2
from gridloop.v1.control_pb2 import Checkpoint, ControlRequest, ControlResponse, Opening, Reading


class Stream:
    """Answers each request of a stream in turn. Only a bad opening raises StudyError."""

    def __init__(self) -> None:
        self._session: _Session | None = None

    def answer(self, request: ControlRequest) -> tuple[ControlResponse, Work]:
        if request.HasField("reading") and self._session:
            return self._session.answer(request.reading)
        if not request.HasField("opening") or self._session:
            raise StudyError([Problem("opening", "must be the first message, and only the first")])
        self._session = _Session(request.opening)
        return ControlResponse(warnings=self._session.warnings), Work()

    def close(self) -> None:
        if self._session:
            self._session.dispatcher.close()


class _Session:
    def __init__(self, opening: Opening) -> None:
        site = _live_site(opening)
        design, terms = site.design(opening.design, within="opening"), _terms(opening)
        self.warnings = list(warnings_for(site, design))
        self._controller = Controller(site, design)
        self._deadline_seconds = terms.deadline_seconds
        self._clock = Clock(
            int(site.calendar.start.timestamp()),
            site.calendar.step_seconds,
            terms.valid_seconds or None,
        )
        self._memory = Checkpoint()
        self._memory.CopyFrom(opening.resume)
        raise_any(self._checkpoint_problems())
        self._telemetry = Telemetry(site, design, self._clock, terms.max_age_seconds)
        self._overrides = OverrideReader(site, design, self._clock)
        self._last: ControlResponse | None = None
        self.dispatcher = DeadlineDispatcher(self._controller)
        self._controller.warm_up()

    def _checkpoint_problems(self) -> Iterator[Problem]:
        memory, site, path = self._memory, self._controller.site, "opening.resume"
        yield from state_problems(site, self._controller.design, memory.state, f"{path}.state")
        wanted = {*site.columns, *site.inputs}
        numbers = [*memory.holding.values(), *memory.means.values(), memory.mean_seconds]
        numbers += [sample.value for sample in memory.samples.values()]
        # A measurement that was never good is from minus infinity.
        numbers += [max(sample.at_seconds, 0.0) for sample in memory.samples.values()]
        for timed in memory.forecast.values():
            numbers += timed.series.values or [np.nan]
        is_whole = all(not part or set(part) == wanted for part in (memory.holding, memory.means))
        is_timely = self._clock.step(self._clock.seconds(memory.time)) == memory.state.step
        if not is_whole or (memory.holding and not is_timely) or memory.mean_seconds < 0:
            yield Problem(path, "is not from this study; open without it to start afresh")
        elif not all(abs(number) <= LARGEST for number in numbers):
            yield Problem(path, "is damaged; open without it to start afresh")

    def answer(self, reading: Reading) -> tuple[ControlResponse, Work]:
        began, clock = monotonic(), self._clock
        # A message frees nothing until it is dropped whole, so one kept for ever would only grow.
        memory = self._memory = Checkpoint.FromString(self._memory.SerializeToString())
        now = clock.seconds(reading.time)
        if objection := self._objection(reading, now):
            response = ControlResponse(checkpoint=memory)
            if self._last:
                response.CopyFrom(self._last)
            response.warnings[:] = [f"Reading {reading.sequence} {objection}. It was ignored."]
            return response, Work()

        new, warnings = self._telemetry.take(reading, memory)
        progress.move_on(self._controller, clock, memory, now, new)
        memory.sequence = reading.sequence
        cleaned = self._telemetry.cleaned(memory, now)
        holds = self._overrides.holds(reading.overrides, now, cleaned)
        state = progress.state_now(self._controller, clock, memory)
        # A level that was never measured starts from the backup, which a hold may lift.
        for store in self._controller.stores if holds else ():
            state.stored_kwh.setdefault(store.name, store.level_kwh)
        decision, reason = self.dispatcher.decide(
            state,
            {key: np.array([value]) for key, value in cleaned.present.items()},
            replace(self._live_step(cleaned, now), holds=holds),
            began,
            self._deadline_seconds,
        )
        response = self._last = ControlResponse(
            sequence=reading.sequence,
            expires=clock.timestamp(now + (clock.lifetime(now) if decision else 0)),
            quality=control_pb2.QUALITY_FALLBACK,
            reason=reason,
            warnings=warnings + cleaned.warnings,
        )
        if decision:
            self._adopt(decision, cleaned, response)
        response.checkpoint.CopyFrom(memory)
        grid, state = self._controller.site.grid, memory.state
        for charge in grid.demand_charges if grid else ():
            meter = meter_at(charge, state.peaks.get(charge.name), state.step)
            response.billing_peak_kw[charge.name] = meter.billed_kw
        return response, decision.work if decision else Work(fallbacks=1)

    def _objection(self, reading: Reading, now: float) -> str | None:
        memory, site = self._memory, self._controller.site
        if not reading.HasField("time"):
            return "has no time"
        if now < 0:
            return f"is from before the study's time.start, {site.calendar.start.isoformat()}"
        if self._clock.step(now) >= step_limit(site):
            return "is from after the study's end"
        # A stream that resumes has no reply to repeat, so it decides the last reading again.
        if reading.sequence == memory.sequence and self._last:
            return "is a repeat"
        is_older = memory.HasField("time") and now < self._clock.seconds(memory.time) - 1e-6
        return "is out of order" if is_older or reading.sequence < memory.sequence else None

    def _live_step(self, cleaned: CleanedReadings, now: float) -> LiveStep:
        holding, supplies = self._memory.holding, self._controller.site.nameplate.supplies
        return LiveStep(
            forecast=cleaned.ahead,
            wants_plan=True,
            share=self._clock.span(now) / self._clock.step_seconds,
            running={
                one.name: int(holding[one.key("units_on")])
                for one in supplies
                if holding and one.units
            },
        )

    def _adopt(
        self, decision: Decision, cleaned: CleanedReadings, response: ControlResponse
    ) -> None:
        schedule.fill_setpoints(response.setpoints, response.dumped_kw, decision.table)
        schedule.fill_schedule(response.plan, decision.plan or decision.table)
        response.marginal_price_per_kwh.update(decision.marginal_prices)
        if decision.shortcut:
            response.quality = control_pb2.QUALITY_TIME_LIMITED
            response.reason = f"{decision.shortcut} to meet the deadline"
        elif not response.reason:
            response.quality = control_pb2.QUALITY_OPTIMAL
        self._memory.holding.update(cleaned.present)
        self._memory.holding.update({key: kw[0] for key, kw in decision.table.items()})
        decision.keep_prices(self._memory.state)


def _live_site(opening: Opening) -> Site:
    """The study's site, on which anything may trip and time may go on for ever."""
    site = Site.from_study(opening.study, within="opening.study")
    study = with_outages(site.study, [asset.key("available") for asset in site.assets])
    endless = not opening.ends_with_series
    calendar = replace(site.calendar, day_weights=(), endless=endless)
    raise_any(live_problems(study, calendar, "opening.study"))
    return Site.of(study, calendar)


def _terms(opening: Opening) -> Opening:
    """The opening's own numbers, checked and with their defaults."""
    given = {field.name: value for field, value in opening.ListFields() if not field.message_type}
    terms = Opening(**given)
    raise_any(rule_problems(terms, "opening"))
    fill_defaults(terms)
    return terms
