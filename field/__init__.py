"""The field side: a Modbus gateway to real devices, and a simulated plant to try it on."""
