"""Whatever a request holds, it is answered or refused: never a fault, and never a hang.

GRIDLOOP_FUZZ_FACTOR=50 tries fifty times as many.
"""

import os

import grpc
import pytest
from hypothesis import HealthCheck, Phase, example, given, seed, settings

from gridloop.client.services.channel import open_channel
from tests.server import malformed, sound
from tests.server.support import PATIENCE_SECONDS

FACTOR = int(os.environ.get("GRIDLOOP_FUZZ_FACTOR", "1"))
ANSWERS = {"OK", "INVALID_ARGUMENT", "FAILED_PRECONDITION"}
OPENING, *READINGS = (one.SerializeToString() for one in (sound.OPENING[1], *sound.READING))

# The method, its sound requests, and how many malformed ones to try.
CALLS = {
    "simulate": ("EmsService/Simulate", sound.SIMULATE, 60),
    "dispatch": ("EmsService/Dispatch", sound.DISPATCH, 60),
    "opening": ("ControlService/Control", sound.OPENING, 30),
    "reading": ("ControlService/Control", sound.READING, 20),
    "evaluate": ("PlannerService/Evaluate", sound.EVALUATE, 25),
    "plan": ("PlannerService/Plan", sound.PLAN, 12),
    "front": ("PlannerService/Plan", sound.FRONT, 12),
    "exact": ("PlannerService/Plan", sound.EXACT, 12),
    "distribution": ("PlannerService/PlanDistribution", sound.DISTRIBUTION, 12),
    "transmission": ("PlannerService/PlanTransmission", sound.TRANSMISSION, 15),
}


def outcome(channel, name, request):
    """On the wire every call is a stream of messages each way, so one kind of stub does for all."""
    messages = {"opening": [request, *READINGS], "reading": [OPENING, request, *READINGS]}
    method = channel.stream_stream(f"/gridloop.v1.{CALLS[name][0]}")
    try:
        list(method(iter(messages.get(name, [request])), timeout=PATIENCE_SECONDS))
    except grpc.RpcError as error:
        return error.code().name, error.details()
    return "OK", ""


@pytest.mark.parametrize("name", CALLS)
def test_no_request_is_a_fault_or_a_hang(name, ems_address, planner_address):
    method, requests, count = CALLS[name]

    @seed(8)
    @settings(
        max_examples=count * FACTOR,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(malformed.requests(requests))
    @example(b"")
    def check(request):
        code, details = outcome(channel, name, request)
        assert code in ANSWERS, details

    with open_channel(planner_address if method.startswith("Planner") else ems_address) as channel:
        for request in requests:
            assert outcome(channel, name, request.SerializeToString()) == ("OK", "")
        check()
