"""Control streams: a thread for each, and for a large site's a worker process too."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import grpc

from gridloop.model.request_limits import MAX_LARGE_STREAMS, MAX_OPEN_STREAMS
from gridloop.server.failures import describe
from gridloop.server.guard import describe_call, log_end
from gridloop.server.handlers import meter, set_status, why_abandoned
from gridloop.server.messages import SHUTTING_DOWN, CallError, Failure, Reply, WorkerCall
from gridloop.server.pool import Pool
from gridloop.server.stalls import STALLS
from gridloop.v1 import control_pb2

if TYPE_CHECKING:
    from gridloop.server.metrics import MethodMetrics, Metrics

SERVICE = control_pb2.DESCRIPTOR.services_by_name["ControlService"]

# Sends a response, or with None the final status.
Send = Callable[[bytes | None], None]

# These tell the streams beyond the limit so, which would otherwise wait in silence.
_SPARE_THREADS = 16


class ControlStreams:
    """The open streams of one service."""

    def __init__(self, metrics: "Metrics | None", pool: Pool, most: int = MAX_OPEN_STREAMS) -> None:
        self._pool, self._large_places = pool, threading.Semaphore(MAX_LARGE_STREAMS)
        self._metrics = meter(metrics, "bidi_stream", SERVICE.methods_by_name["Control"])
        self._most = most
        self._lock = threading.Lock()
        self._open: set[_Call] = set()
        self._stopped = False
        if metrics:
            metrics.watch_streams(lambda: len(self._open))

    def build_handler(self) -> grpc.GenericRpcHandler:
        def control(requests: Iterator[bytes], context: grpc.ServicerContext, send: Send) -> None:
            self._serve(_Call(context, send, self._metrics), requests)

        # As with the health service's Watch, gRPC then hands over `send`. That lets another
        # thread end a stream whose own is waiting for a reading.
        vars(control)["experimental_non_blocking"] = True
        threads = ThreadPoolExecutor(self._most + _SPARE_THREADS, "control")
        vars(control)["experimental_thread_pool"] = threads
        handler: grpc.RpcMethodHandler[bytes, bytes]
        handler = grpc.stream_stream_rpc_method_handler(cast("Any", control))
        return grpc.method_handlers_generic_handler(SERVICE.full_name, {"Control": handler})

    def stop(self) -> None:
        """Send every caller on to another replica. A stream would never end by itself."""
        with self._lock:
            self._stopped = True
            calls = list(self._open)
        for call in calls:
            call.stop()

    def _serve(self, call: "_Call", requests: Iterator[bytes]) -> None:
        failure = None
        try:
            self._admit(call)
            with closing(self._answer(call, call.receive(requests))) as replies:
                for reply in replies:
                    call.reply(reply)
        except Exception as error:
            failure = describe(error)
        finally:
            with self._lock:
                self._open.discard(call)
        call.end(failure)

    def _answer(self, call: "_Call", requests: Iterator[bytes]) -> Generator[Reply, None, None]:
        from gridloop.server.calls.control import control, is_large_stream, warm_up

        warm_up()
        if (opening := next(requests, None)) is None:
            return
        if not is_large_stream(opening):
            yield from control(chain([opening], requests), metered=self._metrics is not None)
            return
        if not self._large_places.acquire(blocking=False):
            limit = f"{MAX_LARGE_STREAMS} streams of large sites"
            message = f"this EMS is at its limit of {limit}; add a replica"
            raise CallError(Failure("RESOURCE_EXHAUSTED", message))
        try:
            with self._pool.reserve(call.on_end, is_spent=True) as ask:
                yield from ask(WorkerCall("Open", opening))
                for request in requests:
                    yield from ask(WorkerCall("Control", request))
        finally:
            self._large_places.release()

    def _admit(self, call: "_Call") -> None:
        with self._lock:
            if self._stopped:
                raise CallError(SHUTTING_DOWN)
            if len(self._open) >= self._most:
                message = f"this EMS is at its limit of {self._most:,} open streams; add a replica"
                raise CallError(Failure("RESOURCE_EXHAUSTED", message))
            self._open.add(call)


class _Call:
    """One stream's traffic. It ends once, and never between a request and its response."""

    def __init__(
        self, context: grpc.ServicerContext, send: Send, metrics: "MethodMetrics | None"
    ) -> None:
        self._context, self._send, self._metrics = context, send, metrics
        self.on_end = context.add_callback
        self._began, self._described = time.perf_counter(), describe_call()
        self._lock = threading.RLock()
        self._busy = self._stopping = self._ended = False
        if metrics:
            metrics.record_start()

    def receive(self, requests: Iterator[bytes]) -> Iterator[bytes]:
        # gRPC raises when the caller has gone, which `end` finds out for itself.
        with suppress(grpc.RpcError):
            for request in requests:
                with self._lock:
                    if self._ended:
                        return
                    self._busy = True
                if self._metrics:
                    self._metrics.record_request()
                yield request
            # A caller's death first looks like a polite end. Asking again lets gRPC catch up.
            next(requests, None)

    def reply(self, reply: Reply) -> None:
        with STALLS.sending(self._context):
            self._send(reply.response)
        if self._metrics:
            self._metrics.record_reply(reply)
        with self._lock:
            self._busy = False
            if self._stopping:
                raise CallError(SHUTTING_DOWN)

    def stop(self) -> None:
        with self._lock:
            self._stopping = True
            if not self._busy:
                self.end(SHUTTING_DOWN)

    def end(self, failure: Failure | None) -> None:
        with self._lock:
            if self._ended:
                return
            self._ended = True
        code = failure.code if failure else "OK"
        code = code if self._context.is_active() else why_abandoned(self._context)
        seconds = time.perf_counter() - self._began
        log_end(self._described, code, seconds)
        if self._metrics:
            self._metrics.record_end(code, seconds)
        if failure:
            set_status(self._context, failure)
        self._send(None)
