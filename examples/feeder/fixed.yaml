extends: dynamic.yaml
name: Five microgrids under fixed price limits (synthetic day)
price_limits: {min_per_kwh: 0.05, max_per_kwh: 0.3}
