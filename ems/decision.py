"""What a strategy decides for some consecutive steps."""

from dataclasses import dataclass, field

from gridloop.ems.work import Work
from gridloop.model.schedule import Table


@dataclass(frozen=True)
class Decision:
    table: Table
    work: Work
    # By demand charge: the peak aimed for in the last of the steps.
    aims_kw: dict[str, float] = field(default_factory=dict)
    # By carrier, in the last of the steps: money per kWh.
    marginal_prices: dict[str, float] = field(default_factory=dict)
