# One microgrid of Zhang et al. (2015), with the sizes and costs of their Table II.
# The profiles are synthetic.
name: Residential microgrid
time: {start: 2026-01-15T00:00}
finance: {currency: USD}

fuels:
  - {name: gas, unit: kWh, price: 0.041}

loads:
  - name: homes
    demand_kw: {file: series.csv, column: homes_kw}
    unserved_cost_per_kwh: 1
  - name: critical
    demand_kw: {file: series.csv, column: critical_kw}
    unserved_cost_per_kwh: 5

renewables:
  - name: pv
    size_kw: 2000
    output_per_kw: {file: series.csv, column: pv_per_kw}
    cost: {per_kwh: 0.00128}
  - name: wind
    size_kw: 1500
    output_per_kw: {file: series.csv, column: wind_per_kw}
    cost: {per_kwh: 0.00176}

generators:
  - {name: microturbines, size_kw: 2000, fuel: gas, fuel_per_kwh: 3.030303}  # 33% efficient

grid:
  import_limit_kw: 300
  export_limit_kw: 300
  import_price_per_kwh: {file: series.csv, column: wholesale_per_kwh}  # the company replaces it

ems: {horizon_hours: 1, forecast: perfect}
