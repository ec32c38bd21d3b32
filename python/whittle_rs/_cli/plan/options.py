"""The options of `whittle-rs plan`."""

import argparse
import math
from fractions import Fraction
from functools import partial
from pathlib import Path

from ..._arm.from_log import LEARN, checked_prior
from ..._errors import ModelError
from ..files.table import plain_name
from .cells import value

EPILOG = """\
example:
  whittle-rs plan log.csv --budget 1
where log.csv has:
  id,state,action,next
  ann,0,1,1
  ann,1,0,0
  bob,0,0,1
  bob,1,0,1

The log has a row for each person and step. Each person is now in the next state of their last row,
or in its state if it has no next. The output is CSV in UTF-8, the highest index first. Standard
error says how the log was understood.

exit status: 0 done, 1 someone could not be solved and was left out, 2 bad input"""


def add_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add_column = partial(add, metavar="COLUMN", type=plain_name)
    add("file", type=Path, metavar="LOG", help="CSV, gzip, .xlsx or Parquet; - is standard input")
    about = "how many to act on, or with --costs how much to spend; or a share, like 10%%"
    add("--budget", type=_amount, required=True, metavar="K", help=about)
    add_column("--budget-by", help="give each of its regions that budget")
    about = "keep this share of the budget, like 10%%, for calls at random"
    add("--random", type=_amount, default=0, metavar="SHARE", help=about)
    about = "the actions' names, from resting up; in ,call a blank is resting"
    add("--actions", metavar="A0,A1,...", help=about)
    add("--costs", metavar="C0,C1,...", help="what each action uses; default: 0,1,2,...")
    add("--reward", metavar="S=R,...", help="each state's reward; default: its own number")
    add("--higher-is-worse", action="store_true", help="a state's number is its cost")
    add("--discount", type=float, default=0.95, metavar="B", help="default: 0.95; 1 is the average")
    about = (
        f"{LEARN}, the default, borrows strength between people; a number is added to every count"
    )
    add("--prior", type=_prior, default=LEARN, metavar="C", help=about)
    add_column("--within", help="groups, such as clinics, whose people are more alike")
    add_column(
        "--features", metavar="COLUMN,...", help="what describes a person, like age,distance"
    )
    add("--last", type=int, metavar="N", help="use only the log's latest N steps")
    add_column("--by", help="fit one arm to each cluster, not to each person")
    add_column("--id", help="default: the column under which the rows chain")
    add_column("--time", help="what orders a person's rows; year,month,day; or none")
    add("--date-format", metavar="FORMAT", help="of the times, like %%d/%%m/%%Y; or number")
    add("--since", metavar="TIME", help="leave out the people who have no row from then on")
    for role in ("state", "action", "next"):
        add_column(f"--{role}", help=f"default: {role}")
    add("--missing", metavar="CODE,...", help="what stands for an unknown state, like 99")
    add("--sheet", metavar="NAME", help="of a workbook; default: the one that holds a log")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1251")
    add("--at-most", action="store_true", help="leave out those whose index is not positive")
    add("--seed", type=int, help="break ties at random, not by the order of the log")
    add("--explain", action="store_true", help="add each person's chances, and a back-test")
    add("--quiet", action="store_true", help="no summary, and no doubts about the evidence")


def _amount(text: str) -> float | Fraction:
    """Reads a number or a share.

    A share is a `Fraction`, so that 29% of 100 people is not 28.99.
    """
    if text.rstrip().endswith("%"):
        share = Fraction(str(float(text.replace(",", ".").strip(" %")))) / 100
        if not 0 <= share <= 1:
            raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 100 percent")
        return share
    try:
        return int(text)
    except ValueError:
        return float(text)


def _prior(text: str) -> float | str:
    return LEARN if text.casefold() == LEARN else float(text)


def check(options: argparse.Namespace) -> None:
    for name in ("within", "features"):
        if checked_prior("--prior", options.prior) != LEARN and getattr(options, name):
            raise ModelError(f"--{name} needs --prior {LEARN}, but --prior is {options.prior:g}")
    if options.last is not None and options.last < 1:
        raise ModelError(f"--last is {options.last}; it must be at least 1")
    if isinstance(options.random, float) or options.random < 0:
        raise ModelError(f"--random is {options.random}; it must be a share, like 10%, or a count")
    if options.higher_is_worse and options.reward:
        raise ModelError("--higher-is-worse does not go with --reward, which says what is worse")


def action_names(options: argparse.Namespace) -> list[str] | None:
    if options.actions is None:
        return None
    names = [name.strip() for name in options.actions.split(",")]
    if len(names) < 2 or "" in names[1:] or len(set(map(value, names))) < len(names):
        rule = "it must be two or more different names, like none,call,visit"
        raise ModelError(f"--actions is {options.actions!r}; {rule}")
    return names


def costs(options: argparse.Namespace) -> list[float] | None:
    """Returns each action's cost; or None if there are two and the budget counts people."""
    count = len(action_names(options) or ())
    if options.costs is None:
        return [float(action) for action in range(count)] if count > 2 else None
    try:
        found = [float(item) for item in options.costs.split(",")]
    except ValueError:
        found = []
    if not (len(found) > 1 and found == sorted(found) and 0 <= found[0] < found[-1] < math.inf):
        rule = "it must rise from action to action, like 0,1,5"
        raise ModelError(f"--costs is {options.costs!r}; {rule}")
    if count not in (0, len(found)):
        raise ModelError(f"--costs has {len(found)} costs, but --actions has {count} actions")
    return found
