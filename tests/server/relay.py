"""A proxy in front of a real EMS, which counts what it is asked and can stall or fail."""

import hashlib
import math
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc

from gridloop.client.services.channel import open_channel
from gridloop.v1.ems_pb2 import SimulateRequest


class Relay:
    def __init__(self, channel):
        self.address = None
        self.asked = []
        self.stalled = 0
        self.down_after = math.inf
        self.spoil = False
        # Calls to pass on in all, by the study's name.
        self.most_by_study = {}
        self._passed = Counter()
        self._allowed = math.inf
        self._changed = threading.Condition()
        self._upstream = channel.unary_stream("/gridloop.v1.EmsService/Simulate")

    def allow(self, calls):
        """Pass this many more calls on, and stall the rest."""
        with self._changed:
            self._allowed = calls
            self._changed.notify_all()

    def simulate(self, request, context):
        parsed = SimulateRequest.FromString(request)
        name, canonical = parsed.study.name, parsed.SerializeToString(deterministic=True)
        with self._changed:
            self.stalled += 1
            while context.is_active() and self._must_stall(name):
                self._changed.wait(0.02)
            self.stalled -= 1
            if not context.is_active():
                return
            if len(self.asked) >= self.down_after:
                context.abort(grpc.StatusCode.UNAVAILABLE, "connection refused")
            self._allowed -= 1
            self._passed[name] += 1
            self.asked.append(hashlib.sha256(canonical).hexdigest())
        if self.spoil:
            parsed.study.loads[0].demand_kw.values[0] += 5
        yield from self._upstream(parsed.SerializeToString())

    def _must_stall(self, name):
        return self._allowed <= 0 or self._passed[name] >= self.most_by_study.get(name, math.inf)


@contextmanager
def relaying(ems_address):
    with open_channel(ems_address) as channel:
        relay = Relay(channel)
        methods = {"Simulate": grpc.unary_stream_rpc_method_handler(relay.simulate)}
        handler = grpc.method_handlers_generic_handler("gridloop.v1.EmsService", methods)
        server = grpc.server(ThreadPoolExecutor(64), [handler])
        relay.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        try:
            yield relay
        finally:
            server.stop(0).wait()
