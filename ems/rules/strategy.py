"""Put a site's roles to the rules' kernel, and read its answer back as setpoints."""

from collections.abc import Mapping

import numpy as np

from gridloop.ems import settings
from gridloop.ems.decision import Decision, LiveStep
from gridloop.ems.rules import compiled, kernel
from gridloop.ems.rules.deferral import Deferral
from gridloop.ems.rules.prices import marginal_prices
from gridloop.ems.rules.records import NO_BUS, BusRecord, SourceRecord, StoreRecord
from gridloop.ems.work import Work
from gridloop.model.assets.roles import Converter, Roles, SharedLimit, Store, Supply
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.clipping import clipped, potential_kw
from gridloop.model.field_ranges import LARGEST
from gridloop.model.schedule import Table, length
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1 import study_pb2
from gridloop.v1.ems_pb2 import State

# Each carrier's place among the buses.
_Numbers = Mapping[str, int]


def dispatch_by_rule(
    site: Site, design: Design, state: State, inputs: Table, live: LiveStep | None
) -> Decision:
    """Cycle charging where the study asks for it, and otherwise load following."""
    return dispatch_roles(site, site.roles(inputs, design, state), inputs, live)


def dispatch_roles(site: Site, whole: Roles, inputs: Table, live: LiveStep | None) -> Decision:
    steps, share = length(inputs), live.share if live else 1.0
    roles = clipped(whole)
    numbers = {carrier: number for number, carrier in enumerate(site.carriers)}
    sources = _sources(roles)
    # Stores that wear least are used first.
    stores = sorted(roles.stores, key=lambda store: store.cost_per_kwh)
    deferral = Deferral(roles, steps)

    recent = [
        one.units.recent if isinstance(one, Supply) and one.units else (0,) for one in sources
    ]
    memory = max(map(len, recent), default=0)
    units_on = np.zeros((len(sources), memory + steps))
    for row, past in zip(units_on, recent, strict=True):
        row[memory - len(past) : memory] = past
    source_kw = np.empty((len(sources), steps))
    store_out, bus_out = np.empty((4, len(stores), steps)), np.empty((4, len(numbers), steps))
    compiled.run(
        [_source_record(one, numbers, live.running if live else {}) for one in sources],
        [_store_record(store.name, whole, numbers, share) for store in stores],
        deferral.records(numbers),
        [_bus_record(site, carrier, number, share) for carrier, number in numbers.items()],
        _offers(sources, settings.carbon_price_per_kg(site), steps),
        _store_inputs(stores, whole, steps),
        deferral.inputs,
        _bus_inputs(roles, numbers, steps),
        units_on,
        source_kw,
        store_out,
        deferral.outputs,
        bus_out,
    )

    table = _share_out(deferral.urgent(roles), numbers, bus_out)
    for source, kw, on in zip(sources, source_kw, units_on, strict=True):
        table[source.key("kw")] = kw
        if isinstance(source, Supply) and source.units:
            table[source.key("units_on")] = on[memory:]
        elif isinstance(source, Supply) and source.export:
            kw -= bus_out[kernel.EXPORTED, numbers[source.carrier]]
    for index, store in enumerate(stores):
        table[store.key("kw")], table[store.key("kwh")] = store_out[:2, index]
    # What an inverter clips or a charger cannot deliver says nothing of the bus, so it comes after.
    prices = marginal_prices(site, roles, table) if live else {}
    deferral.complete(table)
    at_bus = {store.name: store_out[2:, index] for index, store in enumerate(stores)}
    for limit in whole.shared_limits:
        _behind_inverter(table, whole, limit, *at_bus.get(limit.store, np.zeros((2, steps))))
    for asset in site.assets:
        table |= asset.ancillary(table, inputs)
    return Decision(table, Work(steps), marginal_prices=prices)


def _sources(roles: Roles) -> list[Supply | Converter]:
    """In the order that breaks ties of cost: the site's own plant before a grid."""
    own = [supply for supply in roles.dispatchable if not supply.export]
    return [*own, *roles.converters, *(supply for supply in roles.supplies if supply.export)]


def _offers(sources: list[Supply | Converter], carbon_price_per_kg: float, steps: int) -> Array:
    offers = np.empty((3, len(sources), steps))
    for index, source in enumerate(sources):
        offer = offers[:, index]
        np.minimum(source.kw, LARGEST, out=offer[kernel.AVAILABLE])
        if isinstance(source, Converter):
            offer[kernel.COST], offer[kernel.EFFICIENCY] = source.cost_per_kwh, source.efficiency
        else:
            offer[kernel.COST] = source.cost_with_carbon(carbon_price_per_kg)
            offer[kernel.EFFICIENCY] = 1.0
    return offers


def _source_record(
    source: Supply | Converter, numbers: _Numbers, running: Mapping[str, int]
) -> SourceRecord:
    record = SourceRecord(numbers[source.carrier], LARGEST)
    if isinstance(source, Converter):
        record.input_bus = numbers[source.source]
        sides = [(numbers[carrier], per_kwh) for carrier, per_kwh in source.side_flows.items()]
        first, second, *_ = *sides, (NO_BUS, 0.0), (NO_BUS, 0.0)
        record.side_bus, record.side_per_kwh = first
        record.other_side_bus, record.other_side_per_kwh = second
        return record
    record.coproduct_bus = numbers.get(source.coproduct, NO_BUS)
    record.coproduct_per_kwh = source.coproduct_per_kwh
    if units := source.units:
        record.has_units, record.committed = True, units.is_committable
        record.units, record.unit_kw = units.count, units.unit_kw
        record.min_load, record.ramp = units.min_load, units.ramp
        record.up_steps, record.down_steps = units.up_steps, units.down_steps
        record.was_on, record.was_kw = units.recent[-1], units.last_kw
        record.running = running.get(source.name, 0)
    return record


def _store_record(name: str, whole: Roles, numbers: _Numbers, share: float) -> StoreRecord:
    store = next(one for one in whole.stores if one.name == name)
    inverters = (one.efficiency for one in whole.shared_limits if one.store == name)
    return StoreRecord(
        bus=numbers[store.carrier],
        floor_kwh=store.floor_kwh,
        room_kwh=store.room_kwh,
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        kept=store.retention**share,
        stored_kwh=store.level_kwh - store.floor_kwh,
        capacity_kwh=store.capacity_kwh,
        may_import=store.may_import,
        inverter_efficiency=next(inverters, 1.0),
    )


def _store_inputs(stores: list[Store], whole: Roles, steps: int) -> Array:
    """The `whole` roles are those before any shared limit has clipped them."""
    charge_kw = {store.name: store.charge_kw for store in whole.stores}
    rows = np.zeros((6, len(stores), steps))
    for index, store in enumerate(stores):
        rows[kernel.RECTIFIER, index] = LARGEST
        for limit in (one for one in whole.shared_limits if one.store == store.name):
            coupled_kw = rows[kernel.COUPLED, index] = potential_kw(whole, limit)
            rows[kernel.CLIPPED, index] = np.maximum(coupled_kw - limit.kw, 0)
            rows[kernel.RECTIFIER, index] = limit.kw
        rows[kernel.CHARGE, index] = charge_kw[store.name]
        rows[kernel.DISCHARGE, index] = store.discharge_kw
        rows[kernel.BACKUP, index] = store.backup_kwh
    return rows


def _bus_record(site: Site, carrier: str, number: int, share: float) -> BusRecord:
    ems, reserve = site.study.ems, site.study.reserve
    cycling = ems.strategy == study_pb2.STRATEGY_CYCLE_CHARGING
    record = BusRecord(number, share * site.calendar.step_hours, cycling, ems.charge_to_soc)
    if carrier == ELECTRICITY:
        record.reserve_load_share = reserve.load_share
        record.reserve_renewable_share = reserve.renewable_share
        record.reserve_hours = reserve.storage_hours or 1.0
    return record


def _bus_inputs(roles: Roles, numbers: _Numbers, steps: int) -> Array:
    rows = np.zeros((3, len(numbers), steps))
    for demand in (one for one in roles.demands if not one.deadline):
        rows[kernel.LOAD, numbers[demand.carrier]] += demand.connected_kw
    for supply in roles.supplies:
        if supply.is_variable:
            rows[kernel.VARIABLE, numbers[supply.carrier]] += supply.kw
        elif export := supply.export:
            pays = np.greater_equal(export.price_per_kwh, 0)
            rows[kernel.EXPORT_LIMIT, numbers[supply.carrier]] = export.kw * pays
    return rows


def _share_out(roles: Roles, numbers: _Numbers, bus_out: Array) -> Table:
    """Shed the loads that lose least, and curtail the supplies that cost most to run."""
    table = {f"{one}.dumped_kw": bus_out[kernel.DUMPED, number] for one, number in numbers.items()}
    for demand in sorted(roles.demands, key=lambda demand: demand.unserved_cost_per_kwh):
        shed = bus_out[kernel.SHED, numbers[demand.carrier]]
        own = np.minimum(demand.connected_kw, shed)
        unserved = table[demand.key("unserved_kw")] = own + demand.disconnected_kw
        table[demand.key("served_kw")] = demand.kw - unserved
        shed -= own
    for supply in sorted(roles.variable, key=lambda one: float(np.mean(one.cost_per_kwh)))[::-1]:
        unused = bus_out[kernel.UNUSED, numbers[supply.carrier]]
        curtailed = table[supply.key("curtailed_kw")] = np.minimum(supply.kw, unused)
        table[supply.key("kw")] = supply.kw - curtailed
        unused -= curtailed
    return table


def _behind_inverter(
    table: Table, whole: Roles, limit: SharedLimit, captured_kw: Array, store_kw: Array
) -> None:
    """Restate supplies on the DC side, with what the store took of them. The rest is curtailed.

    `store_kw` is the store's power as it counts at the bus, with the clipped power that it took.
    """
    supplies = [one for one in whole.supplies if one.name in limit.supplies]
    passed_kw = sum(table[one.key("kw")] for one in supplies)
    given_kw = limit.behind(passed_kw + captured_kw + store_kw)
    more_kw = given_kw - table.get(f"{limit.store}.kw", 0.0) - passed_kw
    for supply in supplies:
        own_kw = table[supply.key("kw")]
        kw = table[supply.key("kw")] = np.clip(own_kw + more_kw, 0, supply.kw)
        table[supply.key("curtailed_kw")], more_kw = supply.kw - kw, more_kw - (kw - own_kw)
