"""Prices that depend on use so far: the month's bill, wear, water values and a carbon cap."""
