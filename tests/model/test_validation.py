import pytest

from gridloop.client import StudyError, read_study
from tests.ems.support import battery, diesel, load, site, solar

MISTAKES = [
    ({"storage": [battery(charge_efficiency=95)]}, "storage[0].charge_efficiency", "write 0.95"),
    ({"storage": [battery(min_soc=0.5, initial_soc=0.2)]}, "storage[0].initial_soc", "min_soc"),
    ({"storage": [battery(inverter={"size_kw": 5})]}, "storage[0]", "either"),
    ({"generators": [diesel({"min": 9, "max": 5})]}, "generators[0].size_kw", "above max"),
    ({"generators": [diesel({"fixed": 9, "unit": 5})]}, "generators[0].size_kw", "whole number"),
    ({"storage": [battery({"max": 200, "unit": 300})]}, "storage[0].size_kwh.unit", "above max"),
    ({"generators": [diesel(fuel="oill")]}, "generators[0].fuel", "did you mean 'oil'"),
    ({"generators": [diesel(name="town")]}, "generators[0].name", "already names loads[0]"),
    ({"generators": [diesel(carrier="heat", heat_per_kwh=1)]}, "generators[0].heat_per_kwh", "CHP"),
    (
        {"generators": [diesel(cost={"life_cycles": 99})]},
        "generators[0].cost.life_cycles",
        "stores",
    ),
    ({"renewables": [solar([1, 1])]}, "renewables[0].output_per_kw", "has 2 values"),
    ({"loads": [load([1, -2, 3])]}, "loads[0].demand_kw", "value 2 is -2"),
    ({"time": {"step_minutes": 7}}, "time.step_minutes", "divide a day"),
    ({"time": {"zone": "Europe/Pariss"}}, "time.zone", "'Europe/Paris'"),
    ({"time": {"start": "2026-03-29T02:30", "zone": "Europe/Paris"}}, "time.start", "skip"),
    ({"time": {"day_weights": [1]}}, "time.day_weights", "take 24 steps"),
]


def problems_of(study):
    with pytest.raises(StudyError) as caught:
        read_study(study)
    return {problem.path: problem.message for problem in caught.value.problems}


@pytest.mark.parametrize(("change", "path", "words"), MISTAKES)
def test_a_mistake_is_placed_and_explained(change, path, words):
    problems = problems_of(site([1, 2, 3], **change))
    assert list(problems) == [path]
    assert words in problems[path]


def test_mistakes_are_reported_together():
    study = site([1, -2], storage=[battery(min_soc=20)], generators=[diesel(fuel="gas")])
    assert len(problems_of(study)) == 3
