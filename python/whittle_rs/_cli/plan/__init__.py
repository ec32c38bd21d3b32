"""`whittle-rs plan`: from a log of steps to the list of whom to act on."""

import argparse
import csv
import io
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arm.arm import Arm
from ..._arm.from_log import fitted
from ..._errors import warn
from ..._index.solve import solve
from ..._index.verdict import Status
from ..._input import lookup
from ..._input.numbers import Floats
from ..._log import doubts
from ..._log.column import BLANK, Codes, Column, Rows
from ..._log.counts import Counts, count_moves
from ..terminal import Output, is_a_terminal, printable, say
from . import cells, choice, explain, summary
from .choice import People
from .options import EPILOG, action_names, add_options, check, costs
from .reading import Understood, understand

__all__ = ["EPILOG", "add_options", "run"]

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = tuple("=+-@")


def run(options: argparse.Namespace) -> bool:
    """Writes the call list, and returns whether everyone could be considered for it."""
    check(options)
    prices = costs(options)
    understood = understand(options)
    log = understood.history.log
    rewards = np.array(cells.rewards(options.reward, log))
    if options.higher_is_worse:
        rewards = 0.0 - rewards
    if not options.quiet:
        summary.describe(understood, options)
    counts = count_moves(understood.history)
    summary.judge(understood, counts, rewards, options)
    arms = Arm._of(fitted(counts, rewards, options.discount, options.prior, prices or [0.0, 1.0]))
    solution = solve(arms)
    people = _people(understood, counts)
    chosen = choice.choose(arms, solution, people, prices, options)

    assert log.person and log.by
    table: dict[str, Sequence[object]] = {understood.headers[log.person.name]: people.ids}
    if options.by:
        table[understood.headers[log.by.name]] = people.clusters
    if people.regions:
        table[understood.headers[options.budget_by]] = people.regions
    columns = [*table.items(), ("state", people.states)]
    names = summary.names_of_actions(options, arms.n_actions)
    if prices:
        shown = action_names(options) or range(len(prices))
        columns.append(("action", [shown[action] for action in chosen.actions.tolist()]))
    if options.random:
        columns.append(("chosen", ["random" if x else "index" for x in chosen.is_random.tolist()]))
    if options.explain:
        columns += explain.chances(arms, people, rewards, names)
        say(explain.back_test(counts, rewards, options.prior))
    _write(columns, chosen.indices, chosen.order)

    _warn_of_harm(chosen, doubts.acting_harms(counts, rewards) is not None, options)
    if chosen.is_decided:
        choice.say_how_it_was_decided([people.ids[k] for k in chosen.without_index])
        return True
    for k in chosen.without_index:
        status = Status(int(np.asarray(solution.status)[people.arms[k]]))
        say(f"{people.ids[k]!r} is left out: {status.name}")
    return not chosen.without_index


def _people(understood: Understood, counts: Counts) -> People:
    history = understood.history
    places = understood.people
    person = history.log.person
    by = counts.by
    rows = history.rows[places]
    assert person and by
    now = np.where(history.next[places] == BLANK, history.state[places], history.next[places])
    ids, clusters = (_labels(x, x.codes[rows]) for x in (person, by))
    states = _labels(history.log.state, now)
    arms = by.codes[rows].astype(np.intp)
    region = history.log.region
    regions = region and _labels(region, region.codes[rows])
    return People(ids, clusters, arms, states, now.astype(np.intp), regions)


def _labels(column: Column, codes: Codes) -> list[Any]:
    return list(lookup.as_objects(column.labels)[codes])


def _warn_of_harm(chosen: choice.Choice, is_evident: bool, options: argparse.Namespace) -> None:
    """Warns if acting seems to do harm.

    Where that `is_evident` in the log as a whole, a few positive indices are only noise.
    """
    on_the_list = chosen.indices[chosen.order[~chosen.is_random[chosen.order]]]
    indices = on_the_list if on_the_list.size else chosen.indices
    are_all_negative = np.any(indices < 0) and not np.any(indices > 0)
    if are_all_negative or is_evident:
        turned = (
            "leave out --higher-is-worse" if options.higher_is_worse else "give --higher-is-worse"
        )
        advice = (
            "check --reward" if options.reward else f"if the states run the other way, {turned}"
        )
        whose = "every index on the list is" if are_all_negative else "most indices are"
        warn(f"{whose} negative, so acting seems to do harm; {advice}")


def _write(columns: list[tuple[str, Sequence[object]]], index: Floats, chosen: Rows) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*(_as_text(printable(header)) for header, _ in columns), "index"])
    for k in chosen.tolist():
        own = "" if math.isnan(index[k]) else float(index[k])
        writer.writerow([*(_as_text(column[k]) for _, column in columns), own])
    lines = text.getvalue().split("\n")
    Output().write("\n".join(map(printable, lines) if is_a_terminal(sys.stdout) else lines))


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
