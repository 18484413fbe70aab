"""The microgrid at a price: as the follower in the game, and as the real EMS runs it."""

from concurrent.futures import Executor
from dataclasses import dataclass
from math import inf

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.bilevel.builder import GameBuilder
from gridloop.planner.bilevel.followers import add_site
from gridloop.planner.bilevel.game import Indices
from gridloop.planner.bilevel.reformulate import require_tractable
from gridloop.planner.economics.design_costs import Candidate
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.pricing.prices import KW_PER_MW, share_of_year
from gridloop.planner.pricing.transmission.wind import WindBand
from gridloop.planner.replay import Simulator


@dataclass(frozen=True)
class MicrogridResponse:
    """The microgrid's response to some prices, from its EMS. Money is for the study's steps."""

    price_per_mw_hour: Array
    table: Table
    up_mw: Array
    down_mw: Array
    import_mw: Array
    payment: float
    energy_bill: float
    own_cost: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class MicrogridFollower:
    """The lower level of the operator's game: a microgrid whose `load` sells demand response."""

    site: Site
    load: str
    wind: WindBand

    def offered(self, price_per_mw_hour: Array, *, is_wanted: bool = True) -> Site:
        """The site with the operator's offer, which is for no more than the wind can deviate."""
        up_kw, down_kw = (
            KW_PER_MW * wanted_mw * is_wanted
            for wanted_mw in (self.wind.high_mw.sum(axis=1), -self.wind.low_mw.sum(axis=1))
        )
        return self.site.with_offer(self.load, price_per_mw_hour / KW_PER_MW, up_kw, down_kw)

    @property
    def _grid(self) -> str:
        assert self.site.grid, "the checks require one"
        return self.site.grid.name

    def follow(self) -> tuple[GameBuilder, Indices, Indices, Indices]:
        """Begin a game with the microgrid unpaid. Return its export, and response up and down."""
        builder, steps = GameBuilder(), self.site.calendar.steps
        placed = add_site(builder, self.offered(np.zeros(steps)), {}, steps)
        (follower,) = placed.followers
        require_tractable(len(follower.columns))
        # In MW, so that the constants which switch its constraints stay small.
        builder.lower, builder.upper = builder.lower / KW_PER_MW, builder.upper / KW_PER_MW
        for block in (builder.leader, follower.block):
            block.limit = [limit / KW_PER_MW for limit in block.limit]
        money = KW_PER_MW * share_of_year(self.site.calendar)
        follower.cost, follower.transfer = money * follower.cost, -1.0
        # What it pays for energy, the operator receives.
        bill = placed.matrix.totals[Account.GRID_ENERGY].per_column
        builder.cost[follower.columns] -= money * bill[follower.columns]

        export = builder.variables(np.full(steps, -inf), inf)
        rows = builder.leader.add(np.zeros(steps), equality=True)
        builder.leader.put(rows, export, 1.0)
        for column, sign in ((f"{self._grid}.import", 1.0), (f"{self._grid}.export", -1.0)):
            if column in placed.matrix.spans:
                builder.leader.put(rows, placed.column(column), sign)
        up, down = (placed.column(f"{self.load}.response_{way}") for way in ("up", "down"))
        return builder, export, up, down

    def replay(
        self, ems: Simulator, threads: Executor, price_per_mw_hour: Array, *, is_wanted: bool = True
    ) -> MicrogridResponse:
        """Have the EMS answer an offer at these prices."""
        site = self.offered(price_per_mw_hour, is_wanted=is_wanted)
        evaluator = Evaluator(site, ems, threads)
        candidate = Candidate.of(site.design({}), site.study.ems.shadow_price_per_tonne)
        (costs,) = evaluator.evaluate([candidate])
        run, table = costs.runs[0], evaluator.setpoints(costs)
        # The steps are not repeated to fill a year, so no starting charge has to be made up.
        accounts, share = run.dispatched.accounts, share_of_year(self.site.calendar)
        return MicrogridResponse(
            price_per_mw_hour,
            table,
            up_mw=table[f"{self.load}.response_up_kw"] / KW_PER_MW,
            down_mw=table[f"{self.load}.response_down_kw"] / KW_PER_MW,
            import_mw=table[f"{self._grid}.kw"] / KW_PER_MW,
            payment=-share * accounts[self.load, Account.DEMAND_RESPONSE],
            energy_bill=share * accounts[self._grid, Account.GRID_ENERGY],
            own_cost=share * run.dispatched.cost,
            warnings=run.warnings,
        )
