# A wind, PV, battery and diesel island, of the kind that Wu and others (2016) study.
#
# The weather is real. The load is synthetic, and the plant, prices and emission factors are
# assumptions, not the paper's. See README.md beside this file.
name: Island under load following
time: {start: "2026-01-01T00:00", zone: America/Anchorage}
finance:
  years: 20
  discount_rate: 0.05
  currency: USD
  # Together, these are the cost of pollutant disposal.
  carbon_price_per_tonne: 30
  sox_price_per_tonne: 1000
  nox_price_per_tonne: 2000

fuels:
  - {name: diesel, unit: l, price: 1.4, co2_kg: 2.68}

loads:
  - name: town
    demand_kw: {file: ../sand-point/series.csv, column: synthetic_load_kw}
    unserved_cost_per_kwh: 5

renewables:
  - name: wind
    size_kw: 800
    output_per_kw: {file: ../sand-point/series.csv, column: wind_per_kw}
    cost: {capital: 4500, per_year: 90}
  - name: pv
    size_kw: 600
    output_per_kw: {file: ../sand-point/series.csv, column: pv_per_kw}
    cost: {capital: 2200, per_year: 20}

# The set already stands. It burns fuel even when idle, cannot run below 30% and wears with each
# start, so it matters when the controller runs it.
generators:
  - name: set
    size_kw: 650
    fuel: diesel
    fuel_per_kwh: 0.24
    no_load_fuel_per_kw_hour: 0.04
    min_load: 0.3
    start_cost: 15
    cost: {per_running_hour: 0.015}
    footprint: {sox_g_per_kwh: 0.5, nox_g_per_kwh: 10}

storage:
  - name: battery
    size_kwh: 1500
    power_per_kwh: 0.5
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    min_soc: 0.1
    cost: {capital: 450, per_year: 8, life_years: 15}

# Only renewables charge the battery.
ems: {strategy: load_following}
