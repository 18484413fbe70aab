"""The commands write numbers as the report does."""

from gridloop.client.report.figures import amount, counted, percent

__all__ = ["amount", "counted", "percent"]
