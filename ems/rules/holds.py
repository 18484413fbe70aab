"""An operator's holds under the rules, which dispatch roles and know nothing of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridloop.ems.decision import Decision, Hold, LiveStep
from gridloop.ems.rules.strategy import dispatch_roles
from gridloop.model.assets.backup import is_islanded
from gridloop.model.assets.roles import Converter, Demand, Role, Roles, Store, Supply
from gridloop.model.field_ranges import LARGEST
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State

_Machine = Supply | Store | Converter


def attempts(
    site: Site, design: Design, state: State, inputs: Table, live: LiveStep
) -> Iterator[Decision]:
    """One step's dispatches, for the first that keeps every limit to be taken.

    A target, a manual setpoint and a limit that ends within the step give way in that order, and
    none of them sheds load.
    """
    if not (holds := live.holds):
        return
    roles = site.roles(inputs, design, state)
    if np.any(is_islanded(inputs)):
        holds = [one for one in holds if one.kind not in ("target", "backup")]
    firm = [
        one for one in holds if one.kind == "backup" or (one.kind == "limit" and one.cover[0] == 1)
    ]
    least = _dispatch(site, roles, inputs, live, firm)
    for dropped in ((), ("target",), ("target", "manual")):
        kept = [one for one in holds if one.kind not in dropped]
        decision = _dispatch(site, roles, inputs, live, kept)
        if _shed_kw(roles, decision) <= _shed_kw(roles, least) + 1e-6:
            yield decision
    yield least


def _shed_kw(roles: Roles, decision: Decision) -> float:
    return sum(float(decision.table[one.key("unserved_kw")][0]) for one in roles.demands)


def _dispatch(
    site: Site, roles: Roles, inputs: Table, live: LiveStep, holds: Sequence[Hold]
) -> Decision:
    """A machine at a fixed power is taken out, and stand-ins give and take what it would."""
    hours, assets = live.share * site.calendar.step_hours, {one.name: one for one in site.assets}
    held: list[Role] = []
    fixed: list[tuple[_Machine, float, list[Supply | Demand]]] = []
    for role in roles.all:
        own = [one for one in holds if one.asset == role.name]
        if own and isinstance(role, _Machine):
            role = _narrowed(role, own)
            if (wanted := next((one.low for one in own if one.low == one.high), None)) is not None:
                machine = role.for_share(live.share) if isinstance(role, Store) else role
                kw = _within_reach(machine, wanted, hours)
                flows = assets[role.name].injections({role.key("kw"): np.array([kw])}, inputs)
                stand_ins = [_stand_in(role, bus, float(np.sum(one))) for bus, one in flows.items()]
                fixed.append((machine, kw, stand_ins))
                held += stand_ins
                role = _capped(role, 0.0, 0.0)
        held.append(role)
    decision = dispatch_roles(site, Roles.of(held), inputs, live)
    table = decision.table
    for machine, kw, stand_ins in fixed:
        _put_back(table, machine, kw * min(_share_met(table, one) for one in stand_ins), hours)
    for supply in roles.variable:
        table[supply.key("curtailed_kw")] = supply.kw - table[supply.key("kw")]
    return replace(decision, table={key: table[key] for key in site.columns})


def _narrowed(role: _Machine, holds: Sequence[Hold]) -> _Machine:
    if isinstance(role, Store):
        backups = [one.low - role.floor_kwh for one in holds if one.kind == "backup"]
        return replace(role, backup_kwh=backups[0]) if backups else role
    for hold in holds:
        role = _capped(role, hold.low, hold.high) if hold.low < hold.high else role
    return role


def _capped(role: _Machine, low_kw: float, high_kw: float) -> _Machine:
    role = replace(role, kw=np.minimum(role.kw, high_kw))
    if isinstance(role, Supply) and role.export:
        return replace(role, export=replace(role.export, kw=np.minimum(role.export.kw, -low_kw)))
    return role


def _within_reach(role: _Machine, kw: float, hours: float) -> float:
    low, high = 0.0, float(np.min(role.kw))
    if isinstance(role, Supply) and role.export:
        low = -float(np.min(role.export.kw))
    elif isinstance(role, Store):
        full_kw, empty_kw = (
            role.kw_between(role.level_kwh, role.floor_kwh + float(np.min(kwh)), hours)
            for kwh in (role.room_kwh, role.backup_kwh)
        )
        low = max(min(full_kw, 0.0), -float(np.min(role.charge_kw)))
        high = min(max(empty_kw, 0.0), float(np.min(role.discharge_kw)))
    return min(max(kw, low), high)


def _stand_in(role: _Machine, carrier: str, kw: float) -> Supply | Demand:
    """A supply that is curtailed last, or a load that is shed first."""
    name = f"{role.name} held on {carrier}"
    if kw < 0:
        return Demand(name=name, carrier=carrier, kw=np.array([-kw]), unserved_cost_per_kwh=0.0)
    given = np.array([kw])
    return Supply(
        name=name, carrier=carrier, kw=given, rated_kw=kw, cost_per_kwh=-LARGEST, is_variable=True
    )


def _share_met(table: Table, role: Supply | Demand) -> float:
    met, wanted = (
        table[role.key("kw" if isinstance(role, Supply) else "served_kw")],
        np.sum(role.kw),
    )
    return float(met[0] / wanted) if wanted else 1.0


def _put_back(table: Table, role: _Machine, kw: float, hours: float) -> None:
    table[role.key("kw")] = np.array([kw])
    if isinstance(role, Store):
        table[role.key("kwh")] = np.array([role.level_after(role.level_kwh, kw, hours)])
    elif isinstance(role, Supply) and role.units:
        table[role.key("units_on")] = np.array([float(role.units.fewest_for(kw))])
