"""Arguments and exit status."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import fields
from importlib.metadata import version
from typing import NoReturn

from .._batch.converting import convert_files
from .._batch.options import JOINS, Options, UsageError, parse_jobs, target_kinds
from .._batch.report import Report
from .._batch.sources import expand
from .._batch.verifying import verify_files
from .._errors import ScopeioWarning
from .._formats import FORMATS, NGFF_VERSIONS, readable_names
from .._places import Url
from .._storage.streams.remote.interrupts import INTERRUPTS
from . import info, inventory
from .console import Console, complain, finish

_EXAMPLES = {
    "info": [
        "info cells.msr",
        "info --json --metadata cells.msr > cells.json",
        "info --csv experiments/ > inventory.csv",
    ],
    "convert": [
        "convert cells.msr cells.ims",
        "convert brain.ims small.ome.tif --image 0 --level 2",
        "convert *.msr converted/ --to ome.tif",
        "convert experiments/ converted/ --to ims --skip-existing",
        "convert brain.ims part.ims --crop C=0:2,Z=5:30,X=100:900",
        "convert tiles/ tiles.ome.tif --join series",
        "convert stack.ome.tif stack.ims",
        "convert planes/*.tif stack.ims --join Z --voxel-size 2,0.25,0.25",
        "convert brain.ims tables/ --to csv",
        "convert brain.ims brain.ome.zarr --scheduler tcp://127.0.0.1:8786",
    ],
    "verify": ["verify *.ims"],
}
_EXIT_STATUS = "exit status: 0 all is well, 1 a file failed or is damaged, 2 wrong arguments"
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse echoes unknown arguments, so remove the login and query from any URL.
        message = re.sub(r"\w+://\S+", lambda match: str(Url(match[0])), message)
        complain(f"{message} (see '{self.prog} --help')")
        raise SystemExit(2)


def _epilog(*commands: str) -> str:
    examples = (f"  scopeio {line}\n" for command in commands for line in _EXAMPLES[command])
    return f"examples:\n{''.join(examples)}\n{_EXIT_STATUS}"


def _add_jobs(command: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        try:
            return parse_jobs(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    purpose = "work on up to N small files at once (default: one for each core, at most 8)"
    command.add_argument("--jobs", type=count, metavar="N", help=purpose)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="scopeio",
        description=f"Inspect, convert and verify {readable_names()} microscope files, "
        "and TIFF and OME-Zarr.",
        epilog=_epilog(*_EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version("napari-scopeio"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, files: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=_epilog(name),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument(
            "files", nargs="+", metavar=files, help="files, URLs, or folders to search"
        )
        return command

    command = add("info", "list the images, axes, levels and objects of files", "FILE")
    command.add_argument("--metadata", action="store_true", help="add the whole metadata tree")
    form = command.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON, with one entry per file")
    form.add_argument("--csv", action="store_true", help="print a table with a row for each image")

    command = add("convert", "save files in another format", "SRC")
    command.add_argument("target", metavar="DST", help="a file, or with --to a folder")
    command.add_argument(
        "--to",
        choices=target_kinds(),
        help="the format of the files in a folder; csv is for objects and curves, swc for trees",
    )
    command.add_argument(
        "--image",
        action="append",
        default=[],
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="INDEX_OR_NAME",
        help="convert only this image, or those that match, as in '*STED*'; may be repeated",
    )
    command.add_argument("--level", type=int, default=0, help="the resolution level (default: 0)")
    command.add_argument(
        "--fuse", action="store_true", help="put tiles at their recorded places, as one image"
    )
    command.add_argument(
        "--crop",
        metavar="AXIS=START:STOP,...",
        help="convert only this region, in pixels of the level; steps such as 0:100:2 work too",
    )
    command.add_argument(
        "--join",
        metavar=f"{{{','.join(JOINS)}}}",
        help="make one file of the sources, in natural order: along an axis, or as separate images",
    )
    command.add_argument(
        "--voxel-size",
        metavar="Z,Y,X",
        help="in µm, or with units such as 250nm; for axes that the source gives no size",
    )
    command.add_argument(
        "--time-step",
        metavar="SECONDS",
        help="or with a unit such as 5min; for a source that gives no times",
    )
    command.add_argument(
        "--recalibrate",
        action="store_true",
        help="let --voxel-size and --time-step replace the steps that the source states",
    )
    options = (
        f"{row.name}: {', '.join(row.compressions)}" for row in FORMATS if row.compressions[1:]
    )
    command.add_argument("--compression", help=f"{'; '.join(options)} (the first is the default)")
    command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    command.add_argument(
        "--skip-existing",
        action="store_true",
        help="skip outputs that exist, to go on after an interruption",
    )
    command.add_argument(
        "--ngff-version",
        choices=NGFF_VERSIONS,
        help="the OME-Zarr version; 0.4 is Zarr 2, which older viewers need (default: 0.5)",
    )
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    _add_jobs(command)

    _add_jobs(add("verify", "decode every block of files, and report what is damaged", "FILE"))
    return parser


def _run(options: argparse.Namespace, report: Report) -> None:
    if options.command == "convert":
        given = {field.name: getattr(options, field.name) for field in fields(Options)}
        convert_files(options.files, Options.from_user(**given), report)
    elif options.command == "verify":
        verify_files(expand(options.files), report, options.jobs)
    elif options.csv:
        if options.metadata:
            raise UsageError("--csv has fixed columns; --json takes --metadata")
        inventory.run(expand(options.files), report)
    else:
        info.run(expand(options.files), options, report)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    options = parser.parse_args(arguments)
    console = Console()
    report = Report(console.show, console.show_progress)
    try:
        with warnings.catch_warnings(), INTERRUPTS.passed_on(), closing(console):
            warnings.simplefilter("default", ScopeioWarning)
            for meant_for_programmers in (DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", meant_for_programmers)
            warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
            _run(options, report)
        return finish(report)
    except UsageError as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # The program reading our output has quit, as `head` does. Python would complain on exit.
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 1
