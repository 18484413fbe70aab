"""The unary call: its state, prices, warnings and refusals."""

import pytest
from pytest import approx

from gridloop.client import StudyError, read_study
from gridloop.ems import calls
from gridloop.ems.predictive.window import Window
from gridloop.model.schedule import from_schedule, join
from gridloop.v1.ems_pb2 import DispatchRequest, SimulateRequest
from tests.audit import audit
from tests.ems.support import STRATEGIES, battery, diesel, load, site, solar

GRID = {"import_price_per_kwh": 0.12}
MONTHLY = GRID | {"demand_charge": {"per_kw": 500, "period": "month"}}
EXPORTING = GRID | {"export_limit_kw": 500, "export_price_per_kwh": 0.04}
HEATED = {
    "loads": [load(50), load(30, "rooms", carrier="heat")],
    "heaters": [{"name": "pump", "size_kw": 90, "heat_per_kwh": 3, "cost": {"per_kwh": 0.01}}],
}
CLIPPED = {
    "renewables": [solar(1)],
    "hybrid_inverters": [{"name": "inverter", "size_kw": 30, "renewables": ["solar"]}],
}
# It asks for 15 kWh in an hour, of a 10 kW charger.
HURRIED_VAN = {
    "name": "van",
    "max_kw": 10,
    "unserved_cost_per_kwh": 2,
    "sessions": [{"start": "00:00", "end": "01:00", "kwh": 15}],
}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("plant", "prices"),
    [
        ({"generators": [diesel()]}, {"electricity": 0.3}),
        ({"generators": [diesel(20)]}, {"electricity": 10}),
        ({"generators": [diesel(min_load=0.8)]}, {"electricity": 0}),
        ({"renewables": [solar(1)], "grid": GRID}, {"electricity": 0}),
        ({"renewables": [solar(1)], "grid": EXPORTING}, {"electricity": 0.04}),
        ({"grid": MONTHLY | {"available": 0}}, {"electricity": 10}),
        ({"grid": MONTHLY | {"import_limit_kw": 20}}, {"electricity": 10}),
        ({"grid": GRID, **HEATED}, {"electricity": 0.12, "heat": 0.05}),
        ({"grid": GRID, **CLIPPED}, {"electricity": 0.12}),
        ({"grid": GRID, "deferrable_loads": [HURRIED_VAN]}, {"electricity": 0.12}),
    ],
)
def test_marginal_prices(ems, strategy, plant, prices):
    reply = ems.dispatch(site(50, ems={"strategy": strategy}, **plant))
    assert dict(reply.marginal_price_per_kwh) == approx(prices, abs=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("units_on", "kw"), [([0, 1], 40), ([0, 1, 1], 40), ([0, 1, 1, 1], 0)])
def test_a_units_up_time_is_carried(ems, strategy, units_on, kw):
    unit = diesel(min_load=0.4, min_up_hours=3)
    study = site(50, ems={"strategy": strategy}, generators=[unit], grid=GRID)
    reply = ems.dispatch(study, state={"generators": {"diesel": {"kw": 40, "units_on": units_on}}})
    assert reply.setpoints["diesel"].kw == approx(kw)


@pytest.mark.parametrize(("step", "import_kw"), [(700, 35), (744, 0)])
def test_the_billing_peak_is_carried_until_the_month_ends(ems, step, import_kw):
    study = site(50, generators=[diesel()], grid=MONTHLY)
    state = {"step": step, "peaks": {"grid.demand_charge": {"peak_kw": 35}}}
    reply = ems.dispatch(study, state=state)
    assert reply.setpoints["grid"].kw == approx(import_kw)
    assert reply.state.peaks["grid.demand_charge"].peak_kw == approx(import_kw)


def test_availability_may_be_reported_in_some_steps_only(ems):
    study, state = site(50, generators=[diesel()], grid=GRID), None
    for measured, import_kw in [({}, 50), ({"grid.available": 0}, 0), ({}, 50)]:
        reply = ems.dispatch(study, state=state, measurements=measured)
        assert reply.setpoints["grid"].kw == approx(import_kw)
        state = reply.state
    assert state.step == 3


@pytest.mark.parametrize(
    ("request_", "path", "words"),
    [
        ({"measurements": {"town.demand": 1}}, "measurements.town.demand", "'town.demand_kw'"),
        ({"measurements": {"town.demand_kw": -1}}, "measurements.town.demand_kw", "at least 0"),
        ({"state": {"step": 2}}, "state.step", "only 2 steps"),
        ({"state": {"stored_kwh": {"tank": 1}}}, "state.stored_kwh.tank", "not in the study"),
        ({"design": {"diesel": 5}}, "design.diesel", "only 100"),
    ],
)
def test_a_bad_request_names_its_field(ems, request_, path, words):
    with pytest.raises(StudyError) as caught:
        ems.dispatch(site([5, 5], generators=[diesel()]), **request_)
    [problem] = caught.value.problems
    assert problem.path == path
    assert words in problem.message


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (site([5, 5], grid={"import_price_per_kwh": [1, 11]}), "will shed this load"),
        (site([5, 5], grid=GRID | {"export_price_per_kwh": 0.1}), "export_limit_kw"),
        (site(None, loads=[load([5, 5], forecast_kw=4)]), "forecasts are not used"),
        (
            site(
                None,
                loads=[load([5, 5], flexible={"share": 0.5, "hours": 1})],
                ems={"strategy": "load_following"},
            ),
            "only predictive",
        ),
    ],
)
def test_warnings(ems, study, words):
    [warning] = [one for response in ems.responses(study) for one in response.warnings]
    assert words in warning
    assert list(ems.dispatch(study).warnings) == [warning]


def test_a_rule_takes_the_steps_where_the_solver_fails(monkeypatch):
    unit = diesel(min_load=0.3, min_up_hours=2)
    study = site([50, 20, 70, 10], generators=[unit], storage=[battery()], grid=MONTHLY)
    monkeypatch.setattr(Window, "solve", lambda *_, **__: False)

    responses = [one for one, _ in calls.simulate(SimulateRequest(study=read_study(study)))]
    assert sum(response.fallback_steps for response in responses) == 4
    audit(study, join(from_schedule(response.schedule) for response in responses))
    reply, _ = calls.dispatch(DispatchRequest(study=read_study(study)))
    assert "solver failed" in reply.warnings[0]
    assert reply.setpoints["town"].served_kw == 50
