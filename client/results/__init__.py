"""What comes back, and the folder that it is written to and read from."""
