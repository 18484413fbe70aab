"""SunSpec Modbus: its point tables, their encoding, and finding them on a device."""
