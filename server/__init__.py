"""The gRPC services: thin wiring around the EMS and the planner."""
