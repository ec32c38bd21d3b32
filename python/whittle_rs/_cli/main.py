"""The options of the command, and its exit status."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plot
from .._arm.arm import Arm
from .._arm.by_step import ByStep
from .._bridge import VERSION
from .._bridge.deadline import timed
from .._bridge.faults import NORMALIZE
from .._errors import ModelError, WhittleError, prefixed
from .._extras import require
from .._index.frontier import frontier
from .._index.horizon import finite_horizon
from .._index.solution import Solution
from .._index.solve import solve
from ..plot._sources import as_text
from . import files, plan, report
from .files.fields import DEEPEST
from .files.limits import MOST_DECLARED, MOST_JSON
from .terminal import Output, OutputError, is_a_terminal, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INDEXABLE = 0
NO_INDEX = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141

_EPILOG = f"""\
example:
  whittle-rs solve arm.json --discount 0.9
where arm.json has:
  {{"P0": [[0.6, 0.4], [0, 1]], "P1": [[1, 0], [1, 0]], "r0": [0, -4], "r1": -1}}

The file's keys are P0, P1, r0 and r1, and optionally discount, q0, q1 and normalize;
and with --horizon, terminal.
P and R may stand for both actions, or for more, with q and allowed.
Leading axes make a batch. A file from whittle_rs.save is read as it was saved.
Limits: {MOST_JSON >> 30} GiB of JSON, \
{MOST_DECLARED >> 30} GiB of arrays, {DEEPEST} levels of nesting.

exit status: 0 indexable, 1 some arm has no index, 2 bad input"""


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    about = "Proven Whittle indices of restless bandits."
    parser = argparse.ArgumentParser("whittle-rs", None, about, _EPILOG, formatter_class=raw)
    about = "Compute the index of every state of an arm, or of a batch of arms."
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser(
        "solve", help=about, description=about, epilog=_EPILOG, formatter_class=raw
    )
    about = "List whom to act on, from a log of states and actions."
    planner = commands.add_parser(
        "plan", help=about, description=about, epilog=plan.EPILOG, formatter_class=raw
    )
    plan.add_options(planner)
    for each in (parser, command, planner):
        each.add_argument("--version", action="version", version=f"whittle-rs {VERSION}")
    add = command.add_argument
    add("file", type=Path, metavar="ARM", help="a .json, .npz or .mat file; - is standard input")
    add("--discount", type=float, metavar="B", help="replaces the file's; 1 is the average")
    add("--horizon", type=int, metavar="T", help="indices by step, for a programme of T steps")
    add("--lowest-price", type=float, metavar="P", help="judge only the prices from P up")
    add("--timeout", type=float, metavar="S", help="give up after so many seconds")
    add("--format", choices=report.FORMATS, default="table", help="default: table")
    add("--normalize", action="store_true", help="rescale rows to sum to 1, as for counts")
    add(
        "--batch-axis",
        type=lambda word: {"0": "first", "-1": "last"}.get(word, word),
        choices=("first", "last"),
        help="where a batch has its arms; last is MATLAB's P0(:,:,k)",
    )
    add("--plot", type=Path, metavar="FILE", help="save a picture of one arm: .png, .svg, .pdf")
    return parser


def _options(argv: Sequence[str] | None) -> argparse.Namespace:
    # argparse would ignore a failure to write the help or the version.
    try:
        with redirect_stdout(printed := io.StringIO()):
            return _parser().parse_args(argv)
    finally:
        if printed.getvalue():
            Output().write(printed.getvalue())


def main(argv: Sequence[str] | None = None) -> int:
    def show(message: object, *_: object, **__: object) -> None:
        say(f"{options.file}: warning: {message}")

    try:
        options = _options(argv)
        if options.file == files.STANDARD_INPUT and sys.stdin is None:
            raise OSError("standard input is closed")
        with warnings.catch_warnings():
            warnings.showwarning = show
            warnings.simplefilter("default", UserWarning)
            if options.command == "plan":
                return INDEXABLE if plan.run(options) else NO_INDEX
            return _run(options, timeout=options.timeout)
    except OutputError as error:
        if error.is_a_closed_pipe:
            return PIPE_CLOSED
        message = str(error)
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        message = f"{error.filename or options.file}: {error.strerror or error}"
    except (WhittleError, ImportError, MemoryError) as error:
        message = f"{options.file}: {str(error) or 'out of memory'}"
    with suppress(OutputError):
        say(" ".join(message.replace(NORMALIZE, "--normalize").split()))
    return BAD_INPUT


@timed
def _run(options: argparse.Namespace, *, timeout: float | None) -> int:
    choices = files.Choices(
        options.discount, options.normalize, options.batch_axis, options.horizon is not None
    )
    results = _results(files.load(options.file, choices), options)
    report.FORMATS[options.format](results, Output())
    if all(
        np.all(each.indexable) for each in (results if isinstance(results, list) else [results])
    ):
        return INDEXABLE
    # CSV has no place for the reason.
    if options.format == "csv":
        for verdict in report.failures(results):
            say(verdict, prefix="")
    return NO_INDEX


def _results(contents: Any, options: argparse.Namespace) -> report.Results:
    if isinstance(contents[0] if isinstance(contents, list) else contents, Solution):
        for name in ("horizon", "lowest_price", "plot"):
            if getattr(options, name) is not None:
                raise ModelError(
                    f"--{name.replace('_', '-')} is given, but the file has a solution"
                )
        saved: report.Results = contents
        return saved
    is_by_step = isinstance(contents, ByStep)
    if options.lowest_price is not None and (is_by_step or options.horizon is not None):
        raise ModelError("--lowest-price does not go with --horizon")
    if isinstance(contents, list):
        arms: Arm | list[Arm] = [each.arm for each in contents]
    else:
        arms = contents[0] if is_by_step else contents.arm
    figure = options.plot and _blank_figure(arms, options.plot)
    results: report.Results
    if is_by_step:
        results = finite_horizon(contents, options.horizon, progress=is_a_terminal(sys.stderr))
    elif options.horizon is None:
        lowest = -np.inf if options.lowest_price is None else options.lowest_price
        results = solve(arms, progress=is_a_terminal(sys.stderr), lowest_price=lowest)
    else:
        results = _by_step(contents, options.horizon)
    if figure and isinstance(arms, Arm) and isinstance(results, Solution):
        _draw(arms, results, figure)
        try:
            figure.savefig(options.plot, dpi=150)
        except OSError as error:
            raise OutputError(options.plot, error) from None
    return results


def _by_step(loaded: files.Loaded | list[files.Loaded], horizon: int) -> report.Results:
    if horizon < 1:
        raise ModelError(f"--horizon is {horizon}; it must be at least 1")
    if not isinstance(loaded, list):
        return finite_horizon(
            loaded.arm, horizon, terminal=loaded.terminal, progress=is_a_terminal(sys.stderr)
        )
    solutions = []
    for k, (arm, terminal) in enumerate(loaded):
        try:
            solutions.append(finite_horizon(arm, horizon, terminal=terminal))
        except WhittleError as error:
            raise prefixed(error, f"arm {k} of the list") from None
    return solutions


def _blank_figure(arms: Arm | list[Arm], path: Path) -> Figure:
    """Makes the figure before solving, so that a long job cannot end in an error about
    its picture.
    """
    if shape := (len(arms),) if isinstance(arms, list) else arms.batch_shape:
        raise ModelError(f"--plot draws one arm, but this is a batch of shape {shape}")
    figure: Figure = require("matplotlib.figure", "plot").Figure((9, 4), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ModelError(f"--plot is {str(path)!r}; it must end in .png, .svg or .pdf")
    return figure


def _draw(arm: Arm, solution: Solution, figure: Figure) -> None:
    """Draws the frontier, beside the index or else the policy that shows why there is none."""
    if solution._levels:
        ax = figure.add_subplot()
        if solution.indexable:
            plot.index(solution, ax=ax)
        else:
            ax.text(
                0.5,
                0.5,
                as_text(f"No index: {solution.witness or solution.reason}"),
                ha="center",
                wrap=True,
            )
            ax.set_axis_off()
        return
    traced = frontier(arm)
    left = figure.add_subplot(1, 2, 1)
    right = figure.add_subplot(1, 2, 2)
    if solution.indexable:
        plot.index(solution, ax=left)
    else:
        plot.policy(traced, ax=left)
    plot.frontier(traced, ax=right)
