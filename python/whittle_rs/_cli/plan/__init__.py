"""`whittle-rs plan`: from a log of steps to the list of whom to act on."""

import argparse
import csv
import io
import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from ..._arm.arm import Arm
from ..._arm.from_log import fitted
from ..._errors import ModelError, warn
from ..._index.solve import solve
from ..._index.verdict import Status
from ..._input.numbers import Floats
from ..._log.column import BLANK, Rows
from ..._log.counts import Counts, count_moves
from ..._memory import ensure_memory
from ..terminal import printable, say
from . import cells, choice, summary
from .choice import People
from .options import EPILOG, action_names, add_options, check, costs
from .reading import Understood, understand

__all__ = ["EPILOG", "add_options", "run"]

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@")
# Fitting holds about this many bytes for each chance of each arm.
_BYTES_A_CHANCE = 32


def run(options: argparse.Namespace) -> bool:
    """Returns whether everyone could be considered."""
    check(options)
    prices, understood = costs(options), understand(options)
    rewards = cells.rewards(options.reward, understood.history.log)
    if not options.quiet:
        summary.describe(understood, options)
    counts = _counted(understood)
    if not options.quiet:
        summary.doubt(counts, options)
    arms = Arm._of(fitted(counts, rewards, options.discount, options.prior, prices or [0.0, 1.0]))
    solution, people = solve(arms), _people(understood, counts)

    indices = solution.index[people.arms, ..., people.state_numbers]
    indices = indices.reshape(len(people.ids), arms.n_actions - 1)
    budget = _budget(options.budget, len(people.ids), prices)
    without_index = np.flatnonzero(np.isnan(indices[:, 0])).tolist()
    decided = choice.decided(arms, people, budget, options, bool(prices)) if without_index else None
    actions, chosen = decided or (
        choice.allocated(arms, solution, people, indices, budget, options.seed)
        if prices
        else choice.selected(solution, people, budget, options)
    )

    assert understood.history.log.person
    table: list[tuple[str, list[Any]]] = [
        (understood.headers[understood.history.log.person.name], people.ids),
        *[(understood.headers[understood.by.name], people.clusters)] * bool(options.by),
        ("state", people.states),
    ]
    if prices:
        names = action_names(options) or range(len(prices))
        table.append(("action", [names[action] for action in actions.tolist()]))
    _write(table, choice.index_of(actions, indices), chosen)
    if decided:
        choice.say_how_it_was_decided([people.ids[k] for k in without_index])
        return True
    for k in without_index:
        status = Status(int(np.asarray(solution.status)[people.arms[k]]))
        say(f"{people.ids[k]!r} is left out: {status.name}")
    return not without_index


def _counted(understood: Understood) -> Counts:
    history, by = understood.history, understood.by
    states, actions = len(history.log.state.labels), len(history.log.action.labels)
    ensure_memory(_BYTES_A_CHANCE * len(by.labels) * actions * states**2)
    counts = count_moves(history.log, history, by, understood.within)
    if not counts.moves.any():
        raise ModelError("no row has a next state, of its own or in that person's following row")
    return counts


def _people(understood: Understood, counts: Counts) -> People:
    history, places = understood.history, understood.people
    person, by, rows = history.log.person, counts.by, history.rows[places]
    assert person and by
    now = np.where(history.next[places] == BLANK, history.state[places], history.next[places])
    ids, clusters = ([x.labels[k] for k in x.codes[rows].tolist()] for x in (person, by))
    states = [counts.states[k] for k in now.tolist()]
    return People(ids, clusters, by.codes[rows].astype(np.intp), states, now.astype(np.intp))


def _budget(given: Any, people: int, prices: list[float] | None) -> Any:
    """A share is of the people, rounded down; or of what the dearest action would cost for all."""
    if not isinstance(given, Fraction):
        return given
    if prices:
        return float(given * people) * prices[-1]
    if given and given * people < 1:
        warn(f"{float(given):.3g} of {people} people is less than one, so the list is empty")
    return math.floor(given * people)


def _write(table: list[tuple[str, list[Any]]], index: Floats, chosen: Rows) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*(_as_text(printable(header)) for header, _ in table), "index"])
    for k in chosen.tolist():
        own = "" if math.isnan(index[k]) else float(index[k])
        writer.writerow([*(_as_text(column[k]) for _, column in table), own])
    sys.stdout.buffer.write(text.getvalue().encode())


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
