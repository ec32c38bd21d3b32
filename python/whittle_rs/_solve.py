"""Solving: `solve`, and the short ways that return only proven indices."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _layout
from ._arm import Arm, require_arm
from ._convert import Floats, Mask, fault, thread_count
from ._errors import AccuracyError, NotIndexableError, WhittleError, prefixed
from ._progress import Progress, reporter
from ._solution import Solution, Status, Witness
from .families import Family, _rule_of

Method: TypeAlias = Literal["auto", "fp", "rp", "cp"]
Direction: TypeAlias = Literal["auto", "top-down", "bottom-up"]
AnyFamily: TypeAlias = Family | Callable[[Mask], bool] | None

_PROVING = ("auto", "auto", False)


@overload
def solve(
    arm: Arm,
    *,
    method: Method = "auto",
    direction: Direction = "auto",
    family: AnyFamily = None,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
) -> Solution: ...
@overload
def solve(
    arm: Sequence[Arm],
    *,
    method: Method = "auto",
    direction: Direction = "auto",
    family: AnyFamily = None,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
) -> list[Solution]: ...
def solve(
    arm: Arm | Sequence[Arm],
    *,
    method: Method = "auto",
    direction: Direction = "auto",
    family: AnyFamily = None,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
) -> Solution | list[Solution]:
    """The indices and the verdict of an arm or a batch; a list of arms gives a list.

    An arm without an index is a status here, not an exception.

    Args:
        method: "fp", "rp" or "cp" are the paper's three tableaux. "fp" skips the proof, and
            "auto" is the cheapest way to a proven verdict.
        direction: the direction to sweep first. The other is tried if it breaks down.
        family: a family of active sets in which the optimal policy should stay.
        errors: "status" marks an arm with bad values `INVALID` and solves the rest.
        threads: None means the cores that this process may use.
        progress: True for a bar, or a function of `(done, total)`. It counts the states of a
            single arm, and otherwise arms.
    """
    if errors not in ("raise", "status"):
        raise fault("errors", (), errors, 'it must be "raise" or "status"')
    how, threads = (str(method), str(direction), errors == "status"), thread_count(threads)

    def run(report: Callable[[int], object] | None) -> Solution | list[Solution]:
        if isinstance(arm, Arm):
            return _solve_one(arm, how, family, threads, report)
        solutions, done = [], 0
        for k, each in enumerate(arms):
            within = _offset(report, done, bool(each.batch_shape))
            try:
                solutions.append(_solve_one(each, how, family, threads, within))
            except WhittleError as error:
                raise prefixed(error, f"arm {k} of the list") from None
            done += math.prod(each.batch_shape)
            if report:
                report(done)
        return solutions

    arms = as_list("arm", arm)
    if progress is None or progress is False:
        return run(None)
    if isinstance(arm, Arm) and not arm.batch_shape:
        total, unit = arm.n_states, "state"
    else:
        total, unit = sum(math.prod(each.batch_shape) for each in arms), "arm"
    with reporter(progress, total, unit) as report:
        return run(report)


def whittle_index(
    P0: Any,
    P1: Any,
    r0: ArrayLike,
    r1: ArrayLike,
    *,
    discount: ArrayLike,
    q0: ArrayLike = 0.0,
    q1: ArrayLike = 1.0,
    normalize: bool = False,
    threads: int | None = None,
) -> Floats:
    """The proven Whittle index of every state, with shape `(..., n)`. See `Arm` for the arguments.

    Raises:
        ModelError: the input is bad.
        NotIndexableError: an arm has no index; `.solution` holds the witness.
        AccuracyError: an arm could not be solved to the promised accuracy.
        TooLargeError: the job does not fit in memory.
    """
    arm = Arm(P0, P1, r0, r1, discount=discount, q0=q0, q1=q1, normalize=normalize)
    return proven_index(arm, threads)


def gittins_index(
    P: Any,
    r: ArrayLike,
    *,
    discount: ArrayLike,
    normalize: bool = False,
    threads: int | None = None,
) -> Floats:
    """The Gittins index of every state of a rested arm, as a reward per step."""
    return proven_index(Arm.rested(P, r, discount=discount, normalize=normalize), threads)


def proven_index(arm: Arm, threads: int | None) -> Floats:
    results = _layout.call(arm, _core.solve, _PROVING, None, thread_count(threads), None)
    if not np.count_nonzero(results[1]):
        return results[0].reshape((*arm._shape, arm._states))
    solution = _solution(arm, *results)
    position = tuple(map(int, np.unravel_index(np.argmax(results[1] != 0), arm.batch_shape)))
    failed = solution[position] if position else solution
    which = (
        f"arm {position[0] if len(position) == 1 else list(position)}" if position else "the arm"
    )
    if failed.status == Status.NOT_INDEXABLE:
        raise NotIndexableError(f"{which} is not indexable: {failed.witness}", solution)
    raise AccuracyError(f"{which} could not be solved to the promised accuracy", solution)


def as_list(name: str, arms: Any) -> list[Arm]:
    """An arm or a sequence of arms, as a list."""
    if isinstance(arms, Sequence):
        return [require_arm(f"{name}[{k}]", arm) for k, arm in enumerate(arms)]
    return [require_arm(name, arms)]


def _solve_one(
    arm: Arm,
    how: tuple[str, str, bool],
    family: AnyFamily,
    threads: int | None,
    report: Callable[[int], object] | None,
) -> Solution:
    rule = None if family is None else _rule_of(family, arm.n_states)
    return _solution(arm, *_layout.call(arm, _core.solve, how, rule, threads, report))


def _solution(
    arm: Arm, index: Floats, status: Any, pcl: Mask, witnesses: list[tuple[int, int, float, float]]
) -> Solution:
    shape, by_arm = arm.batch_shape, {row[0]: Witness(*row[1:]) for row in witnesses}
    index = index.reshape((*shape, arm.n_states))
    return Solution(index, status.reshape(shape), pcl.reshape(shape), by_arm)


def _offset(
    report: Callable[[int], object] | None, done: int, batch: bool
) -> Callable[[int], object] | None:
    """The reporter for one item of a list, where only whole arms count."""
    return (lambda more: report(done + more)) if report and batch else None
