"""An audit of a schedule against its study, from the contract alone: it shares no code with model/.

The study is a dict whose series are numbers or lists. The table has a column `NAME.quantity` for
each field of a setpoint, and `CARRIER.dumped_kw`. Open sizes come from `design`.
"""

from collections import defaultdict
from math import ceil

import numpy as np


def audit(study, table, design=None):
    """Fail, naming the law and the first step, if the plant could not follow the schedule."""
    check = _Audit(study, table, design or {})
    for section in ("loads", "renewables", "generators", "heaters", "storage"):
        for spec in study.get(section, []):
            getattr(check, section)(spec)
    if "grid" in study:
        check.grid(study["grid"])
    check.buses()


class _Audit:
    def __init__(self, study, table, design):
        self.study, self.table, self.design = study, table, design
        self.steps = len(next(iter(table.values())))
        self.hours = study["time"].get("step_minutes", 60) / 60
        # Each typical day follows a past that the schedule does not show.
        typical = "day_weights" in study["time"]
        self.age = np.arange(self.steps) % (round(24 / self.hours) if typical else self.steps)
        self.known = self.age > 0 if typical else np.ones(self.steps, dtype=bool)
        self.typical = typical
        self.slack = 2e-6 + 1e-7 * max(np.abs(column).max() for column in table.values())
        self.given = defaultdict(lambda: np.zeros(self.steps))
        self.generated = np.zeros(self.steps)

    def series(self, value):
        return np.resize(np.asarray(value, dtype=float), self.steps)

    def size(self, name, size):
        return self.design.get(name, size.get("fixed") if isinstance(size, dict) else size)

    def at_most(self, law, value, limit, where=True):
        broken = ~(value <= limit + self.slack) & where
        excess = np.broadcast_to(value - limit, broken.shape)
        assert not broken.any(), f"{law}: by {excess[broken][0]:g} in step {broken.argmax()}"

    def within(self, law, value, low, high, where=True):
        self.at_most(f"{law} is too high", value, high, where)
        self.at_most(f"{law} is too low", -value, -low, where)

    def loads(self, spec):
        name, demand = spec["name"], self.series(spec["demand_kw"])
        served, unserved = self.table[f"{name}.served_kw"], self.table[f"{name}.unserved_kw"]
        flexible = spec.get("flexible", {"share": 0, "hours": 0})
        reach = flexible["share"] * flexible.get("peak_kw", demand.max())
        early = served + unserved - demand
        self.within(f"{name} unserved", unserved, 0, demand)
        self.within(f"{name} served", served, 0, np.inf)
        self.within(f"{name} shift", early, -reach, reach)
        banked = early.cumsum() * self.hours
        self.within(f"{name} bank", banked, 0, reach * flexible["hours"], not self.typical)
        self.given[spec.get("carrier", "electricity")] -= served

    def renewables(self, spec):
        name = spec["name"]
        most = self.size(name, spec["size_kw"]) * self.series(spec["output_per_kw"])
        kw = self.table[f"{name}.kw"]
        self.within(f"{name} output", kw, 0, most)
        self.within(f"{name} curtailment", kw + self.table[f"{name}.curtailed_kw"], most, most)
        self.given["electricity"] += kw

    def generators(self, spec):
        name, size = spec["name"], self.size(spec["name"], spec["size_kw"])
        unit = spec["size_kw"].get("unit", size) if isinstance(spec["size_kw"], dict) else size
        kw, on = self.table[f"{name}.kw"], self.table[f"{name}.units_on"]
        available, units = self.series(spec.get("available", 1)), round(size / (unit or 1))
        assert set(on) <= set(range(units + 1)), f"{name} runs {set(on)} of {units} units"
        self.within(f"{name} output", kw, spec.get("min_load", 0) * unit * on, unit * on)
        self.at_most(f"{name} availability", kw, size * available)
        assert not on[available == 0].any(), f"{name} runs in an outage"
        self._switching(spec, on, units, available)
        self._ramps(spec, kw, on, unit, available)
        carrier = spec.get("carrier", "electricity")
        self.given[carrier] += kw
        self.given["heat"] += spec.get("heat_per_kwh", 0) * kw
        self.generated += kw * (carrier == "electricity")

    def _switching(self, spec, on, units, available):
        change = np.diff(on, prepend=0) * self.known
        up, down = (
            ceil(spec.get(key, 0) / self.hours - 1e-9) for key in ("min_up_hours", "min_down_hours")
        )
        for step, age in enumerate(self.age):
            since = slice(step - min(up - 1, age), step + 1)
            if (available[since] == 1).all():
                owing = change[since].clip(0).sum()
                assert on[step] >= owing, f"{spec['name']} stops too soon, in step {step}"
            resting = -change[step - min(down - 1, age) : step + 1].clip(None, 0).sum()
            assert on[step] <= units - resting, f"{spec['name']} starts too soon, in step {step}"

    def _ramps(self, spec, kw, on, unit, available):
        if "ramp_per_hour" not in spec:
            return
        ramp = spec["ramp_per_hour"] * self.hours * unit
        jump = max(ramp, spec.get("min_load", 0) * unit)
        rise, change = np.diff(kw, prepend=0), np.diff(on, prepend=0)
        steady = ramp * np.minimum(on, on - change)
        self.at_most(f"{spec['name']} ramp up", rise, steady + jump * change.clip(0), self.known)
        fall = steady + jump * (-change).clip(0)
        self.at_most(f"{spec['name']} ramp down", -rise, fall, self.known & (available == 1))

    def heaters(self, spec):
        name = spec["name"]
        kw = self.table[f"{name}.kw"]
        most = self.size(name, spec["size_kw"]) * self.series(spec.get("available", 1))
        self.within(f"{name} output", kw, 0, most)
        self.given["heat"] += kw
        self.given["electricity"] -= kw / self.series(spec["heat_per_kwh"])

    def storage(self, spec):
        """The law holds on the net flow, so charging and discharging at once would break it."""
        name, size = spec["name"], self.size(spec["name"], spec["size_kwh"])
        kw, kwh = self.table[f"{name}.kw"], self.table[f"{name}.kwh"]
        if "inverter" in spec:
            power = self.size(f"{name}.inverter", spec["inverter"]["size_kw"])
        else:
            power = size * spec["power_per_kwh"]
        capacity, min_soc = size * spec.get("state_of_health", 1), spec.get("min_soc", 0)
        floor = capacity * min_soc
        before = np.concatenate([[capacity * spec.get("initial_soc", min_soc)], kwh[:-1]])
        kept = (1 - spec.get("self_discharge_per_hour", 0)) ** self.hours
        drawn = np.where(
            kw > 0, kw / spec.get("discharge_efficiency", 1), kw * spec.get("charge_efficiency", 1)
        )
        level = floor + kept * (before - floor) - drawn * self.hours
        self.within(f"{name} power", kw, -power, power)
        self.within(f"{name} level", kwh, floor, capacity)
        self.within(f"{name} storage law", kwh, level, level, self.known)
        self.given[spec.get("carrier", "electricity")] += kw

    def grid(self, spec):
        kw, available = self.table["grid.kw"], self.series(spec.get("available", 1))
        most = spec.get("import_limit_kw", 1e300) * available
        self.within("grid flow", kw, -spec.get("export_limit_kw", 0) * available, most)
        self.given["electricity"] += kw

    def buses(self):
        nothing = np.zeros(self.steps)
        for carrier, given in self.given.items():
            dumped = self.table.get(f"{carrier}.dumped_kw", nothing)
            self.within(f"{carrier} balance", given, dumped, dumped)
            self.within(f"{carrier} dumped", dumped, 0, np.inf)
        dumped = self.table.get("electricity.dumped_kw", nothing)
        self.at_most("dumping that no generator forces", dumped, self.generated)
        both = np.minimum(dumped, self.table.get("grid.kw", nothing))
        self.at_most("dumping while importing", both, 0)
