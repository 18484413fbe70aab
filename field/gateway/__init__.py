"""The gateway, which carries readings from devices to the EMS and setpoints back."""
