"""Heaters beside other sources of heat, and out of service."""

import pytest
from pytest import approx

from tests.ems.support import STRATEGIES, diesel, load, site

PUMP = {"name": "pump", "size_kw": 60, "heat_per_kwh": 2}
GRID = {"import_price_per_kwh": 0.1}


def heated(town_kw, heat_kw, strategy, **sections):
    loads = [load([town_kw] * 2), load(heat_kw, "rooms", carrier="heat")]
    return site(None, ems={"strategy": strategy}, loads=loads, **{"heaters": [PUMP], **sections})


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_heater_leaves_room_for_the_chp_heat_that_its_draw_brings(ems, strategy):
    table = ems.simulate(heated(20, 80, strategy, generators=[diesel(heat_per_kwh=1)]))
    # 80 = pump + (20 + pump / 2)
    assert table["pump.kw"] == approx([40, 40])
    assert table["heat.dumped_kw"] == approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_heater_leaves_room_for_a_boilers_minimum_load(ems, strategy):
    boiler = diesel(100, "boiler", carrier="heat", min_load=0.3)
    table = ems.simulate(heated(20, 70, strategy, generators=[boiler], grid=GRID))
    assert table["boiler.kw"] == approx([30, 30])
    assert table["pump.kw"] == approx([40, 40])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_lost_heater_is_dispatched_around(ems, strategy):
    study = heated(20, 50, strategy, generators=[diesel(100, "boiler", carrier="heat")], grid=GRID)
    reply = ems.dispatch(study, measurements={"pump.available": 0})
    assert [reply.setpoints[name].kw for name in ("pump", "boiler")] == approx([0, 50])
    table = ems.simulate(study | {"heaters": [PUMP | {"available": [1, 0.5]}]})
    assert table["pump.kw"] == approx([50, 30])
    assert table["boiler.kw"] == approx([0, 20])
