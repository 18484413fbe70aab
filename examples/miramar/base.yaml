# Miramar, Colombia, after Echeverri Martínez et al. (2020), Tables 3 to 6. The paper's figures are
# per panel, turbine, set or battery, and are divided here by the size of one. README.md lists what
# is assumed. The series are synthetic.
name: Miramar at least cost

time: {start: 2026-01-01T00:00, zone: America/Bogota}

finance:
  years: 30
  discount_rate: 0.13
  currency: USD
  carbon_price_per_tonne: 8.34
  land_price_per_m2: 11.80

fuels:
  - {name: fuel, unit: gal, price: 2.67, co2_kg: 12}

loads:
  - name: homes
    demand_kw: {file: series.csv, column: synthetic_homes_kw}
    customers: 34
    unserved_cost_per_kwh: 2 # assumed
  - name: cold-store
    demand_kw: 2 # 48 kWh a day
    unserved_cost_per_kwh: 2 # assumed

renewables:
  - name: pv
    size_kw: {max: 29.5, unit: 0.295}
    output_per_kw: {file: series.csv, column: synthetic_pv_per_kw}
    cost:
      capital: 948.78 # 158.01 a panel and 121.88 for its inverter
      per_year: 48.58 # 8.13 a panel, and 6.20 that pays for inverters in years 10 and 20
    footprint: {land_m2: 5.695, embodied_co2_kg: 1392, sox_g_per_kwh: 0.258, nox_g_per_kwh: 0.1462}
    failures: {per_year: 0.12, hours_per_year: 72}
  - name: wind
    size_kw: {max: 50, unit: 1}
    output_per_kw: {file: series.csv, column: synthetic_wind_per_kw}
    cost: {capital: 1261.68, per_year: 45.70}
    footprint: {land_m2: 14.5, embodied_co2_kg: 675, sox_g_per_kwh: 0.043, nox_g_per_kwh: 0.0343}
    failures: {per_year: 0.22, hours_per_year: 60}

generators: # five sets at most; the paper gives them no purchase price
  - name: first-set # assumed to stand already, and so the baseline
    size_kw: 10
    fuel: fuel
    fuel_per_kwh: 0.14
    cost: {per_year: 15.136, per_running_hour: 0.004855} # lubricant: 0.001226 gal at 3.96
    footprint: {sox_g_per_kwh: 0.45, nox_g_per_kwh: 21.8}
    failures: {per_year: 0.18, hours_per_year: 12}
  - name: more-sets
    size_kw: {max: 40, unit: 10}
    fuel: fuel
    fuel_per_kwh: 0.14
    cost: {per_year: 15.136, per_running_hour: 0.004855}
    footprint: {sox_g_per_kwh: 0.45, nox_g_per_kwh: 21.8}
    failures: {per_year: 0.18, hours_per_year: 12}

storage:
  - name: battery
    size_kwh: {max: 249, unit: 2.49}
    min_soc: 0.2
    power_per_kwh: 0.5 # assumed
    charge_efficiency: 0.92 # assumed
    discharge_efficiency: 0.92 # assumed
    cost:
      capital: 365.67 # 436.57 a battery, and 473.94, worth a converter at 731.18 every ten years
      per_year: 21.755
      life_years: 5
    footprint: {land_m2: 0.0562, embodied_co2_kg: 59}
    failures: {per_year: 0.12, hours_per_year: 1}

ems:
  strategy: load_following
