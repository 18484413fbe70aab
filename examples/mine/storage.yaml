# Case II: compressed-air storage may be built as well.
extends: wind.yaml
name: Mine with wind and storage

storage:
  - name: caes
    size_kwh: {max: 100000}
    power_per_kwh: 0.25 # paper: four hours
    charge_efficiency: 0.85
    discharge_efficiency: 0.85
    cost: {capital: 150, allowance_rate: 0.5} # paper: 600 per kW
