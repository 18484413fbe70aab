# The battery is not in the paper.
extends: microgrid.yaml
storage:
  - {name: battery, size_kwh: 1000, power_per_kwh: 0.25, charge_efficiency: 0.95, discharge_efficiency: 0.95}
ems: {horizon_hours: 24}
