"""What every price that depends on use provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.model.assets.roles import Role
from gridloop.model.calendar import Steps
from gridloop.model.lp.program import Program
from gridloop.model.schedule import Table
from gridloop.v1.ems_pb2 import State


class UsagePrice(ABC):
    """A shadow price on something whose cost depends on its total over a month or more.

    No window sees that total. So the state holds a running count, and the price that follows from
    it is added to the costs of both the window and the cost to go.
    """

    # Its key in the state.
    name: str

    @abstractmethod
    def count(self, used: float, steps: Steps, table: Table, inputs: Table) -> float:
        """The running count after these steps were carried out."""

    @abstractmethod
    def review(
        self, used: float, state: State, ahead: Callable[[], MeritOrder]
    ) -> tuple[float, int]:
        """The price from the state's step on, and for how many steps at most it holds.

        `ahead` gives the electric bus as it is expected from that step to the end of the month.
        """

    @abstractmethod
    def charge(self, program: Program, price: float, steps: Steps) -> None:
        """Add the price to a window's costs."""

    @abstractmethod
    def reprice(self, role: Role, price: float, steps: Steps) -> Role:
        """The same for one of the roles that the cost to go is made from."""


def in_tenths(share: float) -> float:
    """A share of a price, from 0 to 1. It is rounded, since each change costs a new cost to go."""
    return round(min(max(share, 0.0), 1.0), 1)
