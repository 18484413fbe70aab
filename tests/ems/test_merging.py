"""Far quarter hours are merged only where that leaves the cost to go as it was."""

import numpy as np
import pytest
from pytest import approx

from gridloop.ems.cost_to_go import site as builder
from gridloop.ems.cost_to_go.merging import with_far_hours_merged
from tests.ems.patterned_sites import in_quarter_hours, patterned_site
from tests.ems.support import operating_cost


def cost_and_share_of_far_stages(monkeypatch, study):
    counts = []

    def counting(program):
        merged = with_far_hours_merged(program)
        counts.append([len(one.stages) - program.kept for one in (merged, program)])
        assert merged.stages[: program.kept] == approx(program.stages[: program.kept])
        return merged

    monkeypatch.setattr(builder, "with_far_hours_merged", counting)
    cost = operating_cost(study)
    return cost, np.divide(*np.sum(counts, axis=0))


@pytest.mark.slow
def test_steady_hours_are_merged_for_the_same_bill(monkeypatch):
    study = in_quarter_hours(patterned_site("peak", 0, days=30))
    cost, share = cost_and_share_of_far_stages(monkeypatch, study)
    assert share < 0.3
    monkeypatch.setattr(builder, "with_far_hours_merged", lambda program: program)
    assert cost == approx(operating_cost(study), rel=1e-3)


def test_a_load_that_jumps_within_the_hour_keeps_its_quarters(monkeypatch):
    study = in_quarter_hours(patterned_site("peak", 0, days=14))
    load = study["loads"][0]
    jumps = np.random.default_rng(0).uniform(0.5, 1.5, len(load["demand_kw"]))
    load["demand_kw"] = (jumps * load["demand_kw"]).tolist()
    assert cost_and_share_of_far_stages(monkeypatch, study)[1] > 0.7
