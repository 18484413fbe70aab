"""Live control: readings at any pace in, setpoints that expire out."""
