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


@pytest.mark.parametrize("kind", ["island", "spot"])
@pytest.mark.slow
def test_far_hours_are_merged_for_the_same_bill(monkeypatch, kind):
    study = in_quarter_hours(patterned_site(kind, 0, days=21))
    cost, share = cost_and_share_of_far_stages(monkeypatch, study)
    assert share < 0.3
    monkeypatch.setattr(builder, "with_far_hours_merged", lambda program: program)
    assert cost == approx(operating_cost(study), rel=2e-4)


def test_a_demand_charge_keeps_its_quarter_hours(monkeypatch):
    study = in_quarter_hours(patterned_site("peak", 0, days=12))
    assert cost_and_share_of_far_stages(monkeypatch, study)[1] == 1
