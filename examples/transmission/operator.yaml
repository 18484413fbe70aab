# The network is the PJM 5-bus system, with the figures of MATPOWER's case5. Everything else,
# including every profile, is synthetic.
name: Wind reserve from an industrial park
time: {start: "2026-03-02T00:00", steps: 24}

network:
  reference_bus: 4
  buses:
    - {number: 1}
    - {number: 2, load_mw: 300}
    - {number: 3, load_mw: 300}
    - {number: 4, load_mw: 400}
    - {number: 5}
  branches:
    - {from_bus: 1, to_bus: 2, reactance_pu: 0.0281, limit_mw: 400}
    - {from_bus: 1, to_bus: 4, reactance_pu: 0.0304}
    - {from_bus: 1, to_bus: 5, reactance_pu: 0.0064}
    - {from_bus: 2, to_bus: 3, reactance_pu: 0.0108}
    - {from_bus: 3, to_bus: 4, reactance_pu: 0.0297}
    - {from_bus: 4, to_bus: 5, reactance_pu: 0.0297, limit_mw: 240}
  stations:
    - {name: G1, bus: 1, max_mw: 40, cost_per_mwh: 14}
    - {name: G2, bus: 1, max_mw: 170, cost_per_mwh: 15}
    - {name: G3, bus: 3, max_mw: 520, cost_per_mwh: 30}
    - {name: G4, bus: 4, max_mw: 200, cost_per_mwh: 40}
    - {name: G5, bus: 5, max_mw: 600, cost_per_mwh: 10}
load_scale: [0.74, 0.71, 0.7, 0.7, 0.73, 0.79, 0.88, 0.96, 1, 1.01, 1.01, 1,
             0.99, 0.98, 0.98, 1, 1.04, 1.09, 1.1, 1.07, 1.01, 0.94, 0.86, 0.79]
stations:
  - {name: G2, reserve_cost_per_mw_hour: 14, reserve_limit_mw: 30, ramp_mw_per_hour: 80}
  - {name: G3, reserve_cost_per_mw_hour: 16, ramp_mw_per_hour: 220}
  - {name: G4, reserve_cost_per_mw_hour: 18, ramp_mw_per_hour: 200}
  - {name: G5, reserve_cost_per_mw_hour: 20, ramp_mw_per_hour: 150}

wind_farms:
  - name: ridge
    bus: 2
    size_mw: 200
    forecast_mw: [135, 140, 142, 138, 130, 122, 110, 98, 85, 76, 70, 66,
                  68, 74, 82, 90, 96, 100, 106, 114, 122, 128, 132, 134]
    error_share: 0.06
risk: {epsilon: 0.05, seed: 1}

microgrid: {bus: 4, study: park.yaml, dispatchable_load: pumps}
response_price: {min_per_mw_hour: 2, max_per_mw_hour: 30}
exact: {time_limit_seconds: 30}
