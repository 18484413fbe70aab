"""`gridloop init`, `gridloop check` and `gridloop schema`: help with writing a study."""

import os
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gridloop.cli.commands.games import check_game
from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.options import StudyFile
from gridloop.model.formatting import printable
from gridloop.reports.files.folder import writing_folder

_STARTER = Path(__file__).parents[1] / "starter"
_STUDY, _SCHEMA = "study.yaml", "study.schema.json"


class FileKind(StrEnum):
    """A kind of input file that has a JSON Schema."""

    STUDY = "study"
    DISTRIBUTION = "distribution"
    TRANSMISSION = "transmission"


class Starter(StrEnum):
    """The studies that `gridloop init` can write."""

    TRIAL = "trial"
    BUSINESS = "business"
    VILLAGE = "village"
    HOME = "home"

    @property
    def file(self) -> Path:
        return _STARTER / (_STUDY if self is Starter.TRIAL else f"{self}.yaml")


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write it.", show_default="here")
    ] = Path(),
    kind: Annotated[
        Starter,
        typer.Option(
            help="A quick trial of one week, or a full year of a business behind a meter, an "
            "off-grid village or a home."
        ),
    ] = Starter.TRIAL,
) -> None:
    """Write a commented starter study that runs as it is."""
    study, beside = folder / _STUDY, folder / _SCHEMA
    if os.path.lexists(study):
        fail(ExitCode.OUTPUT, f"Error: {study} is already there; name another folder")
    is_kept = os.path.lexists(beside)
    try:
        with writing_folder(folder) as draft:
            (draft / _STUDY).write_bytes(kind.file.read_bytes())
            if not is_kept:
                (draft / _SCHEMA).write_bytes((_STARTER / _SCHEMA).read_bytes())
    except OSError as error:
        is_file = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "it is not a folder" if is_file else error.strerror
        fail(ExitCode.OUTPUT, f"Error: cannot write to {folder}: {reason}; name another folder")
    lines = [
        f"Wrote {study}, a study with synthetic data. Its comments show where yours goes.",
        f"{'Kept' if is_kept else 'Wrote'} {beside}, which gives editors completion.",
        "",
        "Next:",
        f"  gridloop check {_quoted(study)}",
        f"  gridloop plan {_quoted(study)} --out {_quoted(folder / 'out')}",
    ]
    if kind is Starter.TRIAL:
        lines += ["", "This is one week, to try things on. For a full year that needs only your"]
        lines += ["bills and latitude, add --kind business, --kind village or --kind home."]
    for line in lines:
        typer.echo(printable(typer.format_filename(line)))


def check(study: StudyFile) -> None:
    """Show what was understood of a study, and any mistakes."""
    with reporting_failures():
        from gridloop.cli.screens.understood import print_understood
        from gridloop.ems.warnings import warnings_for
        from gridloop.inputs.studies.games import kind_of
        from gridloop.inputs.studies.study import Reading
        from gridloop.inputs.studies.unit_warnings import advising, unit_warnings
        from gridloop.model.series_warnings import sizing_warnings
        from gridloop.model.site import Site
        from gridloop.planner.preflight import check_plan

        if kind := kind_of(study):
            check_game(kind, study)
            return
        with advising():
            reading = Reading(study)
        with reading.placing_problems():
            check_plan(reading.study)
        site = Site.from_study(reading.study)
        warnings = [*reading.warnings, *unit_warnings(site), *warnings_for(site, site.largest)]
        warnings += sizing_warnings(site)
        print_understood(site, reading.series, list(dict.fromkeys(warnings)))


def schema(
    kind: Annotated[
        FileKind, typer.Argument(metavar="KIND", help="The kind of file.")
    ] = FileKind.STUDY,
) -> None:
    """Print the JSON Schema of a study or a game, for editors."""
    typer.echo((_STARTER / f"{kind}.schema.json").read_bytes(), nl=False)


def _quoted(path: Path) -> str:
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))
