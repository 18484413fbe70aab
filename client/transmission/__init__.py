"""A transmission operator's answer, as tables and as a page."""

from gridloop.client.transmission.columns import tables
from gridloop.client.transmission.report import write_report

__all__ = ["tables", "write_report"]
