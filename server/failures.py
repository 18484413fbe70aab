"""From an exception to the status that a caller sees."""

import logging
from collections.abc import Callable, Sequence
from typing import TypeVar
from urllib.parse import quote

from google.protobuf.message import DecodeError, Message

from gridloop.client.errors import ServiceError, missing_package
from gridloop.model.problems import (
    ControllerError,
    LimitError,
    Problem,
    SolverTimeoutError,
    StudyError,
    raise_any,
)
from gridloop.model.request_limits import MAX_MAP_KEYS
from gridloop.server.messages import CallError, Failure

Request = TypeVar("Request", bound=Message)

# gRPC drops trailers over 8 KB. They hold the text, and in base 64 the details and the text again.
_TEXT_BYTES = 1200
_DETAILS_BYTES = 3400
_PATH_BYTES = 200
_MESSAGE_BYTES = 600
_FRAMING_BYTES = 9
_SENT_AS_IS = "".join(chr(code) for code in range(32, 127) if chr(code) != "%")


def parse(kind: type[Request], request: bytes) -> Request:
    try:
        parsed = kind.FromString(request)
    except DecodeError:
        message = f"the request is not a valid {kind.DESCRIPTOR.full_name} message"
        raise StudyError([Problem("", message)]) from None
    # A shorter request cannot hold too much of anything, and is spared the count.
    if len(request) > MAX_MAP_KEYS:
        from gridloop.model.validation.size_limits import crowding_problems

        raise_any(crowding_problems(parsed))
    return parsed


def describe(error: Exception) -> Failure:
    if isinstance(error, CallError):
        return error.failure
    if isinstance(error, StudyError):
        code = "FAILED_PRECONDITION" if isinstance(error, LimitError) else "INVALID_ARGUMENT"
        lines = _shortlist(error.problems, _TEXT_BYTES, lambda found: _text_bytes(f"{found}\n"))
        details = _shortlist(error.problems, _DETAILS_BYTES, _detail_bytes)
        return Failure(code, "\n".join(map(str, lines)), details)
    if isinstance(error, ModuleNotFoundError):
        error = missing_package(error)
    if isinstance(error, ServiceError):
        # These would tell the caller that its own call was at fault, when ours to the EMS was.
        ours = error.code in ("UNIMPLEMENTED", "CANCELLED", "DEADLINE_EXCEEDED", "INVALID_ARGUMENT")
        ours = ours or error.code in ("UNAUTHENTICATED", "PERMISSION_DENIED")
        return Failure("UNAVAILABLE" if ours else error.code, _clip(str(error), _TEXT_BYTES))
    if isinstance(error, ControllerError):
        return Failure("FAILED_PRECONDITION", _clip(str(error), _TEXT_BYTES))
    if isinstance(error, SolverTimeoutError):
        return Failure("DEADLINE_EXCEEDED", _clip(str(error), _TEXT_BYTES))
    if isinstance(error, MemoryError):
        return Failure("RESOURCE_EXHAUSTED", "out of memory; use fewer steps or a shorter horizon")
    logging.getLogger("gridloop").error("A call failed unexpectedly", exc_info=error)
    message = f"a fault in Gridloop, with more in the service's log: {error!r}"
    return Failure("INTERNAL", _clip(message, _TEXT_BYTES))


def encode_status(number: int, failure: Failure) -> bytes:
    """A google.rpc.Status, with a BadRequest where fields are at fault."""
    from google.rpc import error_details_pb2, status_pb2

    status = status_pb2.Status(code=number, message=failure.message)
    if failure.problems:
        request = error_details_pb2.BadRequest()
        for problem in failure.problems:
            request.field_violations.add(field=problem.path, description=problem.message)
        status.details.add().Pack(request)
    return bytes(status.SerializeToString())


def _shortlist(
    problems: Sequence[Problem], budget_bytes: int, measure: Callable[[Problem], int]
) -> tuple[Problem, ...]:
    """As many problems as fit, and then a count of the rest."""
    kept: list[Problem] = []
    for problem in problems:
        short = Problem(_clip(problem.path, _PATH_BYTES), _clip(problem.message, _MESSAGE_BYTES))
        budget_bytes -= measure(short)
        if budget_bytes < 0:
            return (*kept, Problem("", f"and {len(problems) - len(kept)} more"))
        kept.append(short)
    return tuple(kept)


def _clip(text: str, limit_bytes: int) -> str:
    """Shorten from the middle, where a long quoted value is, to keep the advice at the end."""
    short, keep = text, min(len(text), limit_bytes) // 2
    while len(short) > limit_bytes or _text_bytes(short) > limit_bytes:
        keep = keep * 9 // 10
        short = f"{text[:keep]}...{text[-keep:]}"
    return short


def _text_bytes(text: str) -> int:
    return len(quote(text, safe=_SENT_AS_IS))


def _detail_bytes(problem: Problem) -> int:
    return len(problem.path.encode()) + len(problem.message.encode()) + _FRAMING_BYTES
