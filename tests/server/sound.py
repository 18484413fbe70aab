"""Small, sound requests for every call, which between them use most of the contract."""

from google.protobuf.json_format import ParseDict

from gridloop.v1 import control_pb2, ems_pb2, planner_pb2

START = "2026-01-31T22:00:00Z"


def series(*values):
    return {"values": values}


def plain(size=None, **changes):
    """A linear site, which the exact methods can take."""
    load = {"name": "town", "demand_kw": series(10, 30, 20, 5), "unserved_cost_per_kwh": 2}
    sun = {"name": "pv", "size_kw": size or {"fixed": 20}, "output_per_kw": series(0, 0.5, 1, 0)}
    genset = {"name": "genset", "size_kw": {"fixed": 20}, "fuel": "gas", "fuel_per_kwh": 0.3}
    battery = {"name": "battery", "size_kwh": {"fixed": 30}, "power_per_kwh": 0.5}
    grid = {"import_limit_kw": 15, "export_limit_kw": 5, "import_price_per_kwh": series(0.2)}
    return {
        "time": {"start": START, "zone": "UTC"},
        "fuels": [{"name": "gas", "price": 1, "co2_kg": 2}],
        "loads": [load],
        "renewables": [sun | {"cost": {"capital": 900, "life_years": 12}}],
        "generators": [genset],
        "storage": [battery | {"charge_efficiency": 0.9}],
        "grid": grid,
        "ems": {"horizon_hours": 4},
    } | changes


def rich(size=None, **changes):
    study = plain(size, reserve={"load_share": 0.1})
    study["finance"] = {"years": 3, "tax_rate": 0.2, "escalation": {"fuel": 0.02}}
    study["loads"][0]["flexible"] = {"share": 0.2, "hours": 2}
    heat = {"name": "heat", "carrier": "CARRIER_HEAT", "demand_kw": series(4)}
    study["loads"].append(heat | {"unserved_cost_per_kwh": 1})
    study["heaters"] = [{"name": "pump", "size_kw": {"fixed": 3}, "heat_per_kwh": series(3)}]
    study["generators"][0] |= {"size_kw": {"fixed": 20, "unit": 10}, "min_load": 0.3}
    study["generators"][0] |= {"min_up_hours": 2, "failures": {"per_year": 2, "hours_per_year": 9}}
    study["storage"][0]["cost"] = {"capital": 300, "life_cycles": 3000}
    tiers = [{"up_to": 20, "price": 0.1}, {"price": 0.2}]
    demand = {"per_kw": 5, "when": [{"hours": ["22:00-24:00"]}], "ratchet": {"share": [0.5]}}
    tariff = {"energy": [{"tiers": tiers}], "demand": [demand]}
    study["grid"] = {"import_limit_kw": 15, "tariff": tariff}
    return study | changes


def _distribution(**changes):
    line = {"from_bus": 1, "to_bus": 2, "resistance_pu": 0.02, "reactance_pu": 0.01}
    return {
        "time": {"start": START, "zone": "UTC"},
        "wholesale_price_per_kwh": series(0.06, 0.2, 0.1, 0.4),
        "demand_kw": series(100),
        "network": {"buses": [{"number": 1}, {"number": 2, "load_mw": 1}], "branches": [line]},
        "microgrids": [{"name": "a", "bus": 2, "study": plain(storage=[])}],
        "swarm": {"particles": 4, "iterations": 1},
    } | changes


def _responsive():
    periods = [{"hours": list(range(24)), "elasticities": [-0.1]}]
    return _distribution(
        network=None,
        microgrids=[{"name": "a", "study": plain(), "responsive_loads": ["town"]}],
        demand_response={"flat_price_per_kwh": 0.2, "periods": periods},
        price_limits={"min_per_kwh": series(0.05), "max_per_kwh": series(0.5)},
        methods=["PRICING_METHOD_SWARM"],
    )


def _transmission():
    study = plain(storage=[], renewables=[])
    study["loads"][0] |= {"response_up_limit_kw": series(4), "response_down_limit_kw": series(3)}
    return {
        "time": study["time"],
        "network": {
            "buses": [{"number": 1}, {"number": 2, "load_mw": 100}],
            "branches": [{"from_bus": 1, "to_bus": 2, "reactance_pu": 0.1, "limit_mw": 150}],
            "stations": [{"name": "coal", "bus": 1, "max_mw": 200, "cost_per_mwh": 20}],
        },
        "stations": [{"name": "coal", "reserve_cost_per_mw_hour": 12}],
        "wind_farms": [{"name": "ridge", "bus": 1, "size_mw": 50, "forecast_mw": series(20)}],
        "risk": {"scenarios": 400},
        "microgrid": {"bus": 2, "dispatchable_load": "town", "study": study},
        "response_price": {"max_per_mw_hour": series(9)},
    }


def _all(kind, *requests):
    return [ParseDict(request, kind()) for request in requests]


_OPEN = {"max": 40}
_RULE = {"strategy": "STRATEGY_CYCLE_CHARGING"}
_FEW = {"max_evaluations": 6}
_FRONT = _FEW | {"population": 4, "objectives": ["INDICATOR_ANNUAL_COST", "INDICATOR_CO2_KG"]}
_JUDGED = {"judgments": [{"prefer": "INDICATOR_ANNUAL_COST", "over": "INDICATOR_CO2_KG", "by": 3}]}
_SCENARIOS = [{"name": "usual"}, {"name": "dear", "scale": {"gas.price": 2, "town.demand_kw": 2}}]
_STATE = {"step": 1, "stored_kwh": {"battery": 9}, "generators": {"genset": {"units_on": [1]}}}
_NOW = {"town.demand_kw": 12}
_SITES = [{"study": study} for study in (plain(), rich(), rich(ems=_RULE))]

SIMULATE = _all(
    ems_pb2.SimulateRequest,
    *_SITES,
    {"study": plain(_OPEN), "design": {"pv": 5}, "further": [{"design": {"pv": 9}, "ems": _RULE}]},
)
DISPATCH = _all(
    ems_pb2.DispatchRequest,
    *(
        site | {"state": _STATE, "measurements": _NOW, "forecast": {"town.demand_kw": series(9)}}
        for site in _SITES
    ),
)
OPENING = _all(control_pb2.ControlRequest, *({"opening": site} for site in _SITES))
READING = _all(
    control_pb2.ControlRequest,
    {"reading": {"sequence": 1, "time": START, "measurements": _NOW | {"battery.kwh": 9}}},
    {
        "reading": {
            "sequence": 2,
            "time": "2026-02-01T00:30:00Z",
            "forecast": {"town.demand_kw": {"start": START, "series": series(1, 2, 3, 4, 5)}},
        }
    },
)
EVALUATE = _all(
    planner_pb2.EvaluateRequest,
    *_SITES,
    {"study": plain(_OPEN, scenarios=_SCENARIOS, limits={"co2_tonnes": 9}), "design": {"pv": 5}},
)
PLAN = _all(
    planner_pb2.PlanRequest,
    {"study": plain(_OPEN, search=_FEW, scenarios=_SCENARIOS, limits={"unserved_share": 0.3})},
    {"study": rich(_OPEN | {"unit": 10}, search=_FEW, ems=_RULE)},
)
FRONT = _all(
    planner_pb2.PlanRequest,
    {"study": plain(_OPEN, search=_FRONT, choice=_JUDGED)},
    {"study": rich(_OPEN, search=_FRONT | {"method": "METHOD_SWARM"}, ems=_RULE)},
)
EXACT = _all(
    planner_pb2.PlanRequest, {"study": plain(_OPEN, search=_FEW | {"method": "METHOD_EXACT"})}
)
DISTRIBUTION = _all(
    planner_pb2.PlanDistributionRequest, {"study": _distribution()}, {"study": _responsive()}
)
TRANSMISSION = _all(planner_pb2.PlanTransmissionRequest, {"study": _transmission()})
