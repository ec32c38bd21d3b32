"""Solutions made of other solutions: some arms of a batch, or a batch with some arms replaced."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input.keys import Key
from .._input.rows import NOT_FOUND
from .verdict import Status

if TYPE_CHECKING:
    from .solution import Solution

_T = TypeVar("_T")


def picked(solution: Solution, key: Key) -> Solution:
    batch = solution._status
    status = np.asarray(batch[key])
    whole = (*key, *[slice(None)] * (solution.index.ndim - batch.ndim))
    part = solution._like(solution.index[whole], status, np.asarray(solution._pcl[key]))
    if solution._can_act is not True:
        part._can_act = np.broadcast_to(solution._can_act, solution.index.shape)[whole]
    if not solution._rows.are_positions and status.ndim == batch.ndim and len(key) == 1:
        part._rows = solution._rows.picked(key[0])
    if (solution._witnesses or solution._reasons) and np.any(status != Status.INDEXABLE):
        failed = np.flatnonzero(status != Status.INDEXABLE)
        numbers = dict(
            zip(failed.tolist(), _numbers(batch.shape, key)[failed].tolist(), strict=True)
        )
        part._witnesses = _renumbered(solution._witnesses, numbers)
        part._reasons = _renumbered(solution._reasons, numbers)
    return part


def updated(solution: Solution, other: Solution) -> Solution:
    _check_alike(solution, other)
    other._rows.check_distinct()
    labels = other._rows.array
    places = solution._rows.find(labels)
    is_new = places == NOT_FOUND
    size = len(solution) + np.count_nonzero(is_new)
    places[is_new] = np.arange(len(solution), size, dtype=np.intp)

    def merged(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
        both = np.empty((size, *old.shape[1:]), old.dtype)
        both[: len(old)] = old
        both[places] = new
        return both

    result = solution._like(
        merged(solution.index, other.index),
        merged(solution._status, other._status),
        merged(solution._pcl, other._pcl),
    )
    result._rows = solution._rows.extended(labels[is_new])
    if solution._can_act is not True or other._can_act is not True:
        masks = (np.broadcast_to(x._can_act, x.index.shape) for x in (solution, other))
        result._can_act = merged(*masks)
    # The evidence goes by the arm's number in row-major order.
    each = math.prod(other._status.shape[1:])
    numbers = (each * places[:, None] + np.arange(each, dtype=np.intp)).ravel()
    result._witnesses = _with_evidence(solution._witnesses, other._witnesses, numbers)
    result._reasons = _with_evidence(solution._reasons, other._reasons, numbers)
    return result


def _check_alike(solution: Solution, other: Solution) -> None:
    def refuse(problem: str) -> ModelError:
        return ModelError(f"other {problem}", argument="other")

    if not solution._status.ndim:
        raise ModelError("this is the solution of a single arm, and only a batch can be updated")
    if not other._status.ndim:
        raise refuse(
            "is of a single arm, which has no label; solve arm.loc[[label]], a batch of one"
        )
    if other.index.shape[1:] != solution.index.shape[1:] or other._levels != solution._levels:
        shapes = f"{other.index.shape}, and this solution {solution.index.shape}"
        raise refuse(f"has indices of shape {shapes}; they must be alike but for the first axis")
    if list(other.states) != list(solution.states):
        raise refuse("has other labels of the states, or has them in another order")
    if other._lowest_price != solution._lowest_price:
        prices = f"{other._lowest_price}, and this solution {solution._lowest_price}"
        raise refuse(f"has the lowest_price {prices}")
    ours = solution._rows
    theirs = other._rows
    if theirs.are_positions and not (ours.are_positions and len(theirs) == len(ours)):
        raise refuse("has no labels; give its arms labels=, or slice them from this batch's arms")
    if len(ours) and len(theirs) and ours.has_numbers != theirs.has_numbers:
        kinds = f"such as {theirs.array[:1].tolist()}, and this solution {ours.array[:1].tolist()}"
        raise refuse(f"has labels {kinds}; convert one, or every arm would count as new")


def _numbers(shape: tuple[int, ...], key: Key) -> NDArray[np.intp]:
    """The numbers of the arms that `key` picks. One arm or a slice takes no pass over them all."""
    if len(shape) == len(key) == 1 and isinstance(key[0], slice):
        return np.arange(*key[0].indices(shape[0]), dtype=np.intp)
    if (
        len(shape) == len(key) == 1
        and type(key[0]) is not bool
        and isinstance(key[0], int | np.integer)
    ):
        return np.array([operator.index(key[0]) % shape[0]], np.intp)
    return np.ravel(np.arange(math.prod(shape), dtype=np.intp).reshape(shape)[key])


def _renumbered(evidence: Mapping[int, _T], numbers: dict[int, int]) -> dict[int, _T]:
    return {new: evidence[old] for new, old in numbers.items() if old in evidence}


def _with_evidence(
    old: Mapping[int, _T], new: Mapping[int, _T], numbers: NDArray[np.intp]
) -> dict[int, _T]:
    """Replaces the witnesses or reasons of updated arms. `numbers` has each new arm's place."""
    evidence = dict(old)
    if evidence:
        for number in numbers.tolist():
            evidence.pop(number, None)
    evidence.update({int(numbers[k]): item for k, item in new.items()})
    return evidence
