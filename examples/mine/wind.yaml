# Case I: wind may be built, and so may CHP and biomass. Each has the paper's 50% allowance.
extends: base.yaml
name: Mine with wind

fuels:
  - {name: wood, unit: t, price: 120, renewable: true}

renewables:
  - name: wind
    size_kw: {max: 40000}
    output_per_kw: {file: series.csv, column: wind_per_kw}
    cost: {capital: 2213, per_year: 10, allowance_rate: 0.5} # paper

generators: # the supply of gas and of wood is taken to limit each to 1 MW
  - name: chp
    size_kw: {max: 1000}
    fuel: gas
    fuel_per_kwh: 0.0109
    heat_per_kwh: 1.3
    cost: {capital: 1200, per_kwh: 0.006, allowance_rate: 0.5} # paper
  - name: biomass
    size_kw: {max: 1000}
    fuel: wood
    fuel_per_kwh: 0.0009
    cost: {capital: 4000, per_year: 100, per_kwh: 0.005, allowance_rate: 0.5}
