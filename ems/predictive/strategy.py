"""Model predictive control: minimise a window's cost plus the expected cost to go after it."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.merit_order import merit_orders
from gridloop.ems.decision import Decision, LiveStep
from gridloop.ems.forecast import history
from gridloop.ems.forecast.windows import look_ahead
from gridloop.ems.predictive import costs, readout, shedding
from gridloop.ems.predictive.branching import NOTHING_KW, Answer
from gridloop.ems.predictive.holds import write_holds
from gridloop.ems.predictive.horizon import Batch, Horizon
from gridloop.ems.predictive.peaks import write_meter
from gridloop.ems.predictive.valuation import Valuation, Valuer
from gridloop.ems.predictive.window import shape_of
from gridloop.ems.usage.peak_terms import behind_the_meter
from gridloop.ems.usage.prices import UsagePrices
from gridloop.ems.work import Work
from gridloop.model.accounts import Account
from gridloop.model.assets.backup import is_islanded
from gridloop.model.assets.roles import Roles
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.fuel_tanks import fuel_tanks, ration_fuel
from gridloop.model.lp.program import Program
from gridloop.model.schedule import Table, length, rows
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State

# A start has to pay for itself over about so many hours.
_START_HOURS = 6.0
_OFTEN = 0.1


class Predictive:
    """The predictive strategy. It keeps warm models, but decides from its arguments alone."""

    def __init__(self, site: Site, design: Design, shadow_price_per_tonne: float) -> None:
        self._site, self._design = site, design
        self._usage = UsagePrices(site, design, shadow_price_per_tonne)
        self._price = costs.usual_price(site)
        self._valuer = Valuer(site, design, self._usage, self._price)
        self._tanks = fuel_tanks(site, design)
        roles = site.nameplate_of(design)
        self._short_width = _short_width(site, roles)
        # Nothing that one step does bears on another, so a forecast would change no setpoint.
        self._steps_stand_alone = self._short_width == 1 and not (
            self._usage or self._tanks or settings.visible_charges(site) or _stores(roles)
        )
        # By width.
        self._horizons: dict[int, Horizon] = {}

    def decide(self, state: State, measured: Table, live: LiveStep | None) -> Decision:
        """Dispatch the first of the measured steps, and as many more as one valuation serves."""
        valuation = self._valuer.value(state, measured, live)
        if stands_alone := self._steps_stand_alone and not live:
            valuation = replace(valuation, count=length(measured))
        measured, whole = rows(measured, 0, valuation.count), settings.horizon_steps(self._site)
        is_sure = valuation.outlook.is_certain and not _pays_to_resell(self._site, valuation)
        # The cost to go knows of no tank, and of no hold.
        is_trusted = is_sure or valuation.cost_to_go is None or _is_on_tanks(state, measured)
        width = whole if is_trusted or (live and live.holds) else min(self._short_width, whole)
        width = 1 if stands_alone else width
        ahead = (
            self._write(state, measured, valuation, whole, live)
            if live and live.wants_plan
            else None
        )
        if ahead and (width == whole or _interval_steps(self._site) == 1):
            batch = self._narrowed(ahead, width)
        else:
            batch = self._write(state, measured, valuation, width, live)
        horizon = self._horizon_for(batch)
        answers, seconds = [], []
        for answer in _answers(horizon, batch, live.hurry_at if live else inf):
            answers.append(answer)
            seconds.append(horizon.window.solve_seconds)
        if len(answers) < valuation.count:
            del self._horizons[width]
        applied = np.array([answer.values for answer in answers])
        decision = Decision(
            table=readout.setpoints(
                batch.program, applied.reshape(len(answers), 1, len(batch.program.columns))
            ),
            work=Work(len(answers), solve_seconds=np.array(seconds)),
            prices=valuation.prices,
        )
        if not live or not answers:
            return decision

        answer, plan = answers[0], {}
        if ahead is batch:
            plan = readout.plan(
                horizon.window, batch.program, answer, int(batch.forecast.within.sum())
            )
        elif ahead:
            plan = self._plan(ahead, answer)
        unpaid = live.share * (horizon.nudges + batch.penalties[:, 0])
        duals = readout.marginal_costs(
            self._site, horizon.window, horizon.branching, answer, unpaid
        )
        prices = {carrier: dual * self._price / live.share for carrier, dual in duals.items()}
        prices = readout.as_paid(self._site, prices, decision.table)
        hurried = "the search among units was cut short" if answer.hurried else ""
        hurried = "the last cost to go was used again" if valuation.is_stale else hurried
        return replace(decision, plan=plan, marginal_prices=prices, shortcut=hurried)

    def remember(self, state: State, table: Table, measured: Table) -> None:
        """Carry its own part of the state past steps that were carried out."""
        history.remember(self._site, state, measured)
        self._usage.remember(state, table, measured)

    def _write(
        self, state: State, measured: Table, valuation: Valuation, width: int, live: LiveStep | None
    ) -> Batch:
        site, design, carbon = self._site, self._design, settings.carbon_price_per_kg(self._site)
        given = live.forecast if live else {}
        # The cost to go is known at the ends of the meter's intervals, where a short window stops.
        block = _interval_steps(site) if width < settings.horizon_steps(site) else 1
        forecast = look_ahead(
            site, valuation.outlook, valuation.past, measured, state.step, width, given, block
        )
        sizes = live.released(design) if live else design
        program = Program(site.calendar.step_hours, forecast.values, sizes, state)
        if live:
            program.share, program.running = np.ones(forecast.steps.shape), live.running
            program.share[:, 0] = live.share
        site.write(program)
        unmet_kw = write_holds(site, program, live.holds, design) if live and live.holds else 0.0
        if _is_on_tanks(state, measured):
            dearest = max(one.unserved_cost_per_kwh for one in site.nameplate.demands)
            ration_fuel(program, self._tanks, dearest)
        self._usage.charge(program, valuation.prices, forecast.steps)
        meters = program.meters if settings.visible_charges(site) else []
        for meter in meters:
            kw = shedding.metered_kw(program, site.roles(forecast.values, design), meter, carbon)
            kw += unmet_kw
            write_meter(program, meter.charge, kw, forecast, valuation.terms[meter.charge.name])
        roles = self._usage.repriced(
            behind_the_meter(site, site.roles(measured, design)),
            valuation.prices,
            forecast.steps[:, 0],
        )
        buses = merit_orders(roles, site.carriers, forecast.count, carbon)
        net_kw = {carrier: bus.net_kw for carrier, bus in buses.items()}
        for terms in valuation.terms.values():
            net_kw[ELECTRICITY] = terms.shaved(net_kw[ELECTRICITY], forecast.steps[:, 0])
        return Batch(
            program,
            forecast,
            meters,
            valuation,
            costs.real_costs(site, program, forecast, self._price),
            shedding.protection(program, roles, buses, forecast.count) / self._price,
            net_kw,
        )

    def _narrowed(self, batch: Batch, width: int) -> Batch:
        """The first steps of a batch's windows, without writing its program again."""
        if width == batch.forecast.steps.shape[1]:
            return batch
        forecast = batch.forecast.narrowed(width, self._site.calendar)
        objective = costs.real_costs(self._site, batch.program, forecast, self._price)
        return replace(batch, forecast=forecast, objective=objective)

    def _horizon_for(self, batch: Batch) -> Horizon:
        width = batch.forecast.steps.shape[1]
        horizon = self._horizons.get(width)
        if horizon is None or horizon.window.shape != shape_of(batch.program):
            horizon = Horizon(batch, self._site.study.ems.commit_steps, self._price)
            self._horizons[width] = horizon
        return horizon

    def _plan(self, batch: Batch, answer: Answer) -> Table:
        """The whole horizon that follows the present step's setpoints, if the forecast holds."""
        horizon = self._horizon_for(batch)
        steps, window = next(horizon.steps(batch)), horizon.window
        pinned = tuple((one, kw, kw) for one, kw in zip(window.slot(0), answer.values, strict=True))
        return readout.plan(window, batch.program, Answer(answer.values, limits=pinned), steps)


def _stores(roles: Roles) -> bool:
    """Whether anything carries energy from one step to the next."""
    return any(one.room_kwh for one in roles.stores) or any(one.bank_kwh for one in roles.demands)


def _is_on_tanks(state: State, measured: Table) -> bool:
    return bool(state.fuel_units and np.ravel(is_islanded(measured))[0])


def _pays_to_resell(site: Site, valuation: Valuation) -> bool:
    """Whether export often pays more than import, so that a long window would do both at once."""
    grid = site.grid
    if not grid or not grid.rated_export_kw or grid.billing.sells_all:
        return False
    if not site.calendar.endless and site.calendar.steps <= settings.horizon_steps(site):
        return False
    buying, selling = grid.prices(valuation.outlook.expected)
    return bool(np.mean(selling > buying) > _OFTEN)


def _interval_steps(site: Site) -> int:
    return max((charge.interval_steps for charge in settings.visible_charges(site)), default=1)


def _short_width(site: Site, roles: Roles) -> int:
    """The fewest steps that hold whatever ties steps together, apart from stored energy.

    The rest is left to the cost to go, which unlike a window knows that the forecast may be wrong.
    """
    widths = [_interval_steps(site)]
    # The cost to go knows neither each deadline, nor the energy that an inverter will clip.
    if any(one.deadline for one in roles.demands) or any(one.store for one in roles.shared_limits):
        widths.append(settings.horizon_steps(site))
    for supply in roles.supplies:
        if not (units := supply.units) or not units.count:
            continue
        held_steps = max(units.up_steps, units.down_steps, ceil(1 / units.ramp))
        if units.start_cost or held_steps > 1:
            widths += [held_steps + 1, site.calendar.steps_in(_START_HOURS)]
            widths.append(site.study.ems.commit_steps)
    return max(widths)


def _answers(horizon: Horizon, batch: Batch, hurry_at: float) -> Iterator[Answer]:
    """Solve each step, stopping short if the solver fails or a unit trips."""
    window, branching = horizon.window, horizon.branching
    # These columns are positive where an outage breaks a machine's limits.
    entries = (one for one in batch.program.entries if one.account is Account.OVERRIDE_KWH)
    overrides = [window.index[name] for entry in entries for name, _ in entry.rate.terms]
    for steps_left in horizon.steps(batch):
        window.solve_seconds = 0.0
        if not window.solve():
            return
        answer: Answer | None = Answer(window.values())
        if answer and not branching.is_settled(answer.values):
            answer = branching.search(steps_left, hurry_at)
        if answer is None:
            return
        horizon.apply(answer.values)
        yield answer
        # A unit that trips owes no more running time, which only a fresh program knows.
        if overrides and any(answer.values[column] > NOTHING_KW for column in overrides):
            return
