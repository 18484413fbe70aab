# Once the set has to run, it also charges the battery, up to 80%.
extends: load-following.yaml
name: Island under cycle charging
ems: {strategy: cycle_charging, charge_to_soc: 0.8}
