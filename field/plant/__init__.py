"""A simulated plant that speaks Modbus, with physics independent of the EMS's model."""
