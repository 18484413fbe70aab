import json

from gridloop.client import read_study
from gridloop.client.results.designs import as_planned
from gridloop.model.site import Site
from tests.ems.support import diesel, site


def test_a_plant_runs_under_the_settings_that_it_was_costed_with(tmp_path):
    result = {"design": {"diesel": 40}, "shadow_price_per_tonne": 90, "ems_weights": {"nox_kg": 2}}
    (tmp_path / "result.json").write_text(json.dumps(result))
    plant = Site.from_study(read_study(site(10, generators=[diesel({"max": 50})])))
    steered, design = as_planned(plant, tmp_path / "result.json")
    ems = steered.study.ems
    assert (design, ems.shadow_price_per_tonne, ems.weights.nox_kg) == ({"diesel": 40}, 90, 2)
