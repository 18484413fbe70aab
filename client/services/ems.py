"""A client of the EMS service."""

import threading
from collections.abc import Generator, Iterator
from typing import Self

import grpc

from gridloop.client.errors import ServiceError, translated
from gridloop.client.services.channel import open_channel
from gridloop.client.services.replicas import resuming
from gridloop.v1.ems_pb2 import DispatchRequest, DispatchResponse, SimulateRequest, SimulateResponse
from gridloop.v1.ems_pb2_grpc import EmsServiceStub

_CHECK_SECONDS = 10
# Otherwise gRPC starts a thread to read each stream, which a plan pays for a thousand times.
_READ_IN_CALLING_THREAD = ("SingleThreadedUnaryStream", 1)


class EmsClient:
    """Calls the EMS at HOST:PORT, or a comma-separated list of replicas. Threads may share it.

    Calls raise StudyError for a bad request, and ServiceError for any other failure.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._channel = open_channel(address, _READ_IN_CALLING_THREAD)
        self._closed = threading.Event()
        self._stub = EmsServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancel the calls under way, and hang up."""
        self._closed.set()
        self._channel.close()

    def simulate(self, request: SimulateRequest) -> Iterator[SimulateResponse]:
        """Stream a run's setpoints in order. Closing the iterator early cancels the run.

        If a replica fails part-way, another takes over, and no step is repeated or left out.
        A controller that offers only Dispatch is taken through the run a step at a time.
        """
        try:
            yield from resuming(lambda: self._stream(request), self._closed)
        except ServiceError as error:
            if error.code != "UNIMPLEMENTED":
                raise
        else:
            return
        from gridloop.client.services.stepping import simulate_by_steps

        yield from simulate_by_steps(request, self.dispatch)

    def _stream(self, request: SimulateRequest) -> Generator[SimulateResponse, None, None]:
        with translated("EMS", self._address):
            call = self._stub.Simulate(request)
            try:
                yield from call
            finally:
                call.cancel()

    def dispatch(self, request: DispatchRequest) -> DispatchResponse:
        """Take one step."""
        with translated("EMS", self._address):
            return self._stub.Dispatch(request)

    def check_reachable(self) -> None:
        """Raise ServiceError if nothing answers at the address."""
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        check = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        with translated("EMS", self._address):
            try:
                check(b"", timeout=_CHECK_SECONDS)
            except grpc.RpcError as error:
                # An EMS that is busy, or has no health service, is still there.
                if error.code() == grpc.StatusCode.UNAVAILABLE:
                    raise
