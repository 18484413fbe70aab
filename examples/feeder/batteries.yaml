extends: dynamic.yaml
name: Five microgrids, two with batteries (synthetic day)
microgrids:
  - {name: MG15, study: microgrid-battery.yaml}
  - {name: MG30, study: microgrid-battery.yaml}
