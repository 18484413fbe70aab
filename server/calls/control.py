"""The control stream's work, from bytes to bytes."""

import gc
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache

from google.protobuf.json_format import ParseDict

from gridloop.ems.live.session import Stream
from gridloop.server.calls.ems import summarise
from gridloop.server.failures import parse
from gridloop.server.messages import Reply
from gridloop.v1.control_pb2 import ControlRequest, Quality

_START = "2026-01-01T00:00:00Z"
_SMALL_STUDY = {
    "time": {"start": _START, "zone": "UTC"},
    "loads": [{"name": "load", "demand_kw": {"values": [1]}, "unserved_cost_per_kwh": 1}],
    "storage": [{"name": "store", "size_kwh": {"fixed": 1}, "power_per_kwh": 1}],
}


def control(requests: Iterable[bytes], *, metered: bool) -> Generator[Reply, None, None]:
    """Answer each request in turn. Work is summed up only where there are metrics to take it."""
    with closing(Stream()) as stream:
        for request in requests:
            parsed = parse(ControlRequest, request)
            response, work = stream.answer(parsed)
            effort = None
            if metered and parsed.HasField("reading"):
                effort = replace(summarise(work), quality=Quality.Name(response.quality))
            yield Reply(response.SerializeToString(), effort)


@cache
def warm_up() -> None:
    """Control a small site for a step, which loads all that a caller's first step would."""
    rehearsal = (
        {"opening": {"study": _SMALL_STUDY, "deadline_seconds": 60}},
        {"reading": {"sequence": 1, "time": _START}},
    )
    requests = (ParseDict(one, ControlRequest()).SerializeToString() for one in rehearsal)
    list(control(requests, metered=True))
    # A full collection would otherwise walk every imported module in the middle of some step.
    gc.freeze()
