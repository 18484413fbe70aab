"""Durable plans: kept in SQLite, run in workers, and offered as long-running operations."""
