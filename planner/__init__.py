"""Costing, the lower bound and the search for a design."""
