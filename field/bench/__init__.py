"""The hardware-in-the-loop bench: plant, gateway and EMS run together and scored."""
