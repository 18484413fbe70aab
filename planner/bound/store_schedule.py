"""The cheapest schedule of a store on a bus with a merit order, and its shadow prices."""

from typing import NamedTuple

import numpy as np

from gridloop.model.series import Array
from gridloop.planner.bound.store_kernel import run_forward, value_backward


class BusOffers(NamedTuple):
    """The load in each step, and by offer and step the power and its price."""

    load_kw: Array
    kw: Array
    price: Array


class StoreTerms(NamedTuple):
    """level = retention * level before + inflow + kwh_in * charge - kwh_out * discharge"""

    charge_kw: Array
    discharge_kw: Array
    room_kwh: Array
    charge_cost: Array
    discharge_cost: Array
    inflow_kwh: Array
    retention: float
    kwh_in: float
    kwh_out: float


class StoreSchedule(NamedTuple):
    """The dispatch in each step, and what a kW more on the bus or a kWh more stored would save."""

    offers_kw: Array
    charge_kw: Array
    discharge_kw: Array
    kwh: Array
    bus_price: Array
    stored_price: Array


def schedule(bus: BusOffers, store: StoreTerms) -> StoreSchedule:
    """It is the optimum where no price is negative."""
    steps = len(bus.load_kw)
    order = np.argsort(bus.price, axis=0, kind="stable") * steps + np.arange(steps)
    kw, price = bus.kw.take(order), bus.price.take(order)
    edges = np.zeros((len(kw) + 1, steps))
    for index, one in enumerate(kw):
        edges[index + 1] = edges[index] + one
    least_kw, most_kw = bus.load_kw - store.discharge_kw, bus.load_kw + store.charge_kw

    # The store fills by discharging less, and then by charging more, along the merit order.
    spared = np.diff(edges.clip(least_kw, bus.load_kw), axis=0) * store.kwh_out
    charged = np.diff(edges.clip(bus.load_kw, most_kw), axis=0) * store.kwh_in
    pieces = np.array(
        [
            [*spared, *charged],
            [
                *(price - store.discharge_cost) / store.kwh_out,
                *(price + store.charge_cost) / store.kwh_in,
            ],
        ]
    )
    kwh, stored_price = _levels(pieces, spared.sum(axis=0), store)

    change = kwh - store.retention * np.append(0.0, kwh[:-1]) - store.inflow_kwh
    charge_kw, discharge_kw = change.clip(0) / store.kwh_in, -change.clip(max=0) / store.kwh_out
    offers_kw = np.empty(kw.shape)
    offers_kw.put(order, (bus.load_kw + charge_kw - discharge_kw - edges[:-1]).clip(0, kw))

    def marginal(at_kw: Array) -> Array:
        """The price of the offer that serves the last kW of a load."""
        last: Array = price.take((edges[1:-1] < at_kw).sum(axis=0) * steps + np.arange(steps))
        return last

    # The store's own bid and ask set the price, unless it is at the limit of its power.
    bid = stored_price * store.kwh_in - store.charge_cost
    ask = stored_price * store.kwh_out + store.discharge_cost
    floor = np.where(least_kw > 0, marginal(least_kw), -np.inf)
    ceiling = np.where(most_kw < edges[-1], marginal(most_kw), np.inf)
    bus_price = marginal(bus.load_kw).clip(bid, ask).clip(floor, ceiling)
    return StoreSchedule(offers_kw, charge_kw, discharge_kw, kwh, bus_price, stored_price)


def _levels(pieces: Array, drain_kwh: Array, store: StoreTerms) -> tuple[Array, Array]:
    _, count, steps = pieces.shape
    problem = pieces, np.array([store.inflow_kwh, drain_kwh, store.room_kwh]), store.retention
    targets, ranges = np.zeros((count, steps)), np.empty((2, steps))
    value_backward(*problem, np.empty((2, 2, count * steps + 1)), targets, ranges)
    kwh, prices = np.empty(steps), np.empty(steps)
    run_forward(*problem, targets, ranges, kwh, prices)
    return kwh, prices
