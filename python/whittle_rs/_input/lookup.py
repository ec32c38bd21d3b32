"""Between labels, which may be any hashable values, and their numbers."""

import reprlib
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .numbers import fault

# How many labels a message lists.
SHOWN = 7


def as_list(values: Any) -> list[Hashable]:
    """Plain Python values, from an array, the column of any data frame or any iterable."""
    for method in ("tolist", "to_pylist", "to_list"):
        if hasattr(values, method):
            return list(getattr(values, method)())
    return list(values)


def as_objects(labels: Sequence[Hashable]) -> NDArray[np.object_]:
    """One entry for each label, even if they are tuples."""
    return np.fromiter(labels, object, len(labels))


def numbering(name: str, labels: Iterable[Hashable]) -> dict[Hashable, int]:
    """The number of each label. They must be distinct."""
    numbers: dict[Hashable, int] = {}
    for k, label in enumerate(labels):
        try:
            first = numbers.setdefault(label, k)
        except TypeError:
            raise fault(name, (k,), label, "a label must be hashable, as a tuple is") from None
        if first != k:
            raise fault(name, (k,), label, f"so is {name}[{first}]")
    return numbers


def are_tuples(labels: Iterable[Hashable]) -> bool:
    """Returns whether all labels are tuples. A number is then no label, and may give a position."""
    return not isinstance(labels, range) and all(map(isinstance, labels, repeat(tuple)))


def state_numbering(labels: Sequence[Hashable]) -> dict[Hashable, int]:
    """Maps everything that may name a state to that state's number."""
    numbers = numbering("states", labels)
    return numbers | {k: k for k in range(len(labels))} if are_tuples(labels) else numbers


def numbers_of(
    name: str, wanted: object, numbers: dict[Hashable, int], of: str
) -> NDArray[np.intp]:
    """Looks up each of the `wanted` labels.

    `of` says in a message what they should be labels of.
    """
    wanted = as_list(wanted)
    try:
        return np.fromiter(map(numbers.__getitem__, wanted), np.intp, len(wanted))
    except (KeyError, TypeError):
        k = next(k for k, label in enumerate(wanted) if not is_among(label, numbers))
        raise fault(name, (k,), wanted[k], not_among(numbers, of)) from None


def number_of(name: str, label: object, numbers: dict[Hashable, int], of: str) -> int:
    if not is_among(label, numbers):
        raise fault(name, (), label, not_among(numbers, of))
    return numbers[label]


def is_among(label: object, numbers: dict[Hashable, int]) -> bool:
    try:
        return label in numbers
    except TypeError:
        return False


def is_missing(label: object) -> bool:
    """None, NaN, or one of the missing values of pandas and numpy."""
    try:
        return label is None or bool(label != label)
    except TypeError:
        return True


def sorted_labels(name: str, labels: Iterable[Any]) -> list[Hashable]:
    try:
        return sorted(labels)
    except TypeError as error:
        raise ModelError(f"the labels in {name} cannot be sorted: {error}") from None


def not_among(labels: Iterable[Hashable], of: str) -> str:
    return f"it is not one of the {of}, {reprlib.repr(list(islice(labels, SHOWN)))}"
