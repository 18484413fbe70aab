# Sizes the island for Wu's three planning objectives, and for running cost. Without that fourth,
# nothing would count the fuel, and the set alone would be hard to beat.
extends: cycle-charging.yaml
name: Island trade-offs under cycle charging
renewables:
  - {name: wind, size_kw: {max: 1500, unit: 100}}
  - {name: pv, size_kw: {max: 1500, unit: 100}}
storage:
  - {name: battery, size_kwh: {max: 4000, unit: 250}}
search:
  objectives: [daily_fixed_cost, load_loss_probability, excess_energy_rate, running_cost]
  max_evaluations: 300
