import numpy as np
import pytest

from gridloop.inputs.networks import read_case, read_matpower
from gridloop.model.network import branch_limits_mw
from gridloop.planner.pricing.network import ac, dc
from gridloop.planner.pricing.network.costs import chord_warnings, cost_segments
from gridloop.v1.network_pb2 import Network, Station
from tests.networks import TRIANGLE, published
from tests.planner.dc_dispatch import dispatch

READERS = pytest.mark.parametrize(
    "read", [read_case, lambda name: read_matpower(published(name))], ids=["pandapower", "matpower"]
)


def own_flow(network, scale=1.0):
    loads = scale * np.array([[(bus.load_mw, bus.load_mvar) for bus in network.buses]])
    return ac.PowerFlow(network).solve(loads[..., 0], loads[..., 1])


def mesh(seed):
    """A ring with chords, taps, shifters, charging and shunts, its buses out of order."""
    random = np.random.default_rng(seed)
    numbers = random.permutation(40)[:8].tolist()
    network = Network(reference_bus=numbers[3])
    for number in numbers:
        load, shunt = random.uniform(0, 20, 2), random.uniform(0, 3, 2)
        bus = network.buses.add(number=number, load_mw=load[0], load_mvar=load[1])
        bus.shunt_mw, bus.shunt_mvar = shunt
    for start, end in [(i, (i + 1) % 8) for i in range(8)] + [(0, 4), (6, 2), (0, 1)]:
        branch = network.branches.add(from_bus=numbers[start], to_bus=numbers[end])
        branch.resistance_pu, branch.reactance_pu = random.uniform([0, 0.05], [0.03, 0.2])
        branch.tap_ratio, branch.shift_degrees = random.uniform([0.97, -3], [1.03, 3])
        branch.charging_pu = random.uniform(0, 0.05)
    return network


def pypower_branches(network):
    from pandapower.pypower.idx_brch import branch_cols

    at = {bus.number: index for index, bus in enumerate(network.buses)}
    table = np.zeros((len(network.branches), branch_cols))
    for row, one in zip(table, network.branches, strict=True):
        row[:5] = (
            at[one.from_bus],
            at[one.to_bus],
            one.resistance_pu,
            one.reactance_pu,
            one.charging_pu,
        )
        row[8:11] = one.tap_ratio, one.shift_degrees, 1
    return table


@pytest.fixture
def triangle(tmp_path):
    (tmp_path / "triangle.m").write_text(TRIANGLE)
    return read_matpower(tmp_path / "triangle.m")


def test_a_congested_triangle_is_priced_as_by_hand(triangle):
    # Two thirds of a MW take the direct line, so 2/3 a + 1/3 b = 50 with a + b = 90.
    answer = dispatch(triangle)
    assert answer.output_mw == pytest.approx([60, 30])
    assert answer.flow_mw == pytest.approx([10, 40, 50])
    assert answer.price_per_mwh == pytest.approx([10, 30, 50])
    assert answer.cost_per_hour == pytest.approx(1500)


@READERS
def test_case5_has_its_published_cost_and_prices(read):
    answer = dispatch(read("case5"))
    assert answer.cost_per_hour == pytest.approx(17479.90, abs=0.005)
    assert answer.price_per_mwh == pytest.approx([16.977, 26.385, 30, 39.943, 10], abs=0.001)
    assert np.isinf(branch_limits_mw(read("case5"))).sum() == 4


@READERS
def test_case33bw_has_its_published_losses_and_voltage(read):
    network = read("case33bw")
    flow = own_flow(network)
    assert flow.losses_mw[0] * 1000 == pytest.approx(202.677, abs=0.0005)
    assert flow.voltage_pu.min() == pytest.approx(0.91309, abs=5e-6)
    assert network.buses[flow.voltage_pu.argmin()].number == 18


@READERS
def test_case30_costs_no_more_above_its_parabolas_than_the_warning_says(read):
    network = read("case30")
    # With no line at its limit, every station runs at the same marginal cost.
    square, linear = np.array([(s.cost_per_mw2_hour, s.cost_per_mwh) for s in network.stations]).T
    price = (dc.loads_mw(network).sum() + (linear / square / 2).sum()) / (0.5 / square).sum()
    best = ((price**2 - linear**2) / (4 * square)).sum()
    [warning] = chord_warnings(network)
    stated = float(warning.split()[-3])
    assert 0 <= dispatch(network).cost_per_hour - best <= stated < 0.01 * best


@pytest.mark.parametrize("seed", range(3))
def test_shift_factors_agree_with_pypower_and_kirchhoff(seed):
    from pandapower.pypower.makePTDF import makePTDF

    network = mesh(seed)
    branches, buses = pypower_branches(network), np.zeros((8, 13))
    buses[:, 0] = range(8)
    factors = dc.shift_factors(network)
    assert factors == pytest.approx(makePTDF(100, buses, branches, slack=3), abs=1e-9)

    flow = dc.shifter_flows_mw(network)
    ends = np.eye(8)[branches[:, 0].astype(int)] - np.eye(8)[branches[:, 1].astype(int)]
    assert flow @ ends == pytest.approx(0, abs=1e-8)
    angles = flow / 100 * branches[:, 3] * branches[:, 8] + np.radians(branches[:, 9])
    assert angles[:8].sum() == pytest.approx(0, abs=1e-9)


def test_the_power_flow_agrees_with_a_plain_iteration():
    network = mesh(0)
    admittance = np.diag([complex(bus.shunt_mw, bus.shunt_mvar) / 100 for bus in network.buses])
    for start, end, r, x, b, *_, ratio, shift in pypower_branches(network)[:, :10]:
        y, tap, at = (
            1 / complex(r, x),
            ratio * np.exp(1j * np.radians(shift)),
            [int(start), int(end)],
        )
        own = y + 0.5j * b
        admittance[np.ix_(at, at)] += [[own / ratio**2, -y / tap.conjugate()], [-y / tap, own]]
    drawn = np.array([complex(bus.load_mw, bus.load_mvar) / 100 for bus in network.buses])
    voltage, free = np.ones(8, complex), np.arange(8) != 3
    for _ in range(100):
        current = -(drawn / voltage).conj()[free] - admittance[free, 3]
        voltage[free] = np.linalg.solve(admittance[np.ix_(free, free)], current)
    shunts_mw = np.abs(voltage) ** 2 @ [bus.shunt_mw for bus in network.buses]
    flow = own_flow(network)
    assert flow.voltage_pu[0] == pytest.approx(np.abs(voltage), abs=1e-7)
    total_mw = 100 * (voltage @ (admittance @ voltage).conj()).real
    assert flow.losses_mw[0] == pytest.approx(total_mw - shunts_mw, abs=1e-5)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_a_case_with_transformers_and_shared_buses_flows_as_in_pandapower():
    import pandapower.networks

    net = pandapower.networks.case24_ieee_rts()
    pandapower.runpp(net, numba=False)
    flow = own_flow(read_case("case24_ieee_rts"))
    assert flow.voltage_pu[0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert flow.losses_mw[0] == pytest.approx(losses_mw, abs=1e-4)


def test_a_step_that_collapses_does_not_spoil_the_next(triangle):
    load = np.array([[0, 0, 90.0], [0, 0, 9e4], [0, 0, 90]])
    flows = ac.PowerFlow(triangle).solve(load, load / 3)
    assert flows.converged.tolist() == [True, False, True]
    assert flows.losses_mw[0] == flows.losses_mw[2] > 0


def test_without_pandapower_the_flows_are_lossless(triangle, monkeypatch):
    full = own_flow(triangle)
    monkeypatch.setattr(ac, "find_spec", lambda _: None)
    lossless = own_flow(triangle)
    assert not lossless.converged.any()
    assert lossless.supply_mw == pytest.approx(full.supply_mw - full.losses_mw, rel=0.01)
    assert lossless.branch_mva.real == pytest.approx(full.branch_mva.real, abs=3)


def test_a_cost_curve_is_cut_and_extended_to_the_limits():
    points = [
        {"mw": mw, "cost_per_hour": cost} for mw, cost in [(0, 0), (10, 50), (20, 150), (30, 350)]
    ]
    terms = cost_segments(Station(min_mw=15, max_mw=40, cost_curve=points))
    assert terms.cost_at_min_per_hour == 100
    assert (terms.widths_mw.tolist(), terms.prices_per_mwh.tolist()) == ([5, 20], [10, 20])
