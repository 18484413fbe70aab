"""A search that steers by the stand-in reports only what the controller itself did."""

import pytest
from pytest import approx

from gridloop.client import ServiceError
from tests.ems.patterned_sites import open_village
from tests.planner.counting import Counting, plan


def test_two_true_runs_mend_the_foresight_design(planner, ems_address):
    ems = Counting(ems_address, has_stand_in=True)
    result = plan(open_village(), ems)
    assert sum(ems.asked) >= len(result.stand_in_trials) > 4
    assert result.evaluations == len(result.trials) == 2
    assert result.design["diesel"] > result.foresight.design["diesel"]
    assert result.annual_cost < result.foresight.actual_cost
    assert result.annual_cost == planner.evaluate(open_village(), result.design).result.annual_cost


@pytest.mark.slow
def test_an_ems_without_a_stand_in_is_asked_once_and_does_no_better(ems_address):
    ems = Counting(ems_address, has_stand_in=False)
    without, steered = plan(open_village(), ems), plan(open_village(), Counting(ems_address, True))
    assert sum(ems.asked) == 1
    assert steered.evaluations < without.evaluations
    assert steered.annual_cost <= without.annual_cost * 1.0005


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["misjudges", "breaks limits"])
def test_a_stand_in_that_errs_is_not_trusted(ems_address, fault):
    def bend(request):
        if fault == "misjudges":
            request.study.loads[0].unserved_cost_per_kwh = 0.4
        else:
            request.study.storage[0].charge_efficiency = 1

    misled = plan(open_village(), Counting(ems_address, True, bend))
    assert misled.evaluations > 2
    steered = plan(open_village(), Counting(ems_address, True))
    assert misled.annual_cost == approx(steered.annual_cost, rel=2e-3)


def test_a_budget_of_one_design_is_kept(ems_address):
    study = open_village() | {"search": {"max_evaluations": 1}}
    assert plan(study, Counting(ems_address, True)).evaluations == 1


@pytest.mark.slow
def test_the_search_gives_the_same_answer_each_time(ems_address):
    first, second = (plan(open_village(days=126), Counting(ems_address)) for _ in range(2))
    assert first == second
    assert first.evaluations == 2
    estimate = min(one.annual_cost for one in first.stand_in_trials)
    assert first.annual_cost == approx(estimate, rel=1e-4)


@pytest.mark.slow
def test_it_searches_under_a_yearly_limit_too(ems_address):
    study = open_village() | {"limits": {"renewable_share": 0.8}}
    steered, without = (plan(study, Counting(ems_address, has)) for has in (True, False))
    assert steered.renewable_share >= 0.8
    assert steered.annual_cost <= without.annual_cost * 1.0005
    assert steered.evaluations < without.evaluations


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["budget", "loose budget", "units", "generous"])
def test_it_keeps_to_the_sizes_allowed_and_does_no_worse(ems_address, kind):
    study = open_village()
    if share := {"budget": 0.6, "loose budget": 0.99}.get(kind):
        study["limits"] = {"budget": share * plan(study, Counting(ems_address)).capital_cost}
    elif kind == "units":
        study["storage"][0]["size_kwh"]["unit"] = 50
    else:
        study["storage"][0]["size_kwh"]["max"] = study["generators"][0]["size_kw"]["max"] = 1e9
    steered, without = (plan(study, Counting(ems_address, has)) for has in (True, False))
    assert steered.stand_in_trials and all(one.within_limits for one in steered.stand_in_trials)
    assert steered.annual_cost <= without.annual_cost * 1.0005


@pytest.mark.slow
def test_an_ems_that_fails_to_wake_does_not_fail_the_plan(ems_address):
    def bend(request):
        if not any(request.design.values()):
            woken.append(request)
            raise ServiceError("not yet")

    woken = []
    assert plan(open_village(days=63), Counting(ems_address, True, bend)).evaluations <= 2
    assert len(woken) == 1
