"""`whittle-rs plan`: from a log of steps to the list of whom to act on."""

import argparse
import csv
import io
import math
import sys
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arm.arm import Arm
from ..._arm.from_log import fitted
from ..._bridge.memory import ensure_memory
from ..._errors import AccuracyError, ModelError, warn
from ..._index.solution import Solution, Status
from ..._index.solve import solve
from ..._input import numbers
from ..._input.numbers import Floats
from ..._log.column import BLANK, Rows
from ..._log.counts import Counts, count_moves
from ..._policy.allocate import allocate
from ..._policy.decide import decision
from ..._policy.select import select
from ..terminal import printable, say
from . import cells, summary
from .options import EPILOG, action_names, add_options, check, costs
from .reading import Understood, understand

__all__ = ["EPILOG", "add_options", "run"]

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@")
# Fitting holds about this many bytes for each chance of each arm.
_BYTES_A_CHANCE = 32
# So many of the people without an index are named.
_NAMED = 5

# Each person's action; and those who are acted on, from the first to call to the last.
Choice: TypeAlias = tuple[Rows, Rows]


class People(NamedTuple):
    """Lists by person, with the label and the number of each one's arm and present state."""

    ids: list[str]
    clusters: list[str]
    arms: Rows
    states: list[Any]
    state_numbers: Rows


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
    decided = _decided(arms, people, budget, options, bool(prices)) if without_index else None
    actions, chosen = decided or (
        _allocated(arms, solution, people, indices, budget, options.seed)
        if prices
        else _selected(solution, people, budget, options)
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
    _write(table, _index_of(actions, indices), chosen)
    if decided:
        _say_how_it_was_decided([people.ids[k] for k in without_index])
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


def _selected(
    solution: Solution, people: People, budget: int, options: argparse.Namespace
) -> Choice:
    most, actions = min(budget, len(people.ids)), np.zeros_like(people.arms)
    ways = {"at_most": options.at_most, "skip_unsolved": True, "seed": options.seed}
    chosen = select(solution.index, people.state_numbers, most, groups=people.arms, **ways)
    actions[chosen] = 1
    return actions, chosen


def _allocated(
    arms: Arm, solution: Solution, people: People, indices: Floats, budget: float, seed: Any
) -> Choice:
    # Ties go to the earlier person, so a seed shuffles them.
    order = np.arange(len(people.ids), dtype=np.intp)
    order = order if seed is None else numbers.generator(seed).permutation(order)
    states, actions = [people.states[k] for k in order.tolist()], np.empty_like(order)
    actions[order] = allocate(
        arms, solution, states, budget, groups=people.arms[order], skip_unsolved=True
    )
    return _ranked(actions, _index_of(actions, indices))


def _decided(
    arms: Arm, people: People, budget: float, options: argparse.Namespace, has_costs: bool
) -> Choice | None:
    """None if even the relaxation is out of reach."""
    ways = {"at_most": options.at_most or has_costs, "seed": options.seed}
    try:
        found = decision(arms, people.states, budget, groups=people.arms, **ways)
    except AccuracyError:
        return None
    return _ranked(found.actions, found.gains())


def _ranked(actions: Rows, gains: Floats) -> Choice:
    return actions, np.flatnonzero(actions)[np.argsort(-gains[actions > 0], kind="stable")]


def _index_of(actions: Rows, indices: Floats) -> Floats:
    return indices[np.arange(len(actions), dtype=np.intp), actions - 1]


def _say_how_it_was_decided(without_index: list[str]) -> None:
    more = len(without_index) - _NAMED
    who = ", ".join(map(repr, without_index[:_NAMED])) + f" and {more:,} more" * (more > 0)
    say(
        f"{who} {'has' if len(without_index) == 1 else 'have'} no index. Nobody is left out: the "
        "list is by decide, which ranks everyone by what acting gains at the budget's price."
    )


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
