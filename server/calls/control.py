"""The control stream's work, from bytes to bytes."""

import gc
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache, lru_cache

from google.protobuf.json_format import ParseDict

from gridloop.ems.live.session import Stream
from gridloop.model.request_limits import MAX_SMALL_SITE_BYTES
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.model.validation.size_limits import is_small_site
from gridloop.server.calls.ems import dispatch, summarise
from gridloop.server.failures import parse
from gridloop.server.messages import Reply, WorkerCall
from gridloop.v1.control_pb2 import ControlRequest, Quality
from gridloop.v1.ems_pb2 import DispatchRequest
from gridloop.v1.study_pb2 import Study

_START = "2026-01-01T00:00:00Z"
_SMALL_STUDY = {
    "time": {"start": _START, "zone": "UTC"},
    "loads": [{"name": "load", "demand_kw": {"values": [1]}, "unserved_cost_per_kwh": 1}],
    "storage": [{"name": "store", "size_kwh": {"fixed": 1}, "power_per_kwh": 1}],
}
# The stream that this worker serves, if it serves one.
_streams: list[Stream] = []


def control(requests: Iterable[bytes], *, metered: bool) -> Generator[Reply, None, None]:
    """Answer each request in turn. Work is summed up only where there are metrics to take it."""
    with closing(Stream()) as stream:
        for request in requests:
            yield _answer(stream, request, metered)


def run(call: WorkerCall, send: Callable[[Reply], None]) -> None:
    """A live worker's call: a `Dispatch`, or the first or a further request of its one stream."""
    if call.method == "Dispatch":
        send(dispatch(call.request))
        return
    if call.method == "Open":
        _streams[:] = [Stream()]
    send(_answer(_streams[0], call.request, metered=True))


def is_large_stream(opening: bytes) -> bool:
    """Whether a stream's site is so large that its steps would hold up other sites'."""
    if len(opening) > MAX_SMALL_SITE_BYTES:
        return True
    request = parse(ControlRequest, opening)
    return request.HasField("opening") and _is_large(request.opening.study, "opening.study")


def is_large_dispatch(request: bytes) -> bool:
    """The same for a single step."""
    is_long = len(request) > MAX_SMALL_SITE_BYTES
    return is_long or _is_large(parse(DispatchRequest, request).study, "study")


def _is_large(study: Study, path: str) -> bool:
    return not _is_small(study.SerializeToString(deterministic=True), path)


@lru_cache(maxsize=16)
def _is_small(study: bytes, path: str) -> bool:
    """A caller sends one study with step after step, and checking it takes as long as a step."""
    site = Site.from_study(Study.FromString(study), within=path)
    calendar = replace(site.calendar, day_weights=(), endless=True)
    return is_small_site(site.study, calendar, _count_programs(site))


def _count_programs(site: Site) -> int:
    """The most in its cost to go: one for each store or load that can wait, at each demand rate."""
    if not is_predictive(site.study.ems):
        return 0
    roles, rates = site.nameplate, len(site.grid.demand_charges) if site.grid else 0
    reservoirs = len(roles.stores) + sum(load.bank_kwh > 0 for load in roles.demands)
    return max(reservoirs, 1) * max(rates, 1)


def _answer(stream: Stream, request: bytes, metered: bool) -> Reply:
    parsed = parse(ControlRequest, request)
    response, work = stream.answer(parsed)
    effort = None
    if metered and parsed.HasField("reading"):
        effort = replace(summarise(work), quality=Quality.Name(response.quality))
    return Reply(response.SerializeToString(), effort)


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
