"""The rules, step by step. This runs as it is or compiled by Numba, with the same result."""

from collections.abc import MutableSequence, Sequence
from math import ceil, inf

from gridloop.ems.rules.records import GENERATOR, HEATER, Bus, Source, Store
from gridloop.model.series import Array

Sources = Sequence[Source]
Stores = Sequence[Store]
Order = MutableSequence[int]

# The rows of the arrays that `run` takes and fills.
COST, AVAILABLE, HEAT_PER_KWH = 0, 1, 2
DEMAND, HEAT_DEMAND, RENEWABLE, EXPORT_LIMIT = 0, 1, 2, 3
SHED, UNUSED, DUMPED, EXPORTED = 0, 1, 2, 3

_NOTHING_KW = 1e-9
_HALVINGS = 36


def run(
    sources: Sources,
    stores: Stores,
    buses: Sequence[Bus],
    order: Order,
    offers: Array,
    store_kw: Array,
    site: Array,
    units_on: Array,
    source_kw: Array,
    store_out: Array,
    bus_out: Array,
) -> None:
    """Dispatch every step. Time is each array's last axis, and `units_on` starts with the past."""
    electric, heat = buses[0], buses[-1]
    steps = site.shape[1]
    for step in range(steps):
        now = units_on.shape[1] - steps + step
        for index, source in enumerate(sources):
            source.cost = offers[COST, index, step]
            source.available_kw = offers[AVAILABLE, index, step]
            source.heat_per_kwh = offers[HEAT_PER_KWH, index, step]
            find_unit_range(source, units_on, index, now)
        for index, store in enumerate(stores):
            store.power_kw = store_kw[index, step]
            find_power_range(store, electric.step_hours)
        heat.demand_kw = site[HEAT_DEMAND, step]
        electric.demand_kw, electric.free_kw = site[DEMAND, step], site[RENEWABLE, step]
        electric.export_limit_kw = site[EXPORT_LIMIT, step]

        rank(sources, order)
        supply_electricity(sources, stores, electric, order, site[DEMAND, step])
        if len(buses) > 1:
            supply_heat(sources, stores, electric, heat, order)

        for index, source in enumerate(sources):
            if not source.committed:
                source.on = ceil(source.kw / source.unit_kw - 1e-12)
            units_on[index, now] = source.was_on = source.on
            source_kw[index, step] = source.was_kw = source.kw
        for index, store in enumerate(stores):
            store.stored_kwh = level_after(store, electric.step_hours)
            store_out[0, index, step] = store.kw
            store_out[1, index, step] = store.floor_kwh + store.stored_kwh
        for index, bus in enumerate(buses):
            bus_out[SHED, index, step], bus_out[UNUSED, index, step] = bus.shed_kw, bus.unused_kw
            bus_out[DUMPED, index, step] = bus.dumped_kw
            bus_out[EXPORTED, index, step] = bus.exported_kw


def rank(sources: Sources, order: Order) -> None:
    """Sort by cost and then by place in the study. The last step's order is nearly right."""
    for end in range(1, len(order)):
        for place in range(end, 0, -1):
            early, late = order[place - 1], order[place]
            if (sources[early].cost, early) <= (sources[late].cost, late):
                break
            order[place - 1], order[place] = late, early


def output_range(source: Source, on: int) -> tuple[float, float]:
    """The least and most that a source can give with so many units on."""
    if not source.committed:
        return 0.0, source.available_kw
    unit, least = source.unit_kw, source.min_load
    started, stopped = max(on - source.was_on, 0), max(source.was_on - on, 0)
    steady, jump = source.ramp * (on - started), max(source.ramp, least)
    low = max(unit * least * on, source.was_kw - unit * (steady + jump * stopped - least * started))
    high = min(unit * on, source.was_kw + unit * (steady + jump * started - least * stopped))
    return low, min(high, source.available_kw)


def find_unit_range(source: Source, units_on: Array, index: int, now: int) -> None:
    """Find how many units may run. An outage overrides minimum up time and ramp."""
    source.least_on = source.most_on = source.units
    if not source.committed:
        return
    starting = resting = 0
    for age in range(1, max(source.up_steps, source.down_steps)):
        change = int(units_on[index, now - age] - units_on[index, now - age - 1])
        starting += max(change, 0) * (age < source.up_steps)
        resting += max(-change, 0) * (age < source.down_steps)
    most = min(source.units - resting, ceil(source.available_kw / source.unit_kw - 1e-6))
    if most * source.unit_kw * source.min_load > source.available_kw + _NOTHING_KW:
        most -= 1
    least = min(starting, source.was_on)
    while least < source.was_on:
        low, high = output_range(source, least)
        if low <= high + _NOTHING_KW:
            break
        least += 1
    source.most_on = max(most, 0)
    source.least_on = min(max(least, source.running), source.most_on)


def find_power_range(store: Store, hours: float) -> None:
    """A store that was measured below its band can give less than nothing: it wants a charge."""
    left = energy_left(store)
    per_kwh = store.discharge_efficiency if left > 0 else 1 / store.charge_efficiency
    store.can_give_kw = max(min(store.power_kw, left * per_kwh / hours), -store.power_kw)
    room = max(store.room_kwh - left, 0.0)
    store.can_take_kw = min(store.power_kw, room / (store.charge_efficiency * hours))


def energy_left(store: Store) -> float:
    return min(store.stored_kwh, store.stored_kwh * store.kept)


def level_after(store: Store, hours: float) -> float:
    left = energy_left(store)
    if store.kw > 0:
        return max(left - hours * store.kw / store.discharge_efficiency, 0.0)
    return left - hours * store.kw * store.charge_efficiency


def commit(sources: Sources, bus: Bus, order: Order, wanted_kw: float) -> float:
    """Start units, cheapest first, until they can give what is wanted. Return what they must."""
    for source in sources:
        if source.bus == bus.number:
            stays_on = bus.keeps_charging and source.kind == GENERATOR
            source.on = max(source.least_on, min(source.was_on * stays_on, source.most_on))
            source.kw = min(output_range(source, source.on))
            wanted_kw -= source.kw
    forced_kw = 0.0
    for index in order:
        source = sources[index]
        if source.bus == bus.number:
            low, high = output_range(source, source.on)
            while high - source.kw < wanted_kw - _NOTHING_KW and source.on < source.most_on:
                source.on += 1
                low, high = output_range(source, source.on)
            wanted_kw -= high - source.kw
            source.kw = min(low, high)
            forced_kw += source.kw
    return forced_kw


def raise_output(sources: Sources, bus: Bus, order: Order, kw: float, charging: bool) -> float:
    """Share out more output, cheapest first, and return what is left over.

    To charge, only generators take part, and only those that run anyway.
    """
    for index in order:
        source = sources[index]
        runs = source.kw > 0 or source.on * source.committed > 0
        runs = runs or (bus.keeps_charging and source.was_on > 0)
        if source.bus == bus.number and (not charging or (runs and source.kind == GENERATOR)):
            more = min(kw, output_range(source, source.on)[1] - source.kw)
            if more > _NOTHING_KW:
                source.kw += more
                kw -= more
    return kw


def balance(sources: Sources, stores: Stores, bus: Bus, order: Order) -> None:
    """Serve a bus from free supply, then stores, then sources by cost, and shed the rest."""
    can_give = can_take = wanted = level = capacity = 0.0
    for store in stores:
        if store.bus == bus.number:
            can_give, can_take = can_give + store.can_give_kw, can_take + store.can_take_kw
            wanted -= min(store.can_give_kw, 0.0)
            level += store.floor_kwh + store.stored_kwh
            capacity += store.floor_kwh + store.room_kwh
    bus.keeps_charging = bus.cycle_charging and level < (bus.charge_to_soc - 1e-9) * capacity

    short = bus.demand_kw - bus.free_kw
    short -= commit(sources, bus, order, short - can_give)
    chargeable = can_take if bus.cycle_charging else min(can_take, bus.free_kw)
    from_stores = min(max(short, -chargeable), can_give)
    short -= from_stores
    bus.shed_kw = raise_output(sources, bus, order, max(short, 0.0), False)
    # No load is shed to bring a store back into its band.
    forgone = min(bus.shed_kw, wanted)
    bus.shed_kw, from_stores = bus.shed_kw - forgone, from_stores + forgone
    if bus.shed_kw <= _NOTHING_KW:
        bus.shed_kw = 0.0
    if bus.cycle_charging:
        from_stores = raise_output(sources, bus, order, from_stores + can_take, True) - can_take

    surplus = max(-short, 0.0)
    bus.exported_kw = min(surplus, bus.export_limit_kw)
    bus.unused_kw = min(surplus - bus.exported_kw, bus.free_kw)
    bus.dumped_kw = surplus - bus.exported_kw - bus.unused_kw
    share_among_stores(stores, bus, from_stores, 1 - forgone / wanted if wanted else 0.0)


def share_among_stores(stores: Stores, bus: Bus, kw: float, granted: float) -> None:
    """Those below their band get the `granted` share of what they want. Then each in turn."""
    for store in stores:
        if store.bus == bus.number:
            store.kw = granted * min(store.can_give_kw, 0.0)
            kw -= store.kw
    for store in stores:
        if store.bus == bus.number:
            most = max(store.can_give_kw, store.kw)
            more = max(min(kw, most - store.kw), -store.can_take_kw - store.kw)
            store.kw, kw = store.kw + more, kw - more


def missing_reserve_kw(sources: Sources, stores: Stores, bus: Bus, load_kw: float) -> float:
    missing = bus.reserve_load_share * load_kw - bus.exported_kw
    missing += bus.reserve_renewable_share * (bus.free_kw - bus.unused_kw)
    for source in sources:
        if source.bus == bus.number:
            running_kw = source.on * source.unit_kw if source.committed else inf
            missing -= min(running_kw, source.available_kw) - source.kw
    for store in stores:
        if store.bus == bus.number:
            lasting = level_after(store, bus.step_hours) * store.discharge_efficiency
            missing -= min(store.power_kw - store.kw, max(lasting, 0.0) / bus.reserve_hours)
    return missing


def supply_electricity(
    sources: Sources, stores: Stores, bus: Bus, order: Order, load_kw: float
) -> None:
    """Balance the bus, and start one more unit for as long as reserve is missing."""
    balance(sources, stores, bus, order)
    if bus.reserve_load_share + bus.reserve_renewable_share == 0:
        return
    for index in order:
        source = sources[index]
        while source.bus == bus.number and source.on < source.most_on:
            if missing_reserve_kw(sources, stores, bus, load_kw) <= _NOTHING_KW:
                return
            for other in sources:
                if other.bus == bus.number:
                    other.least_on = other.on
            source.least_on += 1
            balance(sources, stores, bus, order)


def recovered_heat_kw(sources: Sources) -> float:
    total = 0.0
    for source in sources:
        if source.kind == GENERATOR:
            total += source.kw * source.heat_per_kwh if source.heat_per_kwh else 0.0
    return total


def offer_heaters(sources: Sources, stores: Stores, electric: Bus) -> None:
    """Heaters get wasted electricity free, and what is left to spare at its cheapest price."""
    free_kw, price = electric.unused_kw + electric.dumped_kw, inf
    spare_kw = electric.free_kw - electric.demand_kw - free_kw
    for store in stores:
        spare_kw += store.can_give_kw * (store.bus == electric.number)
    for source in sources:
        if source.bus == electric.number:
            most_kw = output_range(source, source.most_on)[1]
            spare_kw += most_kw
            price = min(price, source.cost if source.kw < most_kw else inf)
    for source in sources:
        if source.kind == HEATER:
            source.free_kw = min(source.available_kw, free_kw * source.heat_per_kwh)
            free_kw -= source.free_kw / source.heat_per_kwh
            left_kw = source.available_kw - source.free_kw
            source.available_kw = min(left_kw, max(spare_kw, 0.0) * source.heat_per_kwh)
            spare_kw -= source.available_kw / source.heat_per_kwh
            source.cost += price / source.heat_per_kwh


def supply_heat(sources: Sources, stores: Stores, electric: Bus, heat: Bus, order: Order) -> None:
    """Serve heat once electricity is settled. If heaters run, settle both again around them."""
    offer_heaters(sources, stores, electric)
    rank(sources, order)
    heat.free_kw = recovered_heat_kw(sources)
    for source in sources:
        heat.free_kw += source.free_kw
    balance(sources, stores, heat, order)

    made_kw = 0.0
    for source in sources:
        if source.kind == HEATER:
            needless = min(source.free_kw, heat.unused_kw)
            heat.unused_kw -= needless
            source.free_kw += source.kw - needless
            source.available_kw = 0.0
            made_kw += source.free_kw
    share = settle_heaters(sources, stores, electric, heat, order) if made_kw > 0 else 0.0
    for source in sources:
        if source.kind == HEATER:
            source.kw = share * source.free_kw
    heat.dumped_kw += heat.unused_kw


def settle_heaters(
    sources: Sources, stores: Stores, electric: Bus, heat: Bus, order: Order
) -> float:
    """Settle both buses around the heaters, and return the share of their plan that is kept.

    Their draw raises CHP heat, and a boiler has a minimum load, so the whole plan can be too much.
    They are turned down until no heat is vented, unless that would shed heat.
    """
    load_kw = electric.demand_kw
    if not vents_at(sources, stores, electric, heat, order, load_kw, 1.0):
        return 1.0
    low, high, most_shed_kw = 0.0, 1.0, heat.shed_kw + _NOTHING_KW
    vents_anyway = vents_at(sources, stores, electric, heat, order, load_kw, 0.0)
    if vents_anyway and heat.shed_kw <= most_shed_kw:
        return 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if vents_at(sources, stores, electric, heat, order, load_kw, middle):
            high = middle
        else:
            low = middle
    vents_at(sources, stores, electric, heat, order, load_kw, low)
    if heat.shed_kw <= most_shed_kw:
        return low
    vents_at(sources, stores, electric, heat, order, load_kw, high)
    return high


def vents_at(
    sources: Sources,
    stores: Stores,
    electric: Bus,
    heat: Bus,
    order: Order,
    load_kw: float,
    share: float,
) -> bool:
    """Settle both buses with the heaters at a share of their plan. Say whether heat is vented."""
    electric.demand_kw, made_kw = load_kw, 0.0
    for source in sources:
        if source.kind == HEATER:
            made_kw += share * source.free_kw
            electric.demand_kw += share * source.free_kw / source.heat_per_kwh
    supply_electricity(sources, stores, electric, order, load_kw)
    heat.free_kw = recovered_heat_kw(sources) + made_kw
    balance(sources, stores, heat, order)
    return heat.unused_kw + heat.dumped_kw > _NOTHING_KW
