"""Random small sites that between them use every feature of the plant."""

import random

from tests.ems.support import battery, diesel, load, site, solar


def random_site(seed, strategy, steps=12):
    draw = _Draw(seed, steps)
    study = site(
        None,
        time={"start": "2026-01-31T20:00", "step_minutes": draw.one(60, 60, 30), "steps": steps},
        ems={
            "strategy": strategy,
            "horizon_hours": draw.one(1, 3, 6),
            "forecast": draw.one("perfect", "persistence", "profile", "provided"),
        },
        loads=[draw.load("town")],
        renewables=draw.some(solar(draw.series(0, 1), draw.one(0, 80, 250))),
        generators=draw.some(draw.generator("first"), draw.generator("second")),
        storage=draw.some(draw.store("battery"), draw.store("flywheel")),
    )
    if draw.one(True, False):
        study["loads"].append(draw.load("rooms", carrier="heat"))
        pump = {"name": "pump", "size_kw": 60, "heat_per_kwh": draw.series(0.9, 3)}
        study["heaters"] = draw.some(pump)
        chp, boiler = draw.generator("chp", heat_per_kwh=1.2), draw.generator("boiler")
        study["generators"] += draw.some(chp, boiler | {"carrier": "heat"})
        study["storage"] += draw.some(draw.store("tank") | {"carrier": "heat"})
    reserve = {"load_share": 0.2, "renewable_share": draw.one(0, 0.5)}
    return study | draw.options(grid=draw.grid(), reserve=reserve)


class _Draw:
    def __init__(self, seed, steps):
        self.random, self.steps = random.Random(seed), steps

    def one(self, *choices):
        return self.random.choice(choices)

    def some(self, *items):
        return [item for item in items if self.random.random() < 0.65]

    def options(self, **fields):
        return {key: value for key, value in fields.items() if self.random.random() < 0.5}

    def series(self, low, high):
        return [round(self.random.uniform(low, high), 3) for _ in range(self.steps)]

    def outages(self):
        available = [self.one(1, 1, 1, 1, 1, 0.4, 0) for _ in range(self.steps)]
        return self.one({}, {"available": available, "outages": self.one("announced", "surprise")})

    def load(self, name, **more):
        flexible = {"share": 0.2, "hours": 2, "peak_kw": 120}
        return load(self.series(0, 120), name, **more, **self.options(flexible=flexible))

    def generator(self, name, **more):
        limits = self.options(
            min_load=self.one(0.3, 0.6),
            no_load_fuel_per_kw_hour=0.04,
            start_cost=3,
            min_up_hours=self.one(2, 3),
            min_down_hours=2,
            ramp_per_hour=self.one(0.25, 0.7),
        )
        size = self.one(50, 110, {"fixed": 90, "unit": 30})
        burnt = self.one(0.2, 0.3)
        return diesel(size, name, fuel_per_kwh=burnt, **limits, **self.outages(), **more)

    def store(self, name):
        options = self.options(
            charge_efficiency=0.9,
            discharge_efficiency=0.85,
            min_soc=0.2,
            initial_soc=0.7,
            self_discharge_per_hour=0.02,
            state_of_health=0.9,
            cost={"per_kwh": 0.02},
        )
        store = battery(self.one(40, 150), name, **options)
        if self.one(True, False):
            del store["power_per_kwh"]
            store["inverter"] = {"size_kw": 25}
        return store

    def grid(self):
        options = self.options(
            import_limit_kw=70,
            export_limit_kw=40,
            export_price_per_kwh=self.series(-0.05, 0.2),
            demand_charge={"per_kw": 15, "period": self.one("month", "year")},
        )
        return {"import_price_per_kwh": self.series(-0.1, 0.5), **options, **self.outages()}
