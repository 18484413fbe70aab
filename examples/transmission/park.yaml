# A synthetic industrial park. It takes its time from the operator's study.
finance: {currency: USD}
fuels: [{name: gas, unit: GJ, price: 4.5}]
loads:
  - name: works
    demand_kw: [14000, 14000, 14000, 14000, 15000, 17000, 21000, 24000, 25000, 25000, 25000, 24000,
                24000, 25000, 25000, 24000, 23000, 21000, 19000, 17000, 16000, 15000, 14000, 14000]
    unserved_cost_per_kwh: 2
  - name: pumps
    demand_kw: 35000
    unserved_cost_per_kwh: 0.042  # its utility
    response_up_limit_kw: 15000
    response_down_limit_kw: 15000
generators:
  - {name: turbine, size_kw: 10000, fuel: gas, fuel_per_kwh: 0.0085}
storage:
  - name: battery
    size_kwh: 20000
    power_per_kwh: 0.25
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    cost: {per_kwh: 0.003}
grid:
  import_limit_kw: 80000
  export_limit_kw: 20000
  import_price_per_kwh: [0.024, 0.023, 0.022, 0.0225, 0.025, 0.028, 0.033, 0.037, 0.039, 0.0385, 0.0375, 0.036,
                         0.035, 0.034, 0.0345, 0.0365, 0.04, 0.046, 0.048, 0.044, 0.038, 0.032, 0.029, 0.026]
  export_price_per_kwh: 0.015
ems: {forecast: perfect, horizon_hours: 24}
