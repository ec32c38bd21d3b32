"""Arms estimated from a log with a row for each step."""

from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError, warn
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM, STATE, Axis
from .._input.numbers import Floats, Mask
from .._input.rows import Rows
from .._log import doubts
from .._log.actions import numbered
from .._log.column import BLANK, Column, spelling, standing, warn_of_twins
from .._log.counts import Counts, count_moves
from .._log.frames import Frame
from .._log.history import History, Log, with_common_states
from .._log.learn import learn
from .._log.times import read_times
from .._types import LabelsLike
from .assemble import assemble
from .assemble_actions import assemble_actions
from .record import ArmData

LEARN = "learn"

# A count that is added to every kind of move, or `LEARN`.
Prior: TypeAlias = float | str


class Names(NamedTuple):
    """The name of the column in each role, or None."""

    state: Hashable
    action: Hashable
    next: Hashable | None
    by: Hashable | None
    within: Hashable | None
    person: Hashable | None
    time: Hashable | list[Hashable] | None
    features: Sequence[Hashable] | None


def from_log(
    log: object,
    names: Names,
    reward: Mapping[Any, float] | Callable[[Any], float],
    discount: ArrayLike,
    prior: Prior,
    actions: int | LabelsLike,
    resource: ArrayLike | None,
    last: int | None,
) -> ArmData:
    prior = checked_prior("prior", prior)
    actions = _checked_actions(actions)
    for name, given in (("within", names.within), ("features", names.features)):
        if given is not None and (prior != LEARN or names.by is None):
            rule = 'it describes the arms of by, so it needs by and prior="learn"'
            raise numbers.fault(name, (), given, rule)
    count = actions if isinstance(actions, int) else len(actions)
    q = numbers.float_array("resource", list(range(count)) if resource is None else resource)
    if q.shape != (count,):
        raise ModelError(
            f"resource has shape {q.shape}; it must be ({count},), by action", argument="resource"
        )

    history = _history(Frame(log), names, actions)
    if last is not None:
        history = history.part(history.steps_to_the_end() < numbers.whole_number("last", last, 1))
    counts = count_moves(history)
    rewards = np.array([_reward_of(reward, state) for state in counts.states])
    if (code := doubts.missing_code(counts.states)) is not None and code in rewards.tolist():
        warn(f"the state {code!r} is its own reward, and looks like a code for a missing value")
    found = [doubts.few_moves(history, counts, "{}"), doubts.acting_harms(counts, rewards)]
    found += doubts.of_the_evidence(counts, rewards, "{}")
    if not isinstance(prior, str):
        found.append(doubts.prior_outweighs(counts.moves, prior, 'prior="learn"'))
    for doubt in filter(None, found):
        warn(doubt)
    return fitted(counts, rewards, discount, prior, q.tolist())


def fitted(
    counts: Counts, rewards: Floats, discount: ArrayLike, prior: Prior, resources: list[float]
) -> ArmData:
    """Builds arms from counts of moves, with a reward for each state and a resource for each
    action.
    """
    matrices = np.ascontiguousarray(np.moveaxis(chances_of(counts, rewards, prior), -1, 1))
    labels = [Axis(STATE, "the log's states", lookup.as_objects(counts.states))]
    if counts.by:
        labels.append(Axis(ARM, counts.by.name, Rows(counts.by.labels)))
    by_action = tuple(matrices if counts.by else matrices[:, 0])
    door = Door(tuple(labels))
    r = np.array(rewards, np.float64)
    actions = len(resources)
    if actions > 2:
        return assemble_actions(
            by_action, [r] * actions, resources, [True] * actions, discount, False, door
        )
    return assemble("discrete", by_action, (r, r, resources[0], resources[1]), discount, door=door)


def chances_of(counts: Counts, rewards: Floats, prior: Prior) -> Floats:
    """Returns the estimated transition chances, with the same axes as the counts."""
    return learn(counts, rewards) if isinstance(prior, str) else _shares(counts, prior)


def checked_prior(name: str, prior: Prior) -> Prior:
    if isinstance(prior, str):
        if prior != LEARN:
            raise numbers.fault(name, (), prior, f'it must be a count, or "{LEARN}"')
    elif (prior := numbers.one_number(name, prior, finite=True)) < 0:
        raise numbers.fault(name, (), prior, "it cannot be negative")
    return prior


def _checked_actions(actions: int | LabelsLike) -> int | list[Hashable]:
    if not isinstance(actions, list | tuple):
        return numbers.whole_number("actions", actions, 2)
    if len(lookup.numbering("actions", actions)) < 2:
        raise numbers.fault("actions", (), actions, "there must be at least two")
    return list(actions)


def _history(frame: Frame, names: Names, actions: int | list[Hashable]) -> History:
    def column(role: str) -> Column | None:
        name = getattr(names, role)
        return None if name is None else frame.column(role, name).filled()

    state = frame.column("state", names.state)
    action = frame.column("action", names.action)
    has_next = names.next is not None and (names.next != "next" or "next" in frame.names)
    following = frame.column("next", names.next) if has_next else None
    state, following = with_common_states(state.filled(), following)
    by = column("by")
    advice = "convert the column to dates, or to steps that count from 0"
    parts = names.time if isinstance(names.time, list) else [names.time]
    times = [frame.column("time", name) for name in parts if name is not None]
    time = read_times(times, None, advice) if times else None
    described = [names.features] if isinstance(names.features, str) else names.features
    features = tuple(frame.column("features", x) for x in (() if described is None else described))
    action = numbered(action, actions, "actions, as their number or as a list of their names")
    person = column("person") or by
    log = Log(state, action, following, person, time, by, column("within"), features=features)
    for labelled in filter(None, (state, person)):
        warn_of_twins(labelled, spelling)
    history = History.of(log).checked("if they are of different people, give person")
    history.warn_of_a_jump(advice)
    # The order of the rows matters only where a next state is taken from the following row.
    if (is_filled := history.follows & (history.next[:-1] == BLANK)).any():
        history.warn_of_breaks("person and time")
        if names.person is None and not history.breaks.any():
            _warn_of_strangers(history, is_filled, frame)
    return history


def _warn_of_strangers(history: History, is_filled: Mask, frame: Frame) -> None:
    """Warns if a column that was not named shows that consecutive rows are of different people."""
    log = history.log
    arms = log.by.codes[history.rows] if log.by else np.zeros(len(history.rows), np.int8)
    standings = {name: standing(str(name).casefold()) for name in frame.unread()}
    for name in sorted(standings, key=standings.__getitem__, reverse=True):
        if (log.time and not standings[name]) or (by_row := frame.codes_if_any(name)) is None:
            continue
        codes = by_row[history.rows]
        arm_of_label = np.zeros(len(by_row), arms.dtype)
        arm_of_label[codes] = arms
        # People have several rows each, and all of them in one arm.
        are_people = standings[name] or np.array_equal(arm_of_label[codes], arms)
        changes = is_filled & (codes[1:] != codes[:-1])
        if are_people and codes.max() < len(codes) / 2 and changes.any():
            first = "" if name in frame.names else " after reset_index()"
            warn(
                f"each row's next state is taken from the following row, though {name!r} "
                f"differs between them; if it says whose row it is, give person={name!r}{first}"
            )
            return


def _shares(counts: Counts, prior: float) -> Floats:
    """The share of each move among those from its state, with `prior` more of each."""
    moves = counts.moves + prior
    visits = moves.sum(axis=2, keepdims=True)
    if not visits.all():
        arm, action, state, _ = np.argwhere(np.moveaxis(visits, -1, 0) == 0)[0].tolist()
        whose = f" for {counts.by.name} {counts.by.labels[arm]!r}" if counts.by else ""
        unseen = f"state {counts.states[state]!r} is never seen with action {action}{whose}"
        raise ModelError(f"{unseen}; give a positive prior, or learn it")
    return np.asarray(moves / visits)


def _reward_of(reward: Mapping[Any, float] | Callable[[Any], float], state: Hashable) -> float:
    if not callable(reward) and not hasattr(reward, "__getitem__"):
        raise numbers.fault("reward", (), reward, "it must map each state to its reward")
    is_by_place = isinstance(state, Integral) and not (callable(reward) or hasattr(reward, "keys"))
    try:
        # Arrays count negative places from their end, and those of JAX clip a place beyond it.
        if isinstance(reward, Sized) and is_by_place and state not in range(len(reward)):
            raise IndexError
        value = reward(state) if callable(reward) else reward[state]
    except (LookupError, TypeError):
        if callable(reward):
            raise
        raise ModelError(
            f"reward has nothing for the state {state!r}, which is in the log", argument="reward"
        ) from None
    return numbers.one_number(f"reward[{state!r}]", value, finite=True)
