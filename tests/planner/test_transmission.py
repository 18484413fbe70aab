"""The transmission operator, through the real planner and EMS."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import optimize, stats

from gridloop.inputs.studies.games import GameReading
from gridloop.model.field_ranges import fill_defaults
from gridloop.model.problems import LimitError, StudyError
from gridloop.planner.pricing.transmission.wind import wind_band
from gridloop.v1.transmission_pb2 import TransmissionStudy

EXAMPLE = Path(__file__).parents[2] / "examples" / "transmission"


@pytest.fixture
def tiny():
    """One hour in which the wind is 10 MW above or below its forecast.

    The pumps gain 5 a MWh by running, so they hold back 4 MW once the price reaches 5.
    """
    pumps = {"name": "pumps", "demand_kw": 10_000, "unserved_cost_per_kwh": 0.025}
    pumps |= {"response_up_limit_kw": 4000, "response_down_limit_kw": 3000}
    farm = {"name": "ridge", "bus": 1, "size_mw": 50, "forecast_mw": 20}
    return {
        "time": {"start": "2026-01-01T00:00", "steps": 1},
        "network": {
            "buses": [{"number": 1}, {"number": 2, "load_mw": 100}],
            "branches": [{"from_bus": 1, "to_bus": 2, "reactance_pu": 0.1}],
            "stations": [{"name": "coal", "bus": 1, "max_mw": 200, "cost_per_mwh": 20}],
        },
        "stations": [{"name": "coal", "reserve_cost_per_mw_hour": 12}],
        "wind_farms": [{**farm, "scenarios_mw": [10, 30] * 100}],
        "microgrid": {
            "bus": 2,
            "dispatchable_load": "pumps",
            "study": {"loads": [pumps], "grid": {"import_price_per_kwh": 0.02}},
        },
        "response_price": {"min_per_mw_hour": 1, "max_per_mw_hour": 9},
    }


@pytest.fixture
def case5():
    study = yaml.safe_load((EXAMPLE / "operator.yaml").read_text())
    study["microgrid"]["study"] = yaml.safe_load((EXAMPLE / "park.yaml").read_text())
    study["time"]["steps"] = 8
    return study


def values(series):
    return np.array(series.values)


@pytest.mark.parametrize(("how", "unit"), [("kkt", None), ("duality", 0.5)])
def test_a_tiny_case_matches_arithmetic(planner, tiny, how, unit):
    tiny["exact"] = {"reformulation": how}
    tiny["response_price"] |= {"unit": unit} if unit else {}
    result = planner.plan_transmission(tiny).result
    chosen = result.with_response
    assert result.without_response.cost == pytest.approx(20 * 90 + 12 * 20 - 20 * 10)
    assert result.exact.model_cost == pytest.approx(20 * 86 + 12 * 13 + 5 * 7 - 20 * 6)
    assert chosen.cost == pytest.approx(result.exact.model_cost, abs=0.1)
    assert 5 < chosen.price_per_mw_hour.values[0] < 5.01
    assert (*chosen.response_up_mw.values, *chosen.response_down_mw.values) == pytest.approx((4, 3))
    assert chosen.microgrid_cost == pytest.approx(20 * 6 + 25 * 4 - 5 * 7, abs=0.1)
    assert chosen.violation_rate == 0
    assert not result.exact.relaxed
    assert not result.warnings


def test_the_price_stays_low_where_more_response_is_not_worth_it(planner, tiny):
    tiny["stations"][0]["reserve_cost_per_mw_hour"] = 6
    chosen = planner.plan_transmission(tiny).result.with_response
    assert chosen.cost == pytest.approx(20 * 90 + 6 * 17 + 1 * 3 - 20 * 10)


def test_an_envelope_is_reported_with_its_true_cost_and_gap(planner, tiny):
    tiny["exact"] = {"reformulation": "duality"}
    result = planner.plan_transmission(tiny).result
    cost, bound = result.with_response.cost, result.exact.bound
    assert result.exact.relaxed
    assert bound - 1e-3 <= 1791 <= cost == result.exact.replayed_cost
    assert result.gap == pytest.approx((cost - bound) / cost)
    assert "McCormick" in result.warnings[0]


def test_response_must_fit_through_the_connection(planner, tiny):
    tiny["microgrid"]["study"]["grid"]["import_limit_kw"] = 7000
    chosen = planner.plan_transmission(tiny).result.with_response
    usable_mw = 7 - chosen.import_mw.values[0]
    assert chosen.stations[0].reserve_down_mw.values[0] == pytest.approx(10 - usable_mw)


def test_the_operator_is_paid_only_for_the_energy_that_it_delivers(planner, tiny):
    """The battery's starting charge covers 2 of the 10 MW, and no later hour has to refill it."""
    battery = {"name": "battery", "size_kwh": 2000, "power_per_kwh": 1, "initial_soc": 1}
    tiny["microgrid"]["study"] |= {"storage": [battery], "ems": {"forecast": "perfect"}}
    alone = planner.plan_transmission(tiny).result.without_response
    assert alone.import_mw.values == pytest.approx([8])
    assert (alone.exchange_cost, alone.microgrid_cost) == pytest.approx((-20 * 8, 20 * 8))


def test_a_bound_that_reselling_spoils_is_warned_of(planner, tiny):
    tiny["microgrid"]["study"]["grid"] |= {"export_limit_kw": 5000, "export_price_per_kwh": 0.03}
    result = planner.plan_transmission(tiny).result
    assert result.with_response.cost < result.exact.bound
    assert "buy and sell at once" in result.warnings[0]


def test_response_can_be_all_that_keeps_the_limits(planner, tiny):
    tiny["stations"][0]["reserve_limit_mw"] = 8
    assert not planner.plan_transmission(tiny).result.HasField("without_response")
    tiny["stations"][0]["reserve_limit_mw"] = 5
    with pytest.raises(LimitError):
        planner.plan_transmission(tiny)


def test_without_wind_or_microgrid_it_is_the_dc_optimum(planner, tiny, case5):
    tiny["microgrid"]["study"]["loads"][0]["demand_kw"] = 0
    tiny |= {"network": case5["network"], "stations": case5["stations"], "wind_farms": []}
    result = planner.plan_transmission(tiny).result
    # MATPOWER's own answer for case5.
    assert result.with_response.cost == pytest.approx(17_479.90, abs=0.01)
    assert result.without_response.cost == pytest.approx(17_479.90, abs=0.01)
    outputs = [station.output_mw.values[0] for station in result.with_response.stations]
    assert outputs == pytest.approx([40, 170, 323.49, 0, 466.51], abs=0.01)


def can_balance(study, schedule, step, wind_mw, *, reserves=True):
    """Kirchhoff's laws in bus angles, sharing nothing with the product's shift factors."""
    network, buses = study["network"], np.eye(5)
    ends = np.array(
        [buses[b["from_bus"] - 1] - buses[b["to_bus"] - 1] for b in network["branches"]]
    )
    flows = ends / np.array([[branch["reactance_pu"]] for branch in network["branches"]])
    limits = [branch.get("limit_mw", 1e6) + 1e-4 for branch in network["branches"]]
    load = np.array([bus.get("load_mw", 0) for bus in network["buses"]]) * study["load_scale"][step]
    load -= wind_mw @ buses[[farm["bus"] - 1 for farm in study["wind_farms"]]]
    ranges = [
        (
            one.output_mw.values[step],
            one.reserve_down_mw.values[step],
            one.reserve_up_mw.values[step],
        )
        for one in schedule.stations
    ]
    own = schedule.response_up_mw.values[step], schedule.response_down_mw.values[step]
    ranges.append((-schedule.import_mw.values[step], *own))
    bounds = [
        (mw - reserves * less - 1e-5, mw + reserves * more + 1e-5) for mw, less, more in ranges
    ]
    sources = buses[[one["bus"] - 1 for one in (*network["stations"], study["microgrid"])]].T
    carried = np.hstack([np.zeros((6, 6)), flows])
    answer = optimize.linprog(
        np.zeros(11),
        np.vstack([carried, -carried]),
        limits * 2,
        np.hstack([sources, -ends.T @ flows]),
        load,
        bounds + [(None, None)] * 5,
    )
    return answer.status == 0


def test_lines_and_ramps_hold_and_violations_are_as_rare_as_promised(planner, case5, tmp_path):
    coast = {"name": "<b>coast", "bus": 5, "size_mw": 80, "forecast_mw": [40] * 8}
    case5["wind_farms"].append(coast)
    case5["risk"]["epsilon"] = 0.2
    outcome = planner.plan_transmission(case5)
    result, chosen = outcome.result, outcome.result.with_response
    # The model buys part of a block from an indifferent follower, and the EMS sells all of it.
    assert result.exact.bound <= chosen.cost <= 1.001 * result.exact.model_cost
    assert chosen.cost < result.without_response.cost
    assert np.abs(values(chosen.flow_mw[5])).max() == pytest.approx(240)

    for step in range(8):
        forecast = np.array([farm["forecast_mw"][step] for farm in case5["wind_farms"]])
        assert can_balance(case5, chosen, step, forecast, reserves=False)
        ridge, sea = ((one.low_mw.values[step], one.high_mw.values[step]) for one in result.wind)
        assert all(can_balance(case5, chosen, step, np.array([a, b])) for a in ridge for b in sea)
    for terms, station in zip(case5["stations"], chosen.stations[1:], strict=True):
        top = values(station.output_mw) + values(station.reserve_up_mw)
        bottom = values(station.output_mw) - values(station.reserve_down_mw)
        widest = np.maximum(top[1:] - bottom[:-1], top[:-1] - bottom[1:]).max()
        assert widest <= terms["ramp_mw_per_hour"] + 1e-5

    assert 0 < chosen.violation_rate <= 0.2 + 3 * np.sqrt(0.2 * 0.8 / result.fresh_scenarios)
    outcome.write(tmp_path)
    assert "pumps.response_up_kw" in (tmp_path / "microgrid.csv").read_text()
    assert "<b>coast" not in (tmp_path / "report.html").read_text()


def test_the_reported_rate_is_that_of_an_independent_check(planner, case5):
    case5["time"]["steps"] = 2
    case5["wind_farms"].append({"name": "coast", "bus": 5, "size_mw": 300, "forecast_mw": 90})
    case5["risk"] |= {"epsilon": 0.5, "scenarios": 320, "farm_correlation": 0}
    outcome = planner.plan_transmission(case5)
    chosen = outcome.result.with_response
    fill_defaults(outcome.study)
    wind = wind_band(outcome.study, 2)
    failed = [
        not all(can_balance(case5, chosen, step, mw) for step, mw in enumerate(scenario))
        for scenario in wind.forecast_mw + wind.fresh_mw
    ]
    assert 0 < chosen.violation_rate == pytest.approx(np.mean(failed))


def test_the_band_keeps_its_promise_as_often_as_stated(tiny):
    """With independent normal errors, the true probability of a band is known."""
    tiny["wind_farms"] = [{"name": "ridge", "bus": 1, "size_mw": 100, "forecast_mw": 50}]
    tiny["risk"] = {"epsilon": 0.1, "confidence": 0.9, "scenarios": 400, "hourly_correlation": 0}
    study = GameReading(TransmissionStudy, tiny).study
    fill_defaults(study)
    risks = []
    for study.risk.seed in range(300):
        wind = wind_band(study, 6)
        risks.append(
            1 - np.prod(stats.norm.cdf(wind.high_mw / 5) - stats.norm.cdf(wind.low_mw / 5))
        )
    assert np.mean(np.array(risks) > 0.1) <= 0.1 + 2 * np.sqrt(0.1 * 0.9 / 300)
    assert np.mean(risks) > 0.05


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("microgrid", "bus"), 9, "microgrid.bus"),
        (("microgrid", "dispatchable_load"), "pump", "did you mean 'pumps'"),
        (("stations", 0, "name"), "coals", "did you mean 'coal'"),
        (("wind_farms", 0, "scenarios_mw"), [10, 30], "give at least 180"),
        (("wind_farms", 0, "forecast_mw"), 60, "at most size_mw"),
        (("response_price", "min_per_mw_hour"), 10, "above max_per_mw_hour"),
        (("microgrid", "study", "ems"), {"strategy": "load_following"}, "no linear program"),
    ],
)
def test_mistakes_are_named(planner, tiny, path, value, message):
    owner = tiny
    for key in path[:-1]:
        owner = owner[key]
    owner[path[-1]] = value
    with pytest.raises(StudyError, match=message):
        planner.plan_transmission(tiny)
