"""gRPC method handlers, which give every call its threads, its metrics and its final status."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TYPE_CHECKING, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor

from gridloop.client.errors import DETAILS_KEY
from gridloop.model.request_limits import MAX_QUEUED_CALLS
from gridloop.server.failures import describe, encode_status
from gridloop.server.guard import describe_call, log_end
from gridloop.server.messages import Failure, Reply
from gridloop.server.stalls import STALLS

if TYPE_CHECKING:
    from gridloop.server.metrics import MethodMetrics, Metrics

Answer = Callable[[bytes, grpc.ServicerContext], Generator[Reply, None, None]]

# These threads only wait for workers, and are started as they are needed. Those beyond the queue's
# length serve the calls that have a worker, and refuse the rest.
_THREADS_PER_METHOD = MAX_QUEUED_CALLS + 512
# A caller's clock runs out just before ours, and it then cancels the call.
_DEADLINE_SLACK_SECONDS = 0.05


def build_handler(
    service: ServiceDescriptor, answers: Mapping[str, Answer], metrics: "Metrics | None"
) -> grpc.GenericRpcHandler:
    """Handle a service's methods in bytes, so that a request can pass to a worker unparsed."""
    handlers: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {}
    for name, answer in answers.items():
        descriptor = service.methods_by_name[name]
        if descriptor.server_streaming:
            method = _Method(answer, meter(metrics, "server_stream", descriptor))
            handlers[name] = grpc.unary_stream_rpc_method_handler(_isolate(method.stream))
        else:
            method = _Method(answer, meter(metrics, "unary", descriptor))
            handlers[name] = grpc.unary_unary_rpc_method_handler(_isolate(method.unary))
    return grpc.method_handlers_generic_handler(service.full_name, handlers)


def meter(metrics: "Metrics | None", kind: str, method: MethodDescriptor) -> "MethodMetrics | None":
    if metrics is None:
        return None
    return metrics.for_method(kind, method.containing_service.full_name, method.name)


def _isolate(behaviour: Callable[..., object]) -> Callable[..., object]:
    """Give a method threads of its own, so that its queue delays neither health nor the others."""

    def isolated(request: bytes, context: grpc.ServicerContext) -> object:
        return behaviour(request, context)

    vars(isolated)["experimental_thread_pool"] = ThreadPoolExecutor(_THREADS_PER_METHOD)
    return isolated


class _Method:
    def __init__(self, answer: Answer, metrics: "MethodMetrics | None") -> None:
        self._answer = answer
        self._metrics = metrics

    def unary(self, request: bytes, context: grpc.ServicerContext) -> bytes:
        (response,) = self.stream(request, context)
        return response

    def stream(self, request: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
        metrics, began, code = self._metrics, time.perf_counter(), "OK"
        call = describe_call()
        if metrics:
            metrics.record_start()
            metrics.record_request()
        try:
            with closing(self._answer(request, context)) as replies:
                for reply in replies:
                    if metrics:
                        metrics.record_reply(reply)
                    with STALLS.sending(context):
                        yield reply.response
        except Exception as error:
            failure = describe(error)
            code = failure.code
            _abort(context, failure)
        finally:
            code = code if context.is_active() else why_abandoned(context)
            seconds = time.perf_counter() - began
            log_end(call, code, seconds)
            if metrics:
                metrics.record_end(code, seconds)


def _abort(context: grpc.ServicerContext, failure: Failure) -> NoReturn:
    set_status(context, failure)
    context.abort(grpc.StatusCode[failure.code], failure.message)


def set_status(context: grpc.ServicerContext, failure: Failure) -> None:
    code = grpc.StatusCode[failure.code]
    context.set_trailing_metadata(((DETAILS_KEY, encode_status(code.value[0], failure)),))
    context.set_code(code)
    context.set_details(failure.message)


def why_abandoned(context: grpc.ServicerContext) -> str:
    late = context.time_remaining() < _DEADLINE_SLACK_SECONDS
    return "DEADLINE_EXCEEDED" if late else "CANCELLED"
