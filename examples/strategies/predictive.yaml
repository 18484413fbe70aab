# The controller optimises the day ahead every hour, from a forecast made of the past week.
extends: load-following.yaml
name: Island under predictive dispatch
ems: {strategy: predictive, horizon_hours: 24, forecast: profile}
