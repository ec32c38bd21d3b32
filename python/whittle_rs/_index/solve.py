"""Solving: `solve`, and the short ways that return only proven indices."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arguments import data_of, data_of_each
from .._arm.arm import Arm
from .._arm.assemble import assemble
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import check_deadline, timed
from .._bridge.progress import Progress, reporter
from .._bridge.records import SolveOptions
from .._errors import AccuracyError, ModelError, NotIndexableError, WhittleError, prefixed, public
from .._input.numbers import Floats, Mask, fault, one_number, thread_count
from .._types import MatrixLike
from .family import Family, rule_of
from .solution import Solution
from .stacks import stacks
from .unpack import solution_of, unstacked
from .verdict import Status

Method: TypeAlias = Literal["auto", "fp", "rp", "cp"]
Direction: TypeAlias = Literal["auto", "top-down", "bottom-up"]
AnyFamily: TypeAlias = Family | Callable[[Mask], bool] | None

_PROVING = SolveOptions(skips_pcl=True)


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
    lowest_price: float = -math.inf,
    timeout: float | None = None,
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
    lowest_price: float = -math.inf,
    timeout: float | None = None,
) -> list[Solution]: ...
@public
@timed
def solve(
    arm: Arm | Sequence[Arm],
    *,
    method: Method = "auto",
    direction: Direction = "auto",
    family: AnyFamily = None,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
    lowest_price: float = -math.inf,
    timeout: float | None = None,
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
        lowest_price: judge only prices from here up, and report lower indices as this price. A
            state that cannot act still has −inf.
        timeout: in seconds, kept to about a tenth of one; then `TimeLimitError` is raised.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.solve(arm)
    <Solution: INDEXABLE, 4 states, index [-5, -2.043, 11.42, 39.85]>
    """
    lowest = lowest_of(lowest_price)
    options = SolveOptions(str(method), str(direction), tolerates(errors), None, lowest)
    arms = data_of_each("arm", arm)
    threads = thread_count(threads)

    def marked(solution: Solution) -> Solution:
        if lowest is not None:
            solution._lowest_price = lowest
        return solution

    def solve_one(data: ArmData, report: Callable[[int], None] | None) -> Solution:
        if data.multi and family is not None:
            raise ModelError(
                "family is given, but a MultiActionArm has no active sets", argument="family"
            )
        own = options if family is None else options._replace(family=rule_of(family, data.states))
        return marked(solution_of(data, calls.solve(data, own, threads, report)))

    def run(report: Callable[[int], None] | None) -> Solution | list[Solution]:
        if isinstance(arm, Arm):
            return solve_one(arms[0], report)
        solutions: list[Any] = [None] * len(arms)
        done = 0
        # The lanes cannot check a family.
        side_by_side = arms if family is None else []
        for positions, batch in stacks(side_by_side):
            solved = calls.solve(
                batch, options._replace(tolerant=True), threads, _offset(report, done, True)
            )
            for k, solution in zip(
                positions, unstacked([arms[k] for k in positions], solved), strict=True
            ):
                solutions[k] = marked(solution)
            if errors == "raise":
                # An arm with bad values is solved again below, which raises its error.
                for place in np.flatnonzero(solved.status == Status.INVALID):
                    solutions[positions[place]] = None
                    done -= 1
            done += len(positions)
            check_deadline()
            if report:
                report(done)
        for k in [k for k, solution in enumerate(solutions) if solution is None]:
            try:
                solutions[k] = solve_one(arms[k], _offset(report, done, bool(arms[k].shape)))
            except WhittleError as error:
                raise prefixed(error, f"arm {k} of the list") from None
            done += arms[k].arms
            check_deadline()
            if report:
                report(done)
        return solutions

    if progress is None or progress is False:
        return run(None)
    if isinstance(arm, Arm) and not arm.batch_shape:
        total = arm.n_states * (arm.n_actions - 1)
        unit = "state"
    else:
        total = sum(each.arms for each in arms)
        unit = "arm"
    with reporter(progress, total, unit) as report:
        return run(report)


@public
@timed
def whittle_index(
    P0: MatrixLike,
    P1: MatrixLike,
    r0: ArrayLike,
    r1: ArrayLike,
    *,
    discount: ArrayLike,
    q0: ArrayLike = 0.0,
    q1: ArrayLike = 1.0,
    normalize: bool = False,
    threads: int | None = None,
    can_act: ArrayLike = True,
    can_rest: ArrayLike = True,
    timeout: float | None = None,
) -> Floats:
    """The proven Whittle index of every state, with shape `(..., n)`. See `Arm` for the arguments.

    Raises:
        ModelError: the input is bad.
        NotIndexableError: an arm has no index; its `solution` holds the witness.
        AccuracyError: an arm could not be solved to the promised accuracy.
        TooLargeError: the job does not fit in memory.

    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> wr.whittle_index(P0, P1, r0=[0, -4], r1=-1, discount=0.9).round(2)
    array([-1.  , 10.83])
    """
    if P0 is None:
        raise fault("P0", (), P0, "for an arm that rests unchanged, use gittins_index or Arm")
    if normalize is False and can_act is True and can_rest is True:
        index = calls.plain_index((P0, P1, r0, r1, q0, q1, discount), thread_count(threads))
        if index is not None:
            return index
    arm = assemble(
        "discrete", (P0, P1), (r0, r1, q0, q1), discount, normalize, allowed=(can_rest, can_act)
    )
    return proven_index(arm, threads)


@public
@timed
def gittins_index(
    P: MatrixLike,
    r: ArrayLike,
    *,
    discount: ArrayLike,
    normalize: bool = False,
    threads: int | None = None,
    durations: ArrayLike = 1.0,
    timeout: float | None = None,
) -> Floats:
    """The Gittins index of every state, as a reward per unit of time. See `Arm.rested`.

    >>> wr.gittins_index([[0, 1], [0, 1]], [1, 3], discount=0.5)
    array([2., 3.])
    """
    arm = Arm.rested(P, r, discount=discount, normalize=normalize, durations=durations)
    return proven_index(data_of("arm", arm), threads)


def tolerates(errors: str) -> bool:
    if errors not in ("raise", "status"):
        raise fault("errors", (), errors, 'it must be "raise" or "status"')
    return errors == "status"


def lowest_of(lowest_price: float) -> float | None:
    """Checks `lowest_price`, and returns None if all prices count."""
    if type(lowest_price) is float and lowest_price == -math.inf:
        return None
    if (lowest := one_number("lowest_price", lowest_price)) == math.inf:
        raise fault("lowest_price", (), lowest, "it cannot be +inf")
    return lowest


def proven_index(arm: ArmData, threads: int | None, lowest: float | None = None) -> Floats:
    options = _PROVING if lowest is None else _PROVING._replace(lowest_price=lowest)
    solved = calls.solve(arm, options, thread_count(threads), None)
    if not np.count_nonzero(solved.status):
        return solved.index.reshape(arm.index_shape)
    return index_or_error(solution_of(arm, solved))


def index_or_error(solution: Solution) -> Floats:
    if np.all(solution.indexable):
        return solution.index
    status = np.asarray(solution.status)
    position = tuple(map(int, np.unravel_index(np.argmax(status != 0), status.shape)))
    failed = solution.iloc[position] if position else solution
    which = (
        f"arm {position[0] if len(position) == 1 else list(position)}" if position else "the arm"
    )
    if failed.status == Status.NOT_INDEXABLE:
        message = f"{which} is not indexable: {failed.witness}"
        if not solution._levels:
            message += ". frontier(arm).index_range gives each state the range of its index"
        raise NotIndexableError(message, solution)
    raise AccuracyError(
        f"{which} could not be solved to the promised accuracy: {failed.reason}", solution
    )


def _offset(
    report: Callable[[int], None] | None, done: int, batch: bool
) -> Callable[[int], None] | None:
    """The reporter for one item of a list, where only whole arms count."""
    return report and (lambda more: report(done + more * batch))
