# The same town, with sets that behave as engines do and the simplest controller.
#
# Each set burns what it did at full load, but some of that even when idle. The minimum load, idle
# fuel and start cost are those of ../strategies, and are assumptions.
extends: study.yaml
name: Sand Point, committed sets under load following
generators:
  - {name: set-1, fuel_per_kwh: 0.23, no_load_fuel_per_kw_hour: 0.04, min_load: 0.3, start_cost: 15}
  - {name: set-2, fuel_per_kwh: 0.26, no_load_fuel_per_kw_hour: 0.04, min_load: 0.3, start_cost: 15}
ems: {strategy: load_following}
