"""The command line: arguments in, calls out. Heavy imports wait until a command needs them."""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from glpatch import __version__
from glpatch.common.authorship import require_replaceable
from glpatch.common.errors import InputError, suggestion
from glpatch.common.launcher import launched_as, leave_job, leave_job_if_alone
from glpatch.common.signals import heed, noting_signals
from glpatch.common.text import printable_output
from glpatch.parallel.failure import end_alone, explained, is_shared, report, status_of

_STATUSES = (
    "exit status: 0 done; 2 bad input; 3 tolerance not reached (the best result is written); 1 anything else"
)
_PARALLEL = ("run", "verify", "verify_mesh", "calibrate", "design")
"""The commands in which all ranks take part."""
_OPTIONS = {
    "tolerance": ("TOL", "relative root-mean-square error of u to reach in every region (default 1e-4)"),
    "seed": ("N", "fixes the samples (default 0)"),
    "method": ("NAME", "global-local (the default), paper, monolithic, monte-carlo or reliability"),
    "relaxation": ("RHO", "a fixed factor for each step, or aitken (the default) to accelerate them"),
    "iterations": ("N", "take exactly N rounds (with the method paper, iterations), then succeed"),
    "checkpoint_seconds": ("S", "time between checkpoints (default 600)"),
    "max_solves": ("N", "stop with status 3 rather than pass this many patch solves"),
    "max_seconds": ("S", "stop with status 3 after this wall time"),
    "global_solver": ("NAME", "auto (the default, by size), direct or multigrid"),
    "global_ranks": ("N", "the ranks that share the global model (default: by size)"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")


def _parse(arguments: Sequence[str] | None) -> dict[str, Any]:
    parser = _Parser(
        prog="glpatch",
        description="Propagate uncertainty from a few patches of a linear model.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"glpatch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, file: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if file:
            sub.add_argument("path", type=Path, metavar=file)
        return sub

    run = command("run", "solve a case; the same line works under mpiexec and srun", "CASE")
    design = command("design", "find the value at which a limit has its allowed probability", "CASE")
    design.add_argument("--vary", required=True, metavar="NAME", help="a fixed variable")
    design.add_argument("--between", required=True, type=float, nargs=2, metavar=("LOW", "HIGH"))
    design.add_argument("--quantity", metavar="NAME", help="default: the only one with `allowed`")
    for solving in (run, design):
        solving.add_argument(
            "-o", "--output", type=Path, help="the result file (default: the case's name with .h5, here)"
        )
        for name, (metavar, text) in _OPTIONS.items():
            flag = f"--{name.replace('_', '-')}"
            solving.add_argument(flag, metavar=metavar, help=text, default=argparse.SUPPRESS)
        solving.add_argument(
            "--resume", action="store_true", help="reuse the solves of a checkpoint or of a finished run"
        )
    run.add_argument(
        "--no-checks",
        dest="checks",
        action="store_false",
        default=argparse.SUPPRESS,
        help="skip the checks of the model at the variables' medians",
    )
    check = command("check", "validate a case, and spend no sample", "CASE")
    check.add_argument(
        "--solve",
        action="store_true",
        help="solve once at the variables' medians, and check the balance, the meshes and the patches",
    )
    check.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the patches and conditions, as .png, .svg or .pdf"
    )
    importing = command("import", "write the case that an Abaqus or CalculiX deck states", "DECK.inp")
    importing.add_argument("-o", "--output", type=Path, help="default: the deck's name with .toml, here")
    importing.add_argument(
        "--step", type=int, action="append", metavar="N", help="take only this step; may be repeated"
    )
    example = command("example", "list the examples, or write one out to edit")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("directory", nargs="?", metavar="DIR", type=Path, default=Path())
    report = command("report", "write one self-contained HTML file", "OUT.h5")
    report.add_argument("-o", "--output", type=Path, help="default: the result's name with .html")
    export = command("export", "write fields for ParaView, and the quantities", "OUT.h5")
    export.add_argument(
        "-o",
        "--output",
        type=Path,
        help="a .vtu, .csv or .json file (default: .vtu and .csv beside the result)",
    )
    export.add_argument(
        "--at", nargs="+", metavar="NAME=VALUE", help="add u at these parameters; others take their medians"
    )
    for drawing in (report, export):
        drawing.add_argument(
            "--deformed",
            type=float,
            nargs="?",
            const=1.0,
            metavar="SCALE",
            help="move the points by SCALE times the displacement (default 1)",
        )
    calibrate = command("calibrate", "update a result with noisy readings of its quantities", "OUT.h5")
    calibrate.add_argument(
        "readings", type=Path, metavar="READINGS.csv", help="with the columns quantity, value and noise"
    )
    calibrate.add_argument("-o", "--output", type=Path, help="default: the result's name with .calibrated.h5")
    calibrate.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
    for writing in (run, design, check, calibrate, report, export):
        writing.add_argument(
            "--force", action="store_true", help="replace a file even though glpatch did not write it"
        )
    verify = command("verify", "measure the true error with full solves at fresh parameters", "OUT.h5")
    verify.add_argument("--mesh", action="store_true", help="estimate the meshes' own error instead")
    verify.add_argument(
        "--samples", type=int, default=argparse.SUPPRESS, metavar="N", help="default 32; with --mesh, 4"
    )
    verify.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")

    known, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = commands.choices[known.command]._option_string_actions
        raise InputError(f"unknown argument '{unknown[0]}'. {suggestion(unknown[0].split('=')[0], flags)}")
    return vars(known)


def main(arguments: Sequence[str] | None = None) -> int:
    started = time.perf_counter()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        given = _parse(arguments)
    except InputError as error:
        return _fail(error, shared=True)
    command = "verify_mesh" if given.pop("mesh", False) else given["command"]
    del given["command"]
    if command in ("run", "design"):
        given["started"] = started
    if command in _PARALLEL:
        leave_job_if_alone()
    else:
        leave_job()  # each task of a task farm does its own work
    try:
        # From the first moment, so that a signal during start-up does not kill one rank of many.
        with noting_signals(), printable_output():
            return _carry_out(command, given)
    except (Exception, KeyboardInterrupt) as error:
        if explained(error) is None and launched_as()[1] == 1:
            raise
        return _fail(error, is_shared(error))


def _carry_out(command: str, given: dict[str, Any]) -> int:
    if command == "check":
        force = given.pop("force")
        if given["plot"]:
            require_replaceable(given["plot"], force)
    command = "importing" if command == "import" else command
    has_module = command in (*_PARALLEL, "check", "importing")
    module = import_module(f"glpatch.cli.{command if has_module else 'results'}")
    # Starting MPI may have taken SIGUSR1. Only a lone process with nothing to save can stop just anywhere.
    stop_at_once = command not in ("run", "design") and launched_as()[1] == 1
    with noting_signals(stop_at_once):
        if stop_at_once:
            heed()
        return getattr(module, command)(**given)


def _fail(error: BaseException, shared: bool) -> int:
    """Report an error once. A `shared` one is on every rank; any other leaves the rest of the job waiting."""
    if not shared:
        end_alone(error)
    elif launched_as()[0] == 0:
        report(error)
    return status_of(error)
