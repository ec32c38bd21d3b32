"""Says how a log was understood, and what it cannot show."""

import argparse
from collections.abc import Sequence

import numpy as np

from ..._arm.from_log import LEARN
from ..._errors import warn
from ..._input.numbers import Floats
from ..._log import doubts
from ..._log.column import BLANK, Codes, listed
from ..._log.counts import Counts
from ..._log.times import ISO, NUMBER
from ..terminal import say
from .options import action_names
from .reading import Understood

# So many states or actions are shown with their counts.
_MOST_SHOWN = 12


def describe(understood: Understood, options: argparse.Namespace) -> None:
    history = understood.history
    headers = understood.headers
    log = history.log
    people = len(history.last)
    assert log.person
    used = {
        "id": log.person,
        "time": log.time and log.time.column,
        "state": log.state,
        "action": log.action,
        "next": log.next if log.has_next else None,
        "by": log.by if options.by else None,
        "within": log.within,
    }
    columns = [f"{role}={headers.get(x.name, x.name)}" for role, x in used.items() if x]
    columns += [f"feature={headers[column.name]}" for column in log.features]
    note = "" if log.has_next else "; next is the state of the person's following row"
    say(f"columns: {', '.join(columns)}{note}")
    sizes = f"{people:,} {'person' if people == 1 else 'people'}, {len(history.rows):,} rows"
    say(f"{sizes}, {_period(understood)}")
    say(f"states: {_tally(log.state.labels, history.state)}")
    say(f"actions: {_tally(action_names(options) or log.action.labels, history.action)}")
    if doubt := doubts.states_look_measured(log.state.labels, len(history.rows)):
        warn(doubt)


def _period(understood: Understood) -> str:
    history = understood.history
    time = understood.history.log.time
    if not time:
        return "in the order of the file"
    first, last = (time.column.labels[k] for k in np.argsort(time.values)[[0, -1]].tolist())
    parts = [f"from {first} to {last}"]
    if time.form not in (NUMBER, ISO):
        parts.append(f"read as {time.form}")
    if history.step < np.inf:
        parts.append(f"a step of {history.step:.3g}{' days' * time.are_dates}")
    if gaps := np.count_nonzero(history.skips_steps):
        parts.append(f"steps missing in {gaps:,} places")
    return ", ".join(parts)


def _tally(labels: Sequence[object], codes: Codes) -> str:
    counts = np.bincount(codes[codes != BLANK], minlength=len(labels))
    pairs = zip(labels, counts.tolist(), strict=True)
    return listed((f"{label} ({count:,} rows)" for label, count in pairs), _MOST_SHOWN)


def names_of_actions(options: argparse.Namespace, count: int) -> list[str]:
    usual = ["not called", "called"] if count == 2 else [f"action {a}" for a in range(count)]
    return [name or "blank" for name in action_names(options) or usual]


def judge(
    understood: Understood, counts: Counts, rewards: Floats, options: argparse.Namespace
) -> None:
    """Says what the rows became, and warns of what they cannot support."""
    found = [doubts.few_moves(understood.history, counts, "--{}")]
    if not options.quiet:
        _describe_moves(counts, len(understood.history.rows), rewards, options)
        found += doubts.of_the_evidence(counts, rewards, "--{}")
        found.append(doubts.arms_look_alike(counts.moves, "clusters" if options.by else "people"))
        found.append(doubts.actions_look_alike(counts.moves))
        if options.prior != LEARN:
            found.append(doubts.prior_outweighs(counts.moves, options.prior, f"--prior {LEARN}"))
    for message in filter(None, found):
        warn(message)


def _describe_moves(
    counts: Counts, rows: int, rewards: Floats, options: argparse.Namespace
) -> None:
    moves = counts.moves.sum(axis=(2, 3)).astype(np.int64)
    say(f"{moves.sum():,} of the {rows:,} rows became moves ({moves.sum() / rows:.0%})")
    for action, own in zip(names_of_actions(options, len(moves)), moves.tolist(), strict=True):
        by_state = (
            f"{count:,} from {state}" for state, count in zip(counts.states, own, strict=True)
        )
        say(f"moves, {action}: {listed(by_state, _MOST_SHOWN)}")
    pairs = (f"{state}={reward:g}" for state, reward in zip(counts.states, rewards, strict=True))
    say(f"rewards: {listed(pairs, _MOST_SHOWN)}")
