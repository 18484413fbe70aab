"""Cooling and hydrogen through converters, against cases worked by arithmetic."""

import numpy as np
import pytest

from gridloop.client import StudyError, read_study
from gridloop.ems.cost_to_go.seasons import water_values
from tests.ems.support import STRATEGIES, battery, diesel, load, operating_cost, run, site, solar


def converter(name, source, output, size_kw, efficiency, **more):
    ports = {"input": source, "output": output}
    return {"name": name, **ports, "size_kw": size_kw, "efficiency": efficiency, **more}


def flow(carrier, per_kwh):
    return [{"carrier": carrier, "per_kwh": per_kwh}]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_absorption_chiller_draws_heat_and_electricity(strategy):
    """The electric chiller gives 40 kW for 10. The other 35 take 50 of heat and 3.5 for pumps."""
    study = site(
        [5, 5],
        generators=[diesel(100, "boiler", carrier="heat")],
        converters=[
            converter("chiller", "electricity", "cooling", 40, 4),
            converter(
                "absorber", "heat", "cooling", 50, 0.7, other_inputs=flow("electricity", 0.1)
            ),
        ],
        grid={"import_price_per_kwh": 0.2},
        ems={"strategy": strategy},
    )
    study["loads"].append(load([75, 20], "rooms", carrier="cooling"))
    table = run(study)[2]
    assert table["boiler.kw"] == pytest.approx([50, 0])
    assert table["grid.kw"] == pytest.approx([5 + 10 + 3.5, 5 + 5])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_hydrogen_carries_surplus_to_a_fuel_cell_whose_heat_is_used(strategy):
    """80 kW of surplus make 48 kWh, and those 24 of electricity with 0.6 of heat each."""
    study = site(
        [20, 12, 12],
        renewables=[solar([1, 0, 0])],
        storage=[battery(500, "tank", carrier="hydrogen")],
        generators=[diesel(50, "boiler", carrier="heat", fuel_per_kwh=0.1)],
        converters=[
            converter("electrolyser", "electricity", "hydrogen", 100, 0.6),
            converter("cell", "hydrogen", "electricity", 30, 0.5, other_outputs=flow("heat", 0.6)),
        ],
        ems={"strategy": strategy},
    )
    study["loads"].append(load([0, 10, 10], "rooms", carrier="heat"))
    table = run(study)[2]
    assert table["tank.kwh"] == pytest.approx([48, 24, 0], abs=1e-6)
    assert table["boiler.kw"] == pytest.approx([0, 2.8, 2.8])
    assert table["town.unserved_kw"] == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_four_buses_balance_in_shortage_and_surplus(seed, strategy):
    """`run` checks each limit and each bus."""
    rng = np.random.default_rng(seed)

    def kw(most):
        return rng.uniform(-most / 3, most, 30).clip(0).tolist()

    sides = {"other_inputs": flow("electricity", 0.2), "other_outputs": flow("hydrogen", 0.05)}
    study = site(
        kw(40),
        renewables=[solar(kw(1))],
        generators=[diesel(20, min_load=0.4, heat_per_kwh=1)],
        storage=[battery(20), battery(200, "tank", carrier="hydrogen")],
        converters=[
            converter(
                "electrolyser", "electricity", "hydrogen", 30, 0.6, other_outputs=flow("heat", 0.3)
            ),
            converter(
                "cell", "hydrogen", "electricity", 15, 0.5, other_inputs=flow("cooling", 0.3)
            ),
            converter("chiller", "electricity", "cooling", 20, 3, other_outputs=flow("heat", 1.2)),
            converter("absorber", "heat", "cooling", 20, 0.7, **sides),
        ],
        ems={"strategy": strategy},
    )
    study["loads"] += [load(kw(25), one, carrier=one) for one in ("heat", "cooling", "hydrogen")]
    assert run(study)[2]["chiller.kw"].any()


def polar_island(days=365, seed=0, **ems):
    """From spring on. The genset cannot carry the winter's evenings without the fuel cell."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    summer = np.sin(2 * np.pi * hours / len(hours))
    sun = np.sin((hours % 24 - 6) * np.pi / 12).clip(0) * (0.5 + 0.45 * summer)
    demand = (20 - 5 * summer) * (1 + 0.5 * np.sin((hours % 24 - 13) * np.pi / 12))
    return site(
        (demand * rng.uniform(0.9, 1.1, len(hours))).tolist(),
        renewables=[solar((sun * rng.uniform(0.4, 1, days).repeat(24)).tolist(), 170)],
        generators=[diesel(14)],
        storage=[
            battery(60, charge_efficiency=0.9),
            battery(days * 110, "tank", carrier="hydrogen"),
        ],
        converters=[
            converter("electrolyser", "electricity", "hydrogen", 50, 0.65),
            converter("cell", "hydrogen", "electricity", 25, 0.5),
        ],
        ems={"forecast": "learned", **ems},
    )


def test_hydrogen_is_kept_from_summer_for_the_winters_shortages():
    """A rule burns it as soon as the sun fails, and then sheds load."""
    study = polar_island(days=120)
    assert operating_cost(study) < operating_cost(study, strategy="load_following") / 4


def test_a_water_value_is_the_price_at_which_the_store_just_lasts():
    """Each of ten days takes 10 kWh at up to 1 a kWh, and 5 of them at up to 4."""
    prices = np.array([0, 0.01, 0.99, 1.01, 3.99, 4.01])
    inflows = np.tile([-10.0, -10, -10, -5, -5, 0], (10, 1))
    values = water_values(inflows, prices, 128, 1.0, loops=False)
    assert values[0, [25, 75]] == pytest.approx([4, 1], abs=0.02)
    assert values[5, [10, 37, 100]] == pytest.approx([4, 1, 0], abs=0.05)


def test_a_water_value_follows_the_level_that_is_reported(ems):
    def price(initial_soc, **state):
        study = polar_island(5)
        study["storage"][1]["initial_soc"] = initial_soc
        return ems.dispatch(study, state=state).state.usage["tank.water_value"].price

    empty, full = price(0), price(1)
    assert empty > full
    assert price(0, stored_kwh={"tank": 550}) == pytest.approx(full)
    assert price(1, stored_kwh={"tank": 0}) == pytest.approx(empty)


def test_the_user_is_told_what_a_seasonal_store_knows(ems):
    warnings = [one for response in ems.responses(polar_island(3)) for one in response.warnings]
    assert any("tank is run as a seasonal store" in one for one in warnings)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"output": "heat"}, "heat is already its input"),
        ({"other_outputs": flow("electricity", 1)}, "must be the main output"),
        ({"output": "electricity", "efficiency": 45}, "electricity from nothing"),
    ],
)
def test_ports_that_make_no_sense_are_refused(wrong, said):
    with pytest.raises(StudyError, match=said):
        read_study(site(1, converters=[converter("it", "heat", "cooling", 1, 0.7) | wrong]))


@pytest.mark.slow
def test_a_battery_beside_a_fuel_cell_is_valued_on_its_own_bus():
    """Valued as a store of hydrogen, it left the year 14% above the bound of 23,712."""
    assert operating_cost(polar_island(), forecast="learned") < 1.11 * 23_712
