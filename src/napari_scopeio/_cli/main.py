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

from .._batch import calibration, export, sources
from .._batch.converting import convert_files
from .._batch.options import Options, usage_problem
from .._batch.report import Report
from .._batch.verifying import verify_files
from .._errors import ScopeioWarning
from .._formats import FORMATS, readable_names
from .._places import Url
from .._storage.streams.remote.interrupts import INTERRUPTS
from . import info
from .console import Console, complain, finish

_EXAMPLES = {
    "info": ["info cells.msr", "info --json --metadata cells.msr > cells.json"],
    "convert": [
        "convert cells.msr cells.ims",
        "convert brain.ims small.ome.tif --image 0 --level 2",
        "convert *.msr converted/ --to ome.tif",
        "convert experiments/ converted/ --to ims",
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
    def error(self, message: str) -> None:  # type: ignore[override]
        # argparse repeats the arguments that it does not understand.
        message = re.sub(r"\w+://\S+", lambda match: str(Url(match[0])), message)
        complain(f"{message} (see '{self.prog} --help')")
        raise SystemExit(2)


def _epilog(*commands: str) -> str:
    examples = (f"  scopeio {line}\n" for command in commands for line in _EXAMPLES[command])
    return f"examples:\n{''.join(examples)}\n{_EXIT_STATUS}"


def _add_jobs(command: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise argparse.ArgumentTypeError("give a whole number above 0")
        return int(text)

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
    command.add_argument("--json", action="store_true", help="print a JSON list, a file an entry")

    command = add("convert", "save files in another format", "SRC")
    command.add_argument("target", metavar="DST", help="a file, or with --to a folder")
    extensions = [row.extensions[0][1:] for row in FORMATS]
    command.add_argument(
        "--to",
        choices=[*extensions, *export.KINDS],
        help="the format of the files in a folder; csv and swc are for objects",
    )
    command.add_argument(
        "--image",
        action="append",
        default=[],
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="INDEX_OR_NAME",
        help="convert only this image; may be repeated",
    )
    command.add_argument("--level", type=int, default=0, help="the resolution level (default: 0)")
    command.add_argument(
        "--join",
        type=str.upper,
        choices=("Z", "T", "C"),
        help="make one file of the sources, in natural order along this axis",
    )
    command.add_argument(
        "--voxel-size",
        type=calibration.voxel_size,
        metavar="Z,Y,X",
        help="in µm, or with units such as 250nm; for axes that the source gives no size",
    )
    command.add_argument(
        "--time-step",
        type=calibration.time_step,
        metavar="SECONDS",
        help="or with a unit such as 5min; for a source that gives no times",
    )
    options = (
        f"{row.name}: {', '.join(row.compressions)}" for row in FORMATS if row.compressions[1:]
    )
    command.add_argument("--compression", help=f"{'; '.join(options)} (the first is the default)")
    command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    _add_jobs(command)

    _add_jobs(add("verify", "decode every block of files, and report what is damaged", "FILE"))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    options = parser.parse_args(arguments)
    files = sources.expand(options.files)
    console = Console()
    report = Report(console.show, console.show_progress)
    try:
        with warnings.catch_warnings(), INTERRUPTS.passed_on(), closing(console):
            warnings.simplefilter("default", ScopeioWarning)
            for meant_for_programmers in (DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", meant_for_programmers)
            warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
            if options.command == "info":
                info.run(files, options, report)
            elif options.command == "verify":
                verify_files(files, report, options.jobs)
            else:
                wishes = Options(**{x.name: getattr(options, x.name) for x in fields(Options)})
                if problem := usage_problem(files, wishes):
                    parser.error(problem)
                convert_files(files, wishes, report)
        return finish(report)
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
