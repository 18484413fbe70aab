# The remote mine of Quashie et al. (2017) as it stands. The other studies here extend this one.
#
# Values marked "paper" are theirs. All others are assumed, and the loads are synthetic: see
# README.md beside this file.
name: Mine as it stands
time:
  start: "2017-01-01T00:00"
  # Four days for each quarter of the year, from calm to windy.
  day_weights: [23, 23, 22, 22, 23, 23, 23, 22, 23, 23, 23, 23, 23, 23, 23, 23]

finance:
  years: 20 # paper
  discount_rate: 0.035 # paper
  carbon_price_per_tonne: 14.3 # paper
  currency: $
  tax_rate: 0.27
  escalation: {fuel: 0.02}

fuels:
  - {name: diesel, unit: l, price: 0.76, co2_kg: 2.64} # paper
  - {name: gas, unit: GJ, price: 3.1, co2_kg: 50} # paper: the price

loads:
  - name: process
    demand_kw: {file: series.csv, column: synthetic_load_kw}
    unserved_cost_per_kwh: 10
  - name: heating
    carrier: heat
    demand_kw: {file: series.csv, column: synthetic_heat_kw}
    unserved_cost_per_kwh: 10

generators: # paper: the diesel sets' sizes and upkeep
  - name: diesel-1
    size_kw: 1500
    fuel: diesel
    fuel_per_kwh: 0.29
    cost: &diesel-upkeep {per_year: 15, per_kwh: 0.003}
  - {name: diesel-2, size_kw: 1500, fuel: diesel, fuel_per_kwh: 0.29, cost: *diesel-upkeep}
  - {name: diesel-3, size_kw: 5000, fuel: diesel, fuel_per_kwh: 0.26, cost: *diesel-upkeep}
  - {name: boiler, carrier: heat, size_kw: 5000, fuel: gas, fuel_per_kwh: 0.0045}

# The neighbouring community's supply.
grid:
  import_limit_kw: 3000
  import_price_per_kwh: 0.19
  demand_charge: {per_kw: 160, period: year}

# As in the paper, the operator knows the day ahead, and only the planner sees the capacity charge.
ems: {strategy: predictive, horizon_hours: 24, forecast: perfect, ignores: [demand_charge]}
