"""The distribution company's objective function: its cost at some prices, under the real EMS."""

from collections.abc import Iterator
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace

import numpy as np
from google.protobuf.message import Message

from gridloop.model.accounts import Account
from gridloop.model.field_ranges import submessages
from gridloop.model.series import Array, fill, sum_of, to_array
from gridloop.model.site import Site
from gridloop.planner.economics.operation import add_up
from gridloop.planner.pricing.distribution.market import Market, MarketMember
from gridloop.planner.pricing.prices import nudge, share_of_year
from gridloop.planner.replay import Replay, Simulator
from gridloop.v1.distribution_pb2 import Exchange, Pricing
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.values_pb2 import Series

_IMPORT = "grid.kw"
_BATCH_STEPS = 10_000
# Shares of the way to the wholesale price.
_NUDGES = np.array([1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1])


class PriceEvaluator:
    """Evaluates prices by simulation: each microgrid's EMS answers, and both sides are costed."""

    def __init__(self, market: Market, ems: Simulator, threads: Executor) -> None:
        self._market, self._ems, self._threads = market, ems, threads
        # What the EMS said of the prices that were costed in full, in order and once each.
        self.warnings: dict[str, None] = {}

    def step_costs(self, prices: Array) -> Array:
        """The company's cost in each step, for each row of prices."""
        tasks = [
            (member, rows, count)
            for member, count in self._market.distinct_members
            for rows in _batches(member, prices)
        ]
        runs = self._threads.map(lambda task: self._run(task[0], prices[task[1]]), tasks)
        import_kw = np.zeros(prices.shape)
        for (_, rows, count), run in zip(tasks, runs, strict=True):
            import_kw[rows] += count * run.table[_IMPORT].reshape(-1, prices.shape[1])
        return self._market.step_costs(prices, import_kw)

    def nudged(self, price: Array) -> Pricing:
        """The prices moved a little towards wholesale, by whichever share costs the company least.

        A microgrid pays price * import, and the company (wholesale - price) * import. So this adds
        a little of the company's cost to each microgrid's, which then breaks ties in its favour.
        Each share has a call of its own, since near a tie a batch can be answered differently.
        """
        market = self._market
        towards, limits = (
            market.wholesale_price - price,
            (market.lowest_price, market.highest_price),
        )
        moved = nudge(price, towards, _NUDGES[:, None], *limits)
        before, *after = (self.step_costs(one[None])[0] for one in (price, *moved))
        shares = _NUDGES[market.scores(np.array(after)).argmin(axis=0)]
        pricing = self.pricing(nudge(price, towards, shares, *limits))
        pricing.nudge, pricing.cost_before_nudge = shares.max(), before.sum()
        pricing.evaluations = len(_NUDGES) + 1
        return pricing

    def pricing(self, price: Array) -> Pricing:
        """Both sides' costs at one set of prices."""
        market = self._market
        runs = self._threads.map(lambda member: self._run(member, price[None]), market.members)
        exchanges = [
            self._exchange(member, price, run)
            for member, run in zip(market.members, runs, strict=True)
        ]
        import_kw = sum_of(one.import_kw for one in exchanges)
        pricing = Pricing(
            within_limits=bool((market.limited(price) == price).all()),
            company_cost=float(market.step_costs(price, import_kw).sum()),
            microgrids=exchanges,
        )
        fill(pricing.price_per_kwh, price)
        return pricing

    def _exchange(self, member: MarketMember, price: Array, run: Replay) -> Exchange:
        self.warnings |= dict.fromkeys(f"{member.name}: {warning}" for warning in run.warnings)
        year = add_up(run.site, run.site.design({}), run.table)
        share = share_of_year(self._market.calendar)
        exchange = Exchange(
            name=member.name,
            cost=share * year.cost + member.response.incentive,
            payment=float(price @ run.table[_IMPORT]) * self._market.calendar.step_hours,
            unserved_kwh=share * year.total(Account.UNSERVED_KWH),
        )
        fill(exchange.import_kw, run.table[_IMPORT])
        return exchange

    def _run(self, member: MarketMember, prices: Array) -> Replay:
        """One call, in which the member lives through its steps once for each row of prices."""
        study = deepcopy(member.site.study)
        _repeat(study, *prices.shape)
        study.time.steps = prices.size
        fill(study.grid.import_price_per_kwh, prices.ravel())
        if member.can_export:
            fill(study.grid.export_price_per_kwh, prices.ravel())
        site = Site.of(study, replace(member.site.calendar, steps=prices.size))
        responses = self._ems.simulate(SimulateRequest(study=study))
        return Replay.read(site, site.design({}), responses, member.name)


def _batches(member: MarketMember, prices: Array) -> Iterator[slice]:
    """A site without memory can take many sets of prices end to end, at the cost of one call."""
    size = 1 if member.has_memory else max(_BATCH_STEPS // prices.shape[1], 1)
    return (slice(start, start + size) for start in range(0, len(prices), size))


def _repeat(message: Message, times: int, steps: int) -> None:
    for _, inner in submessages(message):
        if not isinstance(inner, Series):
            _repeat(inner, times, steps)
        elif len(inner.values) > 1:
            fill(inner, np.tile(to_array(inner)[:steps], times))
