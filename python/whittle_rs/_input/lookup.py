"""Between labels, which may be any hashable values, and their numbers."""

import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .numbers import fault


def as_list(values: Any) -> list[Any]:
    """Plain Python values, from an array, a pandas column or any iterable."""
    return list(values.tolist() if hasattr(values, "tolist") else values)


def as_objects(labels: Sequence[Any]) -> NDArray[np.object_]:
    """One entry for each label, even if they are tuples."""
    return np.fromiter(labels, object, len(labels))


def numbering(name: str, labels: Iterable[Any]) -> dict[Any, int]:
    """The number of each label. They must be distinct."""
    numbers: dict[Any, int] = {}
    for k, label in enumerate(labels):
        try:
            first = numbers.setdefault(label, k)
        except TypeError:
            raise fault(name, (k,), label, "a label must be hashable, as a tuple is") from None
        if first != k:
            raise fault(name, (k,), label, f"so is {name}[{first}]")
    return numbers


def numbers_of(name: str, wanted: Any, labels: Sequence[Any], of: str) -> NDArray[np.intp]:
    """Where each of the `wanted` labels is among `labels`, which are those `of` something."""
    numbers, wanted = numbering(of, labels), as_list(wanted)
    try:
        return np.fromiter(map(numbers.__getitem__, wanted), np.intp, len(wanted))
    except (KeyError, TypeError):
        k = next(k for k, label in enumerate(wanted) if not is_among(label, numbers))
        raise fault(name, (k,), wanted[k], _not_among(labels, of)) from None


def number_of(name: str, label: Any, numbers: dict[Any, int], of: str) -> int:
    if not is_among(label, numbers):
        raise fault(name, (), label, _not_among(list(numbers), of))
    return numbers[label]


def is_among(label: Any, numbers: dict[Any, int]) -> bool:
    try:
        return label in numbers
    except TypeError:
        return False


def sorted_labels(name: str, labels: Iterable[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError as error:
        raise ModelError(f"the labels in {name} cannot be sorted: {error}") from None


def _not_among(labels: Sequence[Any], of: str) -> str:
    return f"it is not one of the {of}, {reprlib.repr(list(labels[:7]))}"
