"""The options that come before any command: credentials for its calls, and the log."""

import os
from enum import StrEnum
from typing import Annotated, Any, TypeVar, cast

import typer

from gridloop.model.resources import LEAST_MEMORY_MB

_Value = TypeVar("_Value")


class LogFormat(StrEnum):
    """The values of --log-format."""

    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    """The values of --log-level."""

    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def setting(name: str, help: str, **more: Any) -> Any:
    """The option --NAME, which GRIDLOOP_NAME sets too."""
    return typer.Option(f"--{name}", envvar=_variable(name), help=help, **more)


def service_option(name: str, help: str) -> Any:
    """--planner or --ems. They exclude each other, so a variable yields to the other option."""

    def choose(context: typer.Context, value: str | None) -> str | None:
        other = context.params.get("ems" if name == "planner" else "planner")
        return None if other and not was_typed(context, name) else inherited(context, name, value)

    return setting(name, help, metavar="HOST:PORT", callback=choose)


def was_typed(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def inherited(context: typer.Context, name: str, value: _Value) -> _Value:
    """An option's value, which may be typed before its command, as in `jobs --planner X list`."""
    group: Any = context.parent
    if group and was_typed(group, name) and not was_typed(context, name):
        return cast("_Value", group.params[name])
    return value


def export(**values: str | None) -> None:
    """Put options in the environment, where every channel and every worker finds them."""
    os.environ.update({_variable(name): str(v) for name, v in values.items() if v is not None})


def _variable(name: str) -> str:
    return f"GRIDLOOP_{name.upper().replace('-', '_')}"


def _check_trace_id(value: str | None) -> str | None:
    from gridloop.client.services.tracing import TRACE_ID

    if value and not TRACE_ID.fullmatch(value):
        raise typer.BadParameter("write up to 64 letters, digits or ._- led by a letter or digit")
    return value


def _export_memory(value: int | None) -> int | None:
    export(memory_mb=None if value is None else str(value))
    return value


MemoryMb = Annotated[
    int | None,
    setting(
        "memory-mb",
        "The memory that one call may take, in the services started here.",
        metavar="MB",
        min=LEAST_MEMORY_MB,
        show_default="three quarters of the container's or machine's",
        callback=_export_memory,
    ),
]
TlsCa = Annotated[
    str | None,
    setting("tls-ca", "Call over TLS, trusting this authority, or 'system'.", metavar="FILE"),
]
ClientCert = Annotated[
    str | None, setting("client-cert", "The certificate to call with.", metavar="FILE")
]
ClientKey = Annotated[str | None, setting("client-key", "Its private key.", metavar="FILE")]
TokenFile = Annotated[
    str | None, setting("token-file", "The bearer token to call with.", metavar="FILE")
]
TlsServerName = Annotated[
    str | None,
    setting("tls-server-name", "The name to expect in a service's certificate.", metavar="NAME"),
]
Format = Annotated[LogFormat | None, setting("log-format", "How to log.", show_default="text")]
Level = Annotated[
    LogLevel | None, setting("log-level", "What to log.", show_default="warning, or info as JSON")
]
TraceId = Annotated[
    str | None,
    setting(
        "trace-id",
        "The id of this command's calls in every log.",
        metavar="ID",
        callback=_check_trace_id,
    ),
]
