"""Predictive dispatch: optimise over the horizon at every step, and apply the first."""
