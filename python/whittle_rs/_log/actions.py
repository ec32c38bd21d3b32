"""Which action each label of a log stands for."""

from collections.abc import Hashable, Sequence

import numpy as np

from .column import BLANK, Column, listed

_RESTING = (
    *("no", "n", "false", "f", "none", "nothing"),
    *("rest", "passive", "wait", "skip", "no call"),
)
_ACTING = ("yes", "y", "true", "t", "act", "active")
_WORDS = dict.fromkeys(_RESTING, 0) | dict.fromkeys(_ACTING, 1)


def numbered(column: Column, actions: int | Sequence[Hashable], option: str) -> Column:
    """The column with the actions' numbers as its codes.

    `actions` is how many there are, or their names in order. `option` is how the caller gives them.
    """
    if isinstance(actions, int):
        known: dict[Hashable, int] = {number: number for number in range(actions)}
        known.update(_WORDS.items())
        found = set(map(_folded, column.labels))
        count = actions
        acting = [label for label in found if known.get(label) != 0]
        # Beside a word for resting, or else blanks, the only other word is the one for acting.
        blank = {None: 0} if len(found) == 1 and column.codes.min() == BLANK else {}
        if actions == 2 and len(acting) == 1 and (blank or found & {*_RESTING}):
            known = {word: 1 for word in acting if isinstance(word, str)} | known | blank
        rule = "0 (rest) or 1 (act), or no or yes" if actions == 2 else f"from 0 to {actions - 1}"
        rule += f"; for others, give {option}"
    else:
        known = {_folded(name): k for k, name in enumerate(actions)}
        count = len(actions)
        rule = f"one of {listed(map(repr, actions))}"
    numbers = [known.get(_folded(label)) for label in column.labels]
    if None in numbers:
        raise column.fault(column.first_row(numbers.index(None)), f"an action must be {rule}")
    column = column.relabelled(numbers, list(range(count)))
    if None in known:
        return column._replace(codes=np.where(column.codes == BLANK, known[None], column.codes))
    return column


def _folded(label: Hashable) -> Hashable:
    return (label.strip().casefold() or None) if isinstance(label, str) else label
