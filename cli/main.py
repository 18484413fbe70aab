"""The `gridloop` command. Its modules import little, so that help and start-up are quick."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from gridloop.cli import settings
from gridloop.cli.commands import (
    authoring,
    compare,
    control,
    games,
    hil,
    history,
    jobs,
    live,
    plant,
    scan,
    serve,
    studies,
    sweep,
)
from gridloop.cli.failures import ExitCode
from gridloop.client.errors import missing_package
from gridloop.server.logs import logging_as

# Rich's help pages would take longer to import than all the rest.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(authoring.init)
app.command()(authoring.check)
app.command()(studies.plan)
app.command()(studies.evaluate)
app.command()(compare.compare)
app.command()(sweep.sweep)
for name, words in games.COMMANDS.items():
    app.command(name, help=words)(games.play)
app.command()(control.control)
app.command()(history.history)
app.command()(scan.scan)
app.command()(plant.plant)
app.command()(hil.hil)
app.command()(live.live)
app.command()(authoring.schema)
app.add_typer(jobs.app, name="jobs")
app.add_typer(serve.app, name="serve")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"gridloop {version('gridloop')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    tls_ca: settings.TlsCa = None,
    client_cert: settings.ClientCert = None,
    client_key: settings.ClientKey = None,
    token_file: settings.TokenFile = None,
    tls_server_name: settings.TlsServerName = None,
    log_format: settings.Format = None,
    log_level: settings.Level = None,
    trace_id: settings.TraceId = None,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Size a microgrid against the controller that will really run it."""
    # gRPC reads this as it loads, which no command does before here. Its lines are never JSON.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE" if log_format == "json" else "ERROR")
    settings.export(tls_ca=tls_ca, tls_server_name=tls_server_name, token_file=token_file)
    settings.export(client_cert=client_cert, client_key=client_key)
    settings.export(log_format=log_format, log_level=log_level, trace_id=trace_id)
    command = str(context.invoked_subcommand)
    chatty = "gridloop.field" if command == "control" else None
    context.with_resource(logging_as(command, chatty=chatty))


def main() -> None:
    # Otherwise Python would search all that was imported for garbage, on its way out.
    atexit.register(gc.freeze)
    try:
        app(prog_name="gridloop")
    except ModuleNotFoundError as error:
        typer.echo(f"Error: {missing_package(error)}", err=True)
        sys.exit(ExitCode.SERVICE)
