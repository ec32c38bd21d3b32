"""Solving: `solve`, and the short ways that return only proven indices."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arm import Arm, data_of, data_of_each
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.progress import Progress, reporter
from .._bridge.records import SolveOptions
from .._errors import AccuracyError, NotIndexableError, WhittleError, prefixed, public
from .._input.numbers import Floats, Mask, fault, thread_count
from .family import Family, rule_of
from .solution import Solution, Status, Witness

Method: TypeAlias = Literal["auto", "fp", "rp", "cp"]
Direction: TypeAlias = Literal["auto", "top-down", "bottom-up"]
AnyFamily: TypeAlias = Family | Callable[[Mask], bool] | None

_PROVING = SolveOptions()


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
@public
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
    options = SolveOptions(str(method), str(direction), errors == "status")
    arms, threads = data_of_each("arm", arm), thread_count(threads)

    def solve_one(data: ArmData, report: Callable[[int], None] | None) -> Solution:
        own = options if family is None else options._replace(family=rule_of(family, data.states))
        return _solution(data, calls.solve(data, own, threads, report))

    def run(report: Callable[[int], None] | None) -> Solution | list[Solution]:
        if isinstance(arm, Arm):
            return solve_one(arms[0], report)
        solutions, done = [], 0
        for k, each in enumerate(arms):
            try:
                solutions.append(solve_one(each, _offset(report, done, bool(each.shape))))
            except WhittleError as error:
                raise prefixed(error, f"arm {k} of the list") from None
            done += each.arms
            if report:
                report(done)
        return solutions

    if progress is None or progress is False:
        return run(None)
    if isinstance(arm, Arm) and not arm.batch_shape:
        total, unit = arm.n_states, "state"
    else:
        total, unit = sum(each.arms for each in arms), "arm"
    with reporter(progress, total, unit) as report:
        return run(report)


@public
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
    return proven_index(data_of("arm", arm), threads)


@public
def gittins_index(
    P: Any,
    r: ArrayLike,
    *,
    discount: ArrayLike,
    normalize: bool = False,
    threads: int | None = None,
) -> Floats:
    """The Gittins index of every state of a rested arm, as a reward per step."""
    arm = Arm.rested(P, r, discount=discount, normalize=normalize)
    return proven_index(data_of("arm", arm), threads)


def proven_index(arm: ArmData, threads: int | None) -> Floats:
    solved = calls.solve(arm, _PROVING, thread_count(threads), None)
    if not np.count_nonzero(solved.status):
        return solved.index.reshape(arm.by_state)
    solution = _solution(arm, solved)
    position = tuple(map(int, np.unravel_index(np.argmax(solved.status != 0), arm.shape)))
    failed = solution[position] if position else solution
    which = (
        f"arm {position[0] if len(position) == 1 else list(position)}" if position else "the arm"
    )
    if failed.status == Status.NOT_INDEXABLE:
        raise NotIndexableError(f"{which} is not indexable: {failed.witness}", solution)
    raise AccuracyError(f"{which} could not be solved to the promised accuracy", solution)


def _solution(arm: ArmData, solved: calls.Solved) -> Solution:
    rows = zip(*(column.tolist() for column in solved.witnesses or ()), strict=True)
    witnesses = {number: Witness(*fields) for number, *fields in rows}
    status, pcl = solved.status.reshape(arm.shape), solved.pcl.reshape(arm.shape)
    return Solution(solved.index.reshape(arm.by_state), status, pcl, witnesses)


def _offset(
    report: Callable[[int], None] | None, done: int, batch: bool
) -> Callable[[int], None] | None:
    """The reporter for one item of a list, where only whole arms count."""
    return (lambda more: report(done + more)) if report and batch else None
