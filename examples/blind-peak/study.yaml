# A bakery whose controller sees the price of energy, but not the demand charge. All data is synthetic.
name: Blind peak
time: {start: "2026-01-05T00:00", day_weights: [365]}
finance: {years: 10, discount_rate: 0.06, currency: EUR}
loads:
  - name: bakery
    # The ovens heat up at 06:00.
    demand_kw: [20, 20, 20, 20, 20, 20, 260, 40, 40, 40, 40, 40,
                40, 40, 40, 40, 20, 20, 20, 20, 20, 20, 20, 20]
    unserved_cost_per_kwh: 20
storage:
  - name: battery
    size_kwh: {max: 250, unit: 10}
    power_per_kwh: 1
    cost: {capital: 450}
grid:
  # Cheapest at 03:00, and dearest at 06:00.
  import_price_per_kwh: [0.15, 0.14, 0.13, 0.12, 0.13, 0.14, 0.22, 0.21, 0.21, 0.21, 0.20, 0.20,
                         0.20, 0.19, 0.19, 0.19, 0.18, 0.18, 0.18, 0.17, 0.17, 0.17, 0.16, 0.16]
  demand_charge: {per_kw: 12, period: month}
ems: {forecast: perfect, ignores: [demand_charge]}
search: {method: exact}
