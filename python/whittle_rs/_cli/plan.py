"""`whittle-rs plan`: from a log of steps to the list of whom to act on."""

import argparse
import csv
import io
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._arm.arm import Arm
from .._errors import ModelError
from .._index.solution import Status
from .._index.solve import solve
from .._input import lookup, numbers
from .._policy.allocate import allocate
from .._policy.select import select
from .files import STANDARD_INPUT
from .files.log_text import Log, plain_name, read_log

EPILOG = """\
example:
  printf 'id,state,action,next\\nann,0,1,1\\nann,1,0,0\\nbob,0,0,1\\nbob,1,0,1\\n' > log.csv
  whittle-rs plan log.csv --budget 1

The log has a row for each step, the earliest first unless you give --time. Each person is now in
the next state of their last row. The output is CSV in UTF-8, the highest index first.

exit status: 0 done, 1 someone was left out for having no index, 2 bad input"""

_USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "state": ("state",),
    "action": ("action",),
    "next": ("next", "next_state", "nextstate"),
    "id": ("id", "person", "patient", "beneficiary", "user", "name", "arm"),
}
_ACTIONS = dict.fromkeys((0, "no", "false", "rest"), 0) | dict.fromkeys(
    (1, "yes", "true", "act"), 1
)
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "-")
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@")


def add_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, metavar="LOG", help="a CSV file; - is standard input")
    add(
        "--budget",
        type=_amount,
        required=True,
        metavar="K",
        help="how many to act on, or with --costs how much to spend",
    )
    add(
        "--costs",
        metavar="C0,C1,...",
        help="what each action uses, for a log whose actions are 0, 1, 2, ...",
    )
    add("--reward", metavar="S=R,...", help="each state's reward; default: its own number")
    add("--discount", type=float, default=0.95, metavar="B", help="default: 0.95; 1 is the average")
    add("--prior", type=float, default=1.0, metavar="C", help="added to every count; default: 1")
    add("--by", metavar="COLUMN", help="fit one arm to each cluster, not to each person")
    add(
        "--id",
        metavar="COLUMN",
        help=f"default: {', '.join(_USUAL_NAMES['id'])}, or the only other",
    )
    add("--time", metavar="COLUMN", help="numbers or ISO dates that order each person's rows")
    for role in ("state", "action", "next"):
        add(f"--{role}", metavar="COLUMN", help=f"default: {role}")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1251")
    add("--at-most", action="store_true", help="leave out those whose index is not positive")
    add("--seed", type=int, help="break ties at random, not by the order of the log")


def run(options: argparse.Namespace) -> bool:
    """Returns whether everyone had an index."""
    log, names = _read(options)
    costs = _costs(options.costs)
    converters = _CONVERTERS | ({"action": partial(_numbered_action, len(costs))} if costs else {})
    steps = {role: _converted(log, name, converters[role]) for role, name in names.items()}
    if len({isinstance(x, str) for x in {*steps["state"], *steps["next"]}}) > 1:
        steps |= {role: list(map(str, steps[role])) for role in ("state", "next")}
    by = "by" if options.by else "id"
    reward = _rewards(options.reward, {*steps["state"], *steps["next"]})
    arms = Arm.from_log(
        steps,
        reward=reward,
        discount=options.discount,
        by=by,
        prior=options.prior,
        actions=len(costs) if costs else 2,
        resource=costs,
    )
    solution = solve(arms)

    latest = _latest_rows(steps)
    people, states, groups = ([steps[role][row] for row in latest] for role in ("id", "next", by))
    assert solution.labels is not None
    rows = lookup.numbers_of("by", groups, solution.labels, "arms")
    at = rows, ..., lookup.numbers_of("next", states, solution.states, "states")
    index, shown = solution.index[at].reshape(len(people), -1), {"id": people, by: groups}
    header = [*(_as_text(log.headers[names[role]]) for role in shown), "state"]
    table = [*shown.values(), states]
    if costs:
        # Ties go to the earlier person, so a seed shuffles them.
        order = np.arange(len(people), dtype=np.intp)
        order = (
            order if options.seed is None else numbers.generator(options.seed).permutation(order)
        )
        now, likes = ([column[k] for k in order] for column in (states, groups))
        actions = np.empty_like(order)
        actions[order] = allocate(
            arms, solution, now, options.budget, groups=likes, skip_unsolved=True
        )
        index = index[np.arange(len(people), dtype=np.intp), actions - 1]
        chosen = np.flatnonzero(actions)[np.argsort(-index[actions > 0], kind="stable")]
        header, table = [*header, "action"], [*table, actions.tolist()]
    else:
        ways = {"at_most": options.at_most, "skip_unsolved": True, "seed": options.seed}
        chosen = select(solution, states, min(options.budget, len(people)), groups=groups, **ways)
        index = index[:, 0]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*header, "index"])
    for k in chosen.tolist():
        writer.writerow([*(_as_text(column[k]) for column in table), float(index[k])])
    sys.stdout.buffer.write(text.getvalue().encode())
    for k in np.flatnonzero(np.isnan(index)).tolist():
        status = Status(int(np.asarray(solution.status)[rows[k]]))
        print(f"whittle-rs: {people[k]!r} is left out: {status.name}", file=sys.stderr)
    return not np.isnan(index).any()


def _read(options: argparse.Namespace) -> tuple[Log, dict[str, str]]:
    """The log, and the name of the column that plays each role."""
    given = {role: (plain_name(x),) for role in _CONVERTERS if (x := getattr(options, role))}
    choices = _USUAL_NAMES | given
    data = sys.stdin.buffer.read() if options.file == STANDARD_INPUT else options.file.read_bytes()
    log = read_log(data, [choices[role] for role in ("state", "action", "next")], options.encoding)
    ids = choices.pop("id")
    names = {role: _first_of(log, role, each) for role, each in choices.items()}
    if not options.id:
        others = [name for name in log.columns if name not in names.values()]
        ids += tuple(name for name in others if name.endswith("_id") or len(others) == 1)
    return log, names | {"id": _first_of(log, "id", ids)}


def _latest_rows(steps: dict[str, list[Any]]) -> list[int]:
    """Each person's last row."""
    order = list(range(len(steps["id"])))
    if "time" in steps:
        timed = lookup.sorted_labels("--time", zip(steps["time"], order, strict=True))
        order = [pair[1] for pair in cast(list[tuple[Any, int]], timed)]
    return list({steps["id"][row]: row for row in order}.values())


def _first_of(log: Log, role: str, names: tuple[str, ...]) -> str:
    for name in names:
        if name in log.columns:
            return name
    raise ModelError(f"no column is {names[0]!r}; give --{role} one of {', '.join(log.columns)}")


def _converted(log: Log, name: str, convert: Callable[[str], Any]) -> list[Any]:
    """Each distinct cell is converted once. `convert` raises ValueError with the rule broken."""
    column, values = log.columns[name], {}
    for cell in dict.fromkeys(column):
        try:
            values[cell] = convert(cell)
        except ValueError as error:
            raise ModelError(
                f"line {log.lines[column.index(cell)]}: {name} is {cell!r}; {error}"
            ) from None
    return [values[cell] for cell in column]


def _text(cell: str) -> str:
    if not cell:
        raise ValueError("the value is missing")
    if min(cell) < " ":
        raise ValueError("it has a control character")
    return cell


def _state(cell: str) -> Any:
    """A number, however it is spelt; or a word, in any letter case."""
    if cell.casefold() in _MISSING:
        raise ValueError("the value is missing")
    try:
        number = float(cell.replace(",", ".").replace("−", "-").replace("_", "?"))
    except ValueError:
        return cell.casefold()
    return int(number) if number.is_integer() else number if math.isfinite(number) else cell


def _action(cell: str) -> int:
    if (action := _ACTIONS.get(_state(cell))) is None:
        raise ValueError(
            "it must be 0, no, false or rest; or 1, yes, true or act; for more, give --costs"
        )
    return action


def _numbered_action(actions: int, cell: str) -> int:
    if (action := _ACTIONS.get(_state(cell), _state(cell))) not in range(actions):
        raise ValueError(f"it must be from 0 to {actions - 1}, since there are {actions} costs")
    return int(action)


def _amount(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def _costs(given: str | None) -> list[float] | None:
    try:
        costs = None if given is None else [float(item) for item in given.split(",")]
    except ValueError:
        costs = []
    if costs is not None and not (
        len(costs) > 1 and costs == sorted(costs) and 0 <= costs[0] < costs[-1] < math.inf
    ):
        raise ModelError(f"--costs is {given!r}; it must rise from action to action, like 0,1,5")
    return costs


def _time(cell: str) -> Any:
    if not isinstance(value := _state(cell), str):
        return value
    try:
        return np.datetime64(cell).astype("datetime64[us]").item()
    except ValueError:
        raise ValueError("it must be a number, or a date such as 2026-01-31") from None


_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "state": _state,
    "action": _action,
    "next": _state,
    "id": _text,
    "by": _text,
    "time": _time,
}


def _rewards(given: str | None, states: set[Any]) -> dict[Any, float]:
    if given is None:
        if words := sorted(x for x in states if isinstance(x, str)):
            example = ",".join(f"{word}=..." for word in words[:4])
            raise ModelError(f"the states are words, so give their rewards: --reward {example}")
        return {state: state for state in states}
    try:
        pairs = [item.rpartition("=")[::2] for item in given.split(",")]
        rewards = {_state(state.strip()): float(reward) for state, reward in pairs}
    except ValueError:
        raise ModelError(f"--reward is {given!r}; it must be like bad=0,good=1") from None
    return {str(state): reward for state, reward in rewards.items()} | rewards


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
