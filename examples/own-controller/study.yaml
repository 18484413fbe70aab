# A farm off the grid, over one synthetic day.
name: own-controller
time: {start: "2026-06-01T06:00"}
finance: {years: 20, discount_rate: 0.06}
fuels:
  - {name: diesel, unit: l, price: 1.5}
loads:
  - name: farm
    demand_kw: [30, 42, 36, 28, 26, 26, 28, 26, 26, 30, 38, 45, 40, 32, 26, 22, 18, 15, 14, 14, 14, 14, 16, 22]
    unserved_cost_per_kwh: 5
renewables:
  - name: pv
    size_kw: {max: 300}
    output_per_kw: [0.05, 0.15, 0.3, 0.45, 0.55, 0.62, 0.62, 0.55, 0.45, 0.3, 0.15, 0.05, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    cost: {capital: 1200, per_year: 20}
generators:
  - {name: genset, size_kw: 50, fuel: diesel, fuel_per_kwh: 0.3}
storage:
  # The controller takes it that the battery starts empty, and loses energy only while charging.
  - name: battery
    size_kwh: {max: 600}
    power_per_kwh: 0.5
    charge_efficiency: 0.9
    cost: {capital: 350, life_years: 12}
