"""Networks from MATPOWER's files and pandapower's cases."""

from gridloop.client.networks.library import read_case
from gridloop.client.networks.matpower import read_matpower

__all__ = ["read_case", "read_matpower"]
